// The device's and the store's checks and bounds that its everyday calls do not reach.
import { InboundGroupSession, OlmError, OutboundGroupSession } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { changePickleKey, copyDevice } from "olm-ts/migrate";
import { describe, expect, it, vi } from "vitest";
import { groupRequest } from "../../../src/device/megolm/decrypt.js";
import { KeyImporter } from "../../../src/device/megolm/key-importer.js";
import { keepRoomKey, openRoomKey } from "../../../src/device/megolm/room-key-cache.js";
import { mergeRoomKeys } from "../../../src/device/megolm/room-key.js";
import { readRoomKey } from "../../../src/device/megolm/offered-key.js";
import { roomKeyRecordKey } from "../../../src/device/megolm/room-keys.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { markHeader, unmarkHeader } from "../../../src/storage/move-mark.js";
import { Sealer } from "../../../src/storage/seal.js";
import { errorOf } from "../../support/errors.mjs";
import { codeOfRejection, recordsOf, ROOM, write } from "../../support/device.mjs";

const pickleKey = "a key for tests";

function offer() {
  const group = OutboundGroupSession.create();
  const key = { sessionId: group.id, sessionKey: group.sessionKey(), senderKey: "A".repeat(43), keysClaimed: {} };
  return { ...key, roomId: ROOM, origin: "file" };
}

it.each([
  ["The room id", () => groupRequest(1, "id", "AAAA", null)],
  ["The room id", () => roomKeyRecordKey({}, 1, "id")],
  ["The room id", () => readRoomKey({ ...offer(), roomId: 1 })],
  ["The session key", () => readRoomKey({ ...offer(), sessionKey: undefined })],
])("checks the type of an argument: %s", (name, call) => {
  expect(errorOf(call).message).toMatch(new RegExp(`^${name} must be a string`));
});

it.each([
  [false, 0, true, false],
  [false, 2, false, false],
  [true, 0, false, false],
  [true, 0, true, true],
  [true, 1, false, true],
  [true, 2, false, true],
])(
  "a direct key from index 1 (marked: %s) and a file's of another sender from %i (marked: %s) may be shared: %s",
  (isMarked, index, isFileMarked, isShared) => {
    const key = offer();
    const session = InboundGroupSession.fromSessionKey(key.sessionKey);
    const from = (at) => readRoomKey({ ...key, sessionKey: session.exportAt(at) });
    const direct = { ...from(1), origin: "direct", senderKey: "another", sharedHistory: isMarked };
    expect(mergeRoomKeys({ ...from(index), sharedHistory: isFileMarked }, direct).sharedHistory).toBe(isShared);
  },
);

it("refuses a payload over 64 MiB before it looks for the session", async () => {
  const device = await OlmDevice.open({ pickleKey });
  await expect(device.encryptGroupMessage("none", new Uint8Array(64 * 2 ** 20 + 1))).rejects.toMatchObject({
    code: "LIMIT_EXCEEDED",
    message: expect.stringMatching(/^The payload /),
  });
});

describe("an import", () => {
  it("holds 6,000 entries at most before it stores them", async () => {
    const [counts, refusal] = [[0], new OlmError("BAD_SESSION_KEY", "Refused")];
    const importer = new KeyImporter(
      { checkOpen() {} },
      () => {},
      (count) => counts.push(count),
    );
    await importer.run(Array(45_000), () => refusal);
    expect(Math.max(...counts.slice(1).map((count, i) => count - counts[i]))).toBe(6000);
  });

  it("commits 250 keys at a time, however many wait", async () => {
    const device = await OlmDevice.open({ pickleKey });
    const [database, sizes, key] = [device[INTERNAL](), [], offer()];
    const record = await database.transact(async (tx) => roomKeyRecordKey(tx, ROOM, key.sessionId));
    const sessionKey = InboundGroupSession.fromSessionKey(key.sessionKey).exportAt(0);
    const nothing = () => {};
    const onBatch = async (_, { length }) => void sizes.push(length);
    const importer = new KeyImporter(database, nothing, nothing, { onBatch });
    // What is held grows with what has been stored, which includes refusals.
    const [entries, refusal] = [[...Array(2250), ...Array(500).fill(true)], new OlmError("BAD_SESSION_KEY", "Refused")];
    await importer.run(entries, (isKey) =>
      isKey ? { offered: readRoomKey({ ...key, sessionKey }), key: record } : refusal,
    );
    expect(sizes).toEqual([250, 250]);
  });

  it("that is aborted after its last entry stores none that wait, and wipes them", async () => {
    const [offered, transact] = [readRoomKey(offer()), vi.fn(async () => [])];
    const checkAbort = vi.fn(() => {
      throw new OlmError("ABORTED", "Aborted");
    });
    const importer = new KeyImporter({ checkOpen() {}, transact }, checkAbort.mockReturnValueOnce(), () => {});
    expect(await codeOfRejection(importer.run([1], () => ({ offered, key: { name: "a" } })))).toBe("ABORTED");
    expect([transact.mock.calls, offered.state.initial.data]).toEqual([[], new Uint8Array(128)]);
  });
});

it.each([
  [1024, true],
  [1025, false],
])("caches a room key whose record has %i bytes, until it is taken: %s", (length, isCached) => {
  const entry = { sealed: new Uint8Array(length), wipe: vi.fn() };
  keepRoomKey("id", entry);
  const take = () => openRoomKey("id", entry.sealed, () => undefined) === entry;
  expect([take(), take(), entry.wipe.mock.calls.length]).toEqual([isCached, false, isCached ? 0 : 1]);
});

it("remembers the names of two generations of 4,096 short ids, until it is wiped", () => {
  const sealer = Sealer.create((length) => new Uint8Array(length));
  let hashes = 0;
  sealer.key = () => ({ name: String(++hashes) });
  const isRemembered = (id) => {
    const before = hashes;
    sealer.recentKey({ prefix: "p" }, [id]);
    return hashes === before;
  };
  const fill = (from, to) => {
    for (let i = from; i < to; i++) isRemembered(String(i));
  };
  // With the prefix and the length, these come to 256 and 257 characters.
  const [short, long] = ["A".repeat(250), "A".repeat(251)];
  expect([short, short, long, long].map(isRemembered)).toEqual([false, true, false, false]);
  fill(1, 8191);
  expect(["1", short, "1"].map(isRemembered)).toEqual([true, false, true]);
  sealer.wipe();
  expect(isRemembered("1")).toBe(false);
});

describe("a store's header", () => {
  it("has a mark only if its first byte says so, whatever its nonce", () => {
    const header = new Uint8Array(100).fill(1);
    expect(unmarkHeader(header)).toEqual({ mark: undefined, header });
  });

  it("that has changed makes a step run again, even one that caught the error", async () => {
    const store = new MemoryStore();
    const database = (await OlmDevice.open({ store, pickleKey }))[INTERNAL]();
    await changePickleKey({ store, pickleKey }, "another key");
    await changePickleKey({ store, pickleKey: "another key" }, pickleKey);
    const step = (tx) =>
      tx.load([]).then(
        () => "read",
        () => "caught",
      );
    expect(await database.transact(step)).toBe("read");
  });

  it("stays marked when a copy fails after another has taken the store over", async () => {
    const [store, target] = [new MemoryStore(), new MemoryStore()];
    await OlmDevice.open({ store, pickleKey });
    const [{ value }] = await recordsOf(store, "header");
    const taken = markHeader({ stage: "leaving", id: new Uint8Array(16) }, value);
    target.commit = async () => {
      await write(store, [["header", taken]]);
      throw new Error("full");
    };
    expect(await codeOfRejection(copyDevice({ store, pickleKey }, { store: target, pickleKey }))).toBe(
      "STORE_OUTCOME_UNKNOWN",
    );
    expect((await recordsOf(store, "header"))[0].value).toEqual(taken);
  });
});
