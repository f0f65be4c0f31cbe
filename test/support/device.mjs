import assert from "node:assert";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { expect } from "vitest";
import { worded } from "../support/errors.mjs";
import { Olm } from "../support/libolm.mjs";
import { libolmAccount, libolmGroup } from "../support/pairs.mjs";

export const PICKLE_KEY = "a pickle key";
export const ROOM = "!room:example.org";
export const HOUR = 3_600_000;

export const open = (store = new MemoryStore(), options = {}) =>
  OlmDevice.open({ store, pickleKey: PICKLE_KEY, ...options });

/** A store whose `onGet` and `onCommit` stand in for those methods, and are given the real call to make or not. */
export class HookedStore {
  inner = new MemoryStore();
  onGet = (get) => get();
  onCommit = (commit) => commit();
  commits = 0;
  get = (keys) => this.onGet(() => this.inner.get(keys), keys);
  list = (prefix, page) => this.inner.list(prefix, page);
  commit = (change) => (this.commits++, this.onCommit(() => this.inner.commit(change), change));

  /** Replaces the next commit alone. */
  nextCommit(hook) {
    const usual = this.onCommit;
    this.onCommit = (...call) => ((this.onCommit = usual), hook(...call));
  }
}

export async function newDevice(options) {
  const store = new HookedStore();
  return { store, device: await open(store, options) };
}

export const recordsOf = (store, prefix = "") => store.list(prefix, { limit: 1_000_000 });

export const write = (store, entries) => store.commit({ conditions: new Map(), writes: new Map(entries) });

/** The OlmError that a promise rejects with. Fails on any other outcome. */
export async function rejection(promise) {
  const error = await promise.then(
    () => assert.fail("Expected an OlmError, but nothing was thrown"),
    (error) => error,
  );
  if (error?.name !== "OlmError") throw error;
  return worded(error);
}

export const codeOfRejection = async (promise) => (await rejection(promise)).code;

/** Asserts that `work` rejects with this code, and that no record was written. */
export async function expectRefusal(store, code, work) {
  const versions = async () => (await recordsOf(store)).map(({ key, version }) => `${key} ${version}`);
  const before = await versions();
  expect(await codeOfRejection(work())).toBe(code);
  expect(await versions()).toEqual(before);
}

export const onlyKey = ({ curve25519 }) => {
  assert.equal(Object.keys(curve25519).length, 1);
  return Object.values(curve25519)[0];
};

export const oneTimeKey = async (device) => Object.values((await device.generateOneTimeKeys(1)).created)[0];

export async function publishFallbackKey(device) {
  assert(await device.generateFallbackKey());
  const key = onlyKey(await device.getFallbackKey());
  await device.markKeysAsPublished([key]);
  return key;
}

/** Another device, on real libolm. */
export function peer(oneTimeKeys = 0) {
  const { account, identity, keys } = libolmAccount(oneTimeKeys);
  return {
    key: identity.curve25519,
    claimed: { ed25519: identity.ed25519 },
    oneTimeKeys: keys,
    sessionTo(device, key) {
      const session = new Olm.Session();
      session.create_outbound(account, device.deviceCurve25519Key, key);
      return session;
    },
    accept({ body }) {
      const session = new Olm.Session();
      session.create_inbound(account, body);
      return session;
    },
  };
}

/** A Megolm session of real libolm that has sent `count` messages, "0", "1" and so on. */
export function group(count = 0, sender = peer()) {
  const { theirs, sessionKey } = libolmGroup();
  const inbound = new Olm.InboundGroupSession();
  inbound.create(sessionKey);
  const [sessionKeys, messages] = [[sessionKey], []];
  for (let i = 0; i < count; i++) {
    messages.push(theirs.encrypt(String(i)));
    sessionKeys.push(theirs.session_key());
  }
  const id = theirs.session_id();
  const exportAt = (index) => inbound.export_session(index);
  return {
    id,
    sender,
    messages,
    sessionKeys,
    exportAt,
    add: (device, origin, key = sessionKey, { from = sender, room = ROOM } = {}) =>
      device.addInboundGroupSession(room, from.key, id, key, from.claimed, { origin }),
    read: (device, index, event = null) => device.decryptGroupMessage(ROOM, id, messages[index], event),
    entry: (fields = {}) => ({
      algorithm: "m.megolm.v1.aes-sha2",
      room_id: ROOM,
      sender_key: sender.key,
      session_id: id,
      session_key: exportAt(0),
      sender_claimed_keys: sender.claimed,
      forwarding_curve25519_key_chain: [],
      ...fields,
    }),
  };
}

/** A libolm session that reads the device's outbound group session from now on. */
export async function readerOf(device, sessionId, options) {
  const inbound = new Olm.InboundGroupSession();
  inbound.create((await device.getOutboundGroupSessionKey(sessionId, options)).key);
  return inbound;
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
