import { yieldToEventLoop } from "./event-loop.js";

const SLICE_MS = 15;

/**
 * Yields once a stretch of work has held the event loop long enough. Engines differ a hundredfold, so it goes by time:
 * the real one and not the device's, since no result depends on it.
 */
export class TimeSlice {
  #started = Date.now();
  /** Shared, so that work which runs side by side waits for one turn of the loop and then has one slice between it. */
  #pause: Promise<void> | undefined;

  get isOver(): boolean {
    return Math.abs(Date.now() - this.#started) >= SLICE_MS;
  }

  async yieldIfOver(): Promise<void> {
    if (!this.isOver) return;
    await (this.#pause ??= yieldToEventLoop().then(() => {
      this.#started = Date.now();
      this.#pause = undefined;
    }));
  }

  /** Does blocking work, in a slice that has time left. */
  async run<Result>(work: () => Result): Promise<Result> {
    while (this.isOver) await this.yieldIfOver();
    return work();
  }
}
