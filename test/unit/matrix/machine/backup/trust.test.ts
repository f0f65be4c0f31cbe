// Which backups are uploaded to. The server is hostile wherever it can be.
import { inspect } from "node:util";
import { PkSigning } from "olm-ts";
import { BackupKey, createCrossSigningKeys, KeyBackup, signJson } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { getBackupKey, putBackupKey } from "../../../../../src/matrix/machine/backup/records.js";
import { checkBackupSignatures } from "../../../../../src/matrix/machine/backup/signatures.js";
import { backupQueue } from "../../../../../src/matrix/machine/backup/target.js";
import { addToInbox, readInbox } from "../../../../../src/matrix/machine/secrets/inbox.js";
import { SecretFinder } from "../../../../support/secrets/secret-finder.mjs";
import { codeOf } from "../../../../support/errors.mjs";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { Account, ALGORITHM, manyKeys, refusal, USER, withBackup } from "./support.mjs";

const NAME = "m.megolm_backup.v1";
const machineOf = ({ database, deviceId, device }) => ({
  database,
  listeners: new Set(),
  self: { userId: USER, deviceId, ed25519: device.deviceEd25519Key },
});
const signaturesOf = (login, { backup }) => checkBackupSignatures(machineOf(login), backup);
const plant = ({ user }, info) => user.backups.push({ version: "66", etag: 0, rooms: new Map(), ...info });
const sharedSecret = ({ database }, name = NAME) =>
  database.transact((tx) => backupQueue.secretOf(undefined, tx, name));

async function expectUntrusted(login) {
  await login.device.importRoomKeys(manyKeys(1));
  expect(await login.backup.status()).toMatchObject({ trusted: false, enabled: false, canRestore: false });
  expect(await rejectionCode(login.backup.enable())).toBe("TRUST_REQUIRED");
  await login.crypto.flush();
  expect(login.uploads()).toEqual([]);
}

describe("creating a backup", () => {
  it("signs it with this device, and with the master key if that is kept", async () => {
    const { account, first, key } = await withBackup();
    expect(account.backup).toMatchObject({ algorithm: ALGORITHM, auth_data: key.versionInfo.auth_data });
    expect(await signaturesOf(first, account)).toEqual({ device: "trusted", identity: "missing", isTrusted: true });
    expect(await first.backup.status()).toEqual({
      version: "1",
      keyCount: 0,
      enabled: true,
      trusted: true,
      canRestore: true,
    });
    await first.crypto.crossSign(createCrossSigningKeys(), { keepSigningKeys: true });
    expect((await first.backup.create({ replace: true })).version).toBe("2");
    expect(await signaturesOf(first, account)).toEqual({ device: "trusted", identity: "trusted", isTrusted: true });
  });

  it("replaces none unless told to, also in two calls at once", async () => {
    const account = new Account();
    const { backup } = await account.logIn();
    const [, error] = await Promise.all([backup.create(), rejection(backup.create())]);
    expect(error).toMatchObject({ code: "ALREADY_SET_UP", reason: "backup" });
    expect(await rejectionCode(backup.create({ replace: "yes" }))).toBe("INVALID_ARGUMENT");
    expect(account.user.backups).toHaveLength(1);
  });

  it.each([refusal(502), refusal(404), refusal(404, "M_UNRECOGNIZED"), new Error("offline")])(
    "does not take %s for no backup",
    async (error) => {
      const { account, first } = await withBackup();
      first.on(/^GET .*room_keys/, () => Promise.reject(error));
      await expect(first.backup.create()).rejects.toBe(error);
      expect([account.user.backups.length, first.warnings]).toEqual([1, []]);
    },
  );

  it("refuses replies without a version, and reads a count that is none as 0", async () => {
    const { first } = await withBackup();
    first.on(/room_keys\/version/, async (request, forward) => ({ ...(await forward(request)), count: "many" }));
    expect((await first.backup.status()).keyCount).toBe(0);
    first.on(/room_keys\/version/, () => ({ version: 1 }));
    expect(await rejectionCode(first.backup.status())).toBe("BAD_RESPONSE");
    expect(await rejectionCode(first.backup.create({ replace: true }))).toBe("BAD_RESPONSE");
  });

  it("is what an account without one needs", async () => {
    const login = await new Account().logIn();
    expect(await login.backup.status()).toBeUndefined();
    login.on(/room_keys/, () => Promise.reject(refusal(404, "M_NOT_FOUND")));
    for (const call of [login.backup.enable(), login.backup.restore()].map(rejection)) {
      expect(await call).toMatchObject({ code: "NOT_SET_UP", reason: "backup" });
    }
    expect(codeOf(() => new KeyBackup())).toBe("INVALID_ARGUMENT");
  });
});

describe("a backup on the server's word gets nothing", () => {
  it("if it is unsigned, or carries the signatures of ours over another key", async () => {
    const account = new Account();
    const login = await account.logIn();
    await login.crypto.setUpRecovery();
    const { signatures } = account.backup.auth_data;
    plant(account, BackupKey.create().versionInfo);
    await expectUntrusted(login);
    expect(await signaturesOf(login, account)).toEqual({ device: "missing", identity: "missing", isTrusted: false });
    account.backup.auth_data.signatures = signatures;
    await expectUntrusted(login);
    expect(await signaturesOf(login, account)).toEqual({ device: "invalid", identity: "invalid", isTrusted: false });
  });

  it("if the server signs it with an identity or a device of its own making", async () => {
    const account = new Account();
    const [login, planted] = [await account.logIn(), await account.logIn()];
    await planted.crypto.setUpRecovery();
    await expectUntrusted(login);
    expect(await signaturesOf(login, account)).toEqual({ device: "missing", identity: "untrusted", isTrusted: false });
  });

  it("if the server swaps our identity for its own", async () => {
    const account = new Account();
    const [login, planted] = [await account.logIn(), await account.logIn()];
    await login.crypto.setUpRecovery();
    await planted.crypto.setUpRecovery({ replace: "everything", auth: {} });
    await login.crypto.getDevices([USER], { refresh: true });
    await expectUntrusted(login);
  });

  it("if a signature is filed under a verified device's name but made by another key", async () => {
    const { account, first } = await withBackup();
    const login = await account.logIn();
    await login.crypto.getDevices([USER]);
    await login.crypto.setDeviceTrust({ userId: USER, deviceId: first.deviceId }, "verified");
    const { auth_data } = BackupKey.create().versionInfo;
    account.backup.auth_data = await signJson(auth_data, PkSigning.create(), USER, `ed25519:${first.deviceId}`);
    await expectUntrusted(login);
  });

  it("if only its algorithm, which no signature covers, was changed, or its key is none", async () => {
    const { account, first } = await withBackup();
    account.backup.algorithm = "org.example.other";
    await expectUntrusted(first);
    const auth_data = await signJson({ public_key: "none" }, first.device, USER, `ed25519:${first.deviceId}`);
    Object.assign(account.backup, { algorithm: ALGORITHM, auth_data });
    await expectUntrusted(first);
  });

  it("under the server's key, if it changes the key of the enabled version", async () => {
    const { account, first, key } = await withBackup();
    account.backup.auth_data = BackupKey.create().versionInfo.auth_data;
    await first.device.importRoomKeys(manyKeys(1));
    await first.crypto.flush();
    expect(account.backedUp(key).size).toBe(1);
  });

  it("with the key of another backup", async () => {
    const { account, key } = await withBackup();
    const { backup, database } = await account.logIn();
    expect(await rejection(backup.enable(BackupKey.create()))).toMatchObject({
      code: "BAD_SECRET",
      reason: "mismatch",
    });
    expect(await rejectionCode(backup.enable(key.secret()))).toBe("INVALID_ARGUMENT");
    expect(await database.transact(getBackupKey)).toEqual({});
  });
});

describe("a backup that another device of ours signed", () => {
  it("is trusted while that device is verified, not blocked, and logged in", async () => {
    const { account, first, key } = await withBackup();
    const login = await account.logIn();
    const signer = { userId: USER, deviceId: first.deviceId };
    await expectUntrusted(login);
    await login.crypto.setDeviceTrust(signer, "blocked");
    await expectUntrusted(login);
    await login.crypto.setDeviceTrust(signer, "verified");
    await login.backup.enable();
    await login.crypto.flush();
    expect(account.backedUp(key).size).toBe(1);
    expect(await login.backup.status()).toMatchObject({ trusted: true, enabled: true, canRestore: false });
    expect(await rejection(login.backup.restore())).toMatchObject({ code: "BAD_SECRET", reason: "mismatch" });

    account.server.logout(USER, first.deviceId);
    await login.crypto.getDevices([USER], { refresh: true });
    expect((await login.backup.status()).trusted).toBe(false);
  });

  it("is trusted through a device that our verified identity has signed since we last asked", async () => {
    const account = new Account();
    const [login, keys] = [await account.logIn(), createCrossSigningKeys()];
    await login.crypto.crossSign(keys);
    const other = await account.logIn();
    await other.crypto.crossSign(keys);
    await other.backup.create();
    account.clock.now += 3 * 86_400_000;
    expect((await login.backup.status()).trusted).toBe(true);
  });
});

describe("the backup's private key", () => {
  const receive = (login, ...keys) =>
    login.database.transact(async (tx) => {
      for (const key of keys) await addToInbox(machineOf(login), tx, NAME, key.secret());
    });

  it("from a verified device is kept, and enables the backup, only if it is the current one's", async () => {
    const { account, key } = await withBackup();
    const login = await account.logIn();
    await receive(login, BackupKey.create());
    await login.crypto.flush();
    expect(await login.database.transact(getBackupKey)).toEqual({});
    await receive(login, BackupKey.create(), key, BackupKey.create());
    await login.crypto.flush();
    expect(await login.backup.status()).toMatchObject({ enabled: true, canRestore: true });
    expect(await login.database.transact((tx) => readInbox(tx, NAME))).toEqual([]);
    account.backup.deleted = true;
    await receive(login, key);
    await login.crypto.flush();
    expect(login.warnings).toEqual(["BACKUP_REPLACED"]);
  });

  it("is offered to our other devices until its backup is replaced, and the server cannot destroy it", async () => {
    const { account, first, key } = await withBackup();
    expect([await sharedSecret(first), await sharedSecret(first, "other")]).toEqual([key.secret(), undefined]);
    account.backup.deleted = true;
    await first.backup.status();
    expect(await sharedSecret(first)).toBeUndefined();
    account.backup.deleted = false;
    await first.backup.enable();
    expect(await sharedSecret(first)).toBe(key.secret());

    const later = { secret: BackupKey.create().secret(), version: "2" };
    await first.database.transact((tx) => putBackupKey(tx, later));
    account.backup.deleted = true;
    await first.backup.status();
    expect(await sharedSecret(first)).toBe(later.secret);
  });

  it("and the recovery key are in no request, record, error or logged object", async () => {
    const account = new Account();
    const [first, second] = [await account.logIn(), await account.logIn()];
    const { recoveryKey } = await first.crypto.setUpRecovery({ keepSigningKeys: true });
    await second.crypto.recover({ recoveryKey });
    const { secret } = await first.database.transact(getBackupKey);
    const key = BackupKey.fromSecret(secret);
    const status = await first.backup.status();
    plant(account, BackupKey.create().versionInfo);
    const errors = [await rejection(first.backup.enable(key)), await rejection(first.backup.restore())];

    const finder = new SecretFinder();
    const secrets = [
      secret,
      BackupKey.fromRecoveryKey(recoveryKey).secret(),
      ...Object.values(await first.crypto.crossSigning.exportKeys()),
    ];
    finder.add(recoveryKey, ...secrets.map((text) => Buffer.from(text, "base64")));
    const shown = (value) => inspect(value, { depth: null, showHidden: true, getters: true, maxStringLength: null });
    expect(finder.find(shown({ secret }))).toBeDefined();
    const records = (await first.store.list("", { limit: 1000 })).map(({ value }) =>
      Buffer.from(value).toString("latin1"),
    );
    for (const text of [
      ...[first.requests, second.requests, errors, first.crypto, key, status].map(shown),
      ...records,
    ]) {
      expect(finder.find(text)).toBeUndefined();
    }
  });
});
