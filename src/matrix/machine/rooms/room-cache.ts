// Reading and writing a room's two records, which list every device in it.
import { outboundGroupRecordKey } from "../../../device/megolm/outbound.js";
import type { Named } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import { restoredRecord } from "../own-keys/records.js";
import { CachedRecord, RecordCache } from "../records/cache.js";
import { roomRecords, sharingRecords, type RoomRecord, type SharingRecord } from "./records.js";

/** Of sealed bytes: rooms of some 100,000 devices in all. */
const MAX_CACHED_BYTES = 4 * 1024 * 1024;

const cache = /* @__PURE__ */ new RecordCache(
  MAX_CACHED_BYTES,
  (tx, roomId) => ({
    room: new CachedRecord(tx.key(roomRecords, roomId)),
    sharing: new CachedRecord(tx.key(sharingRecords, roomId)),
  }),
  ({ room, sharing }) => room.size + sharing.size,
);

/** The records that sending in a room reads, apart from its members'. With these loaded, it needs no further trip. */
export function roomRecordKeys(tx: Transaction, roomId: string): Named[] {
  const { room, sharing } = cache.entry(tx, roomId);
  const keys = [room.key, sharing.key, tx.key(restoredRecord)];
  return room.guess ? [...keys, outboundGroupRecordKey(tx, room.guess.sessionId)] : keys;
}

export async function getRoom(tx: Transaction, roomId: string): Promise<RoomRecord | undefined> {
  const entry = cache.entry(tx, roomId);
  await tx.load([entry.room.key]);
  const room = entry.room.peek(tx);
  cache.keep(tx, roomId, entry);
  return room;
}

export async function getSharing(tx: Transaction, roomId: string): Promise<SharingRecord | undefined> {
  const entry = cache.entry(tx, roomId);
  await tx.load([entry.sharing.key]);
  const sharing = entry.sharing.peek(tx);
  cache.keep(tx, roomId, entry);
  return sharing;
}

export function putRoom(tx: Transaction, roomId: string, room: RoomRecord): void {
  const entry = cache.entry(tx, roomId);
  entry.room.put(tx, room);
  cache.keep(tx, roomId, entry);
}
