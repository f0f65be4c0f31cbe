// matrix-nio's device lists. It has no cross-signing, and keeps its trust in devices in a table or in three text files.
import { propertyOf } from "../../../encoding/arguments.js";
import { orRefusal } from "../../../errors.js";
import type { LocalTrust } from "../../../matrix/machine/devices/records.js";
import { text, wholeNumber } from "../../fields.js";
import type { Found } from "../../found.js";
import type { Contacts } from "../pickle-store.js";
import { type Sql, sqlTable } from "../../databases/sql.js";
import { bareDevice } from "../devices.js";

/** Gives the text of a file in the database's folder, or `undefined` if there is none of that name. */
export type ReadBeside = (fileName: string) => string | undefined | Promise<string | undefined>;

/** In the order of nio's `TrustState`, from 1, which is also the order in which it looks. */
const TRUSTS: readonly (readonly [trust: LocalTrust, extension: string])[] = [
  ["verified", "trusted_devices"],
  ["blocked", "blacklisted_devices"],
  ["ignored", "ignored_devices"],
];

const keyOfType = (type: string) =>
  `(SELECT key FROM keys WHERE keys.device_id = devicekeys.id AND key_type = '${type}') AS ${type}`;
const STATE = "(SELECT state FROM devicetruststate WHERE devicetruststate.device_id = devicekeys.id) AS state";

/** By the line that nio writes for a device. */
async function trustInFiles(stem: string, readBeside: ReadBeside | undefined): Promise<Map<string, LocalTrust>> {
  const trusts = new Map<string, LocalTrust>();
  for (const [trust, extension] of TRUSTS) {
    for (const line of ((await readBeside?.(`${stem}.${extension}`)) ?? "").split("\n")) {
      const entry = line.trim().split(" ").slice(0, 4).join(" ");
      if (!trusts.has(entry)) trusts.set(entry, trust);
    }
  }
  return trusts;
}

export async function nioContacts(sql: Sql, account: unknown, readBeside: ReadBeside | undefined): Promise<Contacts> {
  if ((await sql.columns("keys")).length === 0) return { tables: [] };
  const owner = { userId: text(account, "user_id"), deviceId: text(account, "device_id") };
  const inFiles = await trustInFiles(`${owner.userId}_${owner.deviceId}`, readBeside);
  const hasState = (await sql.columns("devicetruststate")).length > 0;
  const read = (row: unknown): Found => {
    const device = bareDevice(row, (algorithm) => text(row, algorithm));
    const written = orRefusal(() => text(row, "ed25519"));
    const line = `${device.userId} ${device.deviceId} matrix-ed25519 ${typeof written === "string" ? written : ""}`;
    const trust = TRUSTS[Number(propertyOf(row, "state")) - 1]?.[0] ?? inFiles.get(line);
    return { ...device, isDeleted: Number(propertyOf(row, "deleted")) === 1, trust };
  };
  const select = ["*", keyOfType("ed25519"), keyOfType("curve25519"), ...(hasState ? [STATE] : [])].join(", ");
  const query = { name: "devicekeys", select, orderBy: "user_id", read };
  return { owner, tables: [await sqlTable(sql, String(wholeNumber(account, "id")), { kind: "devices", ...query })] };
}
