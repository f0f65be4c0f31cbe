// Backup and recovery with matrix-sdk-crypto-wasm in each role. As in Element, matrix-js-sdk does its secret storage.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { API, Client, createRoom, openRust, postEncrypted, text } from "./clients.mjs";
import { login, PASSWORD, register } from "../../support/synapse/synapse.mjs";
import { importTool } from "../../support/tools/index.mjs";

const url = process.env.SYNAPSE_URL;
const jsSdk = (file) => importTool(`matrix-js-sdk/lib/${file}.js`);
const { ServerSideSecretStorageImpl } = await jsSdk("secret-storage");
const { decodeRecoveryKey, encodeRecoveryKey } = await jsSdk("crypto-api/recovery-key");
const SIGNING_KEYS = ["master", "self_signing", "user_signing"].map((usage) => `m.cross_signing.${usage}`);
const BACKUP_KEY = "m.megolm_backup.v1";

const call = ({ request }, method, endpoint, body) => request({ method, path: `${API}/${endpoint}`, body });

function secretStorageOf(rust, key) {
  const endpoint = (type) => `user/${rust.userId}/account_data/${encodeURIComponent(type)}`;
  const accountData = {
    getAccountDataFromServer: (type) => call(rust, "GET", endpoint(type)).catch(() => null),
    setAccountData: (type, content) => call(rust, "PUT", endpoint(type), content),
  };
  const getSecretStorageKey = async ({ keys }) => [Object.keys(keys)[0], key];
  return Object.assign(new ServerSideSecretStorageImpl(accountData, { getSecretStorageKey }), { accountData });
}

async function rustSays(rust, roomId, body) {
  await rust.sync();
  return postEncrypted(rust.request, roomId, await rust.shareAndEncrypt(roomId, [], text(body)));
}

async function rustUploads(rust) {
  for (let request; (request = await rust.machine.backupRoomKeys());) {
    const reply = await call(rust, "PUT", `room_keys/keys?version=${request.version}`, JSON.parse(request.body));
    await rust.machine.markRequestAsSent(request.id, request.type, JSON.stringify(reply));
  }
}

async function rustRestores(rust, key, version) {
  const { rooms } = await call(rust, "GET", `room_keys/keys?version=${version}`);
  const opened = ([id, { session_data: data }]) => [
    id,
    JSON.parse(key.decryptV1(data.ephemeral, data.mac, data.ciphertext)),
  ];
  const keys = Object.entries(rooms).map(([id, { sessions }]) => [
    new sdk.RoomId(id),
    new Map(Object.entries(sessions).map(opened)),
  ]);
  return (await rust.machine.importBackedUpRoomKeys(new Map(keys), () => {}, version)).importedCount;
}

async function rustCreatesBackup(rust) {
  const key = sdk.BackupDecryptionKey.createRandomKey();
  const { algorithm, publicKeyBase64: public_key } = key.megolmV1PublicKey;
  const signatures = JSON.parse((await rust.machine.sign(JSON.stringify({ public_key }))).asJSON());
  const { version } = await call(rust, "POST", "room_keys/version", {
    algorithm,
    auth_data: { public_key, signatures },
  });
  await rust.machine.enableBackupV1(public_key, version);
  return { key, version };
}

test("the Rust SDK recovers an account that we set up, trusts its backup, reads it and adds to it", async () => {
  const us = await Client.open(await register(url, "alice"));
  const { recoveryKey } = await us.crypto.setUpRecovery();
  const roomId = await createRoom(us.request, []);
  const ours = await us.say(roomId, "from before", []);
  await us.sync();

  const rust = await openRust(await login(url, us.userId));
  const info = await call(rust, "GET", "room_keys/version");
  assert.equal((await rust.machine.verifyBackup(info)).trusted(), false);
  const storage = secretStorageOf(rust, decodeRecoveryKey(recoveryKey));
  const status = await rust.machine.importCrossSigningKeys(
    ...(await Promise.all(SIGNING_KEYS.map((name) => storage.get(name)))),
  );
  assert.ok(status.hasMaster && status.hasSelfSigning && status.hasUserSigning);
  const verification = await rust.machine.verifyBackup(info);
  assert.equal(verification.userState, sdk.SignatureState.ValidAndTrusted);
  assert.equal(verification.trusted(), true);
  assert.equal((await rust.device(us.userId, us.deviceId)).isCrossSigningTrusted(), true);

  const key = sdk.BackupDecryptionKey.fromBase64(await storage.get(BACKUP_KEY));
  assert.equal(await rustRestores(rust, key, info.version), 1);
  assert.equal((await rust.decrypt(roomId, ours)).content.body, "from before");

  await rust.machine.enableBackupV1(info.auth_data.public_key, info.version);
  const theirs = await rustSays(rust, roomId, "sent to nobody");
  await rustUploads(rust);
  await assert.rejects(us.read(roomId, theirs), { code: "UNKNOWN_SESSION" });
  const wanted = { roomId, sessionId: theirs.content.session_id };
  assert.deepEqual(await us.crypto.backup.restore(wanted), { added: 1, improved: 0, kept: 0, failed: 0 });
  assert.equal((await us.read(roomId, theirs)).content.body, "sent to nobody");
});

test("we recover an account that the Rust SDK set up, add to its backup, and notice when it is replaced", async () => {
  const rust = await openRust(await register(url, "bob"));
  await rust.bootstrapCrossSigning();
  const roomId = await createRoom(rust.request, []);
  const theirs = await rustSays(rust, roomId, "from before");
  const first = await rustCreatesBackup(rust);
  await rustUploads(rust);
  const storageKey = new Uint8Array(randomBytes(32));
  const storage = secretStorageOf(rust, storageKey);
  const { keyId } = await storage.addKey("m.secret_storage.v1.aes-hmac-sha2", { key: storageKey });
  await storage.accountData.setAccountData("m.secret_storage.default_key", { key: keyId });
  const { masterKey, self_signing_key, userSigningKey } = await rust.machine.exportCrossSigningKeys();
  for (const [i, secret] of [masterKey, self_signing_key, userSigningKey].entries())
    await storage.store(SIGNING_KEYS[i], secret);
  await storage.store(BACKUP_KEY, first.key.toBase64());

  const us = await Client.open(await login(url, rust.userId));
  const { backup } = us.crypto;
  await assert.rejects(us.crypto.setUpRecovery(), { code: "ALREADY_SET_UP" });
  await assert.rejects(backup.enable(), { code: "TRUST_REQUIRED" });
  const recovered = await us.crypto.recover({ recoveryKey: encodeRecoveryKey(storageKey) });
  assert.deepEqual(recovered, { backup: "enabled", restored: { added: 1, improved: 0, kept: 0, failed: 0 } });
  assert.equal((await us.read(roomId, theirs)).content.body, "from before");
  await rust.sync();
  assert.equal((await rust.device(us.userId, us.deviceId)).isCrossSigningTrusted(), true);

  const ours = await us.say(roomId, "kept from the other device", [], { shareWith: () => false });
  await us.sync();
  assert.equal(await rustRestores(rust, first.key, first.version), 1);
  assert.equal((await rust.decrypt(roomId, ours)).content.body, "kept from the other device");

  const second = await rustCreatesBackup(rust);
  await us.crypto.discardRoomKey(roomId);
  await us.say(roomId, "under a third key", [], { shareWith: () => false });
  await us.sync();
  assert.deepEqual(
    us.warnings.map(({ code }) => code),
    ["BACKUP_REPLACED"],
  );
  const status = { version: second.version, keyCount: 0, enabled: false, trusted: true, canRestore: false };
  assert.deepEqual(await backup.status(), status);
  await backup.enable();
  await backup.upload();
  assert.deepEqual(await backup.status(), { ...status, keyCount: 3, enabled: true });
  assert.equal(await rustRestores(rust, second.key, second.version), 1);
});

test("replacing everything takes the password, and the former recovery key works until then", async () => {
  const account = await register(url, "carol");
  const us = await Client.open(account);
  const former = await us.crypto.setUpRecovery();
  const recover = async (options) => (await Client.open(await login(url, account.userId))).crypto.recover(options);
  await assert.rejects(us.crypto.setUpRecovery({ replace: "everything" }), { status: 401 });
  assert.equal((await recover(former)).backup, "enabled");

  const auth = {
    type: "m.login.password",
    identifier: { type: "m.id.user", user: account.userId },
    password: PASSWORD,
  };
  const latest = await us.crypto.setUpRecovery({ replace: "everything", auth });
  await assert.rejects(recover(former), { code: "BAD_RECOVERY_KEY" });
  assert.equal((await recover(latest)).backup, "enabled");
});
