// mautrix-go's device lists, cross-signing keys and secrets. It keeps bare keys, and a row for each signature that held.
import { propertyOf } from "../../../encoding/arguments.js";
import { withSecret } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import type { LocalTrust } from "../../../matrix/machine/devices/records.js";
import { sharedSecretName } from "../../../matrix/machine/secrets/held.js";
import { openPickle } from "../../../pickle/envelope.js";
import { id, optionalText, text } from "../../fields.js";
import type { Found } from "../../found.js";
import type { Contacts, OwnKeys } from "../pickle-store.js";
import { type Sql, sqlTable } from "../../databases/sql.js";
import type { Table } from "../../source.js";
import { bareDevice } from "../devices.js";

/** Until schema 7, verified was 1 and blacklisted 2. */
const TRUSTS = new Map<number, LocalTrust>([
  [300, "verified"],
  [-100, "blocked"],
  [1, "verified"],
  [2, "blocked"],
]);

const isSigned = (user: string, key: string, signerUser: string, signerKey: string) =>
  `EXISTS (SELECT 1 FROM crypto_cross_signing_signatures WHERE signed_user_id = ${user} AND signed_key = ${key}
    AND signer_user_id = ${signerUser} AND signer_key = ${signerKey})`;

/** The user's key of this usage, if `m`, their master key, has signed it. */
const subkey = (usage: string) =>
  `(SELECT s.key FROM crypto_cross_signing_keys s WHERE s.user_id = m.user_id AND s.usage = '${usage}'
    AND ${isSigned("s.user_id", "s.key", "m.user_id", "m.key")})`;

const SIGNED_BY = `(SELECT m.key FROM crypto_cross_signing_keys m WHERE m.user_id = d.user_id AND m.usage = 'master'
  AND ${isSigned("d.user_id", "d.signing_key", "d.user_id", subkey("self_signing"))})`;

/** `own` is our own device, or all nulls. */
const MASTER_KEYS = `crypto_cross_signing_keys m
  LEFT JOIN (SELECT user_id, signing_key FROM crypto_device WHERE signing_key = ? LIMIT 1) own ON 1 = 1
  WHERE m.usage = 'master'`;

const IDENTITY = `m.*, ${subkey("self_signing")} AS self_signing_key, ${subkey("user_signing")} AS user_signing_key,
  (SELECT u.key FROM crypto_cross_signing_keys u WHERE u.user_id = own.user_id AND u.usage = 'user_signing'
    AND ${isSigned("m.user_id", "m.key", "u.user_id", "u.key")}) AS signer,
  CASE WHEN ${isSigned("m.user_id", "m.key", "own.user_id", "own.signing_key")} THEN m.key END AS verified_key`;

function identity(row: unknown): Found {
  const signer = optionalText(row, "signer");
  const keys = {
    masterKey: text(row, "key"),
    selfSigningKey: optionalText(row, "self_signing_key"),
    userSigningKey: optionalText(row, "user_signing_key"),
    signers: signer === undefined ? [] : [signer],
  };
  const [pinnedMasterKey, verifiedMasterKey] = [optionalText(row, "first_seen_key"), optionalText(row, "verified_key")];
  return { kind: "identities", userId: id(row, "user_id"), keys, pinnedMasterKey, verifiedMasterKey };
}

const device = (row: unknown): Found => ({
  ...bareDevice(row, (algorithm) => text(row, algorithm === "ed25519" ? "signing_key" : "identity_key")),
  signedBy: optionalText(row, "signed_by"),
  isDeleted: Number(propertyOf(row, "deleted")) === 1,
  trust: TRUSTS.get(Number(propertyOf(row, "trust"))),
});

/** An application may keep secrets of its own there too. */
function secret(row: unknown, version: string | undefined): Found | undefined {
  const name = sharedSecretName(text(row, "name"));
  const open = (pickleKey: Uint8Array) => withSecret(openPickle(text(row, "secret"), pickleKey), decodeUtf8);
  return name && { kind: "secrets", name, version, open };
}

/** Older schemas lack the later tables. Only secrets are filed by account: accounts that share a database share the rest. */
export async function mautrixContacts(sql: Sql, account: unknown, { ed25519 }: OwnKeys): Promise<Contacts> {
  const has = async (table: string) => (await sql.columns(table)).length > 0;
  if (!(await has("crypto_device"))) return { tables: [] };
  const [own] = await sql.all("SELECT user_id, device_id FROM crypto_device WHERE signing_key = ?", ed25519);
  const hasCrossSigning = await has("crypto_cross_signing_signatures");
  const tables: Table[] = [];
  if (hasCrossSigning) {
    const query = { name: "crypto_cross_signing_keys", select: IDENTITY, from: MASTER_KEYS, read: identity };
    tables.push(await sqlTable(sql, ed25519, { kind: "identities", ...query }));
  }
  const select = hasCrossSigning ? `d.*, ${SIGNED_BY} AS signed_by` : "*";
  const devices = { name: "crypto_device", select, from: "crypto_device d", orderBy: "user_id", read: device };
  tables.push(await sqlTable(sql, undefined, { kind: "devices", ...devices }));
  if (await has("crypto_secrets")) {
    const read = (row: unknown) => secret(row, optionalText(account, "key_backup_version"));
    const accountId = optionalText(account, "account_id") ?? "";
    tables.push(await sqlTable(sql, accountId, { kind: "secrets", name: "crypto_secrets", read }));
  }
  return {
    owner: own === undefined ? undefined : { userId: id(own, "user_id"), deviceId: id(own, "device_id") },
    tables,
  };
}
