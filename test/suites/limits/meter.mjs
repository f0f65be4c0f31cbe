// Counts and times what the built package does. The import reaches the same engine object as the package's own.
import assert from "node:assert/strict";
import { engine } from "#engine";

export const engineName = engine.name;

let counts = {};
for (const [name, primitive] of Object.entries(engine)) {
  if (typeof primitive !== "function") continue;
  engine[name] = (...inputs) => ((counts[name] = (counts[name] ?? 0) + 1), primitive(...inputs));
}

/** Gives `{ result }` or `{ code }`, the calls to each primitive, and the processor time in milliseconds. */
export async function meter(work) {
  counts = {};
  const start = process.cpuUsage();
  let outcome;
  try {
    outcome = { result: await work() };
  } catch (error) {
    if (error?.name !== "OlmError") throw error;
    outcome = { code: error.code };
  }
  const { user, system } = process.cpuUsage(start);
  return { ...outcome, counts: { ...counts }, ms: (user + system) / 1000 };
}

/** Meters work that must fail with this code, or with none. */
export async function expecting(code, work) {
  const measured = await meter(work);
  assert.equal(measured.code, code);
  return measured;
}
