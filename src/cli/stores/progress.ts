import type { Call } from "../command.js";

const INTERVAL_MS = 1000;

/** Prints a line on standard error, at most once a second unless it is the last. */
export function progressPrinter({ io }: Call): (line: string, isLast?: boolean) => void {
  let next = 0;
  return (line, isLast) => {
    if (!isLast && Date.now() < next) return;
    next = Date.now() + INTERVAL_MS;
    io.stderr(`olm-ts: ${line}\n`);
  };
}
