import { wipe } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { Account } from "../../../olm/account.js";
import { dehydrateAccount } from "../../../olm/dehydration.js";
import { publicKeysOf } from "../../formats/dehydrated-device.js";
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
  // An account copies what its source gives, and leaves the source's arrays alone.
  const drawn: Uint8Array[] = [];
  const random = (length: number) => {
    const bytes = database.random(length);
    drawn.push(bytes);
    return bytes;
  };
  const account = Account.create({ random });
  try {
    account.generateOneTimeKeys(ONE_TIME_KEYS);
    account.generateFallbackKey();
    const keys = await publicKeysOf(account, self.userId);
    const signed = await database.transact((tx) => signAs(machine, tx, "self_signing", keys.device_keys));
    if (!signed) throw noSelfSigningKey();
    const device_data = dehydrateAccount(account, key);
    return { ...keys, device_keys: signed, initial_device_display_name: name, device_data };
  } finally {
    account.wipe();
    wipe(...drawn);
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
