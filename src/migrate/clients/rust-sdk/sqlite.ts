// The store of the crate matrix-sdk-sqlite, which matrix-bot-sdk and Rust clients use.
import { propertyOf } from "../../../encoding/arguments.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { byteAt } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { bytes, text, wholeNumber } from "../../fields.js";
import type { Sql } from "../../databases/sql.js";
import type { Source, UnlockedSource } from "../../source.js";
import { checkSchema, jsonIn, type CollectionName, type SingleRecord, type UnlockedBackend } from "./backend.js";
import { StoreCipher } from "./cipher.js";
import { loadMessagePack, type Unpack } from "./message-pack.js";
import { rustSdk } from "./source.js";

export const RUST_DATABASE_FILE = "matrix-sdk-crypto.sqlite3";
const OLDEST_SCHEMA = 8;
const NEWEST_SCHEMA = 19;

const SINGLES: Readonly<Record<SingleRecord, string>> = {
  account: "account",
  privateIdentity: "identity",
  backupKey: "recovery_key_v1",
  backupVersion: "backup_version_v1",
  dehydrationKey: "dehydrated_device_pickle_key",
};

const COLLECTIONS: Readonly<Record<CollectionName, string>> = {
  sessions: "session",
  inboundGroupSessions: "inbound_group_session",
  outboundGroupSessions: "outbound_group_session",
  devices: "device",
  identities: "identity",
  roomSettings: "room_settings",
  trackedUsers: "tracked_user",
  withheld: "direct_withheld_info",
};

const IN_JSON: readonly CollectionName[] = ["outboundGroupSessions", "withheld"];

export const partedFromWal = (sign: string): OlmError =>
  new OlmError(
    "STALE_SOURCE",
    `The database ${sign}, so it looks parted from its -wal file, which holds the newest state: put the two side by side`,
  );

export async function isRustSqlite(sql: Sql): Promise<boolean> {
  return (await sql.columns("kv")).length > 0 && (await sql.columns(COLLECTIONS.inboundGroupSessions)).length > 0;
}

const rowOf = async (sql: Sql, key: string): Promise<unknown> =>
  (await sql.all("SELECT value FROM kv WHERE key = ?", key))[0];

function backendOf(sql: Sql, unpack: Unpack, cipher: StoreCipher | undefined): UnlockedBackend {
  // What is unpacked may be a view of the plaintext, so only JSON's is wiped.
  const plaintextOf = (value: Uint8Array) => (cipher ? cipher.decrypt(unpack(value)) : new Uint8Array(value));
  return {
    async single(name) {
      const row = await rowOf(sql, SINGLES[name]);
      return row === undefined ? undefined : () => unpack(plaintextOf(bytes(row, "value")));
    },
    async collection(collection) {
      const name = COLLECTIONS[collection];
      const [total] = await sql.all(`SELECT count(*) AS count FROM ${name}`);
      const parse = IN_JSON.includes(collection) ? jsonIn : unpack;
      return {
        name,
        count: wholeNumber(total, "count"),
        rows: () => sql.stream(`SELECT * FROM ${name}${collection === "devices" ? " ORDER BY user_id" : ""}`),
        record: (row) => parse(plaintextOf(bytes(row, "data"))),
      };
    },
    isBackedUp: (row) => Number(propertyOf(row, "backed_up")) === 1,
    roomSettingsKeyOf: (row) => (cipher ? encodeBase64(bytes(row, "room_id")) : text(row, "room_id")),
    cipher,
  };
}

function faultOf({ owner, tables }: UnlockedSource, wanted: string | undefined): OlmError | undefined {
  if (wanted !== undefined && wanted !== owner?.deviceId) {
    const fault = `The source holds no such account: its device id is ${JSON.stringify(owner?.deviceId)}`;
    return new OlmError("INVALID_ARGUMENT", fault);
  }
  // Without its log, a store that was never closed opens cleanly, in a state from its first moments.
  const hasKeys = tables.some(({ kind, count }) => count > 0 && (kind === "olmSessions" || kind === "roomKeys"));
  return hasKeys || owner?.isPublished ? undefined : partedFromWal("has no session, and was never published");
}

function checked(source: UnlockedSource, wanted: string | undefined): UnlockedSource {
  const fault = faultOf(source, wanted);
  if (!fault) return source;
  source.wipe();
  throw fault;
}

export async function rustSqlite(sql: Sql, wanted: string | undefined): Promise<Source> {
  const version = await rowOf(sql, "version");
  if (version === undefined) throw partedFromWal("has no schema version");
  checkSchema(byteAt(bytes(version, "value", 1), 0), OLDEST_SCHEMA, NEWEST_SCHEMA);
  if ((await rowOf(sql, SINGLES.account)) === undefined) throw partedFromWal("holds no account");
  const [wrapped, unpack] = [await rowOf(sql, "cipher"), await loadMessagePack()];
  const source = rustSdk(async (secret) => {
    const cipher =
      wrapped === undefined ? undefined : await StoreCipher.unwrap(bytes(wrapped, "value"), secret, "sqlite");
    return backendOf(sql, unpack, cipher);
  });
  return { unlock: async (secret) => checked(await source.unlock(secret), wanted) };
}
