// What other clients have written where the specification says otherwise, or nothing.
import { createCipheriv, createHash, createHmac, hkdfSync, pbkdf2Sync, randomBytes } from "node:crypto";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import browserBuild from "matrix-encrypt-attachment/lib/browser-encrypt-attachment.js";
import * as matrix from "olm-ts/matrix";
import { afterEach, describe, expect, it, vi } from "vitest";
import { runSync } from "../../../../src/crypto/procedure.js";
import { platformRandom } from "../../../../src/crypto/random.js";
import { exportedRoomKeyOf } from "../../../../src/device/megolm/key-transfer.js";
import { mergeRoomKeys } from "../../../../src/device/megolm/room-key.js";
import { readRoomKey } from "../../../../src/device/megolm/offered-key.js";
import { encryptBackupEntry } from "../../../../src/matrix/formats/backup/entry.js";
import { decryptAttachmentSync, encryptAttachmentSync } from "../../../../src/matrix/formats/blocking.js";
import { collect, group, open, ROOM } from "../../../support/device.mjs";
import { codeOf } from "../../../support/errors.mjs";
import { Olm } from "../../../support/libolm.mjs";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";
import mautrix from "./mautrix-go.json";

const { BackupKey, SecretStorageKey } = matrix;
await sdk.initAsync();
afterEach(() => vi.unstubAllGlobals());

// A recovery key and its bytes, as matrix-js-sdk 36.2.0 decodes it.
const RECOVERY_KEY = "EsTa 1McW p33u dQth mQQ3 HDqY WSd6 owsa JpaP CsYR x7Hr a2Ds";
const KEY = Buffer.from("by9rvsNv42/GKqcZQliwsgMIRwCiEXRAlDaBAA4O9S4=", "base64");
const algorithm = "m.secret_storage.v1.aes-hmac-sha2";
const unpadded = (bytes) => Buffer.from(bytes).toString("base64").replace(/=+$/, "");

describe("secret storage", () => {
  /** As Nheko's mtxclient does it: OpenSSL is handed the whole IV, and reads 16 bytes. */
  function sealed(name, plaintext, iv) {
    const keys = Buffer.from(hkdfSync("sha256", KEY, Buffer.alloc(32), name, 64));
    const ciphertext = createCipheriv("aes-256-ctr", keys.subarray(0, 32), iv.subarray(0, 16)).update(plaintext);
    const mac = createHmac("sha256", keys.subarray(32)).update(ciphertext).digest("base64");
    return { iv: iv.toString("base64"), ciphertext: ciphertext.toString("base64"), mac };
  }
  const described = (ivLength) => {
    const { iv, mac } = sealed("", Buffer.alloc(32), randomBytes(ivLength));
    return { name: "", algorithm, iv, mac };
  };

  it("opens Nheko's, whose IV has 32 bytes, with the right key only", async () => {
    const key = await SecretStorageKey.fromRecoveryKey("id", described(32), RECOVERY_KEY);
    expect(await key.decrypt("name", { encrypted: { id: sealed("name", "secret", randomBytes(32)) } })).toBe("secret");
    const wrong = BackupKey.create().recoveryKey();
    expect(await rejectionCode(SecretStorageKey.fromRecoveryKey("id", described(32), wrong))).toBe("BAD_RECOVERY_KEY");
    for (const bad of [described(17), described(33), { ...described(16), iv: "" }, { ...described(16), iv: "!" }]) {
      expect(await rejectionCode(SecretStorageKey.fromRecoveryKey("id", bad, RECOVERY_KEY))).toBe("BAD_SECRET");
    }
  });

  it("takes mautrix-go's empty check value and size as none, with the rule for that", async () => {
    const { description } = mautrix;
    const key = await SecretStorageKey.fromPassphrase("id", description, "words");
    const expected = pbkdf2Sync("words", description.passphrase.salt, 100_000, 32, "sha512");
    expect(BackupKey.fromRecoveryKey(key.recoveryKey()).secret()).toBe(unpadded(expected));
    for (const mac of ["", null]) {
      const cheap = { ...description, mac, passphrase: { ...description.passphrase, iterations: 1 } };
      expect(await rejectionCode(SecretStorageKey.fromPassphrase("id", cheap, "words"))).toBe("BAD_SECRET");
    }
    const none = { algorithm, passphrase: null };
    expect(await rejectionCode(SecretStorageKey.fromPassphrase("id", none, "words"))).toBe("BAD_PASSPHRASE");
  });

  it("never gives the storage key itself for a secret marked passthrough", async () => {
    const key = await SecretStorageKey.fromRecoveryKey("id", { algorithm }, RECOVERY_KEY);
    const content = { encrypted: { id: { passthrough: true } } };
    expect(await rejectionCode(key.decrypt("m.megolm_backup.v1", content))).toBe("BAD_SECRET");
  });

  it("opens a backup secret that Element stored as decimal numbers", async () => {
    // Sealed by matrix-js-sdk 36.2.0, whose fixBackupKey gave the expected value.
    const copy = {
      iv: "DYGPH2bayU4NtSlraxns5w==",
      ciphertext:
        "W7KbehUqflq+lKpfdYSd4mDrnUMGTDBTCF77U4R7lJBftWKkPU+x3nMUPNSKrsiWRbNy+dj6bbyzFbKyfvftGFHw99at/vY5pt3AqSzeVo6rTx770Q6i5Y/wCnkpME3VrUYlzO3Ql4PFREu72BI=",
      mac: "NrEFoyabJ29vrvD7NswWXfsIsj+YbG64c4w8r2Arr7M=",
    };
    const key = await SecretStorageKey.fromRecoveryKey("id", { algorithm }, RECOVERY_KEY);
    const secret = await key.decrypt("m.megolm_backup.v1", { encrypted: { id: copy } });
    expect(secret).toMatch(/^12,250,7,0,255,/);
    expect(BackupKey.fromSecret(secret).secret()).toBe("DPoHAP9S+jBpTHUtUtlR9sq8FYCU+QLASL/r7C9YhH8");
    for (const first of ["", "1,2,", "256,", "-1,", ",", "1e1,", "0x1,", "1.5,"]) {
      expect(codeOf(() => BackupKey.fromSecret(secret.replace("12,", first)))).toBe("BAD_SECRET");
    }
  });
});

describe("a pasted recovery key", () => {
  it.each([
    ...[..."\u200b\u200e\u200f\u2060\u00ad\ufeff\u202a\u202c\u2066\u2069"].map(
      (mark) => mark + RECOVERY_KEY.replaceAll(" ", mark),
    ),
    ...['""', "''", "“”", "‘’", "„“", "«»", "``"].map(([left, right]) => left + RECOVERY_KEY + right),
  ])("is the same key as %j", (pasted) => {
    expect(BackupKey.fromRecoveryKey(pasted).secret()).toBe(unpadded(KEY));
  });

  it.each([
    [`${RECOVERY_KEY}.`, 'the character "." (U+002E) in place 49'],
    [RECOVERY_KEY.replaceAll(" ", "-"), 'the character "-" (U+002D) in place 5'],
    [RECOVERY_KEY.replace("E", "Е"), 'the character "Е" (U+0415) in place 1'],
    [`🔑${RECOVERY_KEY}`, "the character U+1F511 in place 1"],
    [`${RECOVERY_KEY}\u001b`, "the character U+001B in place 49"],
    [`${RECOVERY_KEY}\u009b`, "the character U+009B in place 49"],
  ])("has its stray character named: %j", async (pasted, cause) => {
    expect(await rejection(SecretStorageKey.fromRecoveryKey("id", { algorithm }, pasted))).toMatchObject({
      code: "BAD_RECOVERY_KEY",
      message: expect.stringContaining(cause),
    });
  });
});

describe("attachments of earlier versions", () => {
  const data = new Uint8Array(randomBytes(200));
  const { info } = encryptAttachmentSync(data);
  const hashes = { sha256: unpadded(createHash("sha256").update(data).digest()) };
  const IVS = [
    "0123456789abcdeffffffffffffffffd",
    "ffffffffffffffffffffffffffffffff",
    "0000000000000000fffffffefffffffd",
  ];

  it.each([undefined, null, "", "v1"])("with the version %j read as in matrix-encrypt-attachment", async (v) => {
    const platform = crypto;
    vi.stubGlobal("window", { crypto: platform, atob, btoa });
    for (const iv of IVS) {
      const old = { ...info, v, hashes, iv: unpadded(Buffer.from(iv, "hex")) };
      const expected = new Uint8Array(await browserBuild.decryptAttachment(data, old));
      expect(await matrix.decryptAttachment(data, old)).toEqual(expected);
      expect(decryptAttachmentSync(data, old)).toEqual(expected);
      vi.stubGlobal("crypto", undefined);
      const [chunks, source] = [[], [data.subarray(0, 7), data.subarray(7, 53), data.subarray(53)]];
      await matrix.decryptAttachmentStream(source, old, (chunk) => chunks.push(...chunk));
      vi.stubGlobal("crypto", platform);
      expect(Uint8Array.from(chunks)).toEqual(expected);
      expect(await rejectionCode(matrix.decryptAttachment(data.subarray(1), old))).toBe("BAD_ATTACHMENT");
      expect(codeOf(() => decryptAttachmentSync(data.subarray(1), old))).toBe("BAD_ATTACHMENT");
    }
  });

  it("are never written, also synchronously", () => {
    const ours = encryptAttachmentSync(data);
    expect(ours.info.v).toBe("v2");
    expect(sdk.Attachment.decrypt(new sdk.EncryptedAttachment(ours.data, JSON.stringify(ours.info)))).toEqual(data);
  });
});

describe("room keys", () => {
  const theirs = group(1);
  const newMachine = () => sdk.OlmMachine.initialize(new sdk.UserId("@bob:example.org"), new sdk.DeviceId("BOB"));
  const rustExport = async (machine) => JSON.parse(await machine.exportRoomKeys(() => true));

  it("from mautrix-go, with an empty claimed key and a null chain, agree with the sender's own copy", async () => {
    const [entry] = await matrix.decryptKeyFile(mautrix.file, mautrix.passphrase);
    expect(entry).toMatchObject({ sender_claimed_keys: { ed25519: "" }, forwarding_curve25519_key_chain: null });
    const device = await open();
    const read = () => device.decryptGroupMessage(ROOM, entry.session_id, mautrix.message, null);
    await device.importRoomKeys([entry]);
    expect(await read()).toMatchObject({ plaintext: { text: "from mautrix-go" } });
    expect((await read()).keysClaimed).toEqual({});
    const claimed = { ed25519: mautrix.ed25519 };
    expect(await device.importRoomKeys([{ ...entry, sender_claimed_keys: claimed }])).toMatchObject({ improved: 1 });
    await device.addInboundGroupSession(ROOM, entry.sender_key, entry.session_id, mautrix.sessionKey, claimed, {
      origin: "direct",
    });
    expect(await device.importRoomKeys([entry])).toEqual({ added: 0, improved: 0, kept: 1, refused: [] });
  });

  it("that the first release stored with an empty claimed key take a real one, and export without it", () => {
    const { key: senderKey, claimed: keysClaimed } = theirs.sender;
    const full = readRoomKey({
      roomId: ROOM,
      senderKey,
      sessionId: theirs.id,
      sessionKey: theirs.exportAt(0),
      keysClaimed,
      origin: "file",
    });
    const stored = { ...full, keysClaimed: { ed25519: "" } };
    expect(mergeRoomKeys(stored, full).keysClaimed).toEqual(keysClaimed);
    expect(exportedRoomKeyOf(stored).sender_claimed_keys).toEqual({});
  });

  it.each([
    { algorithm: undefined, sender_claimed_keys: undefined, forwarding_curve25519_key_chain: undefined },
    { algorithm: null, sender_claimed_keys: null, forwarding_curve25519_key_chain: null },
    { algorithm: "", sender_claimed_keys: { ed25519: null }, forwarding_curve25519_key_chain: [null, ""] },
  ])("with %j are read, and written so that matrix-sdk-crypto-wasm reads them", async (unset) => {
    const device = await open();
    expect(await device.importRoomKeys([theirs.entry(unset)])).toMatchObject({ added: 1 });
    const exported = await collect(device.exportRoomKeys());
    expect(exported).toEqual([theirs.entry({ sender_claimed_keys: {} })]);
    const machine = await newMachine();
    expect((await machine.importExportedRoomKeys(JSON.stringify(exported), () => {})).importedCount).toBe(1);
    machine.close();
  });

  it("in Nheko's older export, inside an object, are read", async () => {
    const header = Buffer.concat([Buffer.of(1), randomBytes(32), Buffer.of(0, 0, 0, 1)]);
    const keys = pbkdf2Sync("pass", header.subarray(1, 17), 1, 64, "sha512");
    const cipher = createCipheriv("aes-256-ctr", keys.subarray(0, 32), header.subarray(17, 33));
    const covered = Buffer.concat([header, cipher.update(JSON.stringify({ sessions: [theirs.entry()] }))]);
    const body = Buffer.concat([covered, createHmac("sha256", keys.subarray(32)).update(covered).digest()]);
    const file = `-----BEGIN MEGOLM SESSION DATA-----\n${body.toString("base64")}\n-----END MEGOLM SESSION DATA-----`;
    expect(await matrix.decryptKeyFile(file, "pass")).toEqual([theirs.entry()]);
  });

  it("keep their mark for shared history in a file and a backup, under the names that others read", async () => {
    const device = await open();
    await device.importRoomKeys([theirs.entry({ "m.shared_history": true })]);
    const [exported] = await collect(device.exportRoomKeys());
    const written = theirs.entry({ shared_history: true, "m.shared_history": true });
    const file = await matrix.encryptKeyFile([exported], "pass", { rounds: 100_000 });
    expect(await matrix.decryptKeyFile(file, "pass")).toEqual([written]);

    const [fromFile, fromBackup] = [await newMachine(), await newMachine()];
    await fromFile.importExportedRoomKeys(sdk.OlmMachine.decryptExportedRoomKeys(file, "pass"), () => {});
    const theirKey = sdk.BackupDecryptionKey.createRandomKey();
    const backedUp = (key) => {
      const { ephemeral, mac, ciphertext } = runSync(
        encryptBackupEntry(theirKey.megolmV1PublicKey.publicKeyBase64, key, platformRandom),
      ).session_data;
      return JSON.parse(theirKey.decryptV1(ephemeral, mac, ciphertext));
    };
    const tag = { "olm-ts.shared_in": expect.any(String) };
    expect(backedUp(exported)).toEqual({ ...written, ...tag, room_id: undefined, session_id: undefined });
    await fromBackup.importBackedUpRoomKeys(
      new Map([[new sdk.RoomId(ROOM), new Map([[theirs.id, backedUp(exported)]])]]),
      () => {},
      "1",
    );
    for (const machine of [fromFile, fromBackup]) {
      expect(await rustExport(machine)).toMatchObject([{ "m.shared_history": true }]);
      machine.close();
    }
    const cleared = backedUp({ ...written, "org.matrix.msc3061.shared_history": false });
    expect(cleared).toMatchObject({ shared_history: false, "m.shared_history": false });
    const bare = { sender_key: theirs.sender.key, session_key: theirs.exportAt(0) };
    expect(backedUp(bare)).toEqual(
      theirs.entry({ sender_claimed_keys: {}, room_id: undefined, session_id: undefined }),
    );
  });

  it("belong to a backup whose public key Nheko encoded twice", () => {
    const publicKey = new Olm.PkDecryption().init_with_private_key(new Uint8Array(KEY));
    const info = {
      algorithm: "m.megolm_backup.v1.curve25519-aes-sha2",
      auth_data: { public_key: unpadded(publicKey) },
    };
    expect([BackupKey.fromRecoveryKey(RECOVERY_KEY).matches(info), BackupKey.create().matches(info)]).toEqual([
      true,
      false,
    ]);
  });
});
