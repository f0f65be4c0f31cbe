import { createHash } from "node:crypto";
import fc from "fast-check";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { Collator, split } from "olm-ts/parts";
import { describe, expect, it } from "vitest";
import { codeOf } from "../../support/errors.mjs";

const bytesOf = (length, fill = 7) => new Uint8Array(length).fill(fill);
const changed = (part, offset, value) => Object.assign(part.slice(), { [offset]: value });

describe("split", () => {
  it("writes the documented layout", () => {
    const id = createHash("sha256")
      .update(Uint8Array.of(0, 0, 0, 3))
      .update("hello")
      .digest()
      .subarray(0, 7);
    const header = (kind, index) => Buffer.from([kind, ...id, 0, index, 0, 2]);
    expect(split("hello", 19)).toEqual([
      `${header(2, 0).toString("base64")}hel`,
      `${header(2, 1).toString("base64")}lo`,
    ]);
    expect(split(Buffer.from("hello"), 15)[1]).toEqual(Uint8Array.of(...header(1, 1), 108, 111));
  });

  it("refuses what it cannot cut", () => {
    for (const size of [16, 0, -1, 20.5, NaN, "99"]) expect(codeOf(() => split("a", size))).toBe("INVALID_ARGUMENT");
    for (const input of ["é", 5, null]) expect(codeOf(() => split(input, 99))).toBe("INVALID_ARGUMENT");
    expect(codeOf(() => split(bytesOf(65_536), 13))).toBe("LIMIT_EXCEEDED");
    expect(split(bytesOf(65_535), 13)).toHaveLength(65_535);
  });
});

describe("Collator", () => {
  it("delivers each message once, whatever the order and duplicates", () => {
    const message = fc.oneof(fc.uint8Array({ maxLength: 200 }), fc.base64String({ maxLength: 200 }));
    const messages = fc.uniqueArray(message, { maxLength: 4, selector: (m) => JSON.stringify(m) });
    const property = fc.property(messages, fc.integer({ min: 17, max: 90 }), fc.integer(), (sent, size, seed) => {
      const parts = sent.flatMap((whole) => split(whole, size));
      for (const part of parts) expect(part.length).toBeLessThanOrEqual(size);
      const twice = [...parts, ...parts];
      const [shuffled] = fc.sample(fc.shuffledSubarray(twice, { minLength: twice.length }), { seed, numRuns: 1 });
      const collator = new Collator();
      const received = shuffled.map((part) => collator.add(part)).filter((whole) => whole !== undefined);
      expect(received).toHaveLength(sent.length);
      expect(received).toEqual(expect.arrayContaining(sent));
    });
    fc.assert(property, { seed: 7 });
  });

  it("carries a Megolm message", () => {
    const outbound = OutboundGroupSession.create();
    const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
    const collator = new Collator();
    const parts = split(outbound.encrypt("x".repeat(9000)), 40).reverse();
    expect(parts.length).toBeGreaterThan(256);
    expect(inbound.decrypt(parts.map((part) => collator.add(part)).pop()).text).toBe("x".repeat(9000));
  });

  it("refuses a conflicting or damaged part, and still completes the message", () => {
    const [first, second] = split(bytesOf(10), 17);
    const collator = new Collator();
    collator.add(first);
    const held = collator.bytes;
    expect(codeOf(() => collator.add(changed(first, 12, 0)))).toBe("CONFLICTING_PART");
    expect(codeOf(() => collator.add(changed(second, 11, 3)))).toBe("CONFLICTING_PART");
    expect(codeOf(() => collator.add(changed(second, 12, 0)))).toBe("BAD_PART");
    expect(collator.bytes).toBe(held);
    expect(collator.add(second)).toEqual(bytesOf(10));
  });

  it("tries a message's checksum three times at most, since each try hashes all of it", () => {
    const [first, second] = split(bytesOf(10), 17);
    const spoiled = (times) => {
      const collator = new Collator();
      collator.add(first);
      for (let i = 0; i < times; i++) expect(codeOf(() => collator.add(changed(second, 12, 0)))).toBe("BAD_PART");
      return collator;
    };
    expect(spoiled(2).add(second)).toEqual(bytesOf(10));
    expect(() => spoiled(3).add(second)).toThrow(/3 times/);
  });

  it.each([null, { onDrop: true }, { now: 5 }])("refuses the options %j", (options) => {
    expect(codeOf(() => new Collator(options))).toBe("INVALID_ARGUMENT");
  });

  it("refuses what is no part", () => {
    const [part] = split(bytesOf(10), 17);
    const [text] = split("hello", 99);
    const collator = new Collator();
    const faulty = [part.slice(0, 11), changed(part, 0, 9), changed(part, 9, 2), "", `!${text}`, `${text}é`];
    for (const bad of [...faulty, Buffer.from(text)]) expect(codeOf(() => collator.add(bad))).toBe("BAD_PART");
    expect(codeOf(() => collator.add(null))).toBe("INVALID_ARGUMENT");
    expect(codeOf(() => collator.add(part, 1))).toBe("INVALID_ARGUMENT");
    expect(codeOf(() => new Collator({ maxBytes: Infinity }))).toBe("INVALID_ARGUMENT");
    expect(collator.bytes).toBe(0);
  });

  it("keeps sources apart, and keeps no hold on the caller's buffer", () => {
    const [first, second] = split(bytesOf(10), 17);
    const collator = new Collator();
    const buffer = Buffer.from(first);
    collator.add(changed(first, 12, 0), "__proto__");
    collator.add(buffer, "alice");
    buffer.fill(0);
    expect(collator.add(second, "bob")).toBeUndefined();
    expect(collator.add(second, "alice")).toEqual(bytesOf(10));
  });

  it("drops by age, counted from the first part, and reports only unfinished messages", () => {
    let time = 0;
    const dropped = [];
    const collator = new Collator({ maxAgeMs: 100, now: () => time, onDrop: (message) => dropped.push(message) });
    const parts = split("abc", 17);
    collator.add(parts[0], "alice");
    collator.add(split("whole", 99)[0]);
    time = 99;
    collator.add(parts[1], "alice");
    expect(dropped).toEqual([]);
    time = 100;
    collator.expire();
    expect(dropped).toEqual([{ source: "alice", reason: "age", received: 2, count: 3 }]);
    expect(collator.bytes).toBe(0);
  });

  it("stays within maxBytes under a flood, oldest first", () => {
    const dropped = [];
    const collator = new Collator({ maxBytes: 10_000, onDrop: (message) => dropped.push(message) });
    for (let i = 0; i < 500; i++) {
      collator.add(split("ab", 17)[0], `${i}`);
      expect(collator.bytes).toBeLessThanOrEqual(10_000);
    }
    expect(dropped.length).toBeGreaterThan(450);
    expect(dropped).toEqual(dropped.map((_, i) => ({ source: `${i}`, reason: "space", received: 1, count: 2 })));
    expect(collator.add(split("ab", 17)[1], "499")).toBe("ab");
  });

  it("makes room for the oldest message from the others, and refuses one that can never fit", () => {
    const collator = new Collator({ maxBytes: 10_000 });
    const large = split(bytesOf(12_000), 4012);
    collator.add(large[0]);
    collator.add(split(bytesOf(8000, 1), 4012)[0]);
    collator.add(large[1]);
    expect(collator.bytes).toBeLessThanOrEqual(10_000);
    expect(codeOf(() => collator.add(large[2]))).toBe("LIMIT_EXCEEDED");
  });
});
