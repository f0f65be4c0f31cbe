// What every section of the benchmark measures and prints with. Runs on any runtime.

/** Milliseconds. Hermes has only Date. */
export const now = typeof performance === "undefined" ? () => Date.now() : () => performance.now();

export function median(values) {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Times contenders in turns, so that a change in the machine's speed reaches them all, and returns each one's median
 * in milliseconds. A contender is a function that makes fresh inputs, untimed, and returns the function to time.
 * That may in turn return a function that cleans up, untimed. Each of them may be async.
 */
export async function interleave(contenders, { rounds = 15, warmUp = 3 } = {}) {
  const names = Object.keys(contenders);
  const times = names.map(() => []);
  for (let round = 0; round < warmUp + rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const index = (round + turn) % names.length;
      const work = await contenders[names[index]]();
      const start = now();
      const result = work();
      const cleanUp = result instanceof Promise ? await result : result;
      if (round >= warmUp) times[index].push(now() - start);
      if (typeof cleanUp === "function") await cleanUp();
    }
  }
  return Object.fromEntries(names.map((name, index) => [name, median(times[index])]));
}

/** Three significant digits. */
export const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

export const duration = (ms) =>
  ms < 1 ? `${figure(ms * 1000)} µs` : ms < 1000 ? `${figure(ms)} ms` : `${figure(ms / 1000)} s`;

/** A Markdown table whose first row is its head, with every column but the first set to the right. */
export function table(head, ...rows) {
  const line = (cells) => `| ${cells.join(" | ")} |`;
  return [head, head.map((_, column) => (column ? "--:" : "---")), ...rows].map(line).join("\n");
}
