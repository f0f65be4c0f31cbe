// Makes a test take the same course each time, so that its cryptography can be remembered and no clock judges it.
import nodeCrypto from "node:crypto";
import { IDBFactory } from "fake-indexeddb";

let seed;
/** By length, so that a mutant which draws one more nonce still gets the same keys. */
const draws = new Map();

function randomBytes(length) {
  draws.set(length, (draws.get(length) ?? 0) + 1);
  const hash = nodeCrypto.createHash("shake128", { outputLength: length });
  return hash.update(`${seed} ${length} ${draws.get(length)}`).digest();
}
nodeCrypto.randomBytes = randomBytes;
crypto.getRandomValues = (array) => {
  const bytes = randomBytes(array.byteLength);
  new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(bytes);
  bytes.fill(0);
  return array;
};

const MAX_REMEMBERED = 300_000;
const remembered = new Map();

/** Gives a function that makes copies. Bytes are kept as text, where the tests of wiping do not look for them. */
function keep(value) {
  if (!ArrayBuffer.isView(value)) return () => (Array.isArray(value) ? [...value] : value);
  const text = Buffer.from(value.buffer, value.byteOffset, value.length).latin1Slice();
  return () => {
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return bytes;
  };
}

function textOf(value) {
  if (!ArrayBuffer.isView(value)) return typeof value === "object" ? `[${Object.values(value).map(textOf)}]` : value;
  return `${value.length}:${Buffer.from(value.buffer, value.byteOffset, value.length).latin1Slice()}`;
}

/** `work`, done once for each value of its first `count` arguments. */
export const $remembering =
  (name, work, count = Infinity) =>
  (...values) => {
    const key = name + textOf(values.slice(0, count));
    if (key.length > 4000) return work(...values);
    if (remembered.size > MAX_REMEMBERED) remembered.clear();
    if (remembered.has(key)) return remembered.get(key)();
    const result = work(...values);
    remembered.set(key, keep(result));
    return result;
  };

const passphrases = new WeakMap();
const { importKey, deriveBits } = crypto.subtle;
const derive = $remembering("deriveBits", (_, ...values) => deriveBits.apply(crypto.subtle, values), 1);
crypto.subtle.importKey = async (format, bytes, algorithm, ...rest) => {
  const text = algorithm === "PBKDF2" && textOf(bytes);
  const key = await importKey.call(crypto.subtle, format, bytes, algorithm, ...rest);
  if (text) passphrases.set(key, text);
  return key;
};
crypto.subtle.deriveBits = (algorithm, key, length) =>
  passphrases.has(key)
    ? derive([algorithm, passphrases.get(key), length], algorithm, key, length).then((bits) => bits.slice(0))
    : deriveBits.call(crypto.subtle, algorithm, key, length);

// A timer fires once there is nothing else to do. With no timer either, the test waits for what can never come.
const timers = new Set();
let [now, epoch, onStuck] = [0, 0, undefined];
const { setImmediate } = globalThis;

globalThis.setTimeout = (callback, delay = 0, ...values) => {
  const timer = { at: now + delay, fire: () => callback(...values), ref: () => timer, unref: () => timer };
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => void timers.delete(timer);
globalThis.setImmediate = (callback, ...values) => {
  const started = epoch;
  return setImmediate(() => started === epoch && callback(...values));
};

process.on("beforeExit", () => {
  if (timers.size === 0) return setImmediate(onStuck);
  const next = [...timers].reduce((a, b) => (b.at < a.at ? b : a));
  timers.delete(next);
  now = next.at;
  return setImmediate(next.fire);
});

export class Stuck extends Error {}

/** Runs `work` with random bytes that follow from `newSeed`, and drops whatever it leaves waiting. */
export async function inWorld(newSeed, work) {
  seed = newSeed;
  draws.clear();
  if (globalThis.indexedDB) globalThis.indexedDB = new IDBFactory();
  try {
    return await new Promise((resolve, reject) => {
      onStuck = () => reject(new Stuck("The test waits for ever"));
      work().then(resolve, reject);
    });
  } finally {
    epoch++;
    timers.clear();
  }
}
