// Room keys go to other devices by a key file, and by a backup whose key is in secret storage. No server is needed.
import assert from "node:assert";
import { OutboundGroupSession } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { BackupKey, decryptKeyFile, encryptKeyFile, SecretStorageKey } from "olm-ts/matrix";

const open = () => OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
const [laptop, phone, tablet] = [await open(), await open(), await open()];
const session = OutboundGroupSession.create();
const sender = laptop.deviceCurve25519Key;
await laptop.addInboundGroupSession(
  "!room:example.org",
  sender,
  session.id,
  session.sessionKey(),
  {},
  { origin: "own" },
);

const file = await encryptKeyFile(laptop.exportRoomKeys(), "a long passphrase");
assert.equal((await phone.importRoomKeys(await decryptKeyFile(file, "a long passphrase"))).added, 1);

// The description and the encrypted secret go into account data; the user writes the recovery key down.
const backupKey = BackupKey.create();
const storageKey = await SecretStorageKey.create();
const stored = await storageKey.encrypt("m.megolm_backup.v1", backupKey.secret());

const reopened = await SecretStorageKey.fromRecoveryKey(
  storageKey.id,
  storageKey.description,
  storageKey.recoveryKey(),
);
const restoredKey = BackupKey.fromSecret(await reopened.decrypt("m.megolm_backup.v1", stored));
for await (const roomKey of laptop.exportRoomKeys()) {
  const entry = backupKey.encryptEntry(roomKey); // for PUT /room_keys/keys
  const restored = restoredKey.decryptEntry(roomKey.room_id, roomKey.session_id, entry);
  assert.equal((await tablet.importRoomKeys([restored], { origin: "backup" })).added, 1);
}
