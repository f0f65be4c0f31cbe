// Secrets are replaced or forgotten because someone else may have them, so nothing may go on relying on them.
import { describe, expect, it } from "vitest";
import { Account, DAY, manyKeys } from "./support.mjs";

const EVERYTHING = { replace: "everything", auth: { type: "m.login.password" }, keepSigningKeys: true };

async function dehydrated() {
  const account = new Account();
  const login = await account.logIn();
  const { recoveryKey } = await login.crypto.setUpRecovery({ keepSigningKeys: true });
  await login.crypto.dehydration.start({ recoveryKey });
  return { account, login, recoveryKey };
}

describe("a dehydrated device's key", () => {
  it("serves no device of a later identity, and still opens the earlier device", async () => {
    const { account, login } = await dehydrated();
    const { recoveryKey } = await login.crypto.setUpRecovery(EVERYTHING);
    const before = account.user.dehydrated;
    for (let week = 0; week < 2; week++) {
      account.clock.now += 7 * DAY;
      await login.crypto.flush();
    }
    expect(account.user.dehydrated).toBe(before);
    expect(login.warnings).toEqual(["GAVE_UP"]);

    await login.crypto.dehydration.start({ recoveryKey });
    const started = account.user.dehydrated;
    account.clock.now += 7 * DAY;
    await login.crypto.flush();
    expect(new Set([before, started, account.user.dehydrated]).size).toBe(3);
  });

  it("signs no device for an identity that came while the earlier device was being read", async () => {
    const { account, login, recoveryKey } = await dehydrated();
    const before = account.user.dehydrated;
    login.on(/\/events/, async (request, forward) => (await login.crypto.setUpRecovery(EVERYTHING), forward(request)));
    await expect(login.crypto.dehydration.start({ recoveryKey })).rejects.toMatchObject({ code: "TRUST_REQUIRED" });
    expect(account.user.dehydrated).toBe(before);
  });

  it("signs no device for an identity that came while secret storage was being fetched", async () => {
    const { account, login, recoveryKey } = await dehydrated();
    const before = account.user.dehydrated;
    login.on(/^GET .*secret_storage\.key/, async (request, forward) => {
      const reply = await forward(request);
      login.heal();
      await login.crypto.setUpRecovery(EVERYTHING);
      return reply;
    });
    const starting = login.crypto.dehydration.start({ recoveryKey, replace: true });
    await expect(starting).rejects.toMatchObject({ code: "TRUST_REQUIRED", reason: "identity-changed" });
    expect(account.user.dehydrated).toBe(before);
  });

  it.each([/^GET .*secret_storage\.key/, /keys\/query/])(
    "signs no device on a login that knew no identity, if one comes during %s",
    async (stalled) => {
      const account = new Account();
      const [login, other] = [await account.logIn(), await account.logIn()];
      const { recoveryKey } = await other.crypto.setUpRecovery();
      const former = structuredClone(account.user.accountData);
      login.on(stalled, async (request, forward) => {
        login.heal();
        await login.crypto.setUpRecovery(EVERYTHING);
        account.user.accountData = former;
        return forward(request);
      });
      await expect(login.crypto.dehydration.start({ recoveryKey })).rejects.toMatchObject({ code: "TRUST_REQUIRED" });
      expect([account.user.dehydrated, login.requests]).toEqual([undefined, []]);
    },
  );

  it("is not put down to an identity that came while the new device was on its way", async () => {
    const { account, login, recoveryKey } = await dehydrated();
    login.on(/^PUT .*dehydrated_device/, async (request, forward) => {
      const reply = await forward(request);
      login.heal();
      await login.crypto.setUpRecovery(EVERYTHING);
      return reply;
    });
    await login.crypto.dehydration.start({ recoveryKey });
    const before = account.user.dehydrated;
    account.clock.now += 7 * DAY;
    await login.crypto.flush();
    expect(account.user.dehydrated).toBe(before);
    expect(login.warnings).toEqual(["GAVE_UP"]);
  });

  it("holds up no flush while the earlier device is being read", async () => {
    const { login, recoveryKey } = await dehydrated();
    login.on(/\/events/, async (request, forward) => (await login.crypto.flush(), forward(request)));
    expect(await login.crypto.dehydration.start({ recoveryKey })).toEqual({ roomKeys: 0, failures: [] });
  });
});

describe("a former backup", () => {
  it.each(["names another", "hides its key"])(
    "gets no more keys if it is shown as current and secret storage %s",
    async (how) => {
      const account = new Account();
      const [login, other] = [await account.logIn(), await account.logIn()];
      await login.crypto.setUpRecovery();
      const { recoveryKey } = await other.crypto.setUpRecovery(EVERYTHING);
      account.user.backups.pop();
      if (how === "hides its key") account.user.accountData.delete("m.megolm_backup.v1");
      expect((await login.crypto.recover({ recoveryKey })).backup).toBe("other-key");
      await login.device.importRoomKeys(manyKeys(1));
      await login.crypto.flush();
      expect([login.uploads(), login.warnings]).toEqual([[], ["BACKUP_REPLACED"]]);
    },
  );
});

describe("forgetting the cross-signing keys", () => {
  it("also forgets those of a set-up that did not finish", async () => {
    const login = await new Account().logIn();
    login.on(/^POST .*room_keys\/version/, () => Promise.reject(new Error("lost")));
    await expect(login.crypto.setUpRecovery()).rejects.toThrow("lost");
    expect(await login.records("recovery-set-up")).toHaveLength(1);
    await login.crypto.crossSigning.forgetKeys();
    expect(await login.records("recovery-set-up")).toEqual([]);
  });
});
