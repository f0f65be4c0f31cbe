// Runs in the project that run.mjs stages.
import { engine } from "../node_modules/olm-ts/engine.mjs";
import { probe } from "../probe.mjs";

console.log(await probe(engine));
