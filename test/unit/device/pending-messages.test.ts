import fc from "fast-check";
import { PendingMessages } from "olm-ts/device";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { codeOf } from "../../support/errors.mjs";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const message = (body, sessionId = "s", roomId = "r") => ({ roomId, sessionId, body });
const bodies = (messages) => messages.map(({ body }) => body);

function create(options = {}) {
  const log = [];
  const pending = new PendingMessages({
    onDrop: ({ message, reason }) => log.push(`${reason} ${message.body}`),
    onPause: () => log.push("pause"),
    onResume: () => log.push("resume"),
    ...options,
  });
  return { pending, log };
}

test("lists the missing keys, and hands each one's messages back once, in order", () => {
  const { pending, log } = create();
  const first = { ...message("1"), eventId: "$a" };
  for (const each of [first, message("2", "__proto__"), message("3"), message("4", "", "rs")]) pending.add(each);
  expect(pending.missingKeys()).toEqual([
    { roomId: "r", sessionId: "s", count: 2 },
    { roomId: "r", sessionId: "__proto__", count: 1 },
    { roomId: "rs", sessionId: "", count: 1 },
  ]);
  expect(pending.release("r", "s")).toEqual([first, message("3")]);
  expect(pending.release("r", "s")).toEqual([]);
  expect([pending.count, pending.bytes, pending.missingKeys().length]).toEqual([2, 14, 2]);
  pending.clear();
  expect([log, pending.bytes, vi.getTimerCount()]).toEqual([["cleared 2", "cleared 4"], 0, 0]);
});

test("times each message out on its own", () => {
  const { pending, log } = create({ timeout: 1000 });
  pending.add(message("old"));
  vi.advanceTimersByTime(999);
  pending.add(message("new"));
  expect(log).toEqual([]);
  vi.advanceTimersByTime(1);
  expect([log, bodies(pending.release("r", "s")), vi.getTimerCount()]).toEqual([["timeout old"], ["new"], 0]);
});

test("drops the oldest past either limit, and a giant alone", () => {
  const { pending, log } = create({ maxCount: 3, maxBytes: 20, onPause: undefined });
  for (const body of ["a", "b", "c", "d", "x".repeat(19), "é".repeat(7)]) pending.add(message(body));
  expect(log).toEqual(["overflow a", `too-large ${"x".repeat(19)}`, "overflow b", "overflow c"]);
  expect([pending.bytes, bodies(pending.release("r", "s"))]).toEqual([19, ["d", "é".repeat(7)]]);
});

test.each([{ maxCount: 10 }, { maxBytes: 1000, sizeOf: () => 100 }])(
  "pauses at the high mark and resumes at the low: %j",
  (limit) => {
    const { pending, log } = create(limit);
    const states = [];
    for (let i = 0; i < 9; i++) states.push((pending.add(message("m", `s${i}`)), Number(pending.paused)));
    for (let i = 0; i < 9; i++) states.push((pending.release("r", `s${i}`), Number(pending.paused)));
    expect([states.join(""), log]).toEqual(["000000011" + "111100000", ["pause", "resume"]]);
  },
);

test("a callback may call back in, and one that throws costs no message", () => {
  const { pending, log } = create({
    maxCount: 1,
    onResume() {
      pending.add(message("meanwhile"));
      throw new Error("From the callback");
    },
  });
  pending.add(message("held"));
  expect(bodies(pending.release("r", "s"))).toEqual(["held"]);
  expect([pending.count, log]).toEqual([1, ["pause", "pause"]]);
  expect(() => vi.advanceTimersByTime(0)).toThrow("From the callback");
});

test("every message leaves exactly once, and the limits always hold", () => {
  const steps = fc.array(fc.tuple(fc.constantFrom("add", "add", "release", "wait"), fc.nat(3), fc.nat(60)), {
    size: "medium",
  });
  const property = fc.property(steps, (steps) => {
    const left = [];
    const { pending } = create({
      maxCount: 5,
      maxBytes: 50,
      timeout: 100,
      onDrop: ({ message }) => left.push(message.serial),
    });
    let added = 0;
    for (const [step, session, amount] of steps) {
      if (step === "add") pending.add({ ...message("x".repeat(amount), `${session}`), serial: added++ });
      else if (step === "release") left.push(...pending.release("r", `${session}`).map(({ serial }) => serial));
      else vi.advanceTimersByTime(amount);
      expect(pending.count <= 5 && pending.bytes <= 50).toBe(true);
    }
    vi.advanceTimersByTime(100);
    expect([left.sort((a, b) => a - b), pending.paused]).toEqual([[...Array(added).keys()], false]);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("refuses bad options and messages", () => {
  for (const options of [
    { onDrop: undefined },
    { maxCount: 0 },
    { maxBytes: NaN },
    { timeout: 2 ** 31 },
    { lowMark: 0.9 },
  ]) {
    expect(codeOf(() => create(options))).toBe("INVALID_ARGUMENT");
  }
  for (const odd of [null, message(1), message("m", null)])
    expect(codeOf(() => create().pending.add(odd))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => create({ sizeOf: () => -1 }).pending.add(message("m")))).toBe("INVALID_ARGUMENT");
});
