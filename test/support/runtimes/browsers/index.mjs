// One way to run code in Chromium, Firefox and WebKit. Playwright drives only its own builds of the last two, and a
// debugger changes how Firefox compiles, so the page fetches its calls from the server instead.
import { readFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { launchChromium } from "../chromium.mjs";
import { startFirefox } from "./firefox.mjs";
import { pageOf, serve } from "./server.mjs";
import { startWebKit } from "./webkit.mjs";

/** Only so that a page which hangs ends the run. */
const PATIENCE = 600_000;

async function startChromium(url, home) {
  const context = await launchChromium(home);
  const ended = new Promise((resolve) => context.on("close", () => resolve("")));
  await context.pages()[0].goto(url, { waitUntil: "commit" });
  return { ended, stop: () => context.close() };
}

const starters = { Chromium: startChromium, Firefox: startFirefox, WebKit: startWebKit };
export const BROWSERS = Object.keys(starters);

/**
 * Opens a page in a new profile of one of `BROWSERS`, with `files` and `options` as for `serve`.
 * `call(script, name, ...parameters)` imports one of the files there, and gives what its export `name` returns.
 * `callInWorker` does so in a new worker, where nothing is loaded yet. Values travel as JSON, one call at a time.
 */
export async function openPage(browserName, files, options) {
  let onOutcome, sendCall;
  const nextOutcome = () => new Promise((resolve) => (onOutcome = resolve));
  const agent = {
    "/": pageOf("/agent.js"),
    "/agent.js": readFileSync(new URL("agent.mjs", import.meta.url)),
    async "/calls.json"(request) {
      const outcome = await json(request);
      return new Promise((resolve) => ((sendCall = resolve), onOutcome(outcome)));
    },
  };
  const server = await serve({ ...files, ...agent }, options);
  const home = await mkdtemp(join(tmpdir(), "olm-ts-browser-"));
  const loaded = nextOutcome();
  let browser;

  async function resultOf(outcome) {
    const timer = setTimeout(browser.stop, PATIENCE);
    const ended = browser.ended.then((output) => ({ error: `The browser crashed or stopped answering.\n${output}` }));
    const { result, error } = await Promise.race([outcome, ended]);
    clearTimeout(timer);
    if (error !== undefined) throw new Error(`In ${browserName}: ${error}`);
    return result;
  }

  const caller =
    (inWorker) =>
    (script, name, ...parameters) => {
      sendCall(JSON.stringify({ script, name, parameters, inWorker }));
      return resultOf(nextOutcome());
    };

  async function close() {
    await browser?.stop();
    server.close();
    await rm(home, { recursive: true, force: true, maxRetries: 5 });
  }

  try {
    browser = await starters[browserName](`${server.origin}/`, home, {
      PATH: process.env.PATH,
      HOME: home,
      TMPDIR: home,
    });
    return { userAgent: await resultOf(loaded), call: caller(false), callInWorker: caller(true), close };
  } catch (error) {
    await close();
    throw error;
  }
}
