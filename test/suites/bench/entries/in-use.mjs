import { setTimeout } from "node:timers/promises";

/** The bytes in use on the heap and in array buffers. It needs `--expose-gc`. */
export async function inUse() {
  // Array buffers are released a moment after the collection that finds them dead.
  for (let pass = 0; pass < 3; pass++) await setTimeout(20, globalThis.gc());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
