// Alice uses the drop-in as matrix-js-sdk does, on a store with a passphrase, and stops with requests unanswered.
import * as real from "@matrix-org/matrix-sdk-crypto-wasm";
import { MemoryStore } from "olm-ts/device";
import * as api from "olm-ts/matrix-sdk-crypto";
import { Network } from "../../../test/unit/matrix-sdk-crypto/support/peer.mjs";

const passphrase = "the recorded store's passphrase, é";

export async function useDropIn() {
  const [network, store] = [new Network(), new MemoryStore()];
  api.configure({ openStore: () => store });
  const openHandle = () => api.StoreHandle.open("recorded", passphrase);
  const alice = await network.logIn(api, "@alice:x", "ALICE", { openHandle });
  const second = await network.logIn(api, "@alice:x", "SECOND");
  const [bob, carol] = [await network.logIn(real, "@bob:x", "BOB"), await network.logIn(real, "@carol:x", "CAROL")];
  const [peers, { machine }] = [[alice, second, bob, carol], alice];
  const members = [alice.userId, bob.userId, carol.userId];
  async function settle() {
    for (const peer of [...peers, ...peers]) await peer.sync();
  }

  // Identities and trust.
  for (const peer of peers) await peer.track(members);
  for (const peer of [alice, bob]) await peer.crossSign();
  await settle();
  await alice.send(await (await alice.identity(bob)).verify(), await (await alice.device(second)).verify());
  await (await second.device(alice)).setLocalTrust(api.LocalTrust.Verified);
  await settle();

  // The backup's key comes from her other device, and is not yet checked.
  const backupKey = api.BackupDecryptionKey.createRandomKey();
  const { publicKeyBase64, algorithm } = backupKey.megolmV1PublicKey;
  const backup = { algorithm, auth_data: { public_key: publicKeyBase64 } };
  const { version } = await alice.call("POST", "room_keys/version", backup);
  await second.machine.saveBackupDecryptionKey(backupKey, version);
  await second.send(await second.machine.getMissingSessions([second.user()]));
  await machine.enableBackupV1(publicKeyBase64, version);
  await machine.requestMissingSecretsIfNeeded();
  await settle();

  const dehydrationKey = api.DehydratedDeviceKey.createRandomKey();
  await machine.dehydratedDevices().saveDehydratedDeviceKey(dehydrationKey);
  const settings = Object.assign(new api.RoomSettings(), { sessionRotationPeriodMessages: 50 });
  await machine.setRoomSettings(alice.room(), settings);
  await machine.storeRoomPendingKeyBundle(alice.room("!invited:x"), alice.user(bob.userId));
  await machine.setHasDownloadedAllRoomKeys(alice.room());

  // Messages. The keys of the first two reach the backup.
  const events = { own: await alice.say(members, { body: "own" }) };
  await settle();
  events.signed = await bob.say(members, { body: "signed" });
  await alice.sync();
  await alice.send(await machine.backupRoomKeys());
  events.unsigned = await carol.say(members, { body: "unsigned" });
  await alice.sync();
  for (const event of Object.values(events)) await alice.read(event);

  // A key that is never sent, and a message whose key is not yet heard.
  await machine.shareRoomKey(alice.room("!unsent:x"), [alice.user(bob.userId)], new api.EncryptionSettings());
  events.unheard = await bob.say(members, { body: "unheard" }, {}, "!unheard:x");

  const { userId, deviceId } = alice;
  const self = { userId, deviceId, ed25519: machine.identityKeys.ed25519.toBase64() };
  const { masterKey, self_signing_key, userSigningKey } = await machine.exportCrossSigningKeys();
  // The server would delete these at her next sync.
  const { inbox } = network.server.device(userId, deviceId);
  inbox.splice(0, inbox.length - 1);
  machine.close();
  return {
    ...{ store, server: network.server, passphrase, self, members, events },
    crossSigningKeys: { masterKey, self_signing_key, userSigningKey },
    backupKey: backupKey.toBase64(),
    dehydrationKey: dehydrationKey.toBase64(),
  };
}
