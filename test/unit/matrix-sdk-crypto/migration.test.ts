// `Migration`, on pickles that real libolm made.
import "fake-indexeddb/auto";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import Olm from "@matrix-org/olm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { beforeAll, expect, test } from "vitest";
import { normalizer } from "./differential/normalize.mjs";
import { failsOr } from "./support/pair.mjs";
import { Network, ROOM } from "./support/peer.mjs";

const PICKLE_KEY = "a pickle key";
const keyBytes = new TextEncoder().encode(PICKLE_KEY);
const made = (Class, method = "create", ...parameters) => {
  const object = new Class();
  object[method](...parameters);
  return object;
};
const keysOf = (account) => JSON.parse(account.identity_keys());

beforeAll(() => Promise.all([theirs.initAsync(), Olm.init()]));

function baseData(api, account, more) {
  const ids = { userId: new api.UserId("@alice:x"), deviceId: new api.DeviceId("A") };
  return Object.assign(new api.BaseMigrationData(), ids, { pickledAccount: account.pickle(PICKLE_KEY) }, more);
}

async function migrate(api) {
  const [account, peer] = [made(Olm.Account), made(Olm.Account)];
  peer.generate_one_time_keys(1);
  const [oneTimeKey] = Object.values(JSON.parse(peer.one_time_keys()).curve25519);
  const session = made(Olm.Session, "create_outbound", account, keysOf(peer).curve25519, oneTimeKey);
  const theirSession = made(Olm.Session, "create_inbound", peer, session.encrypt("first").body);
  theirSession.decrypt(0, session.encrypt("second").body);
  const backupKey = api.BackupDecryptionKey.createRandomKey();

  const handle = await api.StoreHandle.open(api === ours ? "ours" : "theirs");
  const secrets = { backupVersion: "1", backupRecoveryKey: backupKey.toBase64() };
  await api.Migration.migrateBaseData(baseData(api, account, secrets), keyBytes, handle);
  const pickled = (pickle) =>
    Object.assign(new api.PickledSession(), {
      pickle,
      senderKey: keysOf(peer).curve25519,
      lastUseTime: new Date(5000),
    });
  const badBatch = await failsOr(() => api.Migration.migrateOlmSessions([pickled("junk")], keyBytes, handle));
  await api.Migration.migrateOlmSessions([pickled(session.pickle(PICKLE_KEY))], keyBytes, handle);

  const groups = [false, true].map((imported) => ({ imported, outbound: made(Olm.OutboundGroupSession) }));
  const roomKeys = () =>
    groups.map(({ imported, outbound }) =>
      Object.assign(new api.PickledInboundGroupSession(), {
        pickle: made(Olm.InboundGroupSession, "create", outbound.session_key()).pickle(PICKLE_KEY),
        roomId: new api.RoomId(ROOM),
        senderKey: keysOf(peer).curve25519,
        senderSigningKey: imported ? null : keysOf(peer).ed25519,
        imported,
      }),
    );
  // As after a restart between a batch and its deletion.
  for (const batch of [roomKeys(), roomKeys()]) await api.Migration.migrateMegolmSessions(batch, keyBytes, handle);

  const network = new Network();
  const alice = await network.logIn(api, "@alice:x", "A", { openHandle: () => handle });
  expect(alice.machine.identityKeys.ed25519.toBase64()).toBe(keysOf(account).ed25519);
  const found = [badBatch, alice.machine.deviceCreationTimeMs, await alice.machine.getBackupKeys()];
  for (const { outbound } of groups) {
    const ciphertext = outbound.encrypt(JSON.stringify({ type: "t", content: {}, room_id: ROOM }));
    const decrypted = await alice.decrypt(
      network.event("@bob:x", { algorithm: "m.megolm.v1.aes-sha2", session_id: outbound.session_id(), ciphertext }),
      1,
    );
    found.push(decrypted, decrypted.shieldState(false));
  }
  const group = made(Olm.OutboundGroupSession);
  const payload = {
    type: "m.room_key",
    content: {
      algorithm: "m.megolm.v1.aes-sha2",
      room_id: ROOM,
      session_id: group.session_id(),
      session_key: group.session_key(),
    },
    ...{
      sender: "@bob:x",
      keys: { ed25519: keysOf(peer).ed25519 },
      recipient: "@alice:x",
      recipient_keys: { ed25519: keysOf(account).ed25519 },
    },
  };
  const ciphertext = { [keysOf(account).curve25519]: theirSession.encrypt(JSON.stringify(payload)) };
  const content = { algorithm: "m.olm.v1.curve25519-aes-sha2", sender_key: keysOf(peer).curve25519, ciphertext };
  const [{ type }] = await alice.receive([{ type: "m.room.encrypted", sender: "@bob:x", content }]);
  expect(type).toBe(api.ProcessedToDeviceEventType.Decrypted);
  return normalizer(api, theirs)(found);
}

test("a migrated device has its identity, sessions and history, as with the original", async () => {
  expect(await migrate(ours)).toEqual(await migrate(theirs));
});

test("sessions need their account, and another device's account replaces none", async () => {
  const [handle, account] = [await ours.StoreHandle.open(), made(Olm.Account)];
  await expect(ours.Migration.migrateOlmSessions([], keyBytes, handle)).rejects.toMatchObject({
    code: "INVALID_STATE",
  });
  const migrateBase = (given, key = keyBytes) => ours.Migration.migrateBaseData(baseData(ours, given), key, handle);
  await expect(migrateBase(account, keyBytes.slice(1))).rejects.toMatchObject({ code: "BAD_PICKLE_KEY" });
  await migrateBase(account);
  await migrateBase(account);
  await expect(migrateBase(made(Olm.Account))).rejects.toMatchObject({ code: "ACCOUNT_MISMATCH" });
});
