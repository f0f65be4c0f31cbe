// What is stored about server-side key backup.
import { roomKeyRecords } from "../../../device/megolm/records.js";
import type { RoomKey } from "../../../device/megolm/room-key.js";
import type { RecordType } from "../../../storage/record-type.js";
import type { RecordKey } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import { OwedKind } from "../owed.js";
import { flag, optionalString, records } from "../records/declare.js";
import type { CrossSigningKeys } from "../trust/cross-signing.js";

/** The name of a backup's private key in secret storage, and among our devices. */
export const BACKUP_SECRET = "m.megolm_backup.v1";

export interface BackupId {
  readonly version: string;
  /** Where it is known, since a server may give a version's name to a later backup. */
  readonly publicKey?: string | undefined;
}

/** The backup that keys are uploaded to. */
export interface BackupTarget extends BackupId {
  readonly publicKey: string;
}

export const targetRecord = /* @__PURE__ */ records<BackupTarget>("backup", (fields) => ({
  version: fields.string("version"),
  publicKey: fields.string("publicKey"),
}));

export const isSameBackup = (a: BackupId | undefined, b: BackupId): boolean =>
  a?.version === b.version && (a.publicKey === undefined || a.publicKey === (b.publicKey ?? a.publicKey));

export interface StoredBackupKey {
  /** The private key, as secret storage holds it. */
  readonly secret?: string | undefined;
  /** The backup that it was last seen to open. Check it against the server's before use. */
  readonly version?: string | undefined;
}

const keyRecord = /* @__PURE__ */ records<StoredBackupKey>("backup-key", (fields) => ({
  secret: optionalString(fields, "secret"),
  version: optionalString(fields, "version"),
}));

export const getBackupKey = async (tx: Transaction): Promise<StoredBackupKey> =>
  (await tx.get(tx.key(keyRecord))) ?? {};

export function putBackupKey(tx: Transaction, { secret, version }: StoredBackupKey): void {
  tx.put(tx.key(keyRecord), { secret, version });
}

/** Present while there may be keys to upload. It holds the delay after a failure; the keys are in the queue. */
export const owedBackup = /* @__PURE__ */ new OwedKind("backup", () => null);

/** A room key that is to be uploaded. `stamp` changes whenever the key does. */
export const queueRecords = /* @__PURE__ */ records("backup-queue", (fields) => ({
  roomId: fields.string("roomId"),
  sessionId: fields.string("sessionId"),
  stamp: fields.string("stamp"),
}));

/** The backup that has a room key, and from which message index on. */
export const markRecords = /* @__PURE__ */ records("backup-mark", (fields) => ({
  roomId: fields.string("roomId"),
  version: fields.string("version"),
  publicKey: optionalString(fields, "publicKey"),
  index: fields.integer("index"),
}));

/** A room key that is uploaded only `from` this index on, since its earlier part is an inviter's and is not proved. */
export const heldBackRecords = /* @__PURE__ */ records("backup-held", (fields) => ({
  roomId: fields.string("roomId"),
  from: fields.integer("from"),
}));

/** How far the search has come for keys that were stored before the backup was enabled. */
export const sweepRecord = /* @__PURE__ */ records("backup-sweep", (fields) => ({
  /** Tells one search from the next. */
  stamp: fields.string("stamp"),
  /** The name of the last room key's record that was looked at. */
  after: optionalString(fields, "after"),
  notBefore: fields.integer("notBefore"),
  /** Whether a key was put aside meanwhile, so that another search is to follow. */
  repeats: flag(fields, "repeats"),
}));

/** The new keys of a `setUpRecovery` that has not finished, and the id of the secret storage key that holds them. */
export interface SetUp {
  readonly keyId: string;
  readonly signingKeys: CrossSigningKeys;
  readonly backupSecret: string;
}

export const setUpRecord = /* @__PURE__ */ records<SetUp>("recovery-set-up", (fields) => ({
  keyId: fields.string("keyId"),
  signingKeys: {
    "m.cross_signing.master": fields.string("signingKeys", "m.cross_signing.master"),
    "m.cross_signing.self_signing": fields.string("signingKeys", "m.cross_signing.self_signing"),
    "m.cross_signing.user_signing": fields.string("signingKeys", "m.cross_signing.user_signing"),
  },
  backupSecret: fields.string("backupSecret"),
}));

/** Named after the room key's record, which saves a hash and keeps bulk writes in the order of the store's index. */
export const recordBeside = <Value>(roomKey: { readonly name: string }, type: RecordType<Value>): RecordKey<Value> => ({
  name: type.prefix + roomKey.name.slice(roomKeyRecords.prefix.length),
  type,
});

/** What a mark is made from, without the key's secrets. */
export interface KeyPlace {
  /** Of the key's record. */
  readonly name: string;
  readonly roomId: string;
  readonly index: number;
}

export const placeOf = ({ name }: { readonly name: string }, key: RoomKey): KeyPlace => ({
  name,
  roomId: key.roomId,
  index: key.state.initial.index,
});

export function putMark(tx: Transaction, place: KeyPlace, { version, publicKey }: BackupId): void {
  tx.put(recordBeside(place, markRecords), { roomId: place.roomId, version, publicKey, index: place.index });
}

/** Notes that the backup has this copy of a room key. */
export function markBackedUp(tx: Transaction, record: { readonly name: string }, key: RoomKey, backup: BackupId): void {
  putMark(tx, placeOf(record, key), backup);
}

/** Those of the keys that the backup lacks, or has only from a later message on. */
export async function notBackedUp<Place extends KeyPlace>(tx: Transaction, places: readonly Place[], backup: BackupId) {
  const marks = await tx.getMany(places.map((place) => recordBeside(place, markRecords)));
  return places.filter(({ index }, i) => {
    const mark = marks[i];
    return !mark || !isSameBackup(mark, backup) || mark.index > index;
  });
}
