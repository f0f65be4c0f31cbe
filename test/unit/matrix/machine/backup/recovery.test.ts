import { BackupKey, createCrossSigningKeys, SecretStorageKey, verifyJson } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { Account, counts, manyKeys, USER } from "./support.mjs";

const [DEFAULT_KEY, MASTER, BACKUP] = ["m.secret_storage.default_key", "m.cross_signing.master", "m.megolm_backup.v1"];
const dataOf = (account, type) => account.user.accountData.get(type)?.content;
const masterKeyOf = (account) => Object.values(account.user.crossSigningKeys.master.keys)[0];
const storageOf = (account, recoveryKey) => {
  const id = dataOf(account, DEFAULT_KEY).key;
  return SecretStorageKey.fromRecoveryKey(id, dataOf(account, `m.secret_storage.key.${id}`), recoveryKey);
};

async function isCrossSigned({ crypto, deviceId }) {
  const devices = await crypto.getDevices([USER], { refresh: true });
  return devices.find((device) => device.deviceId === deviceId).trust === "cross-signed";
}

/** An account that is set up, with two keys in its backup. */
async function setUp(options) {
  const account = new Account();
  const first = await account.logIn();
  await first.device.importRoomKeys(manyKeys(2));
  const { recoveryKey } = await first.crypto.setUpRecovery(options);
  await first.crypto.flush();
  return { account, first, recoveryKey };
}

async function expectToRecover(account, options, added = 2) {
  const login = await account.logIn();
  expect(await login.crypto.recover(options)).toEqual({ backup: "enabled", restored: counts({ added }) });
  expect(await isCrossSigned(login)).toBe(true);
  return login;
}

async function expectRefusal(account, call, expected) {
  const before = account.snapshot();
  expect(await rejection(call())).toMatchObject(expected);
  expect(account.snapshot()).toEqual(before);
}

describe("setting up recovery", () => {
  it("cross-signs the device, signs the backup with the master key, and keeps no private key but the backup's", async () => {
    const { account, first, recoveryKey } = await setUp();
    expect(await isCrossSigned(first)).toBe(true);
    verifyJson(account.backup.auth_data, masterKeyOf(account), USER, `ed25519:${masterKeyOf(account)}`);
    expect([await first.crypto.crossSigning.hasKeys(), await first.records("recovery-set-up")]).toEqual([false, []]);
    expect(first.requests.filter(({ method, path }) => method === "PUT" && path.includes("account_data"))).toHaveLength(
      6,
    );
    const second = await expectToRecover(account, { recoveryKey });
    expect(await second.crypto.crossSigning.hasKeys()).toBe(false);
    expect((await second.crypto.getIdentity(USER)).status).toBe("verified");
    expect(await second.backup.status()).toMatchObject({ enabled: true, canRestore: true });
  });

  it("publishes the device first, keeps the keys if asked, and takes a passphrase", async () => {
    const account = new Account();
    const logIn = async (options) => {
      const login = await account.logIn();
      login.store = new login.store.constructor();
      account.server.device(USER, login.deviceId).keys = undefined;
      account.server.device(USER, login.deviceId).oneTimeKeys.clear();
      await login.restart(options);
      return login;
    };
    const [first, second, third] = [await logIn(), await logIn(), await logIn({ shareSecrets: true })];
    const { recoveryKey } = await first.crypto.setUpRecovery({ passphrase: "many words", keepSigningKeys: true });
    await second.crypto.recover({ passphrase: "many words", keepSigningKeys: true });
    await third.crypto.recover({ recoveryKey });
    for (const { crypto } of [first, second, third]) expect(await crypto.crossSigning.hasKeys()).toBe(true);
  });

  it("hands the key over before it changes anything, and stops if that fails", async () => {
    const account = new Account();
    const [login, before, given] = [await account.logIn(), account.snapshot(), []];
    const failing = () => Promise.reject(new Error("disk full"));
    await expect(login.crypto.setUpRecovery({ onRecoveryKey: failing })).rejects.toThrow("disk full");
    expect(account.snapshot()).toEqual(before);
    const { recoveryKey } = await login.crypto.setUpRecovery({ onRecoveryKey: (key) => given.push(key) });
    expect(given).toEqual([recoveryKey]);
  });

  it.each([false, true])("can be called again whichever write failed (the server got it: %s)", async (arrives) => {
    let failures = 0;
    for (let failAt = 1; failAt === failures + 1; failAt++) {
      const account = new Account();
      const login = await account.logIn();
      let writes = 0;
      login.on(/^(?!GET)(?!.*keys\/query)/, async (request, forward) => {
        if (++writes !== failAt) return forward(request);
        if (arrives) await forward(request);
        throw new Error("connection lost");
      });
      let result = await login.crypto.setUpRecovery().catch(() => undefined);
      if (!result) {
        failures++;
        await login.restart();
        result = await login.crypto.setUpRecovery();
      }
      expect([account.user.backups.length, account.user.accountData.size]).toEqual([1, 6]);
      expect((await login.backup.status()).enabled).toBe(true);
      await expectToRecover(account, result, 0);
    }
    expect(failures).toBe(9);
  });

  it("uses the identity and the backup that this device holds", async () => {
    const account = new Account();
    const login = await account.logIn();
    await login.crypto.crossSign(createCrossSigningKeys(), { keepSigningKeys: true });
    await login.backup.create();
    await login.backup.disable();
    const masterKey = masterKeyOf(account);
    await expectToRecover(account, await login.crypto.setUpRecovery(), 0);
    expect([masterKeyOf(account), await login.backup.status()]).toMatchObject([
      masterKey,
      { version: "1", enabled: true },
    ]);
  });

  it("takes an emptied default key for none, and leaves the copies under other keys", async () => {
    const account = new Account();
    account.user.accountData.set(DEFAULT_KEY, { content: { key: "" } });
    account.user.accountData.set(MASTER, { content: { encrypted: { other: { mac: "" } } } });
    await (await account.logIn()).crypto.setUpRecovery();
    expect(Object.keys(dataOf(account, MASTER).encrypted)).toEqual(["other", dataOf(account, DEFAULT_KEY).key]);
  });

  it.each([
    ["secret-storage", (other) => other.crypto.setUpRecovery(), undefined],
    ["identity", (other) => other.crypto.crossSign(createCrossSigningKeys()), "recovery-key"],
    ["backup", (other) => other.backup.create(), "recovery-key"],
  ])("replaces no %s unasked", async (reason, prepare, replace) => {
    const account = new Account();
    const login = await account.logIn();
    await login.crypto.getDevices([USER]);
    await prepare(await account.logIn());
    const onRecoveryKey = () => expect.unreachable();
    for (const options of [{ onRecoveryKey }, { onRecoveryKey, replace }]) {
      await expectRefusal(account, () => login.crypto.setUpRecovery(options), { code: "ALREADY_SET_UP", reason });
    }
    expect(await login.records("recovery-set-up")).toEqual([]);
  });

  it("replaces no identity that the server hides, or that another device publishes meanwhile", async () => {
    const account = new Account();
    const [login, other] = [await account.logIn(), await account.logIn()];
    const onRecoveryKey = () => other.crypto.crossSign(createCrossSigningKeys());
    expect(await rejectionCode(login.crypto.setUpRecovery({ onRecoveryKey, auth: {} }))).toBe("MASTER_KEY_CHANGED");
    expect(dataOf(account, DEFAULT_KEY)).toBeUndefined();
    await login.crypto.getDevices([USER], { refresh: true });
    account.user.crossSigningKeys = {};
    await expectRefusal(account, () => login.crypto.setUpRecovery(), { reason: "identity" });
  });

  it("replaces the recovery key alone, so that the former opens nothing", async () => {
    const { account, first, recoveryKey } = await setUp({ keepSigningKeys: true });
    const [masterKey, former] = [masterKeyOf(account), await storageOf(account, recoveryKey)];
    await expectToRecover(account, await first.crypto.setUpRecovery({ replace: "recovery-key" }));
    expect([masterKeyOf(account), account.backup.version]).toEqual([masterKey, "1"]);
    for (const name of [MASTER, BACKUP])
      expect(await rejectionCode(former.decrypt(name, dataOf(account, name)))).toBe("BAD_SECRET");
  });

  it("replaces everything once the server is answered, and the former key works until then", async () => {
    const { account, first, recoveryKey } = await setUp({ keepSigningKeys: true });
    const masterKey = masterKeyOf(account);
    await expect(first.crypto.setUpRecovery({ replace: "everything" })).rejects.toMatchObject({ status: 401 });
    await expectToRecover(account, { recoveryKey });
    const latest = await first.crypto.setUpRecovery({ replace: "everything", auth: { type: "m.login.password" } });
    await first.crypto.flush();
    await expectToRecover(account, latest);
    expect([masterKeyOf(account) === masterKey, account.backup.version]).toEqual([false, "2"]);
  });

  it("checks its options before any request", async () => {
    const login = await new Account().logIn();
    for (const options of [null, { replace: true }, { keepSigningKeys: 1 }, { onRecoveryKey: 1 }, { passphrase: "" }]) {
      expect(await rejectionCode(login.crypto.setUpRecovery(options))).toBe("INVALID_ARGUMENT");
    }
    const recoveryKey = "any";
    for (const options of [
      undefined,
      {},
      { recoveryKey: 1 },
      { recoveryKey, passphrase: "both" },
      { recoveryKey, keepSigningKeys: 1 },
    ]) {
      expect(await rejectionCode(login.crypto.recover(options))).toBe("INVALID_ARGUMENT");
    }
    expect(login.requests).toEqual([]);
  });
});

describe("recovering", () => {
  it("reports progress, can leave the download for later, and can be repeated", async () => {
    const { account, recoveryKey } = await setUp();
    const [{ crypto }, progress] = [await account.logIn(), []];
    expect(await crypto.recover({ recoveryKey, restore: false })).toEqual({ backup: "enabled", restored: undefined });
    const { restored } = await crypto.recover({
      recoveryKey,
      restore: true,
      onProgress: (step) => progress.push(step),
    });
    expect([restored, progress]).toEqual([counts({ added: 2 }), [{ done: 2, total: 2 }]]);
    expect(await rejectionCode(crypto.recover({ recoveryKey, signal: AbortSignal.abort() }))).toBe("ABORTED");
  });

  it("ends a set-up of this device that had all but finished", async () => {
    const account = new Account();
    const login = await account.logIn();
    let recoveryKey;
    login.on(/^PUT .*default_key/, (request, forward) =>
      forward(request).then(() => Promise.reject(new Error("lost"))),
    );
    await expect(login.crypto.setUpRecovery({ onRecoveryKey: (key) => (recoveryKey = key) })).rejects.toThrow("lost");
    await login.crypto.recover({ recoveryKey });
    await expectRefusal(account, () => login.crypto.setUpRecovery(), { code: "ALREADY_SET_UP" });
  });

  it("changes nothing without the right key, or without secrets", async () => {
    const { account, recoveryKey } = await setUp();
    const { crypto } = await account.logIn();
    await expectRefusal(account, () => crypto.recover({ recoveryKey: BackupKey.create().recoveryKey() }), {
      code: "BAD_RECOVERY_KEY",
    });
    await expectRefusal(account, () => crypto.recover({ passphrase: "guess" }), { code: "BAD_PASSPHRASE" });
    account.user.accountData.set("m.cross_signing.user_signing", { content: {} });
    await expectRefusal(account, () => crypto.recover({ recoveryKey }), { code: "NOT_SET_UP", reason: "identity" });
    account.user.accountData.delete(DEFAULT_KEY);
    await expectRefusal(account, () => crypto.recover({ recoveryKey }), {
      code: "NOT_SET_UP",
      reason: "secret-storage",
    });
  });

  it("makes a backup only if told to, and under the stored key if there is one", async () => {
    const { account, recoveryKey } = await setUp();
    const [login, stored] = [await account.logIn(), dataOf(account, BACKUP)];
    account.backup.deleted = true;
    expect(await login.crypto.recover({ recoveryKey })).toEqual({ backup: "none", restored: undefined });
    expect([await isCrossSigned(login), account.user.backups.length]).toEqual([true, 1]);
    expect(await login.crypto.recover({ recoveryKey, createBackup: true })).toEqual({
      backup: "enabled",
      restored: undefined,
    });
    expect(dataOf(account, BACKUP)).toEqual(stored);
    await expectToRecover(account, { recoveryKey }, 0);

    account.backup.deleted = true;
    account.user.accountData.delete(BACKUP);
    await login.crypto.recover({ recoveryKey, createBackup: true });
    await expectToRecover(account, { recoveryKey }, 0);
    verifyJson(account.backup.auth_data, masterKeyOf(account), USER, `ed25519:${masterKeyOf(account)}`);
  });
});

describe("recovering from a hostile server", () => {
  it("neither uses nor replaces a backup under its key", async () => {
    const { account, recoveryKey } = await setUp();
    Object.assign(account.backup, BackupKey.create().versionInfo);
    const login = await account.logIn();
    await login.device.importRoomKeys(manyKeys(1, "new"));
    expect(await login.crypto.recover({ recoveryKey, createBackup: true })).toEqual({
      backup: "other-key",
      restored: undefined,
    });
    await login.crypto.flush();
    expect([login.uploads(), account.user.backups.length]).toEqual([[], 1]);
  });

  it.each([MASTER, "m.cross_signing.self_signing", BACKUP])(
    "refuses %s under an IV that it changed, and says no more",
    async (name) => {
      const { account, recoveryKey } = await setUp();
      const login = await account.logIn();
      const [copy] = Object.values(dataOf(account, name).encrypted);
      copy.iv = (copy.iv.startsWith("A") ? "B" : "A") + copy.iv.slice(1);
      await expectRefusal(account, () => login.crypto.recover({ recoveryKey }), { code: "BAD_SECRET" });
      expect(login.requests.every(({ method }) => method === "GET")).toBe(true);
    },
  );

  it("refuses a secret that it moved to another name, or sealed under a key of its own with no check value", async () => {
    const { account, recoveryKey } = await setUp();
    const [{ crypto }, { accountData }] = [await account.logIn(), account.user];
    accountData.set(BACKUP, accountData.get(MASTER));
    await expectRefusal(account, () => crypto.recover({ recoveryKey }), { code: "BAD_SECRET" });
    const theirs = await SecretStorageKey.create();
    accountData.set(DEFAULT_KEY, { content: { key: theirs.id } });
    accountData.set(`m.secret_storage.key.${theirs.id}`, { content: { algorithm: theirs.description.algorithm } });
    for (const [name, secret] of Object.entries(createCrossSigningKeys()))
      accountData.set(name, { content: await theirs.encrypt(name, secret) });
    await expectRefusal(account, () => crypto.recover({ recoveryKey }), { code: "BAD_SECRET" });
  });

  it("checks the secrets against the published identity, and trusts neither if they differ", async () => {
    const { account, recoveryKey } = await setUp();
    await (await account.logIn()).crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {} });
    const { crypto } = await account.logIn();
    await expectRefusal(account, () => crypto.recover({ recoveryKey, keepSigningKeys: true }), {
      code: "MASTER_KEY_CHANGED",
    });
    expect([(await crypto.getIdentity(USER)).status, await crypto.crossSigning.hasKeys()]).toEqual([
      "unverified",
      false,
    ]);
  });
});
