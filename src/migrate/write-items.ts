// Writes one batch of a migration, and says what became of each item.
import { importOutboundGroupSession, outboundGroupRecordKey } from "../device/megolm/outbound.js";
import { seenEventRecordKey } from "../device/megolm/replays.js";
import type { RoomKeyOutcome } from "../device/megolm/room-key.js";
import { addRoomKeys, recordKeyOf } from "../device/megolm/room-keys.js";
import { noteImportedHandshake } from "../device/olm/receive.js";
import { importSession, peerRecordKey, sessionsWith } from "../device/olm/sessions.js";
import { encodeBase64 } from "../encoding/base64.js";
import { wipe } from "../encoding/bytes.js";
import { isRefusal, OlmError, type OlmErrorCode } from "../errors.js";
import { markBackedUp } from "../matrix/machine/backup/records.js";
import { backupQueue } from "../matrix/machine/backup/target.js";
import type { Machine } from "../matrix/machine/machine.js";
import { putSettings } from "../matrix/machine/rooms/settings.js";
import { putWithheld } from "../matrix/machine/rooms/withheld.js";
import { sessionIdOf } from "../olm/handshake.js";
import type { AccountState } from "../state/account.js";
import { outboundGroupSecrets } from "../state/megolm.js";
import type { Named } from "../storage/seal.js";
import type { Transaction } from "../storage/transaction.js";
import type { FoundDevice } from "./found.js";
import type { Item, OlmItem, OutboundItem, RoomKeyItem } from "./items.js";
import { addDevices } from "./matrix/devices.js";
import { addIdentity, addTrackedUser } from "./matrix/identities.js";
import { putSender, putSharing, senderKeysOf } from "./matrix/rooms.js";
import { addSecret } from "./matrix/secrets.js";

export type Outcome = RoomKeyOutcome | OlmError;

export interface WriteRun {
  readonly machine: Machine;
  readonly account: AccountState;
  /** Whether an earlier migration has finished. Then only what cannot go stale is taken. */
  readonly mayHaveRun: boolean;
  /** A dry run still sees the records that a real one would have dropped. */
  readonly seesLeftovers: boolean;
}

const ITEM_FAULTS: readonly OlmErrorCode[] = [
  "BAD_SECRET",
  "INVALID_BASE64",
  "INVALID_KEY",
  "LIMIT_EXCEEDED",
  "STORE_CORRUPTED",
];

/** An item that is odd, or meets a stored record that is damaged, costs that item alone. */
function asOutcome(error: unknown): Outcome {
  if (error instanceof OlmError && ITEM_FAULTS.includes(error.code)) return error;
  throw error;
}

const notRestored = (): OlmError =>
  new OlmError("STALE_SOURCE", "The device has been migrated before, and a session it lacks may repeat keys if added");

async function addOlmSession(run: WriteRun, tx: Transaction, item: OlmItem): Promise<Outcome> {
  const { theirKey, state, lastReceived } = item;
  if (run.mayHaveRun) {
    const id = sessionIdOf(state.keys);
    return (await sessionsWith(tx, theirKey)).some((entry) => entry.sessionId === id) ? "kept" : notRestored();
  }
  try {
    await noteImportedHandshake(tx, run.account, state);
  } catch (error) {
    if (isRefusal(error)) return error;
    throw error;
  }
  return (await importSession(tx, theirKey, state, lastReceived)) || run.seesLeftovers ? "added" : "kept";
}

async function addOutbound(run: WriteRun, tx: Transaction, { state, sharing }: OutboundItem): Promise<Outcome> {
  const sessionId = encodeBase64(state.signingKey.publicKey);
  if (run.mayHaveRun) {
    const stored = tx.peek(outboundGroupRecordKey(tx, sessionId));
    if (stored) wipe(...outboundGroupSecrets(stored));
    return stored ? "kept" : notRestored();
  }
  if (!(await importOutboundGroupSession(tx, state))) return run.seesLeftovers ? "added" : "kept";
  if (sharing) putSharing(tx, sessionId, sharing);
  return "added";
}

async function addKeys(run: WriteRun, tx: Transaction, items: readonly RoomKeyItem[]): Promise<Outcome[]> {
  const placed = items.map(({ key: offered, facts }) => ({
    offered,
    facts,
    key: recordKeyOf(tx, offered),
    sender: facts && senderKeysOf(tx, offered, facts),
  }));
  await tx.load(placed.flatMap(({ key, sender }) => [key, ...(sender?.keys ?? [])]));
  const outcomes = await addRoomKeys(tx, placed);
  const changes = [];
  for (const [i, { offered, facts, key, sender }] of placed.entries()) {
    const outcome = outcomes[i];
    if (outcome === undefined || outcome instanceof OlmError) continue;
    if (sender) putSender(tx, sender);
    const version = run.mayHaveRun ? undefined : facts?.backedUpTo;
    if (version !== undefined) markBackedUp(tx, key, offered, { version });
    if (outcome !== "kept") changes.push({ name: key.name, key: offered, outcome });
  }
  // The device may have turned its backup on since.
  if (run.mayHaveRun && changes.length > 0) await backupQueue.onRoomKeys?.(run.machine, tx, changes);
  return outcomes;
}

async function addOne(
  run: WriteRun,
  tx: Transaction,
  item: Exclude<Item, RoomKeyItem | FoundDevice>,
): Promise<Outcome> {
  if (item.kind === "olmSessions") return addOlmSession(run, tx, item);
  if (item.kind === "outboundGroupSessions") return addOutbound(run, tx, item);
  if (item.kind === "replayRecords") {
    const key = seenEventRecordKey(tx, item.seen);
    if (tx.peek(key)) return "kept";
    tx.put(key, item.seen);
    return "added";
  }
  // Since then the user may have withdrawn a verification, or deleted a secret.
  if (run.mayHaveRun) return "kept";
  if (item.kind === "identities") return (await addIdentity(run.machine, tx, item)) ?? "added";
  if (item.kind === "trackedUsers") await addTrackedUser(run.machine, tx, item);
  else if (item.kind === "secrets") await addSecret(run.machine, tx, item);
  else if (item.kind === "roomSettings") putSettings(tx, item.roomId, item.settings);
  else putWithheld(tx, item, item.sender, item.code);
  return "added";
}

/** The record that decides what becomes of an item, for the kinds that come in their thousands. */
function keysOf(tx: Transaction, item: Item): Named[] {
  if (item.kind === "olmSessions") return [peerRecordKey(tx, item.theirKey)];
  if (item.kind === "replayRecords") return [seenEventRecordKey(tx, item.seen)];
  if (item.kind !== "outboundGroupSessions") return [];
  return [outboundGroupRecordKey(tx, encodeBase64(item.state.signingKey.publicKey))];
}

/** The items are all of one kind. */
export async function writeItems(run: WriteRun, tx: Transaction, items: readonly Item[]): Promise<Outcome[]> {
  const roomKeys = items.filter((item) => item.kind === "roomKeys");
  if (roomKeys.length > 0) return addKeys(run, tx, roomKeys);
  const devices = items.filter((item) => item.kind === "devices");
  if (devices.length > 0) {
    const refusals = run.mayHaveRun ? undefined : await addDevices(run.machine, tx, devices);
    return devices.map((device) => (refusals ? (refusals.get(device) ?? "added") : "kept"));
  }
  await tx.load(items.flatMap((item) => keysOf(tx, item)));
  const outcomes: Outcome[] = [];
  for (const item of items) {
    if (item.kind === "roomKeys" || item.kind === "devices") continue;
    outcomes.push(await tx.savepoint(() => addOne(run, tx, item)).catch(asOutcome));
  }
  return outcomes;
}
