// The requests that sign this device. They need the application's answer to the server, so none of them is owed work.
import { optionOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { queryUsers } from "../machine/devices/lists.js";
import { queryCall } from "../machine/devices/query.js";
import { getUser, listedDevice } from "../machine/devices/users.js";
import {
  ownDeviceSignature,
  signingKeysUpload,
  withSigners,
  type CrossSigningKeys,
} from "../machine/trust/cross-signing.js";
import { secretSharing } from "../machine/secrets/subject.js";
import { verifyOwnIdentity } from "../machine/trust/decisions.js";
import { putPrivateKeys } from "../machine/trust/private-keys.js";
import { flagOption } from "./arguments.js";
import type { Driver } from "./driver.js";
import type { CrossSignOptions } from "./types.js";

/** Undefined if it is left out, and then `shareSecrets` decides. */
export const keepOption = (options: unknown): boolean | undefined =>
  optionOf(options, "keepSigningKeys") === undefined ? undefined : flagOption(options, "keepSigningKeys");

export function crossSign(driver: Driver, keys: CrossSigningKeys, options: CrossSignOptions): Promise<void> {
  const { machine } = driver;
  const { replace, auth } = options;
  const keepSigningKeys = keepOption(options) ?? machine.subjects.includes(secretSharing);
  const { userId, deviceId } = machine.self;
  return withSigners(keys, async (signers) => {
    const masterKey = signers.master.publicKey;
    const upload = await signingKeysUpload(machine, signers, await driver.call(queryCall([userId])), replace === true);
    if (upload) {
      await driver.call({
        method: "POST",
        endpoint: "keys/device_signing/upload",
        body: { ...upload, ...(auth && { auth }) },
      });
    }
    await machine.database.transact((tx) =>
      keepSigningKeys ? putPrivateKeys(machine, tx, keys) : verifyOwnIdentity(machine, tx, masterKey),
    );
    const body = await ownDeviceSignature(machine, signers.self_signing);
    await driver.call({ method: "POST", endpoint: "keys/signatures/upload", body });

    // That endpoint succeeds even if it refuses the signature, so look at what others will see.
    await driver.send(await queryUsers(machine, [userId], true));
    const own = await machine.database.transact((tx) => getUser(machine, tx, userId));
    if (listedDevice(own, deviceId)?.signedBy !== masterKey) {
      throw new OlmError("BAD_RESPONSE", "The server does not show this device as cross-signed after the upload");
    }
  });
}
