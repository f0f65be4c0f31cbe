// Counts and times what the built package does. The import reaches the same engine object as the package's own.
import assert from "node:assert/strict";
import { engine } from "#engine";

export const engineName = engine.name;

let counts = {};
const count = (name) => (counts[name] = (counts[name] ?? 0) + 1);
for (const [name, primitive] of Object.entries(engine)) {
  if (typeof primitive !== "function") continue;
  engine[name] = (...inputs) => (count(name), primitive(...inputs));
}

// Without the Node engine, the asynchronous APIs do their key exchanges on WebCrypto.
const deriveBits = crypto.subtle.deriveBits.bind(crypto.subtle);
crypto.subtle.deriveBits = (algorithm, ...rest) => {
  if (algorithm.name === "X25519") count("x25519");
  return deriveBits(algorithm, ...rest);
};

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
