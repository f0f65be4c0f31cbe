// The secrets that our devices share, and where each is kept.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { BACKUP_SECRET } from "../backup/records.js";
import { announce } from "../changes.js";
import type { Machine } from "../machine.js";
import { getPrivateKeys, importPrivateKeys } from "../trust/private-keys.js";
import { addToInbox } from "./inbox.js";

export const SECRET_NAMES = [
  "m.cross_signing.master",
  "m.cross_signing.self_signing",
  "m.cross_signing.user_signing",
  BACKUP_SECRET,
] as const;

export type SecretName = (typeof SECRET_NAMES)[number];

export const sharedSecretName = (name: string): SecretName | undefined => SECRET_NAMES.find((known) => known === name);

/** In unpadded base64. */
export async function getSecret(machine: Machine, tx: Transaction, name: SecretName): Promise<string | undefined> {
  if (name !== BACKUP_SECRET) return (await getPrivateKeys(machine, tx))[name];
  for (const subject of machine.subjects) {
    const secret = await subject.secretOf?.(machine, tx, name);
    if (secret !== undefined) return secret;
  }
  return undefined;
}

/** @throws {OlmError} `BAD_SECRET` if it is a cross-signing key, and not the published one. */
export async function keepSecret(machine: Machine, tx: Transaction, name: SecretName, secret: string): Promise<void> {
  if (name === BACKUP_SECRET) return addToInbox(machine, tx, name, secret);
  if (!(await importPrivateKeys(machine, tx, { [name]: secret }))) {
    throw new OlmError("BAD_SECRET", `There is no published key to compare ${name} with`, { reason: "no-identity" });
  }
  announce(machine, tx, { type: "secret", name });
}
