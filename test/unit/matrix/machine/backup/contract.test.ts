// What later releases and the application rely on: the stored records, the texts of errors, and the order of calls.
import { BackupKey } from "olm-ts/matrix";
import { describe, expect, it, vi } from "vitest";
import { roomKeyRecords } from "../../../../../src/device/megolm/records.js";
import { roomKeyRecordKey } from "../../../../../src/device/megolm/room-keys.js";
import { jsonRecords } from "../../../../../src/storage/record-type.js";
import { collect } from "../../../../support/device.mjs";
import { rejection } from "../../../../support/matrix/rejection.js";
import { Account, keyIn, manyKeys, refusal, session, withBackup } from "./support.mjs";

const stored = ({ database }, kind) => collect(database.scan(jsonRecords(`matrix-${kind}`)));
const valuesOf = async (login, kind) => (await stored(login, kind)).map(({ value }) => value);

describe("the records of backup", () => {
  it("are as the manual gives them", async () => {
    const account = new Account();
    const [login, roomId, stamp] = [await account.logIn(), "!a:test", expect.any(String)];
    const { key } = await login.backup.create();
    const publicKey = key.versionInfo.auth_data.public_key;
    await login.device.importRoomKeys([keyIn(roomId, 1)]);
    const ending = roomKeyRecordKey(login.database, roomId, session.id).name.slice("key/".length);
    expect(await valuesOf(login, "backup")).toEqual([{ version: "1", publicKey }]);
    expect(await valuesOf(login, "backup-key")).toEqual([{ version: "1", secret: key.secret() }]);
    expect(await valuesOf(login, "backup-sweep")).toEqual([{ stamp, notBefore: account.clock.now, repeats: false }]);
    expect(await valuesOf(login, "owed/backup")).toMatchObject([{ kind: "backup", id: "upload", data: null }]);
    expect(await stored(login, "backup-queue")).toEqual([
      { name: `json/matrix-backup-queue/${ending}`, value: { roomId, sessionId: session.id, stamp } },
    ]);
    await login.crypto.flush();
    const mark = { name: `json/matrix-backup-mark/${ending}`, value: { roomId, version: "1", publicKey, index: 1 } };
    expect(await stored(login, "backup-mark")).toEqual([mark]);
    await login.backup.restore();
    expect(await stored(login, "backup-mark")).toEqual([mark]);

    login.on(/^PUT .*account_data/, () => Promise.reject(new Error("offline")));
    await expect(login.crypto.setUpRecovery()).rejects.toThrow("offline");
    const [setUp] = await valuesOf(login, "recovery-set-up");
    expect(Object.keys(setUp)).toEqual(["keyId", "signingKeys", "backupSecret"]);
  });

  it("leave no room key in memory that was opened to search, upload or restore", async () => {
    const { first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(1));
    const read = vi.spyOn(roomKeyRecords, "read");
    try {
      await first.backup.upload();
      await first.backup.restore();
      const ratchets = read.mock.results.map(({ value }) => value.state.initial.data);
      expect(ratchets).toEqual(Array(4).fill(new Uint8Array(128)));
    } finally {
      read.mockRestore();
    }
  });
});

it("says in words what went wrong", async () => {
  const account = new Account();
  const [first, second] = [await account.logIn(), await account.logIn()];
  const { crypto, backup } = second;
  const expectText = async (call, text) => expect((await rejection(call)).message).toMatch(text);
  await expectText(crypto.recover({}), /either options.recoveryKey or options.passphrase/);
  await expectText(crypto.recover({ passphrase: 1 }), /^The recovery key or passphrase must be a string/);
  await expectText(crypto.recover({ passphrase: "words" }), /no secret storage/);
  await expectText(backup.enable(), /no key backup/);
  await expectText(backup.enable("text"), /^The key must be a BackupKey/);
  await expectText(backup.upload(), /No backup is enabled/);

  await first.backup.create();
  await expectText(backup.create(), /has a key backup.*`replace`/);
  await expectText(backup.enable(), /Nobody .* has signed/);
  await expectText(backup.enable(BackupKey.create()), /not that of the account's backup/);
  await expectText(backup.restore(), /lacks the key.*`recover`/);
  await expectText(crypto.setUpRecovery(), /already has a key backup.*`recover`.*`replace`/);

  const { recoveryKey } = await first.crypto.setUpRecovery();
  await expectText(crypto.setUpRecovery(), /already has a secret storage/);
  await expectText(crypto.setUpRecovery({ replace: "recovery-key" }), /already has cross-signing keys/);
  account.user.accountData.delete("m.cross_signing.master");
  await expectText(crypto.recover({ recoveryKey }), /lacks m.cross_signing.master/);

  for (const [text, cause] of [
    ["{}", /^The backup's keys: "rooms" must be an object/],
    ["[", /^The server's reply is not the JSON expected/],
  ]) {
    first.on(/^GET .*room_keys\/keys/, () => new Response(text).body);
    await expectText(first.backup.restore(), cause);
  }

  const warnings = [];
  first.crypto.onChange(({ warning }) => warning && warnings.push(warning.message));
  await first.device.importRoomKeys([keyIn("!refused:test")]);
  first.on(/^PUT .*room_keys/, (request, forward) =>
    "!refused:test" in request.body.rooms ? Promise.reject(refusal(400, "M_UNKNOWN")) : forward(request),
  );
  await first.crypto.flush();
  account.backup.deleted = true;
  await first.backup.status();
  expect(warnings).toEqual([expect.stringMatching(/refuses to back up/), expect.stringMatching(/deleted or replaced/)]);
});

it.each([
  ["create", ({ backup }) => backup.create({ replace: true })],
  ["enable", ({ backup }) => backup.enable()],
  ["setUpRecovery", ({ crypto }) => crypto.setUpRecovery({ replace: "everything", auth: {} })],
  ["recover", ({ crypto }, recoveryKey) => crypto.recover({ recoveryKey, restore: false })],
])("lets a disable that is called in the middle of %s have the last word", async (_, call) => {
  const login = await new Account().logIn();
  const { recoveryKey } = await login.crypto.setUpRecovery();
  let disabling;
  login.on(/room_keys\/version/, (request, forward) => {
    disabling ??= login.backup.disable();
    return forward(request);
  });
  await call(login, recoveryKey);
  await disabling;
  expect((await login.backup.status()).enabled).toBe(false);
});
