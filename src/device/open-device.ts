// What an open device holds in memory, where the steps of its transactions can reach it.
import { wipe } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import type { AccountState } from "../state/account.js";
import { ed25519Secrets } from "../state/keys.js";
import type { Database } from "../storage/database.js";
import type { Transaction } from "../storage/transaction.js";
import { forgetRoomKeysOf } from "./megolm/room-key-cache.js";
import type { RoomKeyChange } from "./megolm/room-key.js";

/** The part of an account that never changes. */
export type Identity = Pick<AccountState, "signingKey" | "identityKey">;

/** Runs in the transaction that added or improved these keys, so that what follows from them shares their commit. */
export type RoomKeyObserver = (tx: Transaction, changes: readonly RoomKeyChange[]) => Promise<void>;

interface OpenDevice {
  readonly identity: Identity;
  /** By Megolm session id, least recently used first. */
  readonly seeds: Map<string, Uint8Array>;
  observer?: RoomKeyObserver;
}

const devices = /* @__PURE__ */ new WeakMap<object, OpenDevice>();

/** For each identity that is read, since an attempt at opening that loses to another leaves one too. */
export function wipedOnClosing(database: Database, identity: Identity): Identity {
  database.onClosed(() => {
    wipe(...ed25519Secrets(identity.signingKey), identity.identityKey.privateKey);
  });
  return identity;
}

export function holdIdentity(database: Database, identity: Identity): void {
  const seeds = new Map<string, Uint8Array>();
  devices.set(database, { identity, seeds });
  database.onClosed(() => {
    wipe(...seeds.values());
  });
  database.onCachesStale(forgetRoomKeysOf);
}

function deviceOn(database: object) {
  const device = devices.get(database);
  if (!device) throw new OlmError("INVALID_STATE", "No device is open on this store");
  return device;
}

/** Shared with the device: not to be wiped. */
export const identityOf = (tx: Transaction): Identity => deviceOn(tx.owner).identity;

export const heldSeedsOf = (tx: Transaction): Map<string, Uint8Array> => deviceOn(tx.owner).seeds;

/** Replaces any earlier observer. */
export function observeRoomKeys(database: Database, observer: RoomKeyObserver): void {
  deviceOn(database).observer = observer;
}

export const roomKeyObserverOf = (tx: Transaction): RoomKeyObserver | undefined => devices.get(tx.owner)?.observer;
