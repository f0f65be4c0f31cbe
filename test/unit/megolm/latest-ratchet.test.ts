// The latest ratchet is a cache: it shows in the pickle and in the hashing done, and in no result.
import { engine } from "#engine";
import { InboundGroupSession } from "olm-ts";
import { afterEach, expect, test, vi } from "vitest";
import { open } from "../../support/core/pickle-plaintext.mjs";
import { Olm } from "../../support/libolm.mjs";
import { KEY, libolmGroup } from "../../support/pairs.mjs";

afterEach(() => vi.restoreAllMocks());

const { theirs: sender, sessionKey } = libolmGroup();
const messages = Array.from({ length: 10 }, (_, i) => sender.encrypt(`${i}`));
const reader = () => InboundGroupSession.fromSessionKey(sessionKey);

/** Below index 256 the specification's ratchet takes one hash, of one byte, for each step. */
function stepsTakenBy(work) {
  const hmac = vi.spyOn(engine, "hmacSha256");
  work();
  const steps = hmac.mock.calls.filter(([, data]) => data.length === 1).length;
  hmac.mockRestore();
  return steps;
}

test("it moves as libolm's does, on decrypting and on exporting", () => {
  const ours = reader();
  const theirs = new Olm.InboundGroupSession();
  theirs.create(sessionKey);
  for (const index of [4, 2, 4, 6]) {
    expect(ours.decrypt(messages[index]).text).toBe(theirs.decrypt(messages[index]).plaintext);
    expect(ours.pickle(KEY)).toBe(theirs.pickle(KEY));
  }
  for (const index of [9, 1]) {
    expect(ours.exportAt(index)).toBe(theirs.export_session(index));
    expect(ours.pickle(KEY)).toBe(theirs.pickle(KEY));
  }
});

test("a message is reached from the nearest ratchet at or before it", () => {
  const session = reader();
  const steps = [5, 5, 7, 3].map((index) => stepsTakenBy(() => session.decrypt(messages[index])));
  expect(steps).toEqual([5, 0, 2, 3]);
});

test("a batch walks the ratchet once, whatever its order, and leaves it at its furthest message", () => {
  const [batch, single] = [reader(), reader()];
  expect(stepsTakenBy(() => batch.decryptMany([4, 9, 1, 8, 2].map((index) => messages[index])))).toBe(9);
  single.decrypt(messages[9]);
  expect(batch.pickle(KEY)).toBe(single.pickle(KEY));
  expect(stepsTakenBy(() => batch.decryptMany([messages[9], messages[2]]))).toBe(2);
});

test.each([
  [3, 6],
  [8, 8],
])("with message 6 read, advanceTo(%i) leaves it at %i", (index, latest) => {
  const session = reader();
  session.decrypt(messages[6]);
  session.advanceTo(index);
  expect(open(session.pickle(KEY), KEY).readUInt32BE(264)).toBe(latest);
});

test("a fault of the platform is thrown by decryptMany, not laid on a message", () => {
  const session = reader();
  const fault = new RangeError("out of memory");
  vi.spyOn(engine, "aesCbcDecrypt").mockImplementation(() => {
    throw fault;
  });
  expect(() => session.decryptMany(messages)).toThrow(fault);
});
