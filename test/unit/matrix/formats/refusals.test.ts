// Each check on what a server or a caller hands over, with the field that its error names.
import { base58 } from "@scure/base";
import { OutboundGroupSession, InboundGroupSession, PkDecryption } from "olm-ts";
import * as matrix from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { INTERNAL } from "../../../../src/state/internal.js";
import { TimeSlice } from "../../../../src/crypto/async/time-slice.js";
import { decryptKeyFileSync } from "../../../../src/matrix/formats/blocking.js";
import { signedKeysOfAccount, readEventsPage } from "../../../../src/matrix/formats/dehydrated-device.js";
import { crossSigningKeysIn, readClaimedKey, readListedKeys } from "../../../../src/matrix/formats/device-keys.js";
import { argumentsOf, Fields, isId, toJson } from "../../../../src/matrix/formats/fields.js";
import {
  readBundle,
  readBundledKey,
  readBundleFile,
  readUnsharedKey,
} from "../../../../src/matrix/formats/key-bundle.js";
import {
  checkEventSize,
  draftEvent,
  readEncryptedEvent,
  readMegolmPayload,
} from "../../../../src/matrix/formats/events/room-events.js";
import { randomId, roundsForNew, checkRounds } from "../../../../src/matrix/formats/symmetric.js";
import { rejection } from "../../../support/matrix/rejection.js";
import { BOB, deviceOf, listing, MEGOLM, OLM, ROOM } from "../machine/steps/support.js";

const KEY = "A".repeat(43);
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

/** Expects each piece of work to be refused with a code and message that match. */
const refuses = (rows) =>
  it.each(rows)("refuses with %s", async (pattern, work) => {
    const { code, message } = await rejection((async () => work())());
    expect(`${code}: ${message}`).toMatch(pattern);
  });

describe("untrusted JSON", () => {
  const fields = argumentsOf({ a: { b: 1.5, c: "!" } });
  refuses([
    [/^INVALID_ARGUMENT: Wrong argument: "a.b" must be a string$/, () => fields.string("a", "b")],
    [/"a.b" must be a string of 1 to 512/, () => fields.id("a", "b")],
    [/"a.b" must be an integer/, () => fields.integer("a", "b")],
    [/"a.b" must be an object/, () => fields.object("a", "b")],
    [/"a.c" must be base64/, () => fields.bytes("any", "a", "c")],
    [/"a.c" must be 32 bytes in base64/, () => fields.key("a", "c")],
    [/^UNSUPPORTED_ALGORITHM.*"a.c" must be ours/, () => fields.algorithm("ours", "a", "c")],
    [/^BAD_EVENT: It is not JSON/, () => Fields.parse("{", "BAD_EVENT", "It")],
    [/^BAD_EVENT: It has more than 100 levels/, () => Fields.parse(nested(101), "BAD_EVENT", "It")],
    [/^BAD_JSON: It cannot be written/, () => toJson({ a: 1n }, "It")],
    [/^INVALID_ARGUMENT: It must be an object/, () => toJson([], "It")],
    [/^BAD_JSON.*integer/, () => matrix.canonicalJson(0.5)],
    [/^BAD_JSON.*nesting/, () => matrix.canonicalJson(JSON.parse(nested(101)))],
    [/^BAD_JSON.*plain objects/, () => matrix.canonicalJson(new Map())],
    [/^BAD_JSON.*lone surrogate/, () => matrix.canonicalJson("😀\ud800")],
    [/^BAD_JSON.*object can be signed/, () => matrix.verifyJson([], KEY, BOB, "id")],
    [/^BAD_SIGNATURE.*no signature/, () => matrix.verifyJson({}, KEY, BOB, "id")],
  ]);

  it("may be at its limits, and is sorted by code point", () => {
    expect([isId("x".repeat(512)), isId("x".repeat(513))]).toEqual([true, false]);
    expect(Fields.parse(nested(100), "BAD_EVENT", "It").value).toHaveLength(1);
    for (const keys of [
      ["a", "a\0", "ab", "ac"],
      ["ac", "ab", "a\0", "a"],
    ]) {
      expect(matrix.canonicalJson(Object.fromEntries(keys.map((key) => [key, 0])))).toBe(
        '{"a":0,"a\\u0000":0,"ab":0,"ac":0}',
      );
    }
  });
});

describe("device keys", () => {
  const listed =
    (change, address = {}) =>
    () => {
      const { keys, sign } = deviceOf();
      readListedKeys(sign({ ...keys, ...change }), { userId: BOB, deviceId: "PHONE", ...address });
    };
  const claimed = (offer) => () => {
    const phone = deviceOf();
    return readClaimedKey({ one_time_keys: { [BOB]: { PHONE: offer(phone.sign) } } }, phone, new TimeSlice());
  };
  refuses([
    [/^BAD_RESPONSE.*"user_id"/, listed({}, { userId: "@other:test" })],
    [/^BAD_RESPONSE.*"device_id"/, listed({}, { deviceId: "OTHER" })],
    [/^UNSUPPORTED_ALGORITHM/, listed({ algorithms: [MEGOLM] })],
    [/^NO_ONE_TIME_KEY/, claimed((sign) => ({ "curve25519:A": sign({ key: KEY }) }))],
    [/^BAD_SIGNATURE/, claimed((sign) => ({ "signed_curve25519:A": { ...sign({ key: "other" }), key: KEY } }))],
    [/^BAD_RESPONSE.*"key"/, claimed((sign) => ({ "signed_curve25519:A": sign({ key: "short" }) }))],
  ]);

  it("cannot take the id of any cross-signing key that is shown", () => {
    const [master, selfSigning, userSigning] = ["a", "b", "c"].map((key) => ({ keys: { id: key } }));
    expect(crossSigningKeysIn(listing(BOB, [], { master, selfSigning, userSigning }), BOB)).toEqual(["a", "b", "c"]);
  });

  it("of a dehydrated device are as MSC3814 has them", async () => {
    const { account, curve25519, oneTimeKey } = deviceOf();
    const { keys, sign } = deviceOf(curve25519, BOB, { algorithms: [OLM, MEGOLM], dehydrated: true }, account);
    const key = oneTimeKey();
    account.generateFallbackKey();
    expect(await signedKeysOfAccount(account[INTERNAL]().state, BOB)).toEqual({
      device_id: curve25519,
      device_keys: keys,
      one_time_keys: { "signed_curve25519:AAAAAQ": sign({ key }) },
      fallback_keys: { "signed_curve25519:AAAAAg": sign({ key: account.fallbackKey.key, fallback: true }) },
    });
  });
});

describe("a room event", () => {
  const self = { userId: BOB, deviceId: "PHONE", ed25519: KEY, curve25519: KEY };
  const content = { algorithm: MEGOLM, session_id: "id", ciphertext: "text" };
  const event = { type: "m.room.encrypted", sender: BOB, event_id: "$1", origin_server_ts: 1, content };
  const read = (change) => () => readEncryptedEvent(ROOM, { ...event, ...change }, false);
  const open = (change, outerStateKey) => () =>
    readMegolmPayload(
      JSON.stringify({ type: "t", content: {}, room_id: ROOM, ...change }),
      { roomId: ROOM, outerStateKey },
      true,
    );
  refuses([
    [/^BAD_EVENT.*"type"/, read({ type: "m.room.message" })],
    [/^ROOM_MISMATCH/, read({ room_id: "!other:test" })],
    [/^BAD_EVENT.*redacted/, read({ content: {} })],
    [/^BAD_EVENT.*"state_key" must be absent/, read({ state_key: "" })],
    [/^UNSUPPORTED_ALGORITHM/, read({ content: { ...content, algorithm: OLM } })],
    [/^ROOM_MISMATCH/, open({ room_id: "!other:test" })],
    [/^BAD_EVENT.*"content"/, open({ content: 1 })],
    [/^BAD_EVENT.*state key is not/, open({ type: "m.room.member", state_key: "" }, "m.room.member:")],
    [/^INVALID_ARGUMENT.*in the clear/, () => draftEvent(self, ROOM, "m.room.member", {}, "")],
    [/^BAD_JSON: The content has more/, () => draftEvent(self, ROOM, "t", { a: JSON.parse(nested(100)) })],
    [/^BAD_JSON: The content cannot/, () => draftEvent(self, ROOM, "t", { a: 1n })],
    [
      /^EVENT_TOO_LARGE.*65536.*47 kB/,
      () => checkEventSize(self, draftEvent(self, ROOM, "t", { a: "x".repeat(48_000) })),
    ],
    [
      /^EVENT_TOO_LARGE/,
      () => checkEventSize(self, draftEvent(self, ROOM, "t", { "m.relates_to": { a: "x".repeat(28_000) } })),
    ],
    [/^EVENT_TOO_LARGE/, () => checkEventSize(self, draftEvent(self, ROOM, "t", {}, "x".repeat(28_000)))],
  ]);

  it("shows its relation and sender key outside, if they are well formed", () => {
    const outside = (relation) => draftEvent(self, ROOM, "t", { "m.relates_to": relation }).outside;
    const usual = { algorithm: MEGOLM, sender_key: KEY, device_id: "PHONE" };
    expect([outside({ a: 1 }), outside("text")]).toEqual([{ ...usual, "m.relates_to": { a: 1 } }, usual]);
    expect(read({ content: { ...content, ...outside({ a: 1 }) } })()).toMatchObject({
      senderKey: KEY,
      clearRelation: { a: 1 },
    });
    expect(open({ type: "a:b" })().type).toBe("a:b");
  });
});

describe("files and secrets", () => {
  const info = { v: "v2", key: { kty: "oct", alg: "A256CTR", k: KEY }, iv: "A".repeat(22), hashes: { sha256: KEY } };
  const decrypt = (key) => () => matrix.decryptAttachment(new Uint8Array(0), { ...info, key: { ...info.key, ...key } });
  const ALGORITHM = "m.secret_storage.v1.aes-hmac-sha2";
  const withPassphrase =
    (change, id = "id", passphrase = "words") =>
    () =>
      matrix.SecretStorageKey.fromPassphrase(
        id,
        {
          algorithm: ALGORITHM,
          mac: KEY,
          iv: info.iv,
          passphrase: { algorithm: "m.pbkdf2", salt: "s", iterations: 1 },
          ...change,
        },
        passphrase,
      );
  const withRounds = (facts, change) =>
    withPassphrase({ passphrase: { algorithm: "m.pbkdf2", salt: "s", iterations: 1, ...facts }, ...change });
  const withKey = (use) => async () => use(await matrix.SecretStorageKey.create());
  const armoured = (length) =>
    `-----BEGIN MEGOLM SESSION DATA-----\n${Buffer.alloc(length, 0).fill(1, 0, 1).fill(1, 36, 37).toString("base64")}\n`;
  const END = "-----END MEGOLM SESSION DATA-----\n";
  refuses([
    [/^INVALID_ARGUMENT: write/, () => matrix.encryptAttachmentStream([], null)],
    [/^INVALID_ARGUMENT: write/, () => matrix.decryptAttachmentStream([], info, null)],
    [/^INVALID_ARGUMENT: The file/, () => matrix.encryptAttachment("text")],
    [/^INVALID_ARGUMENT: The data/, () => matrix.decryptAttachment("text", info)],
    [/^UNSUPPORTED_ALGORITHM.*"key.kty"/, decrypt({ kty: "RSA" })],
    [/^BAD_ATTACHMENT.*"key.k"/, decrypt({ k: "!" })],
    [/^BAD_ATTACHMENT.*hash/, decrypt({})],
    [/^INVALID_ARGUMENT: The key id/, withPassphrase({}, 1)],
    [/^INVALID_ARGUMENT: The passphrase/, withPassphrase({}, "id", 1)],
    [/^UNSUPPORTED_ALGORITHM: The key description/, withPassphrase({ algorithm: "other" })],
    [/^BAD_PASSPHRASE.*no passphrase/, withPassphrase({ passphrase: null })],
    [/^BAD_PASSPHRASE.*not the one/, withRounds({ bits: 256 })],
    [/^BAD_SECRET.*"passphrase.iterations" must be positive/, withRounds({ iterations: 0 })],
    [/^BAD_SECRET.*"passphrase.iterations" must be at least/, withRounds({ iterations: 99_999 }, { mac: null })],
    [/^BAD_SECRET.*"passphrase.bits"/, withRounds({ iterations: 100_000, bits: 128 }, { mac: null })],
    [/^BAD_SECRET.*"iv"/, withPassphrase({ iv: "AAAA" })],
    [/^INVALID_ARGUMENT: The secret/, withKey((key) => key.encrypt("name", 1))],
    [/^INVALID_ARGUMENT: The name/, withKey((key) => key.encrypt(1, "secret"))],
    [/^BAD_SECRET.*not stored/, withKey((key) => key.decrypt("name", {}))],
    [/^BAD_SECRET.*MAC/, withKey(async (key) => key.decrypt("name", await key.encrypt("other", "secret")))],
    [/^INVALID_ARGUMENT: The recovery key/, () => matrix.BackupKey.fromRecoveryKey(1)],
    [/^BAD_RECOVERY_KEY.*character U\+007F/, () => matrix.BackupKey.fromRecoveryKey("\x7f")],
    [/^BAD_SECRET.*"secret" must be 32 bytes/, () => matrix.BackupKey.fromSecret("1,2")],
    [/^BAD_BACKUP_ENTRY.*"session_data.ciphertext"/, () => matrix.BackupKey.create().decryptEntry(ROOM, "id", {})],
    [/^UNSUPPORTED_ALGORITHM/, () => matrix.BackupKey.create().encryptEntry({ algorithm: OLM })],
    [/^INVALID_ARGUMENT: The passphrase must be/, () => roundsForNew(1)],
    [/^INVALID_ARGUMENT.*empty/, () => roundsForNew("")],
    [/^INVALID_ARGUMENT: options.rounds.*100000 to 10000000/, () => roundsForNew("words", { rounds: 100_000.5 })],
    [/^LIMIT_EXCEEDED/, () => checkRounds(10_000_001)],
    [/^BAD_KEY_FILE/, () => decryptKeyFileSync(armoured(68) + END, "words")],
    [/^BAD_KEY_FILE/, () => decryptKeyFileSync(armoured(69), "words")],
    [/^BAD_PASSPHRASE/, () => decryptKeyFileSync(armoured(69) + END, "words")],
    [
      /^BAD_RECOVERY_KEY.*checksum/,
      () => matrix.BackupKey.fromRecoveryKey(base58.encode(Uint8Array.of(0x8b, 2, ...Array(32).fill(0), 0x89))),
    ],
    [/^BAD_KEY_FILE.*END/, () => decryptKeyFileSync(armoured(144), "words")],
    [/^INVALID_ARGUMENT: open/, () => matrix.decryptKeyFileStream(null, "words").next()],
    [/key file.*500000000/, () => matrix.decryptKeyFile(new Uint8Array(500_000_001), "words")],
    [/^BAD_RESPONSE.*"events" must be an array/, () => readEventsPage({})],
  ]);

  it("may ask for ten million rounds, and get ids of 128 bits", () => {
    expect([roundsForNew("words", { rounds: 1e7 }), checkRounds(1e7)]).toEqual([1e7, 1e7]);
    expect(Array.from({ length: 16 }, randomId).join(" ")).toMatch(/^([0-9a-f]{32} ?){16}$/);
  });

  it("keep a room key's claims and chain in its backup entry, which is never marked as verified", () => {
    const key = matrix.BackupKey.create();
    const session_key = InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey()).exportAt(0);
    const roomKey = { session_key, sender_claimed_keys: { ed25519: KEY }, forwarding_curve25519_key_chain: [KEY] };
    const { session_data, ...facts } = key.encryptEntry(roomKey);
    expect(facts).toEqual({ first_message_index: 0, forwarded_count: 1, is_verified: false });
    const { text } = PkDecryption.fromPrivateKey(Buffer.from(key.secret(), "base64")).decrypt(session_data);
    expect(JSON.parse(text)).toEqual({ ...roomKey, algorithm: MEGOLM });
    const auth_data = { public_key: `${key.versionInfo.auth_data.public_key}=` };
    expect(key.matches({ algorithm: "m.megolm_backup.v1.curve25519-aes-sha2", auth_data })).toBe(true);
  });
});

describe("a key bundle", () => {
  const entry = { algorithm: MEGOLM, room_id: ROOM, session_key: "short", code: "other" };
  refuses([
    [/^BAD_ATTACHMENT.*"url"/, () => readBundleFile({ url: "https://example.org" })],
    [/^BAD_ATTACHMENT.*"withheld" must be an array/, () => readBundle('{"withheld":1}')],
    [/^BAD_ATTACHMENT.*"session_key"/, () => readBundledKey(ROOM, entry)],
    [/^BAD_ATTACHMENT.*"code"/, () => readUnsharedKey(ROOM, entry)],
    [/^ROOM_MISMATCH/, () => readUnsharedKey("!other:test", entry)],
    [/^LIMIT_EXCEEDED.*52428800 bytes and 250000 entries/, () => readBundle(",".repeat(2_500_001))],
  ]);
});
