// Storing the private keys that another client held for its user.
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { withSecret } from "../../encoding/bytes.js";
import { DEHYDRATION_SECRET } from "../../matrix/formats/dehydrated-device.js";
import { BACKUP_SECRET, putBackupKey } from "../../matrix/machine/backup/records.js";
import { putDehydrationKey } from "../../matrix/machine/dehydration/records.js";
import type { Machine } from "../../matrix/machine/machine.js";
import { importPrivateKeys, putPrivateKeys } from "../../matrix/machine/trust/private-keys.js";
import type { Transaction } from "../../storage/transaction.js";
import { bytes, oddRecord } from "../fields.js";
import type { SecretName } from "../found.js";

export interface SecretItem {
  readonly kind: "secrets";
  readonly name: SecretName;
  readonly secret: string;
  readonly version: string | undefined;
}

/** In 2020, Element wrote a backup's key as decimal numbers. */
const keyIn = (secret: string): Uint8Array =>
  bytes({ secret: /^\d+(,\d+)+$/.test(secret) ? secret.split(",").map(Number) : secret }, "secret", KEY_LENGTH);

/** Comes after the identities. @throws {OlmError} `BAD_SECRET` for a cross-signing key that is not the published one. */
export async function addSecret(machine: Machine, tx: Transaction, item: SecretItem): Promise<void> {
  const { name, version } = item;
  const secret = withSecret(keyIn(item.secret), (key) => {
    if (name === DEHYDRATION_SECRET) putDehydrationKey(tx, key);
    return encodeBase64(key);
  });
  if (name === DEHYDRATION_SECRET) return;
  if (name === BACKUP_SECRET) {
    putBackupKey(tx, { secret, version });
    return;
  }
  if (machine.self.userId === "") throw oddRecord("The source does not say whose cross-signing key this is");
  if (!(await importPrivateKeys(machine, tx, { [name]: secret })))
    await putPrivateKeys(machine, tx, { [name]: secret });
}
