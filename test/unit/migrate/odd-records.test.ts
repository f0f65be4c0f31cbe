import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { describe, expect, it } from "vitest";
import { Olm } from "../../support/libolm.mjs";
import {
  afterwardsOf,
  contentsOf,
  counts,
  expectToGoOn,
  fixture,
  openDevice,
  readRoom,
} from "../../support/migrate/clients.js";
import { receive, refused, target, unpickled } from "../../support/migrate/clients.js";

const afterwards = afterwardsOf("js-sdk-indexeddb");
const { pickleKey, peer } = afterwards;
const dump = () => fixture("js-sdk-indexeddb");
const stranger = afterwardsOf("hydrogen").peer;
const message = (origin) => afterwards.megolm.find((candidate) => candidate.origin === origin);
const recordOf = (json, { sessionId }) =>
  json.inbound_group_sessions.find(({ value }) => value.sessionId === sessionId).value;

async function run(json, key = pickleKey, options = {}) {
  const [store, warnings] = [new MemoryStore(), []];
  const onWarning = (warning) => warnings.push(warning);
  const report = await migrate({ json, pickleKey: key }, target(store), { ...options, onWarning });
  return { store, warnings, report };
}

describe("an odd record is reported, and the rest goes on", () => {
  const good = recordOf(dump(), message("direct"));
  const withData = (changes) => ({ ...good, session: { ...good.session, ...changes } });
  const otherKey = unpickled(Olm.InboundGroupSession, pickleKey, good.session.session).pickle("another key");

  it.each([
    ["nothing", null, "STORE_CORRUPTED"],
    ["no room", withData({ room_id: undefined }), "STORE_CORRUPTED"],
    ["a number for a pickle", withData({ session: 7 }), "STORE_CORRUPTED"],
    ["a chain that is no list", withData({ forwardingCurve25519KeyChain: "key" }), "STORE_CORRUPTED"],
    ["a pickle cut short", withData({ session: good.session.session.slice(0, 100) }), "CORRUPTED_PICKLE"],
    ["a pickle under another key", withData({ session: otherKey }), "BAD_PICKLE_KEY"],
    ["another session's id", { ...good, sessionId: stranger.sessionId }, "SESSION_ID_MISMATCH"],
    ["a pickle for an id", { ...good, sessionId: good.session.session }, "SESSION_ID_MISMATCH"],
    ["a short sender key", { ...good, senderCurve25519Key: "AAAA" }, "INVALID_KEY"],
    ["a second sender", { ...good, senderCurve25519Key: stranger.curve25519 }, "SENDER_MISMATCH"],
  ])("a room key with %s", async (_, value, code) => {
    const json = dump();
    json.inbound_group_sessions.push({ value });
    const { store, warnings, report } = await run(json);
    expect(warnings).toEqual([
      { code, message: expect.stringMatching(/^Record 6 of inbound_group_sessions.* is skipped/) },
    ]);
    expect(warnings[0].message).not.toContain(good.session.session.slice(0, 20));
    expect(report.roomKeys).toEqual(counts({ added: 5, skipped: 1 }));
    await expectToGoOn(store, afterwards);
  });

  it("an Olm session filed under another device", async () => {
    const json = dump();
    const { value } = json.sessions.find(({ value }) => value.sessionId === peer.sessionId);
    json.sessions.unshift({ value: { ...value, deviceKey: stranger.curve25519 } });
    const { store, warnings } = await run(json);
    expect(warnings.map(({ code }) => code)).toEqual(["IDENTITY_KEY_MISMATCH"]);
    expect(await (await openDevice(store)).getSessionIdsForDevice(stranger.curve25519)).toEqual([]);
    await expectToGoOn(store, afterwards);
  });

  it("Hydrogen's replay records", async () => {
    const json = fixture("hydrogen");
    const [{ value }] = json.groupSessionDecryptions;
    const odd = [{ key: "no bars" }, { key: `!room|id|${2 ** 32}` }, { timestamp: -1 }, { timestamp: "soon" }];
    json.groupSessionDecryptions.unshift(...odd.map((changes) => ({ value: { ...value, ...changes } })));
    const { store, report } = await run(json, "DEFAULT_KEY");
    expect(report.replayRecords).toEqual(counts({ added: 1, skipped: 4 }));
    await expectToGoOn(store, afterwardsOf("hydrogen"));
  });
});

describe("trust", () => {
  const originAfter = async (json, event, options) =>
    (await readRoom(await openDevice((await run(json, pickleKey, options)).store), event)).origin;

  it.each([
    ["a signed key", message("direct"), {}, "file", "direct"],
    ["a key of this device", afterwards.sent, {}, "file", "own"],
    ["an imported key that was never used", message("file"), {}, "file", "file"],
    ["a forwarded key from before the flag", message("forwarded"), { untrusted: undefined }, "forwarded", "forwarded"],
    [
      "a forwarded key that a trusted copy confirmed",
      message("forwarded"),
      { untrusted: false },
      "forwarded",
      "direct",
    ],
    ["a backup key that a trusted copy confirmed", message("backup"), { untrusted: false }, "file", "direct"],
    ["a signed key that is flagged", message("direct"), { untrusted: true }, "backup", "backup"],
    ["a backup key that names this device as its sender", afterwards.sent, { untrusted: true }, "backup", "backup"],
  ])("of %s", async (_, event, changes, distrusted, kept) => {
    const json = dump();
    Object.assign(recordOf(json, event).session, changes);
    expect(await originAfter(json, event)).toBe(kept);
    expect(await originAfter(json, event, { distrustUnknown: true })).toBe(distrusted);
  });

  it("is kept from a key from a file that has opened a message only by distrustUnknown", async () => {
    const [json, event] = [dump(), message("file")];
    // matrix-js-sdk stores the session again after each message, and libolm has then marked it as verified.
    const record = recordOf(json, event).session;
    const session = unpickled(Olm.InboundGroupSession, pickleKey, record.session);
    session.decrypt(event.body);
    record.session = session.pickle(pickleKey);
    expect(await originAfter(json, event)).toBe("direct");
    expect(await originAfter(json, event, { distrustUnknown: true })).toBe("file");
  });

  it("can be given by a later run", async () => {
    const { store } = await run(dump(), pickleKey, { distrustUnknown: true });
    const report = await migrate({ json: dump(), pickleKey }, target(store));
    expect(report.roomKeys).toEqual(counts({ improved: 2, kept: 3 }));
    await expectToGoOn(store, afterwards);
  });

  it.each([
    [undefined, "direct"],
    [4, "file"],
  ])("of a key whose source Hydrogen gives as %s is only assumed if there is none", async (source, assumed) => {
    const [json, [event]] = [fixture("hydrogen"), afterwardsOf("hydrogen").megolm];
    json.inboundGroupSessions.find(({ value }) => value.sessionId === event.sessionId).value.source = source;
    const origins = [];
    for (const distrustUnknown of [true, false]) {
      const { store } = await run(json, "DEFAULT_KEY", { distrustUnknown });
      origins.push((await readRoom(await openDevice(store), event)).origin);
    }
    expect(origins).toEqual(["file", assumed]);
  });

  it("keeps the forwarding chain and the shared history flag", async () => {
    const keys = new Map();
    for await (const key of (await openDevice((await run(dump())).store)).exportRoomKeys())
      keys.set(key.session_id, key);
    const [forwarded, direct] = [message("forwarded"), message("direct")].map(({ sessionId }) => keys.get(sessionId));
    const { forwardingCurve25519KeyChain } = recordOf(dump(), message("forwarded")).session;
    expect(forwarded.forwarding_curve25519_key_chain).toEqual(forwardingCurve25519KeyChain);
    expect([forwarded, direct].map((key) => key["org.matrix.msc3061.shared_history"])).toEqual([undefined, true]);
  });
});

it("does not let a time in the future outrank sessions made later", async () => {
  const json = dump();
  for (const { value } of json.sessions) value.lastReceivedMessageTs = 9e15;
  const sessions = await (await openDevice((await run(json)).store)).getSessionInfoForDevice(peer.curve25519);
  expect(sessions.map((session) => session.lastReceivedMessageTs <= Date.now())).toEqual([true, true]);
});

it("keeps a session whose time cannot be read", async () => {
  const json = dump();
  for (const { value } of json.sessions) value.lastReceivedMessageTs = { valueOf: 1, toString: 1 };
  expect((await run(json)).report.olmSessions).toEqual(counts({ added: 3 }));
});

it("refuses a respelled copy of a fallback message that the old client read", async () => {
  const first = afterwards.olm.at(-1);
  const json = fixture("js-sdk-indexeddb.export");
  const session = new Olm.Session();
  session.create_inbound(unpickled(Olm.Account, pickleKey, json.pickledAccount), first.body);
  session.decrypt(0, first.body);
  json.sessions.push({ deviceKey: first.senderKey, session: session.pickle(pickleKey) });

  // The top bit of the base key changes the session's id, but not its secret.
  const bytes = Buffer.from(first.body, "base64");
  bytes[1 + 34 + 33] ^= 0x80;
  const respelled = { ...first, body: bytes.toString("base64") };
  const unaware = await openDevice((await run(fixture("js-sdk-indexeddb.export"))).store);
  expect((await receive(unaware, respelled)).plaintext.text).toBe(first.plaintext);
  await refused(receive(await openDevice((await run(json)).store), respelled), "REPLAYED_MESSAGE");
});

describe("what cannot be migrated at all changes nothing", () => {
  const exported = fixture("js-sdk-indexeddb.export");

  it.each([
    ["a wrong key", { json: dump(), pickleKey: "wrong" }, "BAD_PICKLE_KEY", /another pickle key/],
    ["no key", { json: dump() }, "BAD_PICKLE_KEY", /needs its pickle key/],
    ["a key that is a number", { json: dump(), pickleKey: 1 }, "INVALID_ARGUMENT", /pickle key/],
    ["an export without its key", { json: { ...exported, pickleKey: undefined } }, "BAD_PICKLE_KEY", /needs/],
    ["a damaged account", { json: { ...exported, pickledAccount: "AAAA" } }, "CORRUPTED_PICKLE", /account cannot/],
    ["an export without sessions", { json: { ...exported, sessions: {} } }, "UNKNOWN_SOURCE", /sessions/],
    ["a dump without an account", { json: { ...dump(), account: [] } }, "UNKNOWN_SOURCE", /no account/],
    ["a dump with a stray object", { json: { ...dump(), sessions: {} }, pickleKey }, "UNKNOWN_SOURCE", /sessions/],
    ["other JSON", { json: { hello: 1 } }, "UNKNOWN_SOURCE", /neither/],
    ["JSON that is still text", { json: JSON.stringify(exported) }, "UNKNOWN_SOURCE", /parsed/],
    ["no location", { pickleKey }, "INVALID_ARGUMENT", /one of/],
    ["two locations", { json: exported, indexedDb: "db" }, "INVALID_ARGUMENT", /one of/],
    ["a name for a source", "bot.db", "INVALID_ARGUMENT", /source/],
    ["a name for a handle", { sqlite: "bot.db" }, "INVALID_ARGUMENT", /sqlite/],
    ["an address for a pool", { postgres: "postgres:///bot" }, "INVALID_ARGUMENT", /postgres/],
    ["an IndexedDB without a name", { indexedDb: undefined }, "INVALID_ARGUMENT", /indexedDb/],
    ["a dump for localStorage", { localStorage: {} }, "INVALID_ARGUMENT", /localStorage/],
  ])("%s", async (_, from, code, text) => {
    const store = new MemoryStore();
    await refused(migrate(from, target(store)), code, text);
    expect(await contentsOf(store)).toEqual([]);
  });

  it.each(["dryRun", "distrustUnknown"])("%s that is given as a string", async (name) => {
    const store = new MemoryStore();
    await refused(migrate({ json: exported }, target(store), { [name]: "no" }), "INVALID_ARGUMENT");
    expect(await contentsOf(store)).toEqual([]);
  });
});
