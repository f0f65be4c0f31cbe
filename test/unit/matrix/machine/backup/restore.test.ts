import { Readable } from "node:stream";
import fc from "fast-check";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { BackupKey } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { importRoomKeys } from "../../../../../src/device/megolm/key-transfer.js";
import { downloadedEntries } from "../../../../../src/matrix/formats/backup/download.js";
import { importBackedUpKeys } from "../../../../../src/matrix/machine/backup/restore.js";
import { collect, group, ROOM } from "../../../../support/device.mjs";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { counts, keyIn, manyKeys, session, withBackup } from "./support.mjs";

const ALL = /^GET .*room_keys\/keys\?/;
const ODD_ROOM = "!a/b?c#d%:test";

function* chunked(text, length) {
  const bytes = Buffer.from(text);
  for (let start = 0; start < bytes.length; start += length) yield bytes.subarray(start, start + length);
}

/** A new login that has enabled a backup of these keys. */
async function backupOf(keys) {
  const { account, first, key } = await withBackup();
  await first.device.importRoomKeys(keys);
  await first.backup.upload();
  const login = await account.logIn();
  await login.backup.enable(key);
  await login.crypto.flush();
  return { account, login, key };
}

describe("restoring", () => {
  it.each([
    ["parsed JSON", (reply) => reply],
    ["a web stream", (reply) => new Response(JSON.stringify(reply)).body],
    ["a Node stream", (reply) => Readable.from(chunked(JSON.stringify(reply, null, 1), 1000))],
  ])("stores every key from %s, with progress, and uploads none of them again", async (_, asReply) => {
    const { login } = await backupOf([...manyKeys(259), keyIn(ROOM)]);
    login.on(ALL, async (request, forward) => (expect(request.stream).toBe(true), asReply(await forward(request))));
    const progress = [];
    expect(await login.backup.restore({ onProgress: (step) => progress.push(step) })).toEqual(counts({ added: 260 }));
    expect(progress).toEqual([250, 260].map((done) => ({ done, total: 260 })));
    expect(await session.read(login.device, 1)).toMatchObject({ plaintext: { text: "1" }, origin: "backup" });
    await login.crypto.flush();
    await login.backup.upload();
    expect(login.uploads()).toEqual([]);
  });

  it("fetches one room, or one key", async () => {
    const other = group();
    const { login } = await backupOf([keyIn(ODD_ROOM), other.entry({ room_id: ODD_ROOM }), keyIn(ROOM)]);
    const [progress, roomId] = [[], ODD_ROOM];
    expect(await login.backup.restore({ roomId, sessionId: `${session.id}=` })).toEqual(counts({ added: 1 }));
    expect(await login.backup.restore({ roomId: ROOM, sessionId: other.id })).toEqual(counts());
    expect(await login.backup.restore({ roomId: "!\ud800:test" })).toEqual(counts());
    const onProgress = (step) => progress.push(step);
    expect(await login.backup.restore({ roomId, onProgress })).toEqual(counts({ added: 1, kept: 1 }));
    expect(progress).toEqual([{ done: 2, total: undefined }]);
  });

  it("improves a stored key, and still uploads one that is better than the backup's", async () => {
    const { account, login } = await backupOf([keyIn("!theirs:test"), keyIn("!ours:test", 2)]);
    await login.device.importRoomKeys([keyIn("!theirs:test", 1), keyIn("!ours:test", 1)]);
    expect(await login.backup.restore()).toEqual(counts({ improved: 1, kept: 1 }));
    await login.crypto.flush();
    expect(login.uploads()).toEqual([1]);
    expect(account.backup.rooms.get("!ours:test").get(session.id).first_message_index).toBe(1);
  });

  it("counts as backed up only for the version that the keys came from", async () => {
    const { account, first } = await withBackup();
    await importBackedUpKeys({ database: first.database }, [keyIn("!earlier:test")], { version: "0" });
    await importBackedUpKeys({ database: first.database }, [keyIn("!this:test")], { version: "1" });
    await first.crypto.flush();
    expect([...account.backup.rooms.keys()]).toEqual(["!earlier:test"]);
    await first.backup.disable();
    await importBackedUpKeys({ database: first.database }, [keyIn("!while disabled:test")], { version: "1" });
    await first.backup.enable();
    await first.backup.upload();
    expect(first.requests.flatMap(({ body }) => Object.keys(body?.rooms ?? {}))).toEqual(["!earlier:test"]);
  });

  it("lets sends go on, stops when aborted, closes the stream, and keeps what it stored", async () => {
    const { login } = await backupOf(manyKeys(260));
    const [stop, options] = [new AbortController(), { members: [], encryption: { algorithm: "m.megolm.v1.aes-sha2" } }];
    let stream;
    async function* stalling(text) {
      yield Buffer.from(text.slice(0, 1000));
      await login.crypto.encryptRoomEvent(ROOM, "m.room.message", {}, options);
      await login.crypto.flush();
      yield Buffer.from(text.slice(1000));
      yield Buffer.from(" ");
    }
    login.on(ALL, async (request, forward) => (stream = stalling(JSON.stringify(await forward(request)))));
    const restoring = login.backup.restore({ signal: stop.signal, onProgress: () => stop.abort() });
    expect(await rejectionCode(restoring)).toBe("ABORTED");
    expect((await stream.next()).done).toBe(true);
    login.heal();
    expect(await login.backup.restore()).toEqual(counts({ added: 10, kept: 251 }));
  });

  it("checks its options before any request", async () => {
    const { first } = await withBackup();
    for (const options of [
      null,
      { roomId: 1 },
      { sessionId: session.id },
      { roomId: ROOM, sessionId: ".." },
      { onProgress: 1 },
    ]) {
      expect(await rejectionCode(first.backup.restore(options))).toBe("INVALID_ARGUMENT");
    }
    expect(await rejectionCode(first.backup.restore({ signal: AbortSignal.abort() }))).toBe("ABORTED");
    expect(first.requests).toEqual([]);
  });
});

describe("a hostile server's entries", () => {
  /** Anyone can encrypt to a backup's public key. */
  const plant = (account, key, roomId, sessionId, roomKey) =>
    account.backup.rooms.set(roomId, new Map([[sessionId, key.encryptEntry(roomKey)]]));

  it("that are damaged, misfiled or under another key cost only themselves", async () => {
    const { account, login, key } = await backupOf(manyKeys(2));
    account.backup.rooms.set("!null:test", new Map([[session.id, null]]));
    plant(account, BackupKey.create(), "!other key:test", session.id, keyIn(ROOM));
    plant(account, key, "!misfiled:test", group().id, keyIn(ROOM));
    login.on(/version$/, async (request, forward) => ({ ...(await forward(request)), count: "many" }));
    const onProgress = ({ total }) => expect(total).toBeUndefined();
    expect(await login.backup.restore({ onProgress })).toEqual(counts({ added: 2, failed: 3 }));
  });

  it("are counted when they are refused, and only the first is kept", async () => {
    const { login } = await backupOf([]);
    async function* entries() {
      yield { ...keyIn(ROOM), session_id: group().id };
      for (let count = 0; count < 999; count++) yield count % 2 ? undefined : {};
    }
    expect(await importBackedUpKeys(login, entries(), { version: "1" })).toEqual({
      ...counts({ failed: 1000 }),
      firstRefusal: expect.objectContaining({ code: "SESSION_ID_MISMATCH" }),
    });
    const { refused } = await importRoomKeys(login.database, entries(), {}, { onRefused: () => undefined });
    expect(refused).toEqual([]);
  });

  it("vouch for no sender, though they name our own device", async () => {
    const { account, login, key } = await backupOf([]);
    const forged = OutboundGroupSession.create();
    const session_key = InboundGroupSession.fromSessionKey(forged.sessionKey()).exportAt();
    const { deviceCurve25519Key: sender_key, deviceEd25519Key: ed25519 } = login.device;
    plant(account, key, ROOM, forged.id, session.entry({ session_key, sender_key, sender_claimed_keys: { ed25519 } }));
    await login.crypto.getDevices([login.crypto.userId]);
    await login.backup.restore();
    const ciphertext = forged.encrypt(JSON.stringify({ room_id: ROOM, type: "m.room.message", content: {} }));
    const content = { algorithm: "m.megolm.v1.aes-sha2", session_id: forged.id, ciphertext };
    const event = {
      type: "m.room.encrypted",
      sender: login.crypto.userId,
      event_id: "$1",
      origin_server_ts: 1,
      content,
    };
    expect(await login.crypto.decryptRoomEvent(ROOM, event)).toMatchObject({
      trust: "unknown",
      origin: "backup",
      device: undefined,
    });
    const strict = login.crypto.decryptRoomEvent(ROOM, event, { requireTrust: "cross-signed" });
    expect(await rejectionCode(strict)).toBe("TRUST_REQUIRED");
  });

  it("neither displace the sender's own key nor keep it out of the backup", async () => {
    const { account, login, key } = await backupOf([]);
    await session.add(login.device, "direct");
    const falseRatchet = Buffer.from(session.exportAt(0), "base64").fill(7, 5, 133).toString("base64");
    plant(account, key, ROOM, session.id, session.entry({ session_key: falseRatchet }));
    expect(await login.backup.restore()).toEqual(counts({ failed: 1 }));
    expect(await session.read(login.device, 0)).toMatchObject({ plaintext: { text: "0" }, origin: "direct" });
    await login.crypto.flush();
    expect(login.uploads()).toEqual([1]);
  });
});

describe("the reply with a backup's keys", () => {
  const entries = (reply, roomId) => collect(downloadedEntries(reply, roomId));

  it("reads from a stream as it does parsed, wherever the chunks end", async () => {
    const name = fc.string({ unit: fc.constantFrom(...'"\\,:[]{}é🔑 a') });
    const table = (value) => fc.dictionary(name, value, { maxKeys: 3 });
    const room = fc.record({ before: fc.jsonValue(), sessions: table(fc.oneof(name, fc.jsonValue({ maxDepth: 2 }))) });
    const reply = fc.record({ rooms: table(room), after: fc.jsonValue() });
    const property = fc.asyncProperty(
      reply,
      fc.nat(2),
      fc.integer({ min: 1, max: 30 }),
      async (value, indent, length) => {
        const text = ` ${JSON.stringify(value, null, indent)}\r\n`;
        const expected = Object.entries(JSON.parse(text).rooms).flatMap(([roomId, { sessions }]) =>
          Object.entries(sessions).map(([sessionId, entry]) => ({ roomId, sessionId, entry })),
        );
        expect(await entries(chunked(text, length))).toEqual(expected);
        expect(await entries(JSON.parse(text))).toEqual(expected);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 100 });
    expect(await entries(chunked('{"sessions":{"s":1}}', 3), ROOM)).toEqual([
      { roomId: ROOM, sessionId: "s", entry: 1 },
    ]);
  });

  it("is read from a source that reuses its buffer, or that only has a reader", async () => {
    function* reusing(text) {
      const buffer = Buffer.alloc(1);
      for (const character of text) yield buffer.fill(character);
    }
    const [text, expected] = ['{"sessions":{"s":[1,2]}}', [{ roomId: ROOM, sessionId: "s", entry: [1, 2] }]];
    expect(await entries(reusing(text), ROOM)).toEqual(expected);
    expect(await entries({ getReader: () => new Response(text).body.getReader() }, ROOM)).toEqual(expected);
  });

  it.each([
    "",
    "[]",
    "{}",
    '{"errcode":"M_UNKNOWN"}',
    '{"rooms":[]}',
    '{"rooms":{"r":{}}}',
    '{"rooms":{"r":{"sessions":{"s":{}',
    '{"rooms":{"r":{"sessions":{"s":{}}}}',
    '{"rooms":{"r":{"sessions":{"s":}}}}',
    '{"rooms":{"r":{"sessions":{"s":1,}}}}',
    '{"rooms":{"r":{"sessions":{"s",1}}}}',
    '{"rooms":{"r":{"sessions":{1:1}}}}',
    '{"rooms":{"r":{"sessions":{"s":1]}}}',
    '{"rooms":{}}{}',
    '"rooms":{}}',
    '{"rooms":{}',
  ])("is refused if it reads %j", async (text) => {
    for (const length of [1, 100]) expect(await rejectionCode(entries(chunked(text, length)))).toBe("BAD_RESPONSE");
  });

  it.each([null, [], [new Uint8Array(1)], {}, { rooms: { r: {} } }, { getReader: 1 }, { "@@asyncIterator": 1 }])(
    "is refused if it is the JSON %j",
    async (reply) => expect(await rejectionCode(entries(reply))).toBe("BAD_RESPONSE"),
  );

  it("is cancelled when its reader stops", async () => {
    const source = chunked('{"sessions":{"s":1,"t":2}}', 1);
    for await (const entry of downloadedEntries(source, ROOM)) if (entry) break;
    expect(source.next().done).toBe(true);
  });

  it("holds no value over a megabyte", async () => {
    const withValueOf = (length) => entries(chunked(`{"sessions":{"s":"${"x".repeat(length - 2)}"}}`, 50_000), ROOM);
    expect(await withValueOf(1_000_000)).toHaveLength(1);
    expect((await rejection(withValueOf(1_000_001))).code).toBe("LIMIT_EXCEEDED");
  });
});
