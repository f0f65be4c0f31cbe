// Hydrogen's device lists, cross-signing keys and secrets. It trusts no device but through cross-signing.
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { aesCtr } from "../../../crypto/async/aes-ctr.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { toStandardAlphabet } from "../../../encoding/base64.js";
import { withSecret } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { field, itemsOf } from "../../../matrix/formats/fields.js";
import { decryptSecret } from "../../../matrix/formats/secrets/secret-storage.js";
import { IV_LENGTH } from "../../../matrix/formats/symmetric.js";
import { SECRET_NAMES } from "../../../matrix/machine/secrets/held.js";
import { bytes, id, text } from "../../fields.js";
import type { Found, FoundSecret } from "../../found.js";
import type { Contacts, OwnKeys } from "../pickle-store.js";
import { type ObjectStores, objectTable } from "../../databases/object-stores.js";
import { listTable, type Table } from "../../source.js";
import { ownerAmong, signedDevice } from "../devices.js";

const sessionValue = async (stores: ObjectStores, name: string) =>
  propertyOf(await stores.get("session", `e2ee:${name}`), "value");

/** Each of a user's three keys has a record of its own. */
async function identities(stores: ObjectStores): Promise<Table> {
  const users = new Map<unknown, Map<unknown, unknown>>();
  for await (const entry of stores.entries("crossSigningKeys")) {
    const key = field(entry, "value", "crossSigningKey");
    const [userId, [usage]] = [field(key, "user_id"), itemsOf(field(key, "usage"))];
    users.set(userId, (users.get(userId) ?? new Map<unknown, unknown>()).set(usage, key));
  }
  return listTable("identities", "the users in crossSigningKeys", [...users], ([user_id, keys]): Found => ({
    kind: "identities",
    userId: id({ user_id }, "user_id"),
    keys: { master: keys.get("master"), selfSigning: keys.get("self_signing"), userSigning: keys.get("user_signing") },
  }));
}

/** One that another device sent is kept under a key that lies beside it, as a JSON Web Key. */
async function openShared(shared: unknown, localKey: unknown): Promise<string> {
  const k = toStandardAlphabet(text(propertyOf(localKey, "key"), "k"));
  const [key, iv] = [bytes({ k }, "k", KEY_LENGTH), bytes(localKey, "iv", IV_LENGTH)];
  return withSecret(await aesCtr(key, iv, bytes(shared, "encrypted")), decodeUtf8);
}

/** Hydrogen keeps the key to secret storage, and its copy of the account data that the key opens. */
async function secrets(stores: ObjectStores): Promise<Table> {
  const [storageKey, localKey] = [await sessionValue(stores, "ssssKey"), await sessionValue(stores, "localAESKey")];
  const [keyId, backupVersion] = [propertyOf(storageKey, "id"), await sessionValue(stores, "keyBackupVersion")];
  const version = typeof backupVersion === "string" ? backupVersion : undefined;
  const found: FoundSecret[] = [];
  for (const name of SECRET_NAMES) {
    const [shared, event] = [await stores.get("sharedSecrets", name), await stores.get("accountData", name)];
    const copy = typeof keyId === "string" ? field(event, "content", "encrypted", keyId) : undefined;
    if (copy === undefined && shared === undefined) continue;
    const open = () =>
      shared === undefined ? decryptSecret(bytes(storageKey, "binaryKey"), name, copy) : openShared(shared, localKey);
    found.push({ kind: "secrets", name, version, open });
  }
  return listTable("secrets", "the secrets in accountData and sharedSecrets", found, (secret) => secret);
}

export async function hydrogenContacts(stores: ObjectStores, own: OwnKeys): Promise<Contacts> {
  const read = (row: unknown) => signedDevice(propertyOf(row, "deviceKey"));
  const devices = await objectTable(stores, { kind: "devices", name: "deviceKeys", read });
  return { owner: await ownerAmong(devices, own), tables: [await identities(stores), devices, await secrets(stores)] };
}
