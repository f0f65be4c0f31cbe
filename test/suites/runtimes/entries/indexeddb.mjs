// Served as it is. The page runs the store's checks, and a worker of the same script holds their second connection.
/* global suite */
import "/tab.js";

if (globalThis.document) {
  globalThis.worker = new Worker(import.meta.url, { type: "module" });
  await new Promise((onmessage, onerror) => Object.assign(globalThis.worker, { onmessage, onerror }));
} else {
  postMessage("ready");
}

export const check = (group, name) => suite[group](name);

export const expectEqual = (actual, expected) => suite.assert.deepEqual(actual, expected);
