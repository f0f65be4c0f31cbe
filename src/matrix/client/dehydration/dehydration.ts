import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { wipe } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { INTERNAL, requireFactory } from "../../../state/internal.js";
import { Opaque } from "../../../state/opaque.js";
import { DEHYDRATION_SECRET } from "../../formats/dehydrated-device.js";
import { Fields } from "../../formats/fields.js";
import type { SecretStorageKey } from "../../formats/secrets/secret-storage.js";
import { requireSelfSigningKey } from "../../machine/dehydration/create.js";
import { getDehydrationKey } from "../../machine/dehydration/records.js";
import { Rehydration } from "../../machine/dehydration/rehydrate.js";
import { cancelSchedule, scheduleNextReplacement } from "../../machine/dehydration/schedule.js";
import { requireSigner, stopReplacing } from "../../machine/dehydration/schedule.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { refusalOrThrow } from "../../machine/refusal.js";
import { flagOption } from "../arguments.js";
import { openSecretStorage, readSecret, writeSecret } from "../recovery/secret-storage.js";
import type { Driver } from "../driver.js";
import {
  deleteStoredDevice,
  receiveAllEvents,
  getStoredDevice,
  putNewDevice,
  type DehydrationResult,
} from "./server.js";
import { DEHYDRATION_LOCK } from "./upkeep.js";

export interface DehydrationOptions {
  /** Opens the account's secret storage, where the key of the dehydrated device lies. */
  recoveryKey?: string;
  /** In place of `recoveryKey`. */
  passphrase?: string;
  /**
   * Start afresh under a new key, deleting the earlier device unread. What was sent to it is lost. If the call
   * fails, call it again: until then the account may have no dehydrated device, or the earlier one, no longer replaced.
   */
  replace?: boolean;
}

/** @throws {OlmError} `BAD_SECRET`. */
async function keyIn(driver: Driver, storage: SecretStorageKey): Promise<Uint8Array | undefined> {
  const secret = await readSecret(driver, storage, DEHYDRATION_SECRET);
  if (secret === undefined) return undefined;
  return new Fields({ [DEHYDRATION_SECRET]: secret }, "BAD_SECRET", "The secret").bytes(KEY_LENGTH, DEHYDRATION_SECRET);
}

/** Takes in the events of the server's device, if it has one, with the first of the keys that opens it. */
async function rehydrate(driver: Driver, keys: readonly Uint8Array[]): Promise<DehydrationResult> {
  const stored = await getStoredDevice(driver);
  if (!stored) return { roomKeys: 0, failures: [] };
  let error = new OlmError("BAD_SECRET", "The secret storage has no key for the account's dehydrated device");
  for (const key of keys) {
    const device = await Rehydration.open(driver.machine, key, stored.deviceId, stored.deviceData).catch(
      refusalOrThrow,
    );
    if (!(device instanceof OlmError)) return receiveAllEvents(driver, stored.deviceId, device);
    error = device;
  }
  throw error;
}

/**
 * `MatrixCrypto.dehydration`: a device that lies encrypted on the server, so that room keys reach the user while they
 * have no login. Its key is kept in secret storage, so whoever has the recovery key can read all that is sent to it.
 * docs/examples/homeserver/dehydration.mjs is a whole example.
 *
 * - Its events pass the same checks as this device's own, except the hourly limits, and their keys keep their senders'
 *   trust. Offers of history are kept too, and all other events are dropped.
 * - If another client deletes it or changes its key, or the account's identity is replaced, the weekly replacement
 *   stops with the warning `GAVE_UP`. After replacing the secret storage, call {@link start} again.
 * - Only the server tells of such a deletion or new key. A dishonest one can keep another login going under the old
 *   key, and can give that key to any later {@link start} without `replace`. So after a key has leaked, replace the
 *   identity. Starting with `replace` at every login also shuts the old key out, but deletes the device unread each
 *   time, and so loses the keys that were sent while you were logged out.
 * - A key that reaches the server between the last page of events and the replacement is lost. MSC3814 has no way to
 *   prevent that.
 * - Devices in the older form, `org.matrix.msc3814.v1.olm`, are read too.
 * @see MSC3814, which is experimental: Synapse needs `msc3814_enabled`.
 */
export class Dehydration extends Opaque {
  readonly #driver: Driver;

  private constructor(token: symbol, driver: Driver) {
    super();
    requireFactory(token, "Dehydration", "the dehydration property of a MatrixCrypto");
    this.#driver = driver;
  }

  /** @internal */
  static [INTERNAL](driver: Driver): Dehydration {
    return new Dehydration(INTERNAL, driver);
  }

  /**
   * Takes the room keys that were sent to the account's dehydrated device, if it has one, and then leaves a new one in
   * its place. From then on `flush` does the same each week. Call it once for each login, after `recover` or
   * `setUpRecovery` with `keepSigningKeys`. If it fails, the earlier device stays: call it again.
   * @throws {OlmError} `TRUST_REQUIRED` unless this device holds the self-signing key; `NOT_SET_UP`,
   * `BAD_RECOVERY_KEY` or `BAD_PASSPHRASE`; `BAD_SECRET` or `BAD_PICKLE_KEY` if the earlier device cannot be opened.
   * @example
   * ```ts
   * const { roomKeys } = await e2ee.dehydration.start({ recoveryKey });
   * ```
   */
  async start(options: DehydrationOptions): Promise<DehydrationResult> {
    const [driver, { machine }] = [this.#driver, this.#driver];
    const replace = flagOption(options, "replace");
    return driver.locks.hold(DEHYDRATION_LOCK, async () => {
      // Before any request, since the server can hold one up until the identity has been replaced.
      const signer = await requireSelfSigningKey(machine);
      const storage = await openSecretStorage(driver, options);
      await driver.send(await queryUsers(machine, [machine.self.userId]));
      await requireSelfSigningKey(machine);
      const shared = replace ? undefined : await keyIn(driver, storage);
      // Once the secret storage has been replaced, only this device's copy opens the earlier one.
      const held = await machine.database.transact(getDehydrationKey);
      const key = shared ?? machine.database.random(KEY_LENGTH);
      const known = [shared, held].filter((candidate) => candidate !== undefined);
      try {
        const result = replace ? { roomKeys: 0, failures: [] } : await rehydrate(driver, known);
        await machine.database.transact((tx) => requireSigner(machine, tx, signer));
        if (replace) {
          // First, or a failure below would leave the weekly replacement to sign new devices under the retired key.
          await machine.database.transact(cancelSchedule);
          // In this order, so that no device is ever left on the server without its key.
          await deleteStoredDevice(driver);
          await machine.database.transact(stopReplacing);
        }
        if (!shared) await writeSecret(driver, storage, DEHYDRATION_SECRET, encodeBase64(key));
        await putNewDevice(driver, key, signer);
        await machine.database.transact((tx) => {
          scheduleNextReplacement(tx, key, signer);
        });
        return result;
      } finally {
        wipe(key, ...known);
      }
    });
  }

  /** Deletes the account's dehydrated device, with what was sent to it, and forgets its key. */
  stop(): Promise<void> {
    const driver = this.#driver;
    return driver.locks.hold(DEHYDRATION_LOCK, async () => {
      await driver.machine.database.transact(stopReplacing);
      if (await getStoredDevice(driver)) await deleteStoredDevice(driver);
    });
  }
}
