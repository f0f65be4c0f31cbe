// Spreading work over time: in batches, and not again too soon.

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

export function inBatches<Item>(items: readonly Item[], length: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / length) }, (_, i) => items.slice(i * length, (i + 1) * length));
}

/** Whether `time` is less than `period` away. A time far ahead comes from a wrong clock, and must not hold for good. */
export const isWithin = (now: number, time: number | undefined, period: number): boolean =>
  time !== undefined && Math.abs(now - time) < period;

/** Whether a time that was set at most `longestWait` ahead has come. One further off comes from a wrong clock. */
export const hasTimeCome = (now: number, time: number, longestWait: number): boolean =>
  time <= now || time > now + longestWait;
