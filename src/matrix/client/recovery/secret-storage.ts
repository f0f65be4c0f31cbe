// The user's secret storage, which lives in their account data. See the specification's "Secrets".
import { optionOf, requireString } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { field, isId, type JsonObject } from "../../formats/fields.js";
import { SecretStorageKey } from "../../formats/secrets/secret-storage.js";
import { pathSegment } from "../../machine/requests.js";
import type { Driver } from "../driver.js";

export const DEFAULT_KEY = "m.secret_storage.default_key";
export const descriptionType = (keyId: string): string => `m.secret_storage.key.${keyId}`;

const endpointOf = ({ machine }: Driver, type: string): string =>
  `user/${pathSegment(machine.self.userId)}/account_data/${pathSegment(type)}`;

const getAccountData = (driver: Driver, type: string): Promise<JsonObject | undefined> =>
  driver.find(endpointOf(driver, type));

export async function putAccountData(driver: Driver, type: string, body: JsonObject): Promise<void> {
  await driver.call({ method: "PUT", endpoint: endpointOf(driver, type), body });
}

/** Account data cannot be deleted, so clients empty it. */
export async function defaultKeyId(driver: Driver): Promise<string | undefined> {
  const id = field(await getAccountData(driver, DEFAULT_KEY), "key");
  return isId(id) ? id : undefined;
}

/**
 * Opens the account's secret storage with `options.recoveryKey` or `options.passphrase`.
 * @throws {OlmError} `NOT_SET_UP`, `BAD_RECOVERY_KEY`, `BAD_PASSPHRASE`, `BAD_SECRET`.
 */
export async function openSecretStorage(driver: Driver, options: unknown): Promise<SecretStorageKey> {
  const [recoveryKey, passphrase] = [optionOf(options, "recoveryKey"), optionOf(options, "passphrase")];
  if ((recoveryKey === undefined) === (passphrase === undefined)) {
    throw new OlmError("INVALID_ARGUMENT", "Give either options.recoveryKey or options.passphrase");
  }
  const text = requireString(recoveryKey ?? passphrase, "The recovery key or passphrase");
  const id = await defaultKeyId(driver);
  if (id === undefined) {
    throw new OlmError("NOT_SET_UP", "The account has no secret storage to recover from", { reason: "secret-storage" });
  }
  const description = await getAccountData(driver, descriptionType(id));
  return recoveryKey === undefined
    ? SecretStorageKey.fromPassphrase(id, description, text)
    : SecretStorageKey.fromRecoveryKey(id, description, text);
}

/** Undefined if there is no copy under this key. */
export async function readSecret(driver: Driver, key: SecretStorageKey, name: string): Promise<string | undefined> {
  const content = await getAccountData(driver, name);
  return field(content, "encrypted", key.id) === undefined ? undefined : key.decrypt(name, content);
}

/** The copies under other keys stay. */
export async function writeSecret(driver: Driver, key: SecretStorageKey, name: string, secret: string): Promise<void> {
  await putAccountData(driver, name, await key.encrypt(name, secret, await getAccountData(driver, name)));
}
