import { PkSigning } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { Homeserver } from "../../../../support/homeserver/index.mjs";
import { Peer } from "../support.js";
import { contents } from "../../../../support/matrix/accounts.js";

export const ALICE = "@alice:test";
export const BOB = "@bob:test";
export const MASTER = "m.cross_signing.master";
export const SELF_SIGNING = "m.cross_signing.self_signing";
export const USER_SIGNING = "m.cross_signing.user_signing";
export const BACKUP = "m.megolm_backup.v1";

export const publicKeyOf = (secret) => PkSigning.fromSeed(Buffer.from(secret, "base64")).publicKey;

/** Each failure of a sync, as its code and any reason. */
export const causesOf = ({ failures }) => failures.map(({ error }) => [error.code, error.reason].join(" ").trim());

/** An account of Alice's whose device `old` holds the cross-signing keys. Each further login has the same options. */
export async function account(options = {}) {
  const server = new Homeserver({ now: () => Date.now() });
  const keys = createCrossSigningKeys();
  const old = await Peer.open(server, ALICE, { ...options, deviceId: "OLD" });
  await old.crypto.crossSign(keys, { keepSigningKeys: true });
  // A first sync tells of no changes.
  await old.sync();

  /** With `signed`, it and every signed device verify each other. It keeps no key. */
  async function logIn(deviceId, { signed = false, ...own } = {}) {
    const peer = await Peer.open(server, ALICE, { ...options, ...own, deviceId });
    if (signed) await peer.crypto.crossSign(keys, { keepSigningKeys: false });
    await peer.sync();
    await peer.devicesOf(peer);
    await turn(old);
    return peer;
  }
  return { server, keys, old, logIn };
}

/** One turn of each one's sync loop, in order. Gives the last one's result. */
export async function turn(...peers) {
  let result;
  for (const peer of peers) {
    result = await peer.sync();
    await peer.crypto.flush();
  }
  return result;
}

export const addressOf = ({ userId, deviceId, device }) => ({ userId, deviceId, ed25519: device.deviceEd25519Key });

/** A second machine on the peer's store. `step(part, ...args)` commits one part of a step. */
export async function machineOf({ store, userId, deviceId }, subjects = []) {
  const device = await OlmDevice.open({ store, pickleKey: "a key for tests only, 32 bytes.." });
  const policy = { identityChangeStopsSending: true, asksBeforePublishing: true, asksAboutSenders: true };
  const machine = await openMachine(device, { userId, deviceId, policy, subjects });
  const changes = [];
  machine.listeners.add((change) => changes.push(change));
  return { machine, changes, step: (part, ...args) => machine.database.transact((tx) => part(machine, tx, ...args)) };
}

/** The contents of one type that the peer has sent since the last call, each with the device that it is `to`. */
export const sentBy = (peer, type) =>
  peer
    .sent(`sendToDevice/${type}/`)
    .flatMap(({ messages }) => Object.values(messages).flatMap(Object.entries))
    .map(([to, content]) => ({ to, ...content }));

/** The devices that the peer has written to over Olm since the last call. */
export const olmTargets = (peer) => sentBy(peer, "m.room.encrypted").map(({ to }) => to);

/** The kinds of work that the peer owes, but for its own keys and lists. */
export const owedBy = async (peer) =>
  (await peer.owed()).filter((kind) => kind !== "own-keys" && kind !== "device-list");

export const plain = (type, content, sender = ALICE) => ({ type, sender, content });

/** The records under these prefixes of `json/matrix-`. */
export const recordsOf = async ({ store }, ...kinds) =>
  (await contents(store)).filter(({ key }) => kinds.some((kind) => key.startsWith(`json/matrix-${kind}`)));
