import { OlmError } from "../../../errors.js";
import { optionalText, text, time, wholeNumber } from "../../fields.js";
import type { PickleStore } from "../pickle-store.js";
import { chooseAccount, type Sql, sqlTable } from "../../databases/sql.js";
import { nioContacts, type ReadBeside } from "./contacts.js";

const NEWEST_VERSION = 2;

// The only index on the forwarders that is sure to exist starts with their key, so they are grouped once.
const ROOM_KEYS = `megolminboundsessions LEFT JOIN (
    SELECT session_id, group_concat(sender_key) AS chain
    FROM (SELECT * FROM forwardedchains ORDER BY id) GROUP BY session_id
  ) USING (session_id) WHERE account_id = ?`;

export async function isNio(sql: Sql): Promise<boolean> {
  return (await sql.columns("megolminboundsessions")).length > 0;
}

export async function nio(sql: Sql, wanted: string | undefined, readBeside?: ReadBeside): Promise<PickleStore> {
  const hasVersion = (await sql.columns("storeversion")).length > 0;
  const versions = hasVersion ? await sql.all("SELECT version FROM storeversion") : [];
  if (versions.some((row) => wholeNumber(row, "version") > NEWEST_VERSION)) {
    throw new OlmError("STORE_FORMAT_TOO_NEW", `The matrix-nio store is newer than version ${NEWEST_VERSION}`);
  }
  const account = chooseAccount(
    await sql.all("SELECT * FROM accounts"),
    wanted,
    (row) => `${text(row, "user_id")}_${text(row, "device_id")}`,
  );
  const id = String(wholeNumber(account, "id"));
  return {
    client: "matrix-nio",
    accountPickle: text(account, "account"),
    // The first is the client's default, and the second that of a store made directly.
    defaultKeys: ["DEFAULT_KEY", ""],
    contacts: () => nioContacts(sql, account, readBeside),
    tables: [
      await sqlTable(sql, id, {
        kind: "olmSessions",
        name: "olmsessions",
        read: (row) => ({
          kind: "olmSessions",
          pickle: text(row, "session"),
          theirIdentityKey: text(row, "sender_key"),
          lastReceived: time(row, "last_usage_date"),
        }),
      }),
      await sqlTable(sql, id, {
        kind: "roomKeys",
        name: "megolminboundsessions",
        from: ROOM_KEYS,
        read: (row) => ({
          kind: "roomKeys",
          pickle: text(row, "session"),
          roomId: text(row, "room_id"),
          sessionId: text(row, "session_id"),
          senderKey: text(row, "sender_key"),
          claimedEd25519Key: optionalText(row, "fp_key"),
          forwardingChain: optionalText(row, "chain")?.split(",") ?? [],
          sharedHistory: false,
          origin: undefined,
        }),
      }),
    ],
  };
}
