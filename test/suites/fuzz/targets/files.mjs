// Matrix's files and secrets, each behind a valid MAC too, and canonical and signed JSON.
import assert from "node:assert/strict";
import { createCipheriv, pbkdf2Sync } from "node:crypto";
import { Account, InboundGroupSession, OutboundGroupSession, PkEncryption } from "olm-ts";
import * as matrix from "olm-ts/matrix";
import { hmac, join, uint32 } from "../../../support/core/forge.mjs";
import { assertSameBytes, attempt, attemptAsync } from "../checks.mjs";
import { chunked, jsonCase, stringify } from "../input.mjs";

// Input names its own number of rounds, and the most that is allowed takes seconds. So check the limit, and run one.
const deriveBits = crypto.subtle.deriveBits.bind(crypto.subtle);
crypto.subtle.deriveBits = (algorithm, ...rest) => {
  // The library would take an error from here as a refusal, and carry on.
  if (!(algorithm.iterations >= 1 && algorithm.iterations <= 10_000_000)) {
    console.error("The rounds of PBKDF2 are not bounded");
    process.abort();
  }
  return deriveBits({ ...algorithm, iterations: 1 }, ...rest);
};

const PASSPHRASE = "pässphrase";
const group = OutboundGroupSession.create();
const roomKey = {
  algorithm: "m.megolm.v1.aes-sha2",
  sender_key: group.id,
  session_key: InboundGroupSession.fromSessionKey(group.sessionKey()).exportAt(),
  sender_claimed_keys: { ed25519: group.id },
  forwarding_curve25519_key_chain: [group.id],
};

const armour = (bytes) =>
  `-----BEGIN MEGOLM SESSION DATA-----\n${bytes.toString("base64")}\n-----END MEGOLM SESSION DATA-----\n`;

/** Encrypts what follows the 37 bytes of header, and adds the MAC. */
function keyFile(bytes) {
  const header = Buffer.concat([bytes], 37);
  const keys = pbkdf2Sync(PASSPHRASE, header.subarray(1, 17), 1, 64, "sha512");
  const ciphertext = createCipheriv("aes-256-ctr", keys.subarray(0, 32), header.subarray(17, 33)).update(
    bytes.subarray(37),
  );
  return armour(join(header, ciphertext, hmac(keys.subarray(32), join(header, ciphertext))));
}

const file = await matrix.encryptKeyFile([roomKey], PASSPHRASE);
const backupKey = matrix.BackupKey.create();
const storageKey = await matrix.SecretStorageKey.create({ passphrase: PASSPHRASE });
const attachment = await matrix.encryptAttachment(Buffer.from("the content of a file"));
const account = Account.create();
const { ed25519 } = account.identityKeys;
const signed = await matrix.signJson(
  { a: [1, { "\u{10000}": "é", "\ue000": null }], unsigned: {} },
  account,
  "@a:b",
  "ed25519:A",
);

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Sorting UTF-8 bytes is sorting code points. */
function plainCanonicalJson(value) {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(plainCanonicalJson)}]`;
  const names = Object.keys(value).sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  return `{${names.map((name) => `${JSON.stringify(name)}:${plainCanonicalJson(value[name])}`)}}`;
}

function checkCanonical(value) {
  const text = attempt(() => matrix.canonicalJson(value));
  if (text !== undefined) assert.equal(text, plainCanonicalJson(value));
}

export const cases = {
  "key file": {
    seeds: [file, Buffer.from(`\ufeff${file.replaceAll("\n", "\r\n")}`, "utf16le")],
    async run(bytes) {
      const keys = await attemptAsync(() => matrix.decryptKeyFile(bytes, PASSPHRASE));
      if (keys) assert.deepEqual(keys, [roomKey]);
    },
  },
  "key file behind its MAC": {
    seeds: [[roomKey, roomKey], { sessions: [roomKey] }].map((list) =>
      join([1], Buffer.alloc(32), uint32(100_000), JSON.stringify(list)),
    ),
    async run(bytes) {
      const keys = await attemptAsync(() => matrix.decryptKeyFile(keyFile(bytes), PASSPHRASE));
      const expected = parsed(bytes.subarray(37).toString());
      if (keys) assert.equal(stringify(keys), stringify(expected?.sessions ?? expected));
    },
  },
  "key file in chunks": {
    seeds: [join([7], file)],
    async run(bytes) {
      const [length, text] = [(bytes[0] ?? 0) + 1, bytes.subarray(1)];
      const streamed = await attemptAsync(async () => {
        const keys = [];
        for await (const key of matrix.decryptKeyFileStream(() => chunked(text, length), PASSPHRASE)) keys.push(key);
        return keys;
      });
      assert.deepEqual(streamed, await attemptAsync(() => matrix.decryptKeyFile(text, PASSPHRASE)));
    },
  },
  "backup entry": jsonCase([backupKey.encryptEntry(roomKey)], (entry) => {
    attempt(() => backupKey.decryptEntry("!room:test", group.id, entry));
  }),
  "backup entry behind its encryption": jsonCase([roomKey], (content) => {
    const { public_key } = backupKey.versionInfo.auth_data;
    const entry = { session_data: PkEncryption.fromPublicKey(public_key).encrypt(stringify(content)) };
    const key = attempt(() => backupKey.decryptEntry("!room:test", group.id, entry));
    if (!key) return;
    assert.deepEqual([key.room_id, key.session_id], ["!room:test", group.id]);
    attempt(() => backupKey.encryptEntry(key));
  }),
  "backup version": jsonCase([backupKey.versionInfo], (info) => attempt(() => backupKey.matches(info))),
  "recovery key and secret": {
    seeds: [backupKey.recoveryKey(), backupKey.secret(), Buffer.from(backupKey.secret(), "base64").join()],
    run(bytes) {
      const text = bytes.toString();
      const key = attempt(() => matrix.BackupKey.fromRecoveryKey(text));
      if (key) assert.equal(key.recoveryKey().replace(/\s/g, ""), text.replace(/[^0-9A-Za-z]/g, ""));
      attempt(() => matrix.BackupKey.fromSecret(text));
    },
  },
  "secret storage": jsonCase(
    [{ description: storageKey.description, content: await storageKey.encrypt("name", "secret") }],
    async (data) => {
      const { id } = storageKey;
      for (const key of [
        await attemptAsync(() => matrix.SecretStorageKey.fromPassphrase(id, data?.description, PASSPHRASE)),
        await attemptAsync(() =>
          matrix.SecretStorageKey.fromRecoveryKey(id, data?.description, storageKey.recoveryKey()),
        ),
      ].filter(Boolean)) {
        await attemptAsync(() => key.decrypt("name", data.content));
        assert.equal(await key.decrypt("name", await key.encrypt("name", "another", data.content)), "another");
      }
    },
  ),
  attachment: jsonCase(
    [attachment.info, { ...attachment.info, v: "v1", iv: "AAAAAAAAAAD//////////w" }],
    async (info) => {
      const content = await attemptAsync(() => matrix.decryptAttachment(attachment.data, info));
      if (!content) return;
      const [key, iv] = [info.key.k, info.iv].map((text) => Buffer.from(text, "base64"));
      const algorithm = { name: "AES-CTR", counter: iv, length: info.v === "v1" ? 64 : 128 };
      const aesKey = await crypto.subtle.importKey("raw", key, "AES-CTR", false, ["decrypt"]);
      assertSameBytes(content, new Uint8Array(await crypto.subtle.decrypt(algorithm, aesKey, attachment.data)));
    },
  ),
  "canonical JSON": {
    seeds: [JSON.stringify(signed), '{"\\ud83d\\ude00":1,"\\ud83d\\ude01":-0,"\\uffff":1e3,"":"\\u0000\\ud800"}'],
    run: (bytes) => checkCanonical(parsed(bytes.toString())),
  },
  "signed JSON": jsonCase([signed], async (object) => {
    checkCanonical(object);
    const covered = (value) => plainCanonicalJson({ ...value, signatures: 0, unsigned: 0 });
    if (attempt(() => (matrix.verifyJson(object, ed25519, "@a:b", "ed25519:A"), true))) {
      assert.equal(covered(object), covered(signed), "An altered object verified");
    }
    const again = await attemptAsync(() => matrix.signJson(object, account, "@a:b", "ed25519:A"));
    if (again) matrix.verifyJson(again, ed25519, "@a:b", "ed25519:A");
  }),
};
