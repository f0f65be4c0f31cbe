// A machine with no face and no server, for tests that give it one step at a time.
import { Account, PkSigning } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { canonicalJson } from "olm-ts/matrix";
import { runAsync } from "../../../../../src/crypto/async/run.js";
import { beginSession, wipeSessions } from "../../../../../src/device/olm/sessions.js";
import { queryRequest } from "../../../../../src/matrix/machine/devices/query.js";
import { getPublished, getUser, putUser } from "../../../../../src/matrix/machine/devices/users.js";
import { addSession } from "../../../../../src/matrix/machine/olm/sessions.js";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { listOwedWork } from "../../../../../src/matrix/machine/owed.js";
import { worded } from "../../../../support/errors.mjs";
import { MEGOLM, OLM } from "../../../../support/matrix/accounts.js";

export { HOUR, MEGOLM, OLM, ROOM } from "../../../../support/matrix/accounts.js";
export const [ALICE, BOB, CAROL] = ["@alice:test", "@bob:test", "@carol:test"];
export const [MINUTE, DAY] = [60_000, 86_400_000];
export const START = 1_700_000_000_000;

const POLICY = { identityChangeStopsSending: true, asksBeforePublishing: true, asksAboutSenders: true };

/** What a claim does for one device. */
export async function createSession(tx, device, oneTimeKey) {
  const session = await runAsync(beginSession(tx, device.curve25519, oneTimeKey));
  await addSession(tx, device, session).finally(() => wipeSessions(session));
}

export class Bench {
  time = START;
  changes = [];

  /** Alice's device `OWN`. */
  static async open({ policy, subjects = [], store = new MemoryStore(), userId = ALICE } = {}) {
    const bench = Object.assign(new Bench(), { store });
    bench.device = await OlmDevice.open({ store, pickleKey: "a key for tests", now: () => bench.time });
    const options = { userId, deviceId: "OWN", policy: { ...POLICY, ...policy }, subjects };
    bench.machine = await openMachine(bench.device, options);
    bench.machine.listeners.add((change) => bench.changes.push(change));
    return bench;
  }

  transact = (work) => this.machine.database.transact(work);
  /** Commits one part of a step. */
  step = (part, ...values) => this.transact((tx) => part(this.machine, tx, ...values));
  inTx = (part, ...values) => this.transact((tx) => part(tx, ...values));
  get = (type, ...ids) => this.transact((tx) => tx.get(tx.key(type, ...ids)));
  put = (type, ids, value) => this.transact((tx) => tx.put(tx.key(type, ...ids), value));
  user = (userId = BOB) => this.step(getUser, userId);
  published = (userId = BOB) => this.inTx(getPublished, userId);

  /** Changes what is stored of a user. */
  async edit(userId, { trust, ...list }) {
    const user = await this.user(userId);
    await this.inTx(putUser, { ...user, ...list, trust: { ...user.trust, ...trust } });
  }

  async query(userIds = [BOB], track = true) {
    return queryRequest(this.machine, await Promise.all(userIds.map(this.user)), track);
  }

  /** Has the server show these devices of a user, and these cross-signing keys. */
  async list(devices, identity = {}, userId = BOB) {
    await (await this.query([userId])).succeeded(listing(userId, devices, identity));
    return this.user(userId);
  }

  async owed(kind) {
    return (await listOwedWork(this.machine.database)).filter((work) => work.kind === kind);
  }

  /** The changes of one type since the last call. */
  told(type) {
    return this.changes.splice(0).filter((change) => change.type === type);
  }

  warnings() {
    return this.told("warning").map(({ warning }) => worded(warning));
  }

  async versions() {
    return (await this.store.list("", { limit: 100_000 })).map(({ key, version }) => `${key} ${version}`);
  }
}

export const listing = (userId, devices, { master, selfSigning, userSigning } = {}) => ({
  device_keys: {
    [userId]: Array.isArray(devices) ? Object.fromEntries(devices.map((keys) => [keys.device_id, keys])) : devices,
  },
  master_keys: { [userId]: master },
  self_signing_keys: { [userId]: selfSigning },
  user_signing_keys: { [userId]: userSigning },
});

/** Adds the signature of a cross-signing key, or with `keyName` a device's. */
export function signed(object, signer, userId = BOB, keyName = signer.publicKey) {
  const { signatures = {}, ...covered } = object;
  const own = { ...signatures[userId], [`ed25519:${keyName}`]: signer.sign(canonicalJson(covered)) };
  return { ...object, signatures: { ...signatures, [userId]: own } };
}

/** A device outside any store. `keys` are its signed device keys. */
export function deviceOf(deviceId = "PHONE", userId = BOB, extra = {}, account = Account.create()) {
  const { ed25519, curve25519 } = account.identityKeys;
  const publicKeys = { [`ed25519:${deviceId}`]: ed25519, [`curve25519:${deviceId}`]: curve25519 };
  const object = { user_id: userId, device_id: deviceId, algorithms: [OLM, MEGOLM], keys: publicKeys, ...extra };
  const sign = (other) => signed(other, account, userId, deviceId);
  const oneTimeKey = () => Object.values(account.generateOneTimeKeys(1).created)[0];
  return { account, userId, deviceId, ed25519, curve25519, keys: sign(object), sign, oneTimeKey };
}

export const newSigner = () => PkSigning.fromSeed(crypto.getRandomValues(new Uint8Array(32)));

export const keyObject = ({ publicKey }, usage, userId = BOB) => ({
  user_id: userId,
  usage: [usage],
  keys: { [`ed25519:${publicKey}`]: publicKey },
});

/** Cross-signing keys as a server shows them, with their `signers`. */
export function identityOf(userId = BOB) {
  const signers = { master: newSigner(), selfSigning: newSigner(), userSigning: newSigner() };
  return {
    signers,
    masterKey: signers.master.publicKey,
    master: keyObject(signers.master, "master", userId),
    selfSigning: signed(keyObject(signers.selfSigning, "self_signing", userId), signers.master, userId),
    userSigning: signed(keyObject(signers.userSigning, "user_signing", userId), signers.master, userId),
    vouch: (keys) => signed(keys, signers.selfSigning, userId),
  };
}

/** A device as it is stored, for steps that check no signature. */
export const known = (deviceId, facts = {}) => ({
  deviceId,
  ed25519: `ed ${deviceId}`,
  curve25519: `curve ${deviceId}`,
  listed: true,
  resets: 0,
  ...facts,
});

/** A user as the steps read one. */
export const userOf = ({ trust, userId = BOB, ...facts } = {}) => ({
  userId,
  changes: 0,
  fetched: 0,
  devices: [],
  refused: [],
  verification: "unverified",
  ...facts,
  trust: { userId, signers: [], withdrawn: [], wasVerified: false, trustedSigners: [], marks: [], ...trust },
});

export const many = (length, make) => Array.from({ length }, (_, i) => make(i));
export const idsOf = (devices) => devices.map(({ deviceId }) => deviceId);
export const askedIn = (requests) => requests.map(({ body }) => Object.keys(body.device_keys));

/** A function that makes Olm events from an outside device to the bench's, on one session. */
export async function writerOf(bench, from) {
  const { self } = bench.machine;
  const [key] = Object.values((await bench.device.generateOneTimeKeys(1)).created);
  const session = from.account.createOutboundSession(self.curve25519, key);
  return (changes = {}) => {
    const payload = {
      ...{ type: "org.example.test", content: {}, sender: from.userId, keys: { ed25519: from.ed25519 } },
      ...{ recipient: self.userId, recipient_keys: { ed25519: self.ed25519 }, ...changes },
    };
    return olmEventOf(from, self, session.encrypt(JSON.stringify(payload)));
  };
}

export const olmEventOf = ({ userId, curve25519 }, to, message = { type: 1, body: "AAAA" }) => ({
  type: "m.room.encrypted",
  sender: userId,
  content: { algorithm: OLM, sender_key: curve25519, ciphertext: { [to.curve25519]: message } },
});

/** A reply to /keys/claim with a key of each. */
export function claimReply(...devices) {
  const keys = {};
  for (const { userId, deviceId, sign, oneTimeKey } of devices) {
    (keys[userId] ??= {})[deviceId] = { "signed_curve25519:A": sign({ key: oneTimeKey() }) };
  }
  return { one_time_keys: keys };
}

/** An outside device as something is sent to it. */
export const targetOf = ({ userId, deviceId, ed25519, curve25519 }, facts) => ({
  userId,
  ...known(deviceId, { ed25519, curve25519, ...facts }),
});

/** The ids of the devices that a claim or a to-device request names. */
export const namedIn = ({ body }) => Object.values(body.one_time_keys ?? body.messages).flatMap(Object.keys);
