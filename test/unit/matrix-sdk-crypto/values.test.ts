// Everything that needs no machine, against the WebAssembly package.
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import fc from "fast-check";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { outcome } from "./support/describe.mjs";

beforeAll(() => theirs.initAsync());

const same = (work) => void expect(outcome(work, ours, theirs)).toEqual(outcome(work, theirs, theirs));
const forAll = (...arbitraries) => fc.assert(fc.property(...arbitraries), { numRuns: 400, seed: 1 });
const textOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 5 }).map((parts) => parts.join(""));
const base64 = (bytes) => Buffer.from(bytes).toString("base64").replace(/=/g, "");
const KEY = base64(Array.from({ length: 32 }, (_, i) => i + 1));
const SIGNATURE = base64(Array(64).fill(3));
const bothWays = [
  ["ours to theirs", ours, theirs],
  ["theirs to ours", theirs, ours],
];

describe("ids", () => {
  const server = textOf(
    "a",
    "B",
    ".",
    "-",
    "_",
    ":",
    "80",
    "65536",
    "+",
    "1.2.3.4",
    "256.1.1.1",
    "[::1]",
    "[",
    "]",
    "é",
  );
  const localpart = textOf("a", "A", "+", "/", "!", " ", "é", "\0", "x".repeat(130));

  test("ServerName", () => forAll(server, (name) => same((api) => new api.ServerName(name))));

  test.for(["UserId", "RoomId", "EventId", "DeviceId"])("%s", (name) =>
    forAll(
      fc.constantFrom("@", "!", "$", ""),
      localpart,
      fc.constantFrom(":", ":", ""),
      fc.oneof(server, fc.constant("b")),
      (...parts) => same((api) => new api[name](parts.join(""))),
    ),
  );

  test("DeviceKeyId", () =>
    forAll(textOf("ed25519", "curve25519", ":", "A"), (id) => same((api) => new api.DeviceKeyId(id))));
});

const cases = {
  "default settings": (api) => [new api.EncryptionSettings(), new api.RoomSettings(), new api.DecryptionSettings(1)],
  "default migration data": (api) => [
    new api.BaseMigrationData(),
    new api.PickledSession(),
    new api.PickledInboundGroupSession(),
  ],
  "null unsets a setting": (api) =>
    Object.assign(new api.RoomSettings(), { sessionRotationPeriodMs: null, sessionRotationPeriodMessages: 5 }),
  "device lists": (api) => [
    new api.DeviceLists(),
    new api.DeviceLists(null, [new api.UserId("@a:b"), new api.UserId("@a:b")]),
  ],
  requests: (api) => [
    ...[
      "KeysUpload",
      "KeysQuery",
      "KeysClaim",
      "SignatureUpload",
      "KeysBackup",
      "ToDevice",
      "RoomMessage",
      "UploadSigningKeys",
      "PutDehydratedDevice",
    ].map((name) => new api[`${name}Request`]("a", "b", "c", "d", "e")),
  ],
  strategies({ CollectStrategy: S }) {
    const all = [S.allDevices(), S.errorOnUnverifiedUserProblem(), S.identityBasedStrategy(), S.onlyTrustedDevices()];
    for (const flags of [0, 1, 2, 3]) all.push(S.deviceBasedStrategy(flags > 1, flags % 2 === 1));
    return all.map((a) => all.map((b) => a.eq(b)));
  },
  "a padded key": (api) => new api.Curve25519PublicKey(`${KEY}=`),
  "a short key": (api) => new api.Curve25519PublicKey("AAAA"),
  "a short signature": (api) => new api.Ed25519Signature(KEY),
  signatures(api) {
    const [signatures, user] = [new api.Signatures(), new api.UserId("@a:b")];
    const add = (id) => signatures.addSignature(user, new api.DeviceKeyId(id), new api.Ed25519Signature(SIGNATURE));
    const found = ["ed25519:Z", "ed25519:A", "ed25519:Z"].map(add);
    found.push(signatures.get(user), signatures.get(new api.UserId("@c:d")), signatures.asJSON(), signatures.count);
    found.push(signatures.getSignature(user, new api.DeviceKeyId("ed25519:A")));
    signatures.clear();
    return [found, signatures];
  },
  "secret keys": (api) => {
    const key = api.Curve25519SecretKey.fromBase64(KEY);
    const pair = api.PkDecryption.fromKey(api.Curve25519SecretKey.fromUint8Array(key.toUint8Array()));
    return [key.toUint8Array(), pair.secretKey(), pair.publicKey(), api.BackupDecryptionKey.fromBase64(KEY)];
  },
  "a short backup key": (api) => api.BackupDecryptionKey.fromBase64("AAAA"),
  "a dehydration key": (api) => api.DehydratedDeviceKey.createKeyFromArray(new Uint8Array(32).fill(9)),
  "a short dehydration key": (api) => api.DehydratedDeviceKey.createKeyFromArray(new Uint8Array(31)),
  "secrets bundles"(api) {
    const cross_signing = { master_key: "a", self_signing_key: "b", user_signing_key: "c" };
    const backup = { algorithm: "m.megolm_backup.v1.curve25519-aes-sha2", key: KEY, backup_version: "7" };
    return [{ cross_signing }, { cross_signing, backup }]
      .map((json) => api.SecretsBundle.from_json(json))
      .map((bundle) => [bundle, bundle.to_json()]);
  },
  "a secrets bundle without keys": (api) => api.SecretsBundle.from_json({ cross_signing: {} }),
  "an error made by hand": (api) => [
    api.MegolmDecryptionError.unable_to_decrypt("why"),
    api.MegolmDecryptionError.prototype instanceof Error,
  ],
  "an attachment without a hash": (api) => new api.EncryptedAttachment(new Uint8Array(1), "{}"),
  "a machine from its constructor": (api) => new api.OlmMachine(),
  "a QR code that is none": (api) => api.QrCodeScan.fromBytes(new Uint8ClampedArray(80)),
  "a key file of what is no key": (api) => api.OlmMachine.encryptExportedRoomKeys("[1]", "secret", 1),
};

test.for(Object.keys(cases))("%s", (name) => same(cases[name]));

describe("login codes", () => {
  const url = fc.constantFrom(
    "https://a.example",
    "HTTPS://A.example:443/é?x#y",
    "https://a.example/path/",
    "http://a:8/",
    "nope",
  );
  const withBytes = (code) => [code, code.toBytes()];

  test("are written alike", () =>
    forAll(url, fc.constantFrom(undefined, null, "", "ü.example"), fc.constantFrom(0, 1), (address, name, intent) => {
      same((api) => withBytes(new api.QrCodeData(new api.Curve25519PublicKey(KEY), address, name)));
      same((api) =>
        withBytes(api.QrCodeData.newMsc4388(new api.Curve25519PublicKey(KEY), name ?? "id", address, intent)),
      );
    }));

  test("are read alike, when cut short or changed too", () => {
    const key = () => new theirs.Curve25519PublicKey(KEY);
    const codes = [
      new theirs.QrCodeData(key(), "https://a.example/r", "b"),
      theirs.QrCodeData.newMsc4388(key(), "id", "https://a.example", 0),
    ];
    for (const bytes of codes.map((code) => code.toBytes())) {
      same((api) => api.QrCodeData.fromBase64(base64(bytes)));
      for (let i = 0; i < bytes.length; i++) {
        same((api) => api.QrCodeData.fromBytes(bytes.slice(0, i)));
        for (const mask of [1, 0x80])
          same((api) => api.QrCodeData.fromBytes(bytes.map((byte, at) => (at === i ? byte ^ mask : byte))));
      }
    }
  });
});

describe.for(bothWays)("%s", ([, from, to]) => {
  test("an ECIES channel", () => {
    const [scanner, shower] = [new from.Ecies(), new to.Ecies()];
    const outbound = scanner.establish_outbound_channel(
      new from.Curve25519PublicKey(shower.public_key().toBase64()),
      "hello",
    );
    const inbound = shower.establish_inbound_channel(outbound.initial_message);
    const [a, b] = [outbound.channel, inbound.channel];
    expect([inbound.message, a.decrypt(b.encrypt("ü"))]).toEqual(["hello", "ü"]);
    const forms = (code) => [code.as_bytes(), code.to_digit(), code.toDigitNoLeadingZero()];
    expect(forms(a.check_code())).toEqual(forms(b.check_code()));
    expect(() => b.decrypt(outbound.initial_message.split("|")[0])).toThrow();
  });

  test("a PK message, which a backup key opens too", () => {
    const pair = new to.PkDecryption();
    const sent = from.PkEncryption.fromKey(new from.Curve25519PublicKey(pair.publicKey().toBase64())).encryptString(
      "ü",
    );
    const { ciphertext, mac, ephemeralKey } = sent.toBase64();
    expect(
      pair.decryptString(to.PkMessage.fromBase64(new to.Base64EncodedPkMessage(ciphertext, mac, ephemeralKey))),
    ).toBe("ü");
    const parts = to.PkMessage.fromParts(sent.ciphertext(), sent.mac(), new to.Curve25519PublicKey(ephemeralKey));
    expect([...pair.decrypt(parts)]).toEqual([0xc3, 0xbc]);
    expect(
      to.BackupDecryptionKey.fromBase64(pair.secretKey().toBase64()).decryptV1(ephemeralKey, mac, ciphertext),
    ).toBe("ü");
    expect(() => to.BackupDecryptionKey.createRandomKey().decryptV1(ephemeralKey, mac, ciphertext)).toThrow();
  });

  test("an attachment, which opens once", () => {
    const file = Uint8Array.from({ length: 100 }, (_, i) => i);
    const { encryptedData, mediaEncryptionInfo } = from.Attachment.encrypt(file);
    const received = new to.EncryptedAttachment(encryptedData, mediaEncryptionInfo);
    expect(to.Attachment.decrypt(received)).toEqual(file);
    expect([received.hasMediaEncryptionInfoBeenConsumed, received.mediaEncryptionInfo]).toEqual([true, undefined]);
    expect(() => to.Attachment.decrypt(received)).toThrow();
    expect(() =>
      to.Attachment.decrypt(new to.EncryptedAttachment(encryptedData.slice(1), mediaEncryptionInfo)),
    ).toThrow();
  });

  test("a key file", () => {
    const file = from.OlmMachine.encryptExportedRoomKeys("[]", "pässphrase", 10);
    expect(to.OlmMachine.decryptExportedRoomKeys(file, "pässphrase")).toBe("[]");
    expect(() => to.OlmMachine.decryptExportedRoomKeys(file, "another")).toThrow();
  });
});
