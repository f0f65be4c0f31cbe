// Alice uses every feature of MatrixCrypto, and stops during an outage, with work of each kind still owed.
import assert from "node:assert/strict";
import { Account } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { Homeserver } from "../../../test/support/homeserver/index.mjs";
import { recordsOf, storeOf } from "../../../test/support/matrix/recorded-store.mjs";

export const pickleKey = "the recorded store's key";
const encryption = { algorithm: "m.megolm.v1.aes-sha2", rotation_period_msgs: 50 };
const SHARED = { historyVisibility: "shared" };
const ROOM = "!0:x";
const OUTAGE = { message: "Outage" };

export const server = new Homeserver();
const files = [];
let eventCount = 0;

/** A login. Its requests and downloads fail while they match `failing`. */
class Login {
  constructor(userId, deviceId) {
    Object.assign(this, { userId, deviceId, transport: server.login(userId, deviceId) });
  }

  async open(store) {
    const unlessFailing = async (what, work) => {
      if (this.failing?.test(what)) throw new Error(OUTAGE.message);
      return work();
    };
    const request = (call) => unlessFailing(`${call.method} ${call.path}`, () => this.transport(call));
    const media = {
      upload: async (data) => `mxc://x/${files.push(data) - 1}`,
      download: (url) => unlessFailing("download", () => files[url.split("/").at(-1)]),
    };
    const device = await OlmDevice.open({ store, pickleKey });
    const { userId, deviceId } = this;
    const options = { device, userId, deviceId, request, media, shareSecrets: true, keyRequests: true };
    Object.assign(this, { store, device, crypto: await MatrixCrypto.open(options) });
  }

  call = (method, path, body) => this.transport({ method, path: `/_matrix/client/v3/${path}`, body });

  async hear() {
    const sync = await this.call("GET", this.since ? `sync?since=${this.since}` : "sync");
    await this.crypto.receiveSync(sync);
    this.since = sync.next_batch;
  }

  async sync() {
    await this.hear();
    await this.crypto.flush();
  }

  async say(roomId, body, to, options = SHARED) {
    const room = { members: to.map(({ userId }) => userId), encryption, ...options };
    const { content } = await this.crypto.encryptRoomEvent(roomId, "m.room.message", { body }, room);
    const ids = { room_id: roomId, event_id: `$${++eventCount}`, origin_server_ts: eventCount };
    return { type: "m.room.encrypted", sender: this.userId, content, ...ids };
  }

  read = (event) => this.crypto.decryptRoomEvent(event.room_id, event);
}

export async function logIn(userId, deviceId) {
  const login = new Login(userId, deviceId);
  await login.call("POST", server.state.rooms.size === 0 ? "createRoom" : `join/${ROOM}`, {});
  await login.open(new MemoryStore());
  await login.crypto.flush();
  return login;
}

/** As if others had claimed all but the newest few. */
function spendKeys({ userId, deviceId }, left) {
  const device = server.device(userId, deviceId);
  device.oneTimeKeys = new Map([...device.oneTimeKeys].slice(device.oneTimeKeys.size - left));
}

async function restoreOldCopy(alice) {
  const copy = await recordsOf(alice.store);
  spendKeys(alice, 45);
  await alice.sync();
  await alice.open(await storeOf(copy));
  spendKeys(alice, 45);
  await alice.sync();
}

/** An older client, which sends no `sender_device_keys`, writes from a server that cannot be asked about it. */
function writeFromUnlistedDevice({ userId, deviceId, device }, sender) {
  const account = Account.create();
  const { key } = server.device(userId, deviceId).fallbackKey.key;
  const { ed25519, curve25519 } = account.identityKeys;
  const payload = { type: "org.example.early", content: { n: 1 }, sender, keys: { ed25519 }, recipient: userId };
  const { type, body } = account
    .createOutboundSession(device.deviceCurve25519Key, key)
    .encrypt(JSON.stringify({ ...payload, recipient_keys: { ed25519: device.deviceEd25519Key } }));
  const ciphertext = { [device.deviceCurve25519Key]: { type, body } };
  const content = { algorithm: "m.olm.v1.curve25519-aes-sha2", sender_key: curve25519, ciphertext };
  server.unreachable.add(sender.split(":")[1]);
  server.deliver(userId, deviceId, { type: "m.room.encrypted", sender, content });

  const keys = { "curve25519:OLD": curve25519, "ed25519:OLD": ed25519 };
  const signed = { algorithms: [content.algorithm, encryption.algorithm], device_id: "OLD", keys, user_id: sender };
  const signatures = { [sender]: { "ed25519:OLD": account.sign(JSON.stringify(signed)) } };
  return new Login(sender, "OLD").call("POST", "keys/upload", { device_keys: { ...signed, signatures } });
}

export async function useMatrixCrypto() {
  const alice = await logIn("@alice:x", "ALICE");
  await restoreOldCopy(alice);
  const [bob, carol, dave] = [
    await logIn("@bob:x", "BOB"),
    await logIn("@carol:x", "CAROL"),
    await logIn("@dave:x", "DAVE"),
  ];
  const { crypto } = alice;

  // Identities and trust.
  const { recoveryKey } = await crypto.setUpRecovery();
  for (const other of [bob, dave]) await other.crypto.setUpRecovery();
  await crypto.crossSigning.signUser(await crypto.getIdentity(bob.userId));
  await crypto.dehydration.start({ recoveryKey });
  await crypto.roomEncryption(ROOM, encryption);

  // Messages, and history in both directions.
  await alice.sync();
  const events = {
    signed: await bob.say(ROOM, "signed", [alice]),
    unsigned: await carol.say(ROOM, "unsigned", [alice]),
  };
  events.withheld = await bob.say("!private:x", "withheld", [alice], { strategy: "verified" });
  events.unshared = await bob.say("!past:x", "unshared", [], { historyVisibility: "joined" });
  events.shared = await bob.say("!past:x", "shared", []);
  events.offered = await bob.say("!offered:x", "offered", []);
  for (const roomId of ["!past:x", "!offered:x"]) await bob.crypto.history.share(roomId, alice.userId, SHARED);
  await alice.sync();
  await crypto.history.accept("!past:x", bob.userId);
  await crypto.history.share(ROOM, dave.userId, SHARED);
  await crypto.setDeviceTrust(carol, "blocked");
  events.own = await alice.say(ROOM, "own", [bob, carol]);
  // The server shows one message under another sender first.
  await alice.read({ ...events.shared, sender: carol.userId, event_id: "$rival" });
  for (const name of ["signed", "unsigned", "shared", "own"]) await alice.read(events[name]);
  await alice.sync();
  await bob.sync();

  // The outage.
  alice.failing = /PUT .*account_data/;
  await assert.rejects(crypto.setUpRecovery({ replace: "recovery-key" }), OUTAGE);
  alice.failing = /sendToDevice|room_keys\/keys|keys\/(upload|claim|signatures)|download/;
  await assert.rejects(crypto.history.accept("!offered:x", bob.userId), OUTAGE);
  await assert.rejects(crypto.crossSigning.signUser(await crypto.getIdentity(dave.userId)), OUTAGE);
  await assert.rejects(alice.say("!unsent:x", "unsent", [bob]), OUTAGE);
  await assert.rejects(crypto.backup.upload(), OUTAGE);
  const [second, unsigned] = [await logIn(alice.userId, "SECOND"), await logIn(alice.userId, "UNSIGNED")];
  await alice.hear();
  await crypto.getDevices([alice.userId]);
  await crypto.setDeviceTrust(second, "verified");
  await assert.rejects(alice.read(events.withheld), { reason: "m.unverified" });
  for (const login of [second, unsigned]) await login.crypto.crossSigning.requestSecrets();
  await writeFromUnlistedDevice(alice, "@erin:down");
  await bob.crypto.sendToDevice([alice], "org.example.last", { n: 2 });
  spendKeys(alice, 45);
  await alice.hear();
  await assert.rejects(crypto.flush(), OUTAGE);
  // This begins a search for keys that the backup lacks.
  await crypto.backup.disable();
  await crypto.backup.enable();

  // On a session that has been answered, and not yet heard.
  await bob.crypto.sendToDevice([alice], "org.example.unheard", { n: 3 });
  const { userId, deviceId, device, store, since } = alice;
  return {
    ...{ store, server, pickleKey, since, files, events, encryption },
    self: { userId, deviceId, ed25519: device.deviceEd25519Key },
    crossSigningKeys: await crypto.crossSigning.exportKeys(),
  };
}
