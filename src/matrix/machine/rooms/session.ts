// The Megolm session that we send on in a room: when it is replaced, and who has been given it.
import * as groups from "../../../device/megolm/outbound.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { addressKey } from "../../formats/device-keys.js";
import { entriesOf, field, type JsonObject } from "../../formats/fields.js";
import { getUser, type Target } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { restoredRecord } from "../own-keys/records.js";
import { isWithin } from "../pacing.js";
import { refusalOrThrow } from "../refusal.js";
import { roomRecords, sharingRecords, type RoomRecord, type SharingRecord } from "./records.js";
import { getRoom, getSharing, putRoom, roomRecordKeys } from "./room-cache.js";
import { addRoomKeyFrom } from "./senders.js";
import type { Rotation } from "./settings.js";

export const NOT_YET_SENT = -1;

export interface RoomSession {
  readonly room: RoomRecord;
  readonly sharing: SharingRecord;
  /** The index of its next message. */
  readonly messageIndex: number;
}

/** Whether a key made under this visibility may be passed on to those who are invited later. */
export const isHistoryShared = (visibility: string | undefined): boolean =>
  visibility === "shared" || visibility === "world_readable";

/** A session of release 0.1.0 has no such record. */
const sharingIn = (stored: SharingRecord | undefined, sessionId: string): SharingRecord =>
  stored?.sessionId === sessionId ? stored : { sessionId, restores: 0, pending: [], withheld: {} };

/** The session that we send on, whether or not it is fit for another message. */
export async function currentSession(tx: Transaction, roomId: string): Promise<RoomSession | undefined> {
  await tx.load(roomRecordKeys(tx, roomId));
  const room = await getRoom(tx, roomId);
  if (!room) return undefined;
  const { sessionId } = room;
  const sharing = sharingIn(await getSharing(tx, roomId), sessionId);
  // A later copy of a restored store has used the next indexes.
  if (sharing.restores !== (tx.peek(tx.key(restoredRecord))?.count ?? 0)) return undefined;
  // A migration that is run again drops the sessions that it finds.
  const messageIndex = await groups.nextMessageIndex(tx, sessionId).catch(refusalOrThrow);
  return messageIndex instanceof OlmError ? undefined : { room, sharing, messageIndex };
}

export interface SessionRules {
  readonly rotation: Rotation;
  readonly historyVisibility?: string | undefined;
}

/**
 * The session to send on. It is new if the last is used up, too old, made under another history visibility, or known
 * to a device that is not a target.
 * @param justShared A session that is not too old, however long sharing it took.
 */
export async function sessionFor(
  machine: Machine,
  tx: Transaction,
  roomId: string,
  targets: ReadonlyMap<string, Target>,
  { rotation, historyVisibility }: SessionRules,
  justShared: string | undefined,
): Promise<RoomSession> {
  const current = await currentSession(tx, roomId);
  const isUsable =
    current &&
    !current.sharing.isRetired &&
    current.messageIndex < rotation.messages &&
    (current.room.sessionId === justShared || isWithin(tx.now(), current.room.createdAt, rotation.periodMs)) &&
    current.sharing.historyVisibility === historyVisibility &&
    Object.keys(current.room.holders).every((holder) => targets.has(holder));
  if (isUsable) return current;

  await discardSessions(tx, [roomId]);
  const { userId, curve25519, ed25519 } = machine.self;
  const sessionId = await groups.createOutboundGroupSession(tx);
  await addRoomKeyFrom(tx, await getUser(machine, tx, userId), {
    roomId,
    senderKey: curve25519,
    sessionId,
    sessionKey: (await groups.getOutboundGroupSessionKey(tx, sessionId)).key,
    keysClaimed: { ed25519 },
    origin: "own",
    sharedHistory: isHistoryShared(historyVisibility),
  });
  const room = { sessionId, createdAt: tx.now(), holders: {} };
  const restores = (await tx.get(tx.key(restoredRecord)))?.count ?? 0;
  const sharing = { sessionId, historyVisibility, restores, pending: [], withheld: {} };
  putRoom(tx, roomId, room);
  tx.put(tx.key(sharingRecords, roomId), sharing);
  return { room, sharing, messageIndex: 0 };
}

/** Makes the next event in each room use a new key. Says whether any had one. What is owed of the old key stays owed. */
export async function discardSessions(tx: Transaction, roomIds: readonly string[]): Promise<boolean> {
  if (roomIds.length === 0) return false;
  const rooms = await tx.getMany(roomIds.map((roomId) => tx.key(roomRecords, roomId)));
  for (const [i, roomId] of roomIds.entries()) {
    const room = rooms[i];
    if (!room) continue;
    groups.discardOutboundGroupSession(tx, room.sessionId);
    tx.delete(tx.key(roomRecords, roomId));
    tx.delete(tx.key(sharingRecords, roomId));
  }
  return rooms.some((room) => room !== undefined);
}

/** As {@link discardSessions}, for a face that shares and encrypts in two calls: an event between them can still go. */
export async function retireSession(tx: Transaction, roomId: string): Promise<boolean> {
  const sharing = (await currentSession(tx, roomId))?.sharing;
  if (sharing && !sharing.isRetired) tx.put(tx.key(sharingRecords, roomId), { ...sharing, isRetired: true });
  return sharing !== undefined;
}

function putHolders(tx: Transaction, roomId: string, room: RoomRecord, changes: [string, number][]): void {
  if (changes.length === 0) return;
  putRoom(tx, roomId, { ...room, holders: { ...room.holders, ...Object.fromEntries(changes) } });
}

/** Before the key leaves: from now on these devices may have it, even if we never hear that it was sent. */
export function noteOffered(tx: Transaction, roomId: string, room: RoomRecord, targets: readonly Target[]): void {
  const added = targets.map(addressKey).filter((address) => field(room.holders, address) === undefined);
  const changes = added.map((address): [string, number] => [address, NOT_YET_SENT]);
  putHolders(tx, roomId, room, changes);
}

/** Which key a to-device message carries. */
export interface KeyDelivery {
  readonly roomId: string;
  readonly sessionId: string;
  /** By `addressKey`: the device's `resets` when the message was made. */
  readonly resets: Readonly<Record<string, number>>;
}

/** A device counts as having the key only once the server has accepted the message for it. */
export async function confirmHolders(tx: Transaction, delivery: KeyDelivery, messages: JsonObject): Promise<void> {
  const room = await getRoom(tx, delivery.roomId);
  if (room?.sessionId !== delivery.sessionId) return;
  const changes = Object.entries(messages).flatMap(([userId, devices]) =>
    entriesOf(devices).map(([deviceId]): [string, number] => {
      const address = addressKey({ userId, deviceId });
      return [address, Math.max(delivery.resets[address] ?? NOT_YET_SENT, room.holders[address] ?? NOT_YET_SENT)];
    }),
  );
  putHolders(tx, delivery.roomId, room, changes);
}

/** Undefined if that session has been replaced. It spares opening the room's list of holders, which may be long. */
export async function sharingOf(tx: Transaction, roomId: string, sessionId: string) {
  const stored = await getSharing(tx, roomId);
  if ((await groups.nextMessageIndex(tx, sessionId).catch(refusalOrThrow)) instanceof OlmError) return undefined;
  return sharingIn(stored, sessionId);
}
