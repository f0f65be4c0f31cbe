// Spreading work over time: in batches, in slices of the event loop, and not again too soon.
import { yieldToEventLoop } from "../../storage/event-loop.js";

const SLICE_MS = 15;

/** Yields once a stretch of work has held the event loop long enough. Engines differ a hundredfold, so it goes by time. */
export class Pacer {
  #started = Date.now();

  async breathe(): Promise<void> {
    if (isWithin(this.#started, SLICE_MS)) return;
    await yieldToEventLoop();
    this.#started = Date.now();
  }
}

export function inBatches<Item>(items: readonly Item[], length: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / length) }, (_, i) => items.slice(i * length, (i + 1) * length));
}

/** Whether `time` is less than `period` away. A time far ahead comes from a wrong clock, and must not hold for good. */
export const isWithin = (time: number | undefined, period: number): boolean =>
  time !== undefined && Math.abs(Date.now() - time) < period;
