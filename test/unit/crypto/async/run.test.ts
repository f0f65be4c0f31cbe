import { OlmError } from "olm-ts";
import { afterEach, describe, expect, it, vi } from "vitest";
import { resultAt, runAll, mapConcurrently } from "../../../../src/crypto/async/run.js";
import { curve25519KeyPair } from "../../../../src/crypto/curve25519.js";
import { engine as portable } from "../../../../src/crypto/engines/portable.js";
import { cryptoWith } from "../../../support/crypto/async-engine.mjs";

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

const upTo = (length) => Array.from({ length }, (_, i) => i);
const turns = async (count) => {
  for (let i = 0; i < count; i++) await Promise.resolve();
};

describe("work side by side", () => {
  it("begins in order, 32 at once, and gives its results in order however they end", async () => {
    const [begun, running] = [[], { now: 0, most: 0 }];
    const results = await mapConcurrently(upTo(100), async (i) => {
      begun.push(i);
      running.most = Math.max(running.most, ++running.now);
      await turns(50 - (i % 50));
      running.now--;
      return 2 * i;
    });
    expect(begun).toEqual(upTo(100));
    expect(results).toEqual(upTo(100).map((i) => 2 * i));
    expect(running.most).toBeGreaterThan(1);
    expect(running.most).toBeLessThanOrEqual(32);
  });

  it("gives a refused item its error, and spoils no other", async () => {
    const refusal = new OlmError("INVALID_KEY", "Refused");
    const results = await mapConcurrently(upTo(3), async (i) => (i === 1 ? Promise.reject(refusal) : i));
    expect(results).toEqual([0, refusal, 2]);
    expect(() => resultAt(results, 1)).toThrow(refusal);
    expect(() => resultAt(results, 3)).toThrow(/too few/);
  });

  it("ends what has begun before it throws any other failure, and hands over those results", async () => {
    const [failure, begun, discarded] = [new OlmError("NO_SECURE_RANDOM", "Broken"), [], []];
    const work = async (i) => {
      begun.push(i);
      if (i === 1) throw failure;
      await turns(20);
      return i;
    };
    await expect(mapConcurrently(upTo(100), work, (result) => discarded.push(result))).rejects.toBe(failure);
    expect(begun.length).toBeLessThan(100);
    expect(discarded.sort((a, b) => a - b)).toEqual(begun.filter((i) => i !== 1));
  });
});

const keyPairs = (count) => runAll(upTo(count), (i) => curve25519KeyPair(new Uint8Array(32).fill(i + 1)));

it("starts the operations of a batch on WebCrypto before the first has ended", async () => {
  const running = { now: 0, most: 0 };
  const deriveBits = (real, ...given) => {
    running.most = Math.max(running.most, ++running.now);
    return real(...given).finally(() => running.now--);
  };
  vi.stubGlobal("crypto", cryptoWith({ deriveBits }));
  await keyPairs(1);
  running.most = 0;
  await keyPairs(20);
  expect(running.most).toBeGreaterThan(1);
});

it.each([
  ["alone", undefined],
  ["beside a WebCrypto that lacks the curve", { deriveBits: () => Promise.reject(new Error("Unsupported")) }],
])("noble %s lets the event loop turn whenever a slice is used up", async (_name, changes) => {
  vi.stubGlobal("crypto", cryptoWith(changes));
  // On this clock an operation takes 10 ms, so a slice has room for two.
  let [time, sinceTurn, longest, isDone] = [0, 0, 0, false];
  vi.spyOn(Date, "now").mockImplementation(() => time);
  vi.spyOn(portable, "x25519PublicKey").mockImplementation(() => {
    time += 10;
    longest = Math.max(longest, ++sinceTurn);
    return new Uint8Array(32);
  });
  (function turn() {
    sinceTurn = 0;
    if (!isDone) setImmediate(turn);
  })();
  await keyPairs(40);
  isDone = true;
  expect([time, longest]).toEqual([400, 2]);
});
