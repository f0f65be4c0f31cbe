import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { startGroup } from "./process-group.mjs";

const NO_BACKGROUND_WORK = {
  "app.normandy.enabled": false,
  "app.update.disabledForTesting": true,
  "browser.aboutwelcome.enabled": false,
  "browser.newtab.preload": false,
  "browser.newtabpage.enabled": false,
  "browser.preonboarding.enabled": false,
  "browser.region.network.url": "",
  "browser.region.update.enabled": false,
  "browser.safebrowsing.blockedURIs.enabled": false,
  "browser.safebrowsing.downloads.enabled": false,
  "browser.safebrowsing.malware.enabled": false,
  "browser.safebrowsing.phishing.enabled": false,
  "browser.safebrowsing.update.enabled": false,
  "browser.search.update": false,
  "browser.shell.checkDefaultBrowser": false,
  "browser.startup.homepage_override.mstone": "ignore",
  "browser.topsites.contile.enabled": false,
  "datareporting.healthreport.uploadEnabled": false,
  "datareporting.policy.dataSubmissionEnabled": false,
  "datareporting.usage.uploadEnabled": false,
  "dom.push.connection.enabled": false,
  "extensions.getAddons.cache.enabled": false,
  "extensions.systemAddon.update.enabled": false,
  "extensions.update.enabled": false,
  "media.gmp-manager.updateEnabled": false,
  "messaging-system.rsexperimentloader.enabled": false,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "services.settings.server": "data:,#remote-settings-dummy/v1",
  "telemetry.fog.test.localhost_port": -1,
  "toolkit.telemetry.server": "",
  "toolkit.telemetry.unified": false,
};

/** Whatever a later Firefox adds to those stops at the page's own server. */
const noWayOut = ({ hostname, port }) => ({
  "network.dns.disabled": true,
  "network.proxy.allow_bypass": false,
  "network.proxy.failover_direct": false,
  "network.proxy.http": hostname,
  "network.proxy.http_port": Number(port),
  "network.proxy.ssl": hostname,
  "network.proxy.ssl_port": Number(port),
  "network.proxy.type": 1,
  "network.trr.mode": 5,
});

/** Shows `url` in Debian's Firefox, with `home` as its profile. */
export async function startFirefox(url, home, env) {
  const preferences = { ...NO_BACKGROUND_WORK, ...noWayOut(new URL(url)), "dom.max_script_run_time": 0 };
  const lines = Object.entries(preferences).map(([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`);
  await writeFile(join(home, "user.js"), lines.join(""));
  return startGroup(["firefox-esr", "--headless", "--no-remote", "--profile", home, url], {
    ...env,
    MOZ_CRASHREPORTER_DISABLE: "1",
    // Without this, a release build ignores `services.settings.server`.
    MOZ_REMOTE_SETTINGS_DEVTOOLS: "1",
  });
}
