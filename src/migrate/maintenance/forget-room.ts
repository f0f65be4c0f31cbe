// Records are named by hashes, so a room's are found by reading them all. Each commit deletes what stands or falls
// together, in an order that lets a second run find whatever the first one left.
import { BATCH_LENGTH } from "../../device/megolm/key-importer.js";
import { outboundGroupRecordKey } from "../../device/megolm/outbound.js";
import { eventRecords, outboundGroupRecords, roomKeyRecords } from "../../device/megolm/records.js";
import { sessionIdOfRoomKey, wipeRoomKey } from "../../device/megolm/room-keys.js";
import { withAccount } from "../../device/olm/account.js";
import { abortCheckOf, callbackOf, requireString } from "../../encoding/arguments.js";
import { OlmError, orRefusal } from "../../errors.js";
import { field } from "../../matrix/formats/fields.js";
import { evidenceRecords, roomRecords, senderRecords } from "../../matrix/machine/rooms/records.js";
import { settingsRecords, sharingRecords } from "../../matrix/machine/rooms/records.js";
import { identityKeysOf } from "../../olm/account-keys.js";
import type { Warned } from "../../pickle/format.js";
import { Database } from "../../storage/database.js";
import { type DeviceStore, withDeviceStore } from "../../storage/maintenance/sealed-store.js";
import { anyJsonRecords, type RecordType } from "../../storage/record-type.js";
import type { Named } from "../../storage/seal.js";
import type { Transaction } from "../../storage/transaction.js";

export interface ForgetOptions extends Warned {
  /** An `AbortSignal`. Once it is aborted, the call stops with `ABORTED`. */
  signal?: { readonly aborted: boolean };
}

/** How many of each this call deleted. */
export interface ForgetReport {
  roomKeys: number;
  replayRecords: number;
}

interface Run {
  readonly database: Database;
  readonly roomId: string;
  readonly checkAbort: () => void;
  readonly onDamaged: (error: OlmError) => void;
}

type Namer = Pick<Transaction, "key">;

interface Deletion {
  /** What is to go with the record. */
  readonly dependents?: readonly Named[];
  /** A room key that may have arrived since the keys were deleted. If it has, the record stays with it. */
  readonly unless?: Named | undefined;
}

/** `deletionOf` gives `undefined` for a record that stays. Gives the number that went. */
async function deleteWhere<Value>(
  run: Run,
  type: RecordType<Value>,
  deletionOf: (value: Value) => Deletion | undefined,
) {
  let [batch, size, count] = [new Array<Named & Deletion>(), 0, 0];
  const flush = async () => {
    const deletions = batch;
    [batch, size] = [[], 0];
    count += await run.database.transact(async (tx) => {
      await tx.load(deletions.flatMap(({ unless }) => unless ?? []));
      const due = deletions.filter(({ unless }) => !unless || !tx.sealed(unless));
      for (const { name, dependents = [] } of due) for (const key of [{ name }, ...dependents]) tx.delete(key);
      return due.length;
    }, "bulk");
  };
  for await (const { name, value } of run.database.scan(type, run.onDamaged)) {
    run.checkAbort();
    const deletion = deletionOf(value);
    if (!deletion) continue;
    batch.push({ name, ...deletion });
    size += 1 + (deletion.dependents?.length ?? 0);
    if (size >= BATCH_LENGTH) await flush();
  }
  await flush();
  return count;
}

/** Owed work names its room in its data, or in the content of the message that it is to encrypt. */
const roomOf = (value: unknown): unknown =>
  field(value, "roomId") ?? field(value, "data", "roomId") ?? field(value, "data", "content", "room_id");

/** These two do not name their room, so they can be found only through the session's id. */
const senderNames = (namer: Namer, roomId: string, sessionId: string): Named[] => [
  namer.key(senderRecords, roomId, sessionId),
  namer.key(evidenceRecords, roomId, sessionId),
];

/** First, so that nothing is sent any more under a key that we could not read. */
async function stopSending(tx: Transaction, roomId: string): Promise<void> {
  const key = tx.key(roomRecords, roomId);
  await tx.load([key]);
  // A damaged record goes too. Its session is then found through its room key.
  const room = orRefusal(() => tx.peek(key));
  if (room && !(room instanceof OlmError)) {
    const names = [outboundGroupRecordKey(tx, room.sessionId), ...senderNames(tx, roomId, room.sessionId)];
    for (const name of names) tx.delete(name);
  }
  for (const type of [roomRecords, sharingRecords, settingsRecords]) tx.delete(tx.key<unknown>(type, roomId));
}

async function forget(run: Run): Promise<ForgetReport> {
  const { database, roomId } = run;
  const ourKey = await database.transact((tx) => withAccount(tx, ({ state }) => identityKeysOf(state).curve25519));
  await database.transact((tx) => stopSending(tx, roomId));
  const roomKeys = await deleteWhere(run, roomKeyRecords, (key) => {
    const sessionId = sessionIdOfRoomKey(key);
    wipeRoomKey(key);
    if (key.roomId !== roomId) return undefined;
    // Our session for it may or may not be bound to the room.
    const rooms = key.senderKey === ourKey ? [[roomId], []] : [];
    const outbound = rooms.map((room) => database.key(outboundGroupRecords, sessionId, ...room));
    return { dependents: [...senderNames(database, roomId, sessionId), ...outbound] };
  });
  // After the keys: a key that outlived its replay records would accept a replay.
  const withoutKey = (sessionId: unknown): Deletion => ({
    unless: typeof sessionId === "string" ? database.key(roomKeyRecords, roomId, sessionId) : undefined,
  });
  const replayRecords = await deleteWhere(run, eventRecords, (seen) =>
    seen.roomId === roomId ? withoutKey(seen.sessionId) : undefined,
  );
  // Every other record about a room names it.
  await deleteWhere(run, anyJsonRecords, (value) =>
    roomOf(value) === roomId ? withoutKey(field(value, "sessionId")) : undefined,
  );
  return { roomKeys, replayRecords };
}

/**
 * Deletes a room's keys, our sessions in it, its replay records and all bookkeeping, so that its history can no longer
 * be read on this device. The device may be open meanwhile. Records are named by hashes, so this reads the whole store.
 *
 * - Keys in the server's backup stay there. One that comes back has no replay records and no proof of its sender.
 * - A key that arrives while the call runs may stay, and then keeps its replay records.
 * - The device no longer knows that the room is encrypted, until you next give it the room's settings.
 * - To-device messages that are encrypted and not yet delivered stay owed, so that others can read what you sent.
 * - A damaged record stays, since its room cannot be read, and `onWarning` is told.
 * - The database's log and your backups may hold the deleted records for a while.
 * @throws {OlmError} `BAD_PICKLE_KEY`, `UNKNOWN_SOURCE` if the store is empty, `ABORTED`, or an error of the store.
 */
export async function forgetRoom(place: DeviceStore, roomId: string, options?: ForgetOptions): Promise<ForgetReport> {
  requireString(roomId, "The room id");
  const [checkAbort, onWarning] = [abortCheckOf(options), callbackOf(options, "onWarning")];
  checkAbort();
  const database = await withDeviceStore(place, "The store and its key", ({ store, pickleKey }) =>
    Database.open(store, pickleKey),
  );
  try {
    return await forget({
      database,
      roomId,
      checkAbort,
      onDamaged: ({ code, message }) => onWarning?.({ code, message }),
    });
  } finally {
    await database.close();
  }
}
