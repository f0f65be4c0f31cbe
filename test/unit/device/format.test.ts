import { createHmac, hkdfSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { ed25519 } from "@noble/curves/ed25519.js";
import { MemoryStore } from "olm-ts/device";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { jsonRecords, withEncoded } from "../../../src/storage/record-type.js";
import * as megolmRecords from "../../../src/device/megolm/records.js";
import * as olmRecords from "../../../src/device/olm/records.js";
import { Reader } from "../../../src/pickle/binary.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { Olm } from "../../support/libolm.mjs";
import { b64, flip, unb64 } from "../../support/pairs.mjs";
import {
  collect,
  expectRefusal,
  group,
  HookedStore,
  oneTimeKey,
  open,
  peer,
  publishFallbackKey,
  recordsOf,
  ROOM,
  write,
} from "../../support/device.mjs";

const fixture = JSON.parse(
  readFileSync(new URL("../../support/fixtures/released/store-v1.json", import.meta.url), "utf8"),
);
const { pickleKey, identity, keys, olm, megolm } = fixture;
const reopen = (store) => open(store, { pickleKey });

async function storeOf(changes = {}) {
  const store = new MemoryStore();
  await write(
    store,
    Object.entries({ ...fixture.records, ...changes }).map(([key, value]) => [
      key,
      value === null ? null : unb64(value),
    ]),
  );
  return store;
}

async function restored(changes) {
  const store = await storeOf(changes);
  return { store, device: await reopen(store) };
}

const read = (device, { entry, message }, event = null) =>
  device.decryptGroupMessage(entry.room_id, entry.session_id, message, event);

// Written from docs/reference/formats.md, with none of the package's code.
const cipher = (key, name, nonce) => xchacha20poly1305(key, nonce, Buffer.from(`\x01${name}`));
const unseal = (key, name, sealed = unb64(fixture.records[name])) =>
  cipher(key, name, sealed.subarray(1, 25)).decrypt(sealed.subarray(25));
const headerKeys = unseal(new Uint8Array(hkdfSync("sha256", pickleKey, "", "olm-ts store header", 32)), "header");
const [sealingKey, namingKey] = [headerKeys.subarray(0, 32), headerKeys.subarray(32)];
const asciiText = (text) => Buffer.concat([Buffer.of(0, 0, 0, text.length), Buffer.from(text)]);
const nameOf = (prefix, ...ids) =>
  prefix +
  b64(
    createHmac("sha256", namingKey)
      .update(Buffer.concat([prefix, ...ids].map(asciiText)))
      .digest()
      .subarray(0, 18),
  );

function resealed(name, change) {
  const nonce = new Uint8Array(24);
  return {
    [name]: b64(
      Buffer.concat([Buffer.of(1), nonce, cipher(sealingKey, name, nonce).encrypt(change(unseal(sealingKey, name)))]),
    ),
  };
}

describe("a store of format 1", () => {
  test("has every kind of record in the fixture", () => {
    const names = Object.keys({ ...fixture.records, ...fixture.unfinishedMigration });
    const prefixes = Object.values({ ...olmRecords, ...megolmRecords }).map((type) => type.prefix);
    expect(new Set(names.map((name) => name.replace(/\/.*/, "/")))).toEqual(new Set(["header", "json/", ...prefixes]));
  });

  test("keeps its identity, its keys and their ids", async () => {
    const { device, store } = await restored();
    expect([device.deviceCurve25519Key, device.deviceEd25519Key]).toEqual([identity.curve25519, identity.ed25519]);
    new Olm.Utility().ed25519_verify(identity.ed25519, "text", await device.sign("text"));
    expect(await device.getOneTimeKeys()).toEqual({ curve25519: { AAAAAAAAAAE: keys.unpublished } });
    const alice = peer();
    const greet = (key) => device.receiveMessage(alice.key, alice.sessionTo(device, key).encrypt("hi"));
    for (const key of [keys.published, keys.unpublished, ...keys.fallbackKeys])
      expect((await greet(key)).plaintext.text).toBe("hi");
    await expectRefusal(store, "BAD_MESSAGE_KEY_ID", () => greet(keys.spent));
    const key = Object.values((await device.generateOneTimeKeys(1)).created)[0];
    expect((await device.getOneTimeKeys()).curve25519.AAAABg).toBe(key);
  });

  test("carries on its Olm sessions with libolm", async () => {
    const { device, store } = await restored();
    const session = new Olm.Session();
    session.unpickle(pickleKey, olm.peerSession);
    expect(await device.getSessionInfoForDevice(olm.peerKey)).toMatchObject([
      { sessionId: olm.sessionId, hasReceivedMessage: true },
      { hasReceivedMessage: true },
      { hasReceivedMessage: false, lastReceivedMessageTs: 0 },
    ]);
    expect(session.decrypt(1, (await device.encryptMessage(olm.peerKey, olm.sessionId, "to")).body)).toBe("to");
    expect((await device.receiveMessage(olm.peerKey, session.encrypt("fro"))).plaintext.text).toBe("fro");
    expect((await device.receiveMessage(olm.peerKey, olm.skipped)).plaintext.text).toBe("skipped");
    const respelt = { type: 0, body: flip(olm.usedHandshake.body, 68, 0x80) };
    await expectRefusal(store, "REPLAYED_MESSAGE", () => device.receiveMessage(olm.peerKey, respelt));
  });

  test("carries on its Megolm sessions with libolm", async () => {
    const { device, store } = await restored();
    const reader = new Olm.InboundGroupSession();
    reader.create(megolm.outboundKey);
    expect(reader.decrypt(await device.encryptGroupMessage(megolm.outboundId, "next"))).toEqual({
      plaintext: "next",
      message_index: 1,
    });
    expect(new Set(await collect(device.exportRoomKeys()))).toEqual(new Set(megolm.roomKeys.map(({ entry }) => entry)));
    await expectRefusal(store, "REPLAYED_MESSAGE", () =>
      read(device, megolm.roomKeys[0], { ...megolm.seen, id: "$other" }),
    );
    for (const key of megolm.roomKeys) {
      expect(await read(device, key, megolm.seen)).toMatchObject({
        origin: key.origin,
        plaintext: { text: key.origin },
      });
    }
  });

  test("keeps JSON records, and the mark of an unfinished migration", async () => {
    const { device } = await restored();
    const value = await device[INTERNAL]().transact((tx) => tx.get(tx.key(jsonRecords("fixture"), "a", "b")));
    expect(value).toEqual({ list: [1, "é", null] });
    const store = await storeOf(fixture.unfinishedMigration);
    await expectRefusal(store, "INVALID_STATE", () => reopen(store));
  });

  test("is named and sealed as documented, with its Ed25519 seeds", () => {
    expect(Object.keys(fixture.records)).toContain(nameOf("olm/", olm.peerKey, olm.sessionId));
    const pairs = [
      [unseal(sealingKey, "account"), identity.ed25519],
      [unseal(sealingKey, nameOf("outbound/", megolm.outboundId)).subarray(4 + 132), megolm.outboundId],
    ];
    for (const [pair, publicKey] of pairs) {
      expect([pair[96], b64(ed25519.getPublicKey(pair.subarray(97, 129)))]).toEqual([1, publicKey]);
    }
  });
});

test("the same content is sealed anew each time, and shows no id", async () => {
  const { device, store } = await restored();
  const nonces = new Set();
  for (let i = 0; i < 100; i++) {
    await device.markKeysAsPublished([]);
    nonces.add(b64((await store.get(["account"]))[0].value.subarray(1, 25)));
  }
  expect(nonces.size).toBe(100);
  const all = (await recordsOf(store)).map(({ key, value }) => key + Buffer.from(value).toString("latin1")).join();
  for (const id of ["example.org", olm.peerKey, olm.sessionId, megolm.outboundId, "$seen"])
    expect(all).not.toContain(id);
});

test("an outbound session made for a room is named as documented", async () => {
  const { device, store } = await restored();
  const id = await device.createOutboundGroupSession({ roomId: ROOM });
  expect((await recordsOf(store)).map(({ key }) => key)).toContain(nameOf("outbound/", id, ROOM));
});

test("nothing that reaches the store holds a secret, a plaintext or an id in clear", async () => {
  const store = new HookedStore();
  store.inner = await storeOf();
  const written = [];
  store.onCommit = (commit, { writes }) => (written.push(...[...writes].filter(([, value]) => value)), commit());
  const [device, theirs, text] = [await reopen(store), group(1), "what was said in the message"];
  const { key: theirKey, sessionTo } = theirs.sender;
  vi.setSystemTime(2 ** 42);
  for (const key of [await oneTimeKey(device), await publishFallbackKey(device)]) {
    const { sessionId } = await device.receiveMessage(theirKey, sessionTo(device, key).encrypt(text));
    await device.encryptMessage(theirKey, sessionId, text);
  }
  vi.useRealTimers();
  const room = { roomId: ROOM };
  await device.encryptGroupMessage(await device.createOutboundGroupSession(room), text, room);
  await theirs.add(device, "direct");
  await theirs.read(device, 0, { id: "$an-event-in-the-room", timestamp: 1 });
  await device[INTERNAL]().transact((tx) => tx.put(tx.key(jsonRecords("test"), ROOM), text));
  expect(new Set(written.map(([name]) => name.split("/")[0]))).toEqual(
    new Set(["account", "peer", "olm", "handshake", "outbound", "key", "event", "json"]),
  );

  // Any 12 bytes in a row of what a record holds, or of the keys to it, as they are or in base64 or hex.
  const spellings = (bytes) => ["latin1", "base64", "hex"].map((encoding) => Buffer.from(bytes).toString(encoding));
  const windows = (bytes) => Array.from({ length: bytes.length - 11 }, (_, i) => bytes.subarray(i, i + 12));
  const held = written.map(([name, value]) => unseal(sealingKey, name, value));
  const pieces = [...held, headerKeys, Buffer.from(pickleKey), Buffer.from(text)].flatMap(windows).flatMap(spellings);
  const stored = [...written, ...(await recordsOf(store)).map(({ key, value }) => [key, value])];
  const all = stored.map(([name, value]) => name + Buffer.from(value).toString("latin1")).join();
  const leaksIn = (content) => pieces.filter((piece) => content.includes(piece));
  expect(leaksIn(all)).toEqual([]);
  expect(leaksIn(atob(theirs.exportAt(0)))).not.toEqual([]);
});

test("fields that a later release appends are passed over", async () => {
  const names = Object.keys(fixture.records).filter((name) => name !== "header");
  const { device } = await restored(
    Object.assign({}, ...names.map((name) => resealed(name, (bytes) => Buffer.concat([bytes, Buffer.from("later")])))),
  );
  expect((await device.receiveMessage(olm.peerKey, olm.skipped)).plaintext.text).toBe("skipped");
  expect((await read(device, megolm.roomKeys[0], megolm.seen)).origin).toBe("own");
});

describe("a store that cannot be opened is left as it is", () => {
  const { header, account } = fixture.records;

  test("under a wrong pickle key", async () => {
    const store = await storeOf();
    await expectRefusal(store, "BAD_PICKLE_KEY", () => open(store));
  });

  test.each([
    ["a newer header", { header: flip(header, 0, 3) }, "STORE_FORMAT_TOO_NEW"],
    ["a newer account", { account: flip(account, 0, 3) }, "STORE_FORMAT_TOO_NEW"],
    ["no header", { header: null }, "STORE_CORRUPTED"],
    ["an empty header", { header: "" }, "STORE_CORRUPTED"],
    ["no account", { account: null }, "STORE_CORRUPTED"],
    ["an altered nonce", { account: flip(account, 5) }, "STORE_CORRUPTED"],
    ["an altered body", { account: flip(account, 50) }, "STORE_CORRUPTED"],
    ["fields cut short", resealed("account", (bytes) => bytes.subarray(0, -1)), "STORE_CORRUPTED"],
    [
      "a false count",
      resealed("account", (bytes) => bytes.fill(255, bytes.length - 17, bytes.length - 13)),
      "STORE_CORRUPTED",
    ],
    ["an unknown id size", resealed("account", (bytes) => bytes.fill(5, 204, 205)), "STORE_CORRUPTED"],
  ])("with %s", async (_, changes, code) => {
    const store = await storeOf(changes);
    await expectRefusal(store, code, () => reopen(store));
  });
});

test("an open device stops when a newer release upgrades the store", async () => {
  const { device, store } = await restored();
  await write(store, [["header", unb64(flip(fixture.records.header, 0, 3))]]);
  await expectRefusal(store, "STORE_FORMAT_TOO_NEW", () => device.encryptGroupMessage(megolm.outboundId, "x"));
});

test("a record does not open under another's key", async () => {
  const names = Object.keys(fixture.records).filter((name) => name.startsWith("key/"));
  const moved = names.map((name, i) => [name, fixture.records[names[(i + 1) % names.length]]]);
  const { device, store } = await restored(Object.fromEntries(moved));
  await expectRefusal(store, "STORE_CORRUPTED", () => read(device, megolm.roomKeys[1]));
});

describe("every field of the plain state comes back", () => {
  const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
  const record = (fields) => fc.record(fields, { noNullPrototype: true });
  const list = (item) => fc.array(item, { maxLength: 3 });
  const optional = (item) => fc.option(item, { nil: undefined, freq: 2 });
  const [key, flag, index, version] = [bytes(32), fc.boolean(), fc.nat(2 ** 32 - 1), fc.constantFrom(1, 2)];
  const text = fc.string({ unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)) });
  const pair = record({ publicKey: key, privateKey: key });
  const signingKey = record({ publicKey: key, expandedKey: bytes(64), seed: optional(key) });
  const keys = list(record({ id: index, idSize: fc.constantFrom(4, 8), published: flag, keyPair: pair }));
  const ratchet = (index) => record({ data: bytes(128), index });

  test.each([
    [
      olmRecords.accountRecord,
      {
        state: record({ signingKey, identityKey: pair, oneTimeKeys: keys, fallbackKeys: keys, lastKeyId: index }),
        fallbackPublishedAt: optional(fc.maxSafeInteger()),
      },
    ],
    [
      olmRecords.sessionRecords,
      {
        version,
        received: flag,
        keys: record({ aliceIdentityKey: key, aliceBaseKey: key, bobOneTimeKey: key }),
        rootKey: key,
        senderChain: optional(record({ ratchetKey: pair, chainKey: key, index })),
        receiverChains: list(record({ ratchetKey: key, chainKey: key, index })),
        skippedKeys: list(record({ ratchetKey: key, messageKey: key, index })),
      },
    ],
    [megolmRecords.outboundGroupRecords, { version, ratchet: ratchet(index), signingKey }],
    [
      megolmRecords.roomKeyRecords,
      {
        state: record({
          version,
          initial: ratchet(fc.nat(9)),
          latest: ratchet(fc.integer({ min: 10 })),
          signingKey: key,
          signingKeyVerified: flag,
        }),
        roomId: text,
        senderKey: text,
        origin: fc.constantFrom("own", "file"),
        keysClaimed: fc.dictionary(text, text, { noNullPrototype: true, maxKeys: 2 }),
        forwardingChain: list(text),
        sharedHistory: flag,
      },
    ],
  ])("in record type %#", (type, fields) => {
    const property = fc.property(record(fields), (value) => {
      expect(withEncoded(type.write(value), (encoded) => type.read(new Reader(encoded, "record")))).toEqual(value);
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
  });
});

test.each([96, 97, 98, 200])("a record is bound to the whole of its key, with a kind of %i letters", async (length) => {
  const { device, store } = await restored();
  const type = jsonRecords("k".repeat(length));
  await device[INTERNAL]().transact((tx) => tx.put(tx.key(type, "id"), 7));
  const [{ key, value }] = await store.get([nameOf(type.prefix, "id")]);
  expect(Buffer.from(unseal(sealingKey, key, value))).toEqual(asciiText("7"));
});

test("a record of any length is laid out whole, and leaves nothing in the shared array", () => {
  const shared = new Uint8Array(withEncoded(0, (bytes) => bytes.buffer));
  const secret = Buffer.alloc(32, 7);
  for (const padding of [0, 4059, 4060, 4061, 4092, 4093, 9000]) {
    const length = Buffer.of(0, 0, padding >> 8, padding);
    const encoded = withEncoded(["x".repeat(padding), secret], (bytes) => Buffer.from(bytes));
    expect(encoded).toEqual(Buffer.concat([length, Buffer.alloc(padding, "x"), secret]));
    expect(shared.filter(Boolean)).toHaveLength(0);
  }
});
