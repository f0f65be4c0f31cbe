// matrix-js-sdk's device lists, cross-signing keys and cached secrets, which both of its stores hold alike.
import { isRecord, propertyOf } from "../../../encoding/arguments.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { orRefusal } from "../../../errors.js";
import { readCrossSigningKey, readListedKeys } from "../../../matrix/formats/device-keys.js";
import { entriesOf, field } from "../../../matrix/formats/fields.js";
import { decryptSecret } from "../../../matrix/formats/secrets/secret-storage.js";
import { BACKUP_SECRET } from "../../../matrix/machine/backup/records.js";
import type { LocalTrust } from "../../../matrix/machine/devices/records.js";
import { bytes, id, oddRecord } from "../../fields.js";
import type { Found, FoundDevice, SecretName } from "../../found.js";
import type { Contacts, OwnKeys } from "../pickle-store.js";
import { listTable } from "../../source.js";
import { ownerAmong, signedDevice } from "../devices.js";

/** Each gives `undefined` for what is absent. */
export interface ContactRecords {
  deviceData(): Promise<unknown>;
  /** Our own cross-signing keys, if the device has verified them. */
  trustedKeys(): Promise<unknown>;
  cachedSecret(name: string): Promise<unknown>;
}

const TRUSTS = new Map<unknown, LocalTrust>([
  [1, "verified"],
  [-1, "blocked"],
]);

const SECRETS: readonly (readonly [cachedAs: string, name: SecretName])[] = [
  ["master", "m.cross_signing.master"],
  ["self_signing", "m.cross_signing.self_signing"],
  ["user_signing", "m.cross_signing.user_signing"],
  [BACKUP_SECRET, BACKUP_SECRET],
];

interface DeviceRow {
  readonly userId: string;
  readonly deviceId: string;
  readonly info: unknown;
}

/** `undefined` stands for a record of all devices that is damaged. */
function device(row: DeviceRow | undefined): FoundDevice {
  if (!row) throw oddRecord("The device lists are not a JSON object");
  const [algorithms, keys, signatures, unsigned] = ["algorithms", "keys", "signatures", "unsigned"].map((name) =>
    propertyOf(row.info, name),
  );
  const rebuilt = { user_id: row.userId, device_id: row.deviceId, algorithms, keys, signatures, unsigned };
  return { ...signedDevice(rebuilt), trust: TRUSTS.get(propertyOf(row.info, "verified")) };
}

/** The client drops members that it does not know, and keeps no signature of its own device. Their keys still count. */
function withSignatureIfWhole(found: FoundDevice): FoundDevice {
  const isWhole = "ed25519" in orRefusal(() => readListedKeys(found.signed, found));
  return isWhole ? found : { ...found, signed: undefined };
}

function identity([user_id, info]: [string, unknown], trustedKeys: unknown): Found {
  const userId = id({ user_id }, "user_id");
  const [master, selfSigning, userSigning] = ["master", "self_signing", "user_signing"].map((usage) =>
    field(info, "keys", usage),
  );
  return {
    kind: "identities",
    userId,
    keys: { master, selfSigning, userSigning },
    wasVerified: propertyOf(info, "crossSigningVerifiedBefore") === true,
    verifiedMasterKey: readCrossSigningKey(propertyOf(trustedKeys, "master"), userId, "master"),
  };
}

/** Older releases cached the bytes, or for the backup's key its text. */
const secret = ({ cachedAs, name, value }: { cachedAs: string; name: SecretName; value: unknown }): Found => ({
  kind: "secrets",
  name,
  open(pickleKey) {
    if (propertyOf(value, "ciphertext") !== undefined) return decryptSecret(pickleKey, cachedAs, value);
    return typeof value === "string" ? value : encodeBase64(bytes({ value }, "value"));
  },
});

export async function jsSdkContacts(records: ContactRecords, own: OwnKeys): Promise<Contacts> {
  const [data, trustedKeys] = [await records.deviceData(), await records.trustedKeys()];
  const listed = entriesOf(field(data, "devices")).flatMap(([userId, devices]) =>
    entriesOf(devices).map(([deviceId, info]) => ({ userId, deviceId, info })),
  );
  const rows = data === undefined || isRecord(data) ? listed : [undefined];
  // A user who has no cross-signing keys may have an empty entry.
  const users = entriesOf(field(data, "crossSigningInfo")).filter(([, info]) => field(info, "keys", "master"));
  const cached = [];
  for (const [cachedAs, name] of SECRETS) {
    const value = await records.cachedSecret(cachedAs);
    if (value !== undefined && value !== null) cached.push({ cachedAs, name, value });
  }
  return {
    owner: await ownerAmong(listTable("devices", "device_data", rows, device), own),
    tables: [
      listTable("identities", "the identities in device_data", users, (row) => identity(row, trustedKeys)),
      listTable("devices", "the devices in device_data", rows, (row) => withSignatureIfWhole(device(row))),
      listTable("secrets", "ssss_cache", cached, secret),
    ],
  };
}
