import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { startGroup } from "./process-group.mjs";

/** The browser that webkit2gtk-driver depends on. Under the driver it would keep IndexedDB in memory, not on disk. */
function miniBrowser() {
  const files = execFileSync("dpkg-query", ["--listfiles", "libwebkit2gtk-4.1-0"], { encoding: "utf8" });
  return files.split("\n").find((file) => file.endsWith("/MiniBrowser"));
}

/** Shows `url` in Debian's WebKitGTK, on a display of its own. It makes no requests but the page's. */
export async function startWebKit(url, home, env) {
  const screen = startGroup(["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], env);
  const [display] = await Promise.race([once(screen.stdout, "data"), screen.ended.then(() => [])]);
  if (display === undefined) throw new Error(`Xvfb did not start:\n${await screen.ended}`);

  const { origin, hostname } = new URL(url);
  const browser = startGroup([miniBrowser(), `--proxy=${origin}`, `--ignore-host=${hostname}`, url], {
    ...env,
    DISPLAY: `:${Number(display)}`,
    // No desktop services, and no OpenGL in software.
    DBUS_SESSION_BUS_ADDRESS: "disabled:",
    GSETTINGS_BACKEND: "memory",
    NO_AT_BRIDGE: "1",
    WEBKIT_DISABLE_COMPOSITING_MODE: "1",
  });
  // The browser outlives a page that crashes, and only says so.
  browser.stderr.on("data", (text) => text.includes("WebProcess CRASHED") && browser.stop());
  return { ended: browser.ended, stop: () => browser.stop().then(screen.stop) };
}
