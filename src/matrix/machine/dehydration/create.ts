import { runAsync } from "../../../crypto/async/run.js";
import { OlmError } from "../../../errors.js";
import { addOneTimeKeys, createAccount, rotateFallbackKey } from "../../../olm/account-keys.js";
import { Account } from "../../../olm/account.js";
import { dehydrateAccount } from "../../../olm/dehydration.js";
import { wipeAccount } from "../../../state/account.js";
import { INTERNAL } from "../../../state/internal.js";
import { DEFAULT_LIMITS } from "../../../state/limits.js";
import { signedKeysOfAccount } from "../../formats/dehydrated-device.js";
import type { JsonObject } from "../../formats/fields.js";
import type { Machine } from "../machine.js";
import { getPrivateKeys, signAs } from "../trust/private-keys.js";
import { currentSigner } from "./schedule.js";

const ONE_TIME_KEYS = 50;

/**
 * Makes a new device, and gives the body for `PUT dehydrated_device`. Nothing of it is stored.
 * @throws {OlmError} `TRUST_REQUIRED` unless we hold the self-signing key: nobody sends keys to an unsigned one.
 */
export async function createDehydratedDevice(machine: Machine, key: Uint8Array, name: string): Promise<JsonObject> {
  const { database, self } = machine;
  const { random } = database;
  let account = await runAsync(createAccount(random));
  try {
    ({ account } = await runAsync(addOneTimeKeys(account, ONE_TIME_KEYS, random, DEFAULT_LIMITS)));
    account = await runAsync(rotateFallbackKey(account, random));
    const keys = await signedKeysOfAccount(account, self.userId);
    const signed = await database.transact((tx) => signAs(machine, tx, "self_signing", keys.device_keys));
    if (!signed) throw noSelfSigningKey();
    const device_data = dehydrateAccount(Account[INTERNAL](account, random), key);
    return { ...keys, device_keys: signed, initial_device_display_name: name, device_data };
  } finally {
    wipeAccount(account);
  }
}

const noSelfSigningKey = (): OlmError =>
  new OlmError("TRUST_REQUIRED", "A dehydrated device needs the private self-signing key: keep it on this device", {
    reason: "no-self-signing-key",
  });

/** A step: the public half of the key that {@link createDehydratedDevice} would sign with, or else what it would throw. */
export function requireSelfSigningKey(machine: Machine): Promise<string | undefined> {
  return machine.database.transact(async (tx) => {
    if ((await getPrivateKeys(machine, tx))["m.cross_signing.self_signing"] === undefined) throw noSelfSigningKey();
    return currentSigner(machine, tx);
  });
}
