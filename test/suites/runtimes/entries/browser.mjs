// Runs as a page's script and as a worker.
import { engine } from "#engine";
import { probe } from "../probe.mjs";

const outcome = probe(engine);
if (globalThis.document) globalThis.outcome = outcome;
else postMessage(await outcome);
