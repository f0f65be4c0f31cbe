// Backups and their keys, where the two back ends meet or differ.
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { beforeAll, expect, test } from "vitest";
import { pairOn } from "./support/pair.mjs";
import { ROOM } from "./support/peer.mjs";

beforeAll(() => theirs.initAsync());

const BACKUP = "m.megolm_backup.v1";

test.each([
  [ROOM, true],
  ["!lobby:x", false],
])(
  "a key that the server files under %s is restored with the mark for shared history: %s",
  async (roomId, isMarked) => {
    const { alice, bob } = await pairOn(ours);
    const { content } = await alice.say([], {}, { historyVisibility: ours.HistoryVisibility.Shared });
    const key = ours.BackupDecryptionKey.createRandomKey();
    await alice.machine.enableBackupV1(key.megolmV1PublicKey.publicKeyBase64, "1");
    const { rooms } = JSON.parse((await alice.machine.backupRoomKeys()).body);
    const { ephemeral, mac, ciphertext } = rooms[ROOM].sessions[content.session_id].session_data;
    const sessions = new Map([[content.session_id, JSON.parse(key.decryptV1(ephemeral, mac, ciphertext))]]);
    await bob.machine.importBackedUpRoomKeys(new Map([[bob.room(roomId), sessions]]), undefined, "1");
    const restored = JSON.parse(await bob.machine.exportRoomKeys(() => true));
    expect(restored).toMatchObject([{ room_id: roomId, shared_history: isMarked }]);
  },
);

test("the original takes the backup key that we push, and we push it to verified devices only", async () => {
  const { network, alice } = await pairOn(ours);
  const key = ours.BackupDecryptionKey.createRandomKey();
  await alice.machine.saveBackupDecryptionKey(key, "1");
  const logins = [
    await network.logIn(theirs, alice.userId, "VERIFIED"),
    await network.logIn(theirs, alice.userId, "NOT"),
  ];
  await alice.sync();
  for (const login of logins) await (await login.device(alice)).setLocalTrust(theirs.LocalTrust.Verified);
  await (await alice.device(logins[0])).setLocalTrust(ours.LocalTrust.Verified);

  await alice.machine.pushSecretToVerifiedDevices(BACKUP);
  await alice.send(await alice.machine.getMissingSessions([alice.user()]));
  await alice.flush();
  const inboxes = [];
  for (const login of logins) {
    await login.sync();
    inboxes.push([...(await login.machine.getSecretsFromInbox(BACKUP))]);
  }
  expect(inboxes).toEqual([[key.toBase64()], []]);
});
