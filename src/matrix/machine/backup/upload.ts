// Uploading the queued room keys. See the specification's "Server-side key backups".
import { resultAt, runAll } from "../../../crypto/async/run.js";
import type { Procedure } from "../../../crypto/procedure.js";
import { roomKeyRecordKey, wipeRoomKey } from "../../../device/megolm/room-keys.js";
import { OlmError, orRefusal } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { encryptBackupEntry, type BackupEntry } from "../../formats/backup/entry.js";
import { Fields, isRoomId, type JsonObject } from "../../formats/fields.js";
import { warn } from "../changes.js";
import type { Machine } from "../machine.js";
import { isDue, SUSPECT_AFTER_ATTEMPTS } from "../owed.js";
import { DAY_MS } from "../pacing.js";
import { halvesOf, pathSegment, type Request } from "../requests.js";
import { copyToUpload, heldFrom } from "./rank.js";
import { recordBeside, getBackupKey, isSameBackup, owedBackup, placeOf, putBackupKey, putMark } from "./records.js";
import { heldBackRecords, queueRecords, sweepRecord, type KeyPlace, type BackupTarget } from "./records.js";
import { sweepOnce } from "./sweep.js";
import { disableBackup, getBackupTarget, OWED_BACKUP_ID, startSweep } from "./target.js";

/** As the Rust SDK: about 80 kB a request. */
const BATCH_LENGTH = 100;

export interface BackupRequest extends Request {
  readonly version: string;
  /** How many keys it holds. */
  readonly count: number;
}

interface Queued {
  readonly roomId: string;
  readonly sessionId: string;
  readonly stamp: string;
}

interface Sealed extends Queued, KeyPlace {
  readonly entry: BackupEntry;
}

/** A step: the next request that the enabled backup is owed, if any, whatever the delay after a failure. */
export async function nextUpload(machine: Machine): Promise<BackupRequest | undefined> {
  const { database } = machine;
  for (;;) {
    const { target, owed } = await database.transact(stateOf);
    if (!target) return undefined;
    const queued = await headOfQueue(machine);
    if (queued.length < BATCH_LENGTH && (await sweepOnce(machine))) continue;
    if (queued.length === 0) {
      // A key that came just now stays queued, and is found all the same.
      if (owed) await database.transact(settleUnlessSweeping);
      return undefined;
    }
    const keys = await sealAll(machine, target, queued);
    if (keys.length > 0) return uploadRequest(machine, target, keys, (owed?.attempts ?? 0) >= SUSPECT_AFTER_ATTEMPTS);
  }
}

/** A step: up to `batches` requests, each following from the last, unless a failure has put them off. */
export async function dueBackupUploads(machine: Machine, batches: number): Promise<Request[]> {
  const { target, owed } = await machine.database.transact(stateOf);
  const request = target && (!owed || isDue(machine.database.now(), owed)) ? await nextUpload(machine) : undefined;
  if (!request) return [];
  const succeeded = async (reply: JsonObject) => {
    await request.succeeded(reply);
    return batches > 1 ? dueBackupUploads(machine, batches - 1) : [];
  };
  return [{ ...request, succeeded }];
}

/** Stops uploading to a backup that the server no longer has as the current one. Another is never adopted unasked. */
export async function noteBackupReplaced(machine: Machine, tx: Transaction, replaced: BackupTarget): Promise<void> {
  if (!isSameBackup(await getBackupTarget(tx), replaced)) return;
  disableBackup(tx);
  const { secret, version } = await getBackupKey(tx);
  if (version === replaced.version) putBackupKey(tx, { secret });
  warn(machine, tx, {
    code: "BACKUP_REPLACED",
    message: "The key backup has been deleted or replaced: new room keys are not backed up until one is enabled",
  });
}

async function stateOf(tx: Transaction) {
  const target = await getBackupTarget(tx);
  return { target, owed: target && (await owedBackup.get(tx, OWED_BACKUP_ID)) };
}

async function settleUnlessSweeping(tx: Transaction): Promise<void> {
  if (!(await tx.get(tx.key(sweepRecord)))) owedBackup.settle(tx, OWED_BACKUP_ID);
}

async function headOfQueue({ database }: Machine): Promise<Queued[]> {
  const queued: Queued[] = [];
  for await (const { value } of database.scan(queueRecords, () => undefined)) {
    if (queued.push(value) === BATCH_LENGTH) break;
  }
  return queued;
}

/**
 * A key that is deleted, damaged or not of Megolm version 1 leaves the queue, so that it holds up no other. So does one
 * for no valid room id, over which other clients would refuse the keys around it.
 */
function sealAll(machine: Machine, target: BackupTarget, queued: readonly Queued[]): Promise<Sealed[]> {
  return machine.database.transact(async (tx) => {
    if (!queued.every(({ roomId }) => isRoomId(roomId))) {
      warn(machine, tx, { code: "GAVE_UP", message: "A room key is not backed up, since it is for no valid room id" });
    }
    const items = queued.map((item) => ({ item, record: roomKeyRecordKey(tx, item.roomId, item.sessionId) }));
    await tx.load(items.flatMap(({ record }) => [record, recordBeside(record, heldBackRecords)]));
    const sealed = await runAll(items, function* ({ item, record }): Procedure<Sealed[]> {
      const opened = orRefusal(() => tx.peek(record));
      const key = opened instanceof OlmError ? undefined : opened;
      try {
        if (key?.state.version !== 1 || !isRoomId(key.roomId)) {
          tx.delete(recordBeside(record, queueRecords));
          return [];
        }
        const { copy, rank } = copyToUpload(key, heldFrom(tx, record));
        const entry = yield* encryptBackupEntry(target.publicKey, copy, tx.random);
        return [{ ...item, ...placeOf(record, key), index: rank.first_message_index, entry: { ...entry, ...rank } }];
      } finally {
        wipeRoomKey(key);
      }
    });
    return items.flatMap((_, position) => resultAt(sealed, position));
  }, "bulk");
}

function bodyOf(keys: readonly Sealed[]): JsonObject {
  const rooms = new Map<string, { sessions: JsonObject }>();
  for (const { roomId, sessionId, entry } of keys) {
    rooms.set(roomId, { sessions: { ...rooms.get(roomId)?.sessions, [sessionId]: entry } });
  }
  return { rooms: Object.fromEntries(rooms) };
}

/** A key that has changed since it was sealed stays queued. */
async function dequeue(tx: Transaction, keys: readonly Sealed[]): Promise<void> {
  const queued = await tx.getMany(keys.map((key) => recordBeside(key, queueRecords)));
  for (const [i, key] of keys.entries()) if (queued[i]?.stamp === key.stamp) tx.delete(recordBeside(key, queueRecords));
}

function uploadRequest(
  machine: Machine,
  target: BackupTarget,
  keys: readonly Sealed[],
  isSuspect: boolean,
): BackupRequest {
  const call = { method: "PUT", endpoint: `room_keys/keys?version=${pathSegment(target.version)}` } as const;
  /** An answer about an earlier backup says nothing of the one that is enabled now. */
  const ifCurrent = (work: (tx: Transaction) => Promise<void>) =>
    machine.database.transact(async (tx) => {
      if (isSameBackup(await getBackupTarget(tx), target)) await work(tx);
    }, "bulk");

  /** Anyone can send us a key for a room id that the server will not take. The next search finds it again. */
  async function putAside(tx: Transaction): Promise<void> {
    await dequeue(tx, keys);
    const sweep = await tx.get(tx.key(sweepRecord));
    if (sweep) tx.put(tx.key(sweepRecord), { ...sweep, repeats: true });
    else startSweep(tx, tx.now() + DAY_MS);
    warn(machine, tx, { code: "REQUEST_REFUSED", message: "The server refuses to back up a room key" });
  }

  return {
    ...call,
    body: bodyOf(keys),
    kind: "keys-backup",
    version: target.version,
    count: keys.length,
    async succeeded(reply) {
      new Fields(reply, "BAD_RESPONSE", "The reply to a backup upload").integer("count");
      await ifCurrent(async (tx) => {
        for (const key of keys) putMark(tx, key, target);
        await dequeue(tx, keys);
        if ((await owedBackup.get(tx, OWED_BACKUP_ID))?.attempts !== 0) owedBackup.owe(tx, OWED_BACKUP_ID, null);
      });
      return [];
    },
    failed: () =>
      ifCurrent(async (tx) => {
        if (!(await owedBackup.get(tx, OWED_BACKUP_ID))) owedBackup.owe(tx, OWED_BACKUP_ID, null);
        await owedBackup.postpone(machine, tx, [OWED_BACKUP_ID]);
      }),
    async refusedWith(errcode) {
      if (errcode !== "M_WRONG_ROOM_KEYS_VERSION" && errcode !== "M_NOT_FOUND") return false;
      await machine.database.transact((tx) => noteBackupReplaced(machine, tx, target));
      return true;
    },
    blame: {
      isSuspect,
      probe: { ...call, body: bodyOf([]) },
      async refused() {
        if (keys.length === 1) await ifCurrent(putAside);
        return halvesOf(keys).map((half) => uploadRequest(machine, target, half, true));
      },
    },
  };
}
