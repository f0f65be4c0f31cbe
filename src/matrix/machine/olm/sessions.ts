// Which Olm session belongs to which device. Sessions are stored by Curve25519 key, and any device can list another's.
import { receiveMessage } from "../../../device/olm/receive.js";
import * as sessions from "../../../device/olm/sessions.js";
import { OlmError } from "../../../errors.js";
import type { RawMessage } from "../../../olm/message.js";
import type { SessionState } from "../../../state/session.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { DeviceKeys } from "../../formats/device-keys.js";
import { field } from "../../formats/fields.js";
import { restoredRecord } from "../own-keys/records.js";
import { claimantRecords, ownerRecords } from "./records.js";

/** The specification asks that at least this many be kept with each device. */
const MIN_SESSIONS_PER_DEVICE = 4;

/** `impostor` is a device that lists a Curve25519 key which another has proved to be its own. */
export type SessionChoice = { readonly sessionId: string; readonly isUnowned: boolean } | "none" | "impostor";

type Keys = Pick<DeviceKeys, "ed25519" | "curve25519">;

export const sessionListKeys = (tx: Transaction, { curve25519 }: Pick<Keys, "curve25519">) => ({
  peer: sessions.peerRecordKey(tx, curve25519),
  owner: tx.key(ownerRecords, curve25519),
  claimants: tx.key(claimantRecords, curve25519),
});

/** Reads in one trip what {@link addSession} needs for each. */
export async function loadSessionLists(tx: Transaction, devices: readonly Keys[]) {
  const items = devices.map((device) => ({ device, keys: sessionListKeys(tx, device) }));
  await tx.load([tx.key(restoredRecord), ...items.flatMap(({ keys }) => Object.values(keys))]);
  return items;
}

/** A later copy of a restored store has used the next message keys of every session that is older than this. */
export function oldestUsable(tx: Transaction): number {
  const restoredAt = tx.peek(tx.key(restoredRecord))?.time ?? -Infinity;
  return restoredAt <= tx.now() ? restoredAt : -Infinity;
}

/** Decrypts. A session from before a restore keeps its time and place, or a replayed message would revive it. */
export async function receiveFrom(tx: Transaction, curve25519: string, message: RawMessage, maxSteps: number) {
  const key = sessions.peerRecordKey(tx, curve25519);
  await tx.load([key, tx.key(restoredRecord)]);
  const oldest = oldestUsable(tx);
  const before = oldest > -Infinity ? tx.peek(key) : undefined;
  const received = await receiveMessage(tx, curve25519, message, maxSteps);
  const entry = before?.sessions.find(({ sessionId }) => sessionId === received.sessionId);
  if (before && entry && entry.lastReceived < oldest) tx.put(key, before);
  return received;
}

/** For each device, the session to send on. Two trips to the store for them all. */
export async function chooseSessions(tx: Transaction, devices: readonly Keys[]): Promise<SessionChoice[]> {
  if (devices.length === 0) return [];
  const items = await loadSessionLists(tx, devices);
  const oldest = oldestUsable(tx);
  const choices = items.map(({ device: { ed25519, curve25519 }, keys }) => {
    const owner = tx.peek(keys.owner);
    if ((owner ?? ed25519) !== ed25519) return "impostor";
    const claimants = tx.peek(keys.claimants);
    const entry = tx
      .peek(keys.peer)
      ?.sessions.find(({ sessionId }) => (field(claimants, sessionId) ?? ed25519) === ed25519);
    if (!entry || entry.lastReceived < oldest) return "none";
    const { sessionId } = entry;
    const isUnowned = owner === undefined && field(claimants, sessionId) === undefined;
    return { sessionId, isUnowned, key: sessions.sessionRecordKey(tx, curve25519, sessionId) };
  });
  await tx.load(choices.flatMap((choice) => (typeof choice === "string" ? [] : choice.key)));
  // One whose record was deleted, as a damaged one may be, counts as none.
  return choices.map((choice) => (typeof choice === "string" || tx.sealed(choice.key) ? choice : "none"));
}

/** Notes that a session is this device's, unless the holder of its Curve25519 key is known. */
export async function assignSession(tx: Transaction, { ed25519, curve25519 }: Keys, sessionId: string): Promise<void> {
  if ((await tx.get(tx.key(ownerRecords, curve25519))) !== undefined) return;
  const key = tx.key(claimantRecords, curve25519);
  const before = Object.entries((await tx.get(key)) ?? {});
  const present = before.length > 0 ? await sessions.sessionsWith(tx, curve25519) : [];
  const kept = before.filter(([id]) => present.some((entry) => entry.sessionId === id));
  tx.put(key, Object.fromEntries([...kept, [sessionId, ed25519]]));
}

const impostorError = (): OlmError =>
  new OlmError("IDENTITY_KEY_MISMATCH", "The device lists another's Curve25519 key");

/**
 * Stores a new session as that of the device which signed its one-time key, and displaces no other device's.
 * @throws {OlmError} `IDENTITY_KEY_MISMATCH` if another has proved the Curve25519 key to be theirs, as they may while a
 * claim is on its way. From then on every session under that key counts as theirs.
 */
export async function addSession(tx: Transaction, device: Keys, session: SessionState): Promise<void> {
  const { ed25519, curve25519 } = device;
  if (((await tx.get(tx.key(ownerRecords, curve25519))) ?? ed25519) !== ed25519) throw impostorError();
  const claimants = await tx.get(tx.key(claimantRecords, curve25519));
  const sessionId = await sessions.addOutboundSession(tx, curve25519, session, (entries) =>
    entries
      .filter((entry) => (field(claimants, entry.sessionId) ?? ed25519) === ed25519)
      .slice(MIN_SESSIONS_PER_DEVICE - 1),
  );
  await assignSession(tx, device, sessionId);
}

/** The holder of a Curve25519 key has named their Ed25519 key on this session. Sessions with other claimants go. */
export async function noteOwner(tx: Transaction, { ed25519, curve25519 }: Keys, sessionId: string): Promise<void> {
  const [owner, key] = [tx.key(ownerRecords, curve25519), tx.key(claimantRecords, curve25519)];
  await tx.load([owner, key]);
  if (tx.peek(owner) !== ed25519) tx.put(owner, ed25519);
  const claimants = tx.peek(key);
  if (!claimants) return;
  tx.delete(key);
  const others = Object.keys(claimants).filter((id) => id !== sessionId && claimants[id] !== ed25519);
  await sessions.deleteSessions(tx, curve25519, others);
}
