import type { RoomKeyOrigin } from "../../../device/megolm/room-key.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { optionalText, text, time, wholeNumber } from "../../fields.js";
import type { Found } from "../../found.js";
import type { PickleStore } from "../pickle-store.js";
import { chooseAccount, type Sql, sqlTable } from "../../databases/sql.js";
import { mautrixContacts } from "./contacts.js";

const NEWEST_SCHEMA = 23;

const ORIGINS = new Map<string, RoomKeyOrigin>([
  ["direct", "direct"],
  ["forward", "forwarded"],
  ["backup", "backup"],
  ["import", "file"],
]);

export async function isMautrix(sql: Sql): Promise<boolean> {
  return (await sql.columns("crypto_account")).includes("account_id");
}

/** A schema says how old a program may be and still read it. */
async function checkSchema(sql: Sql): Promise<void> {
  if (!(await sql.columns("crypto_version")).includes("compat")) return;
  const rows = await sql.all("SELECT coalesce(compat, version) AS compat FROM crypto_version");
  if (rows.some((row) => wholeNumber(row, "compat") > NEWEST_SCHEMA)) {
    throw new OlmError("STORE_FORMAT_TOO_NEW", `The mautrix-go store is newer than schema ${NEWEST_SCHEMA}`);
  }
}

function roomKey(row: unknown): Found | undefined {
  const pickle = optionalText(row, "session");
  // Withheld, or deleted on purpose.
  if (pickle === undefined) return undefined;
  const source = optionalText(row, "key_source");
  return {
    kind: "roomKeys",
    pickle,
    roomId: text(row, "room_id"),
    sessionId: text(row, "session_id"),
    senderKey: text(row, "sender_key"),
    // PostgreSQL pads an empty CHAR(43) with spaces.
    claimedEd25519Key: optionalText(row, "signing_key")?.trim() || undefined,
    forwardingChain: optionalText(row, "forwarding_chains")?.split(",") ?? [],
    sharedHistory: Number(propertyOf(row, "shared_history")) === 1,
    // A source that is new to us is not trusted.
    origin: source === undefined ? undefined : (ORIGINS.get(source) ?? "file"),
  };
}

export async function mautrix(sql: Sql, wanted: string | undefined): Promise<PickleStore> {
  await checkSchema(sql);
  const accountId = (row: unknown) => optionalText(row, "account_id") ?? "";
  const account = chooseAccount(await sql.all("SELECT * FROM crypto_account"), wanted, accountId);
  const id = accountId(account);
  // Replay records name neither account nor room. Before schema 20, their key starts with the sender's.
  const hasSender = (await sql.columns("crypto_message_index")).includes("sender_key");
  const replayRecords = `crypto_megolm_inbound_session JOIN crypto_message_index
    USING (${hasSender ? "sender_key, " : ""}session_id) WHERE account_id = ? AND session IS NOT NULL`;
  return {
    client: "mautrix-go",
    accountPickle: text(account, "account"),
    defaultKeys: [],
    contacts: (own) => mautrixContacts(sql, account, own),
    tables: [
      await sqlTable(sql, id, {
        kind: "olmSessions",
        name: "crypto_olm_session",
        read: (row) => ({
          kind: "olmSessions",
          pickle: text(row, "session"),
          theirIdentityKey: text(row, "sender_key"),
          // The column had the second name before schema 6.
          lastReceived: time(row, "last_decrypted") || time(row, "last_used"),
        }),
      }),
      await sqlTable(sql, id, {
        kind: "outboundGroupSessions",
        name: "crypto_megolm_outbound_session",
        read: (row) => ({ kind: "outboundGroupSessions", pickle: text(row, "session") }),
      }),
      await sqlTable(sql, id, { kind: "roomKeys", name: "crypto_megolm_inbound_session", read: roomKey }),
      await sqlTable(sql, id, {
        kind: "replayRecords",
        name: "crypto_message_index",
        select: 'room_id, session_id, "index", event_id, "timestamp"',
        from: replayRecords,
        read: (row) => ({
          kind: "replayRecords",
          roomId: text(row, "room_id"),
          sessionId: text(row, "session_id"),
          messageIndex: wholeNumber(row, "index"),
          eventId: text(row, "event_id"),
          timestamp: wholeNumber(row, "timestamp"),
        }),
      }),
    ],
  };
}
