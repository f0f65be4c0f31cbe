import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { exportLibolmPickles, migrate } from "olm-ts/migrate";
import { expect, it } from "vitest";
import { Olm } from "../../../support/libolm.mjs";
import {
  afterwardsOf,
  contentsOf,
  fixture,
  openDevice,
  refused,
  target,
  unpickled,
} from "../../../support/migrate/clients.js";

const KEY = "the way out";

async function exported(device, options) {
  const records = [];
  for await (const record of exportLibolmPickles(device, KEY, options)) records.push(record);
  return records;
}

async function migrated(json = fixture("hydrogen")) {
  const store = new MemoryStore();
  await migrate({ json }, target(store));
  return { store, device: await openDevice(store) };
}

it("gives real libolm all that it needs to carry on", async () => {
  const { olm, megolm, peer, sent, seen, identityKeys } = afterwardsOf("hydrogen");
  const { store, device } = await migrated();
  const before = await contentsOf(store);
  const records = await exported(device);
  expect(await contentsOf(store)).toEqual(before);
  const ofType = (type) => records.filter((record) => record.type === type);

  const account = unpickled(Olm.Account, KEY, records[0].pickle);
  expect(JSON.parse(account.identity_keys())).toEqual(identityKeys);
  const fresh = new Olm.Session();
  fresh.create_inbound(account, olm[4].body);
  expect(fresh.decrypt(0, olm[4].body)).toBe(olm[4].plaintext);

  const sessions = ofType("olmSession").filter((record) => record.theirIdentityKey === peer.curve25519);
  const [newer, older] = sessions.map(({ pickle }) => unpickled(Olm.Session, KEY, pickle));
  expect([sessions[0].sessionId, newer.session_id()]).toEqual([peer.sessionId, peer.sessionId]);
  expect(older.decrypt(olm[0].type, olm[0].body)).toBe(olm[0].plaintext);
  for (const { type, body, plaintext } of olm.slice(1, 3)) expect(newer.decrypt(type, body)).toBe(plaintext);

  for (const { roomId, sessionId, senderKey, ed25519, origin, body, plaintext } of megolm) {
    const record = ofType("inboundGroupSession").find((key) => key.sessionId === sessionId);
    expect(record).toMatchObject({ roomId, senderKey, origin, keysClaimed: { ed25519 }, forwardingChain: [] });
    expect(unpickled(Olm.InboundGroupSession, KEY, record.pickle).decrypt(body).plaintext).toBe(plaintext);
  }
  const outbound = unpickled(Olm.OutboundGroupSession, KEY, ofType("outboundGroupSession")[0].pickle);
  expect([outbound.session_id(), outbound.message_index()]).toEqual([sent.sessionId, 1]);
  const { roomId, sessionId, messageIndex, eventId, timestamp } = seen;
  expect(ofType("replayRecord")).toEqual([
    { type: "replayRecord", roomId, sessionId, messageIndex, eventId, timestamp },
  ]);
});

it("reports the one-time keys and skipped keys that libolm would trim", async () => {
  const device = await OlmDevice.open({ pickleKey: KEY });
  const { created } = await device.generateOneTimeKeys(120);
  const sender = Account.create();
  const session = sender.createOutboundSession(device.deviceCurve25519Key, Object.values(created)[0]);
  const { curve25519 } = sender.identityKeys;
  for (let chain = 0; chain < 2; chain++) {
    const messages = Array.from({ length: 31 }, () => session.encrypt("lost"));
    await device.receiveMessage(curve25519, messages[30]);
    session.decrypt(await device.encryptMessage(curve25519, session.id, "ratchets"));
  }

  const warnings = [];
  const [{ pickle }] = await exported(device, { onWarning: (warning) => warnings.push(warning) });
  expect(warnings).toEqual([
    { code: "LIBOLM_WOULD_TRIM", message: expect.stringMatching(/^The account: .* 100 of these 119 one-time keys/) },
    { code: "LIBOLM_WOULD_TRIM", message: expect.stringMatching(/^Olm session .* 40 of these 60 skipped/) },
  ]);
  const account = unpickled(Olm.Account, KEY, pickle);
  expect(Object.keys(JSON.parse(account.one_time_keys()).curve25519)).toHaveLength(100);
  new Olm.Utility().ed25519_verify(device.deviceEd25519Key, "signed", account.sign("signed"));
});

it("leaves out a version 2 session, which libolm's format cannot hold", async () => {
  const json = fixture("hydrogen");
  const key = "k".repeat(32);
  const account = json.session.find(({ value }) => value.key === "e2ee:olmAccount").value;
  account.value = Account.fromPickle(account.value, "DEFAULT_KEY").pickle(key);
  const outbound = OutboundGroupSession.create({ version: 2 });
  const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey(), { version: 2 });
  const [session, own] = [inbound, outbound].map((object) => object.pickle(key, { format: "vodozemac" }));
  const senderKey = afterwardsOf("hydrogen").peer.curve25519;
  json.inboundGroupSessions = [{ value: { roomId: "!room", senderKey, sessionId: inbound.id, session } }];
  json.outboundGroupSessions = [{ value: { session: own } }];
  const store = new MemoryStore();
  await migrate({ json: { ...json, olmSessions: [] }, pickleKey: key }, target(store));

  const codes = [];
  const records = await exported(await openDevice(store), { onWarning: ({ code }) => codes.push(code) });
  expect(codes).toEqual(["UNSUPPORTED_BY_FORMAT", "UNSUPPORTED_BY_FORMAT"]);
  expect(records.map(({ type }) => type)).toEqual(["account", "replayRecord"]);
});

it.each([
  ["olm/", new Uint8Array(1)],
  ["olm/", null],
  ["key/", new Uint8Array(1)],
])("exports the rest, and never stays silent, when a record under %s is damaged (%#)", async (prefix, value) => {
  const { store, device } = await migrated();
  const whole = await exported(device);
  const [{ key }] = await store.list(prefix, { limit: 1 });
  await store.commit({ conditions: new Map(), writes: new Map([[key, value]]) });
  const codes = [];
  expect(await exported(device, { onWarning: ({ code }) => codes.push(code) })).toHaveLength(whole.length - 1);
  expect(codes).toEqual(["STORE_CORRUPTED"]);
  await refused(exported(device), "STORE_CORRUPTED");
});

it("can be left early, and refuses what is no open device", async () => {
  const { store, device } = await migrated();
  for await (const { type } of exportLibolmPickles(device, KEY)) if (type === "olmSession") break;
  expect((await exported(device)).at(-1).type).toBe("replayRecord");
  await refused(exported(store), "INVALID_ARGUMENT");
  await device.close();
  await refused(exported(device), "DEVICE_CLOSED");
});
