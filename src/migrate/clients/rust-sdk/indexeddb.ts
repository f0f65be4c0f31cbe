// The store of matrix-sdk-crypto-wasm: a database of records, and a second one that holds the store cipher.
import { isRecord, propertyOf } from "../../../encoding/arguments.js";
import { decodeBase64 } from "../../../encoding/base64.js";
import { OlmError } from "../../../errors.js";
import { bytes, text, wholeNumber } from "../../fields.js";
import { dumpedStores, liveStores, type ObjectStores, openIfPresent } from "../../databases/object-stores.js";
import type { Source, Table } from "../../source.js";
import { checkSchema, jsonIn, type CollectionName, type SingleRecord, type UnlockedBackend } from "./backend.js";
import { StoreCipher } from "./cipher.js";
import { DATABASE_SUFFIX, META_SUFFIX } from "./database-names.js";
import { rustSdk } from "./source.js";

/** The object store and key of the store cipher, in the second database. */
const CIPHER = ["matrix-sdk-crypto", "store_cipher"] as const;
const OLD_WITHHELD = "direct_withheld_info";
const OLDEST_SCHEMA = 10;
/** The SDK raises the schema past this for a change that older readers must not pass over. */
const NEWEST_SCHEMA = 199;

const SINGLES: Readonly<Record<SingleRecord, readonly [store: string, key: string]>> = {
  account: ["core", "account"],
  privateIdentity: ["core", "private_identity"],
  backupKey: ["backup_keys", "recovery_key_v1"],
  backupVersion: ["backup_keys", "backup_version_v1"],
  dehydrationKey: ["core", "dehydration_pickle_key"],
};

const COLLECTIONS: Readonly<Record<CollectionName, string>> = {
  sessions: "session",
  inboundGroupSessions: "inbound_group_sessions3",
  outboundGroupSessions: "outbound_group_sessions",
  devices: "devices",
  identities: "identities",
  roomSettings: "room_settings",
  trackedUsers: "tracked_users",
  withheld: "withheld_sessions",
};

/** Each form has an older one, from wasm 5 and before, and an upgrade leaves most values as they are. */
function recordIn(value: unknown, cipher: StoreCipher | undefined): unknown {
  if (cipher) return jsonIn(cipher.decrypt(Array.isArray(value) ? jsonIn(bytes({ value }, "value")) : value));
  return typeof value === "string" ? jsonIn(decodeBase64(value, "The value")) : value;
}

function backendOf(stores: ObjectStores, cipher: StoreCipher | undefined): UnlockedBackend {
  return {
    async single(name) {
      const value = await stores.get(...SINGLES[name]);
      if (value !== undefined) return () => recordIn(value, cipher);
      // Until schema 11 the backup's version had another key, and if not encrypted it was the bare text.
      const old = name === "backupVersion" ? await stores.get("backup_keys", "backup_key_v1") : undefined;
      return old === undefined ? undefined : () => (cipher ? recordIn(old, cipher) : old);
    },
    async collection(collection) {
      // Until schema 14 the notices had another object store.
      const isOld = collection === "withheld" && stores.has(OLD_WITHHELD);
      const name = isOld ? OLD_WITHHELD : COLLECTIONS[collection];
      const record = (row: unknown) => {
        const value = propertyOf(row, "value");
        if (collection === "trackedUsers") return { user_id: propertyOf(row, "key"), dirty: value };
        return recordIn(collection === "inboundGroupSessions" ? propertyOf(value, "pickled_session") : value, cipher);
      };
      return { name, count: await stores.count(name), rows: () => stores.entries(name), record };
    },
    isBackedUp: (row) => !propertyOf(propertyOf(row, "value"), "needs_backup"),
    roomSettingsKeyOf: (row) => text(row, "key"),
    cipher,
  };
}

/** `meta` is absent if the store has no second database, and `schema` if a dump does not say. */
async function inStores(stores: ObjectStores, meta: ObjectStores | undefined, schema?: number): Promise<Source> {
  if (schema !== undefined) checkSchema(schema, OLDEST_SCHEMA, NEWEST_SCHEMA);
  const account = await stores.get(...SINGLES.account);
  if (account === undefined) throw new OlmError("UNKNOWN_SOURCE", "The source holds no account");
  if (!stores.has(COLLECTIONS.inboundGroupSessions)) {
    const fault = `The Rust SDK store has no ${COLLECTIONS.inboundGroupSessions}, so its room keys would be lost`;
    throw new OlmError("UNKNOWN_SOURCE", `${fault}: it is incomplete, or older than schema ${OLDEST_SCHEMA}`);
  }
  // Trying a secret on a plain store leaves a cipher behind, so it is the account that tells.
  if (!Array.isArray(account) && propertyOf(account, "ciphertext") === undefined) {
    return rustSdk(() => Promise.resolve(backendOf(stores, undefined)));
  }
  const wrapped = await meta?.get(...CIPHER);
  if (wrapped === undefined) {
    const fault = "The Rust SDK store is encrypted, and its cipher is missing";
    throw new OlmError("UNKNOWN_SOURCE", `${fault}: it is in the database whose name ends in ${META_SUFFIX}`);
  }
  return rustSdk(async (secret) =>
    backendOf(stores, await StoreCipher.unwrap(bytes({ store_cipher: wrapped }, "store_cipher"), secret, "indexeddb")),
  );
}

const hasRustStores = (stores: ObjectStores): boolean => stores.has("core") && stores.has("session");

export const isRustDatabase = (database: IDBDatabase): boolean =>
  database.name.endsWith(DATABASE_SUFFIX) || hasRustStores(liveStores(database));

/**
 * Only reads. The caller keeps `database` open for as long as the source is used.
 * @param schema The database's version, or `undefined` if the caller has checked it and then raised it.
 */
export async function rustDatabase(database: IDBDatabase, schema: number | undefined): Promise<Source> {
  const meta = await openIfPresent(database.name + META_SUFFIX);
  try {
    return await inStores(liveStores(database), meta && liveStores(meta), schema);
  } finally {
    meta?.close();
  }
}

/** A record as it lies in its object store. */
export interface RawRecord {
  readonly store: string;
  readonly key: unknown;
  readonly value: unknown;
}

/** The records behind rows that an import skipped, with the store cipher, without which they could never be read. */
export async function rawRecordsOf(database: IDBDatabase, skipped: readonly [Table, unknown][]): Promise<RawRecord[]> {
  const single = async (stores: ObjectStores | undefined, [store, key]: readonly [string, string]) => ({
    store,
    key,
    value: await stores?.get(store, key),
  });
  const records: RawRecord[] = skipped
    .filter(([{ kind }]) => kind !== "secrets")
    .map(([{ name }, row]) => ({ store: name, key: propertyOf(row, "key"), value: propertyOf(row, "value") }));
  if (records.length < skipped.length) {
    const { privateIdentity, backupKey, backupVersion, dehydrationKey } = SINGLES;
    for (const place of [privateIdentity, backupKey, backupVersion, dehydrationKey])
      records.push(await single(liveStores(database), place));
  }
  const meta = await openIfPresent(database.name + META_SUFFIX);
  try {
    records.push(await single(meta && liveStores(meta), CIPHER));
  } finally {
    meta?.close();
  }
  return records.filter(({ value }) => value !== undefined);
}

/** The object stores of both databases, side by side or under the databases' names. `undefined` for other JSON. */
export async function rustDump(json: object): Promise<Source | undefined> {
  const [name, ...others] = Object.keys(json).filter((key) => key.endsWith(DATABASE_SUFFIX));
  if (others.length > 0) throw new OlmError("UNKNOWN_SOURCE", "The dump holds several Rust SDK stores: keep only one");
  const [main, meta] =
    name === undefined ? [json, json] : [propertyOf(json, name), propertyOf(json, name + META_SUFFIX)];
  if (!isRecord(main) || (name === undefined && !hasRustStores(dumpedStores(main)))) return undefined;
  const schema = main.version === undefined ? undefined : wholeNumber(main, "version");
  return inStores(dumpedStores(main), isRecord(meta) ? dumpedStores(meta) : undefined, schema);
}
