import { inspect } from "node:util";
import { BackupKey, SecretStorageKey } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { codeOf } from "../../../support/errors.mjs";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";

// Written by the secret storage of matrix-js-sdk 36.2.0.
const ID = "R4cDQtavkIY2S5YOFRhqiIZ58ll4Jhvu";
const PASSPHRASE = "pässphrase 🔑";
const RECOVERY_KEY = "EsTa 1McW p33u dQth mQQ3 HDqY WSd6 owsa JpaP CsYR x7Hr a2Ds";
const NAME = "org.example.secret";
const description = {
  algorithm: "m.secret_storage.v1.aes-hmac-sha2",
  passphrase: { algorithm: "m.pbkdf2", salt: "hM3vQ8wZk2Lr5TnB7xYc4FdJ9sGp6AeU", iterations: 1000 },
  iv: "iq7pkNPsrs9Yt9HV6dB11g==",
  mac: "pFsXpESsJn0kRNGu2VB2zb1Gji7MtzX4o0VXKIaDt/0=",
};
const copy = {
  iv: "9hD7AvMhbxVeBsmq4phjvg==",
  ciphertext: "MWBlypQ8vQDtSYWglYvJ",
  mac: "/zg9WnQG1nudXSZTGt/eORrwEzJ/vHcW6YHTQbE0l2U=",
};
const content = { encrypted: { [ID]: copy } };
const open = (recoveryKey = RECOVERY_KEY) => SecretStorageKey.fromRecoveryKey(ID, description, recoveryKey);

describe("secret storage", () => {
  it("opens matrix-js-sdk's by passphrase, and spells its recovery key the same way", async () => {
    const key = await SecretStorageKey.fromPassphrase(ID, description, PASSPHRASE);
    expect(await key.decrypt(NAME, content)).toBe("open sesame ✓");
    expect(key.recoveryKey()).toBe(RECOVERY_KEY);
  });

  it.each([RECOVERY_KEY, RECOVERY_KEY.replaceAll(" ", ""), `\ufeff ${RECOVERY_KEY.replaceAll(" ", "\u00a0\r\n")}\n`])(
    "opens it by the recovery key %j",
    async (typed) => expect(await (await open(typed)).decrypt(NAME, content)).toBe("open sesame ✓"),
  );

  it.each([
    [/47 characters/, RECOVERY_KEY.slice(0, -1)],
    [/place 5/, RECOVERY_KEY.replace("1McW", "lMcW")],
    [/checksum/, RECOVERY_KEY.replace("a2Ds", "a2Dt")],
    [/checksum/, "z".repeat(48)],
    [/not the one/, BackupKey.create().recoveryKey()],
  ])("says what is wrong with a recovery key: %s", async (message, typed) => {
    expect(await rejection(open(typed))).toMatchObject({
      code: "BAD_RECOVERY_KEY",
      message: expect.stringMatching(message),
    });
  });

  it("makes keys that open again, and keeps other keys' copies", async () => {
    const made = await SecretStorageKey.create({ passphrase: PASSPHRASE, rounds: 100_000 });
    const both = await made.encrypt(NAME, "another", content);
    const again = await SecretStorageKey.fromPassphrase(made.id, made.description, PASSPHRASE);
    expect(await again.decrypt(NAME, both)).toBe("another");
    expect(await (await open()).decrypt(NAME, both)).toBe("open sesame ✓");
    const random = await SecretStorageKey.create();
    expect(await rejectionCode(SecretStorageKey.fromPassphrase(ID, random.description, "a"))).toBe("BAD_PASSPHRASE");
  });

  it("refuses a secret that was altered, moved to another name or is missing", async () => {
    const key = await open();
    const altered = { encrypted: { [ID]: { ...copy, ciphertext: `N${copy.ciphertext.slice(1)}` } } };
    for (const bad of [altered, { encrypted: {} }, { encrypted: { [ID]: { ...copy, mac: "" } } }, undefined]) {
      expect(await rejectionCode(key.decrypt(NAME, bad))).toBe("BAD_SECRET");
    }
    expect(await rejectionCode(key.decrypt("org.example.other", content))).toBe("BAD_SECRET");
  });

  it("refuses what an altered IV, which the MAC does not cover, turns a secret into", async () => {
    const altered = { encrypted: { [ID]: { ...copy, iv: `8${copy.iv.slice(1)}` } } };
    expect(await rejectionCode((await open()).decrypt(NAME, altered))).toBe("BAD_SECRET");
  });

  it("takes few rounds only from a description whose check value shows that the server did not write it", async () => {
    const unchecked = (iterations) => {
      const forged = { algorithm: description.algorithm, passphrase: { ...description.passphrase, iterations } };
      return SecretStorageKey.fromPassphrase(ID, forged, PASSPHRASE);
    };
    expect(await rejectionCode(unchecked(99_999))).toBe("BAD_SECRET");
    expect((await unchecked(100_000)).id).toBe(ID);
  });

  it("notices a wrong key at the first secret if the description has no check value", async () => {
    const wrong = BackupKey.create().recoveryKey();
    const key = await SecretStorageKey.fromRecoveryKey(ID, { algorithm: description.algorithm }, wrong);
    expect(await rejectionCode(key.decrypt(NAME, content))).toBe("BAD_SECRET");
  });

  it.each([
    ["BAD_PASSPHRASE", { salt: "other" }],
    ["LIMIT_EXCEEDED", { iterations: 2 ** 31 }],
    ["BAD_SECRET", { iterations: 0 }],
    ["BAD_SECRET", { iterations: "1000" }],
    ["BAD_SECRET", { bits: 8 }],
    ["UNSUPPORTED_ALGORITHM", { algorithm: "m.scrypt" }],
  ])("says %s for the server's passphrase settings %j", async (code, change) => {
    const changed = { ...description, passphrase: { ...description.passphrase, ...change } };
    expect(await rejectionCode(SecretStorageKey.fromPassphrase(ID, changed, PASSPHRASE))).toBe(code);
  });

  it("shows no key when logged", async () => {
    expect(Reflect.ownKeys(await open())).toEqual(["id", "description"]);
    expect(inspect(BackupKey.create(), { showHidden: true })).not.toMatch(/Uint8Array/);
  });

  it("reads a backup key from either of its forms", () => {
    const key = BackupKey.fromRecoveryKey(RECOVERY_KEY);
    expect(BackupKey.fromSecret(`${key.secret()}=`).recoveryKey()).toBe(RECOVERY_KEY);
    expect(codeOf(() => BackupKey.fromSecret("AAAA"))).toBe("BAD_SECRET");
  });
});
