// What runs on every runtime, from the built package.
import { runConformance } from "olm-ts/conformance";
import { converse, converseThroughCompat, converseThroughDevices, sendAttachment } from "./conversation.mjs";
import { entries, peer, vectors } from "./dist/input.mjs";

/** Counts the calls of `engine`, to show that it is the one the package uses and not merely one that resolves. */
function countCalls(engine) {
  const counter = { calls: 0 };
  for (const [name, method] of Object.entries(engine)) {
    if (typeof method !== "function") continue;
    engine[name] = (...parameters) => (counter.calls++, method.apply(engine, parameters));
  }
  return counter;
}

function canEvaluate() {
  try {
    return new Function("return true")();
  } catch {
    return false;
  }
}

/** Gives one line of JSON, for run.mjs to judge. */
export async function probe(engine) {
  try {
    const counter = countCalls(engine);
    const sent = converse(peer);
    await converseThroughCompat();
    await converseThroughDevices();
    await sendAttachment();
    const { results } = runConformance(vectors);
    return JSON.stringify({
      entriesLoaded: entries.filter((entry) => Object.keys(entry).length > 0).length,
      engine: engine.name,
      engineCalls: counter.calls,
      canEvaluate: canEvaluate(),
      sent,
      results,
    });
  } catch (error) {
    return JSON.stringify({ error: `${error}\n${error.stack}` });
  }
}
