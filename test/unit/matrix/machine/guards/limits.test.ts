// Bounds on sizes, caches and loops, each reached by the cheapest way.
import { engine } from "#engine";
import { Account } from "olm-ts";
import { decryptKeyFile, decryptKeyFileStream, encryptKeyFile, encryptKeyFileStream } from "olm-ts/matrix";
import { afterEach, describe, expect, it, vi } from "vitest";
import { Locks } from "../../../../../src/matrix/machine/locks.js";
import { encryptRoomEvent } from "../../../../../src/matrix/client/room-events.js";
import { Verifier } from "../../../../../src/matrix/client/verification/verifier.js";
import { encryptKeyFileSync } from "../../../../../src/matrix/formats/blocking.js";
import { ArmourReader, ArmourWriter } from "../../../../../src/matrix/formats/key-file/armour.js";
import { EntryReader } from "../../../../../src/matrix/formats/key-file/entries.js";
import { HEADER_LENGTH, SEGMENT_LENGTH } from "../../../../../src/matrix/formats/key-file/layout.js";
import { downloadedEntries } from "../../../../../src/matrix/formats/backup/download.js";
import { DehydratedInbox } from "../../../../../src/matrix/machine/dehydration/inbox.js";
import { noteAttachedKeys } from "../../../../../src/matrix/machine/devices/attached.js";
import { userCache } from "../../../../../src/matrix/machine/devices/user-cache.js";
import { recipientsAmong } from "../../../../../src/matrix/machine/rooms/recipients.js";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { collect } from "../../../../support/device.mjs";
import { refusalOf, rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { Bench, BOB, deviceOf, known, many, MEGOLM, ROOM, userOf } from "../steps/support.js";

const MIB = 2 ** 20;
const ROUNDS = { rounds: 100_000 };
afterEach(() => vi.restoreAllMocks());

describe("a key file", () => {
  it.each([
    [0, 500_000_000],
    [1, expect.stringMatching(/^LIMIT_EXCEEDED: The key file .* 500000000 /)],
  ])("is made as a string of 500 MB at most: %i over", async (excess, outcome) => {
    // A repeated string takes no memory until it is read. The header, the list and the MAC are one write each.
    vi.spyOn(ArmourWriter.prototype, "write").mockReturnValue("A".repeat(100_000_000));
    vi.spyOn(ArmourWriter.prototype, "end").mockReturnValue("A".repeat(200_000_000 + excess));
    const result = await encryptKeyFile([], "words", ROUNDS).then(
      ({ length }) => length,
      ({ code, message }) => `${code}: ${message}`,
    );
    expect(result).toEqual(outcome);
  });

  it("is streamed out a segment at a time", async () => {
    const log = [];
    function* keys() {
      for (let i = 0; i < 4; i++) yield (log.push("key"), { text: "A".repeat(SEGMENT_LENGTH / 2) });
    }
    await encryptKeyFileStream(keys(), "words", () => void log.push("write"), ROUNDS);
    expect(log.slice(0, 6).join(" ")).toBe("key key write key key write");
  });

  it("has no entry over 10 MB, however it is cut", () => {
    const [reader, piece] = [new EntryReader(), new Uint8Array(5_000_000).fill(0x41)];
    for (const bytes of [Buffer.from('["'), piece, piece.subarray(1)]) reader.read(bytes);
    expect(refusalOf(() => reader.read(piece.subarray(0, 1)))).toMatch(/^LIMIT_EXCEEDED: .* 10000000 /);
  });

  it.each(["[]x", '{"sessions":[]x', "[1:"])("is refused as soon as %s is read", (text) => {
    expect(refusalOf(() => new EntryReader().read(Buffer.from(text)))).toMatch(/^BAD_KEY_FILE/);
  });

  it("is searched for its first line without keeping what came before", () => {
    const [reader, searches] = [new ArmourReader(), vi.spyOn(String.prototype, "includes")];
    for (let i = 0; i < 10; i++) reader.read("A".repeat(1000));
    const lengths = searches.mock.contexts.map(({ length }) => length);
    searches.mockRestore();
    expect(Math.floor(Math.max(...lengths) / 1000)).toBe(1);
  });

  it("is refused if it has lost whole segments since its MAC was checked", async () => {
    const whole = encryptKeyFileSync("[]".padEnd(2 * SEGMENT_LENGTH), "words", 1);
    const writer = new ArmourWriter();
    const cut = writer.write(new ArmourReader().read(whole).subarray(0, HEADER_LENGTH + SEGMENT_LENGTH + 32));
    const files = [whole, cut + writer.end()];
    const error = await rejection(collect(decryptKeyFileStream(() => [Buffer.from(files.shift())], "words")));
    expect([error.code, error.message]).toEqual(["BAD_KEY_FILE", expect.stringContaining("changed")]);
    expect((await rejection(decryptKeyFile(whole, 1))).message).toMatch(/^The passphrase must be a string/);
  });
});

it.each(['{"rooms":{}', '{"rooms":"!a":{"sessions":{}}}}'])("refuses the streamed backup %s", async (text) => {
  const read = (json) => collect(downloadedEntries([Buffer.from(json)].values()));
  expect([await read('{"rooms":{}}'), await rejectionCode(read(text))]).toEqual([[], "BAD_RESPONSE"]);
});

it("stops reading a streamed backup that it has refused", async () => {
  function* stream() {
    yield* [Buffer.from("[]"), Buffer.from("more")];
  }
  const source = stream();
  expect([await rejectionCode(collect(downloadedEntries(source))), source.next().done]).toEqual(["BAD_RESPONSE", true]);
});

describe("a room event", () => {
  /** Sends it to Bob, by a driver that never does the steps which it is given. */
  async function send(content) {
    const [bench, run] = [await Bench.open(), vi.fn()];
    await bench.list([deviceOf().keys]);
    const driver = { machine: bench.machine, locks: new Locks(), run };
    const options = { members: [BOB], encryption: { algorithm: MEGOLM } };
    const sending = async () => encryptRoomEvent(driver, {}, { roomId: ROOM, type: "t", content }, options);
    return [await rejectionCode(sending()), run.mock.calls.length];
  }

  it("that is too large is refused before any request", async () => {
    expect(await send({ body: "A".repeat(50_000) })).toEqual(["EVENT_TOO_LARGE", 0]);
  });

  it("is given up after twenty passes", async () => {
    expect(await send({})).toEqual(["STORE_BUSY", 20]);
  });
});

it("leaves out a user whose ids would pass a room's 8 MiB only once they are escaped", () => {
  // U+0001 is escaped twice, to seven bytes. That alone comes to just under 8 MiB: the punctuation takes it over.
  const devices = Array(1000).fill(known("\u0001".repeat(1197)));
  const user = userOf({ userId: "\u0001", devices });
  const { targets, skipped } = recipientsAmong({ self: {}, policy: {} }, new Map(), [user], {});
  expect([targets.length, skipped.at(-1)?.code]).toEqual([0, "LIMIT_EXCEEDED"]);
});

it("counts a new device's own id against its user's 1 MiB", async () => {
  const [bench, user] = [await Bench.open(), userOf({ devices: [known("A".repeat(MIB - 150))] })];
  const attach = (device) => bench.inTx(noteAttachedKeys, user, device, device.keys);
  expect(await rejectionCode(attach(deviceOf("B".repeat(200))))).toBe("LIMIT_EXCEEDED");
  await attach(deviceOf("B"));
});

it("caches users up to 16 MiB, counting both of their records", () => {
  const [tx, entries] = [{ owner: {}, key() {} }, []];
  const keep = (userId, size) => {
    entries[userId] = { list: { size: MIB }, trust: { size: size - MIB - 256 } };
    userCache.keep(tx, userId, entries[userId]);
    return entries.map((entry, id) => userCache.entry(tx, id) === entry);
  };
  keep(0, 8 * MIB);
  expect([keep(1, 8 * MIB), keep(2, 8 * MIB)]).toEqual([
    [true, true],
    [false, true, true],
  ]);
});

it("keeps a dehydrated device's 1,000 sessions that were used last", async () => {
  const [account, sender] = [Account.create(), Account.create()];
  const [key] = Object.values(account.generateOneTimeKeys(1).created);
  const sessions = many(1001, () => sender.createOutboundSession(account.identityKeys.curve25519, key));
  const inbox = new DehydratedInbox(account[INTERNAL]().state);
  const read = (i) => inbox.decrypt(sender.identityKeys.curve25519, sessions[i].encrypt("text"));
  for (let i = 0; i < 1000; i++) await read(i);
  const agreements = vi.spyOn(engine, "x25519");
  const needsHandshake = [];
  for (const i of [0, 1000, 0, 2, 1]) {
    agreements.mockClear();
    await read(i);
    needsHandshake.push(agreements.mock.calls.length > 0);
  }
  expect(needsHandshake).toEqual([false, true, false, false, true]);
});

it("forgets a lock's name once its last task has ended", async () => {
  const deletions = vi.spyOn(Map.prototype, "delete");
  await new Locks().hold("a lock", async () => {});
  expect(deletions).toHaveBeenCalledWith("a lock");
});

it("listens for a flow's next change until it comes, and no longer", async () => {
  const { machine } = await Bench.open();
  const verifier = new Verifier({ machine });
  const before = machine.listeners.size;
  void verifier.nextChange({ userId: BOB, flowId: "flow" });
  const waitingAfter = (facts) => {
    for (const listener of machine.listeners) listener({ type: "verification", userId: BOB, flowId: "flow", ...facts });
    return machine.listeners.size - before;
  };
  expect([{ type: "devices" }, { userId: "@other:test" }, { flowId: "other" }, {}].map(waitingAfter)).toEqual([
    1, 1, 1, 0,
  ]);
});
