// What a device can do with its user's private cross-signing keys.
import { requireRecord } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import { Opaque } from "../../state/opaque.js";
import type { Transaction } from "../../storage/transaction.js";
import type { DeviceAddress } from "../formats/device-keys.js";
import { argumentsOf } from "../formats/fields.js";
import { queryUsers } from "../machine/devices/lists.js";
import { getUser, listedDevice, type User } from "../machine/devices/users.js";
import { keyRequests } from "../machine/key-requests/subject.js";
import type { Subject } from "../machine/machine.js";
import { requestMissingSecrets } from "../machine/secrets/ask.js";
import { dropStaleAnswers } from "../machine/secrets/give.js";
import { secretSharing } from "../machine/secrets/subject.js";
import type { CrossSigningKeys } from "../machine/trust/cross-signing.js";
import { verifyOwnIdentity } from "../machine/trust/decisions.js";
import { deletePrivateKeys, heldCrossSigningKeys } from "../machine/trust/private-keys.js";
import { oweSignature, signatureRequest, signatureUploads } from "../machine/trust/signatures.js";
import { signDevice, signMasterKey, type SignedKey } from "../machine/trust/signatures.js";
import { isCrossSigned } from "../machine/trust/status.js";
import { trustedOwnMasterKey } from "../machine/trust/verified.js";
import { address, flagOption } from "./arguments.js";
import { forgetSetUp } from "./recovery/set-up-recovery.js";
import type { Driver } from "./driver.js";

/** Without their options, the events of these subjects are the application's. */
export const trustSubjectsIn = (options: unknown): Subject[] => [
  signatureUploads,
  ...(flagOption(options, "shareSecrets") ? [secretSharing] : []),
  ...(flagOption(options, "keyRequests") ? [keyRequests({ asks: true, answers: true })] : []),
];

const notShown = (): OlmError =>
  new OlmError("BAD_RESPONSE", "The server does not show the signature after the upload");

/**
 * `MatrixCrypto.crossSigning`: signs other devices and users. That needs the private cross-signing keys, which are kept
 * only if you pass `keepSigningKeys: true` to `crossSign`, `setUpRecovery` or `recover`, or open with `shareSecrets`.
 * Whoever gets the store and its pickle key can then pass for the user, and not just for this device.
 *
 * If a signature's upload fails, it stays owed. While the server shows another identity for our user, the kept keys are
 * not used, given or exported. They work again if the identity comes back.
 * @see [Cross-signing](https://spec.matrix.org/latest/client-server-api/#cross-signing).
 */
export class CrossSigning extends Opaque {
  readonly #driver: Driver;

  private constructor(token: symbol, driver: Driver) {
    super();
    requireFactory(token, "CrossSigning", "MatrixCrypto.open");
    this.#driver = driver;
  }

  /** @internal */
  static [INTERNAL](driver: Driver): CrossSigning {
    return new CrossSigning(INTERNAL, driver);
  }

  /** Whether this device holds all three private keys of the identity that it last saw published. */
  async hasKeys(): Promise<boolean> {
    return (await this.exportKeys()) !== undefined;
  }

  /** The private keys, if {@link hasKeys}. Whoever has them can pass for the user. */
  exportKeys(): Promise<CrossSigningKeys | undefined> {
    const { machine } = this.#driver;
    return machine.database.transact((tx) => heldCrossSigningKeys(machine, tx));
  }

  /** Deletes the private keys from the store. This device stays signed, and nobody's verification changes. */
  async forgetKeys(): Promise<void> {
    const { machine } = this.#driver;
    await machine.database.transact((tx) => {
      forgetSetUp(tx);
      return deletePrivateKeys(machine, tx);
    });
    await dropStaleAnswers(machine);
  }

  /**
   * Marks a user as verified, for all of our devices. Check their master key outside Matrix first.
   * Given our own user, it marks our identity as verified on this device, which needs no private key.
   * @throws {OlmError} `MASTER_KEY_CHANGED` if that is not the user's key; `BAD_SECRET` without the user-signing key;
   * `TRUST_REQUIRED` until our own identity is verified.
   */
  async signUser(identity: { userId: string; masterKey: string }): Promise<void> {
    const { machine } = this.#driver;
    const fields = argumentsOf(requireRecord(identity, "The identity"));
    const [userId, masterKey] = [fields.id("userId"), fields.key("masterKey")];
    const user = await this.#sign(userId, async (tx) => {
      if (userId === machine.self.userId) await verifyOwnIdentity(machine, tx, masterKey);
      else if ((await trustedOwnMasterKey(machine, tx)) === undefined) {
        const reason = "own-identity-unverified";
        throw new OlmError("TRUST_REQUIRED", "This device has not verified its own user", { reason });
      }
      return signMasterKey(machine, tx, userId, masterKey);
    });
    if (user.verification !== "verified") throw notShown();
  }

  /**
   * Signs another device of our user, so that everyone sees it as ours. Check its `ed25519` on that device first.
   * @throws {OlmError} `UNKNOWN_DEVICE`; `DEVICE_KEYS_CHANGED` if that is not its key; `BAD_SECRET` without the
   * self-signing key.
   */
  async signDevice(device: DeviceAddress & { ed25519: string }): Promise<void> {
    const { machine } = this.#driver;
    const [{ userId, deviceId }, ed25519] = [address(device), argumentsOf(device).key("ed25519")];
    if (userId !== machine.self.userId) {
      throw new OlmError("INVALID_ARGUMENT", "Only our own devices can be signed: use signUser or setDeviceTrust");
    }
    const own = await this.#sign(userId, (tx) => signDevice(machine, tx, { deviceId, ed25519 }));
    const listed = listedDevice(own, deviceId);
    if (!listed || !isCrossSigned(own, listed)) throw notShown();
  }

  /**
   * Asks our verified devices for the secrets that this one lacks, as the end of a verification does by itself. Each
   * that arrives is announced to `onChange`.
   * @throws {OlmError} `INVALID_STATE` without the option `shareSecrets`.
   */
  async requestSecrets(): Promise<void> {
    const driver = this.#driver;
    const { machine } = driver;
    if (!machine.subjects.includes(secretSharing)) {
      throw new OlmError("INVALID_STATE", "Secrets are asked for only if `open` is given `shareSecrets`");
    }
    await driver.send(await queryUsers(machine, [machine.self.userId]));
    await machine.database.transact((tx) => requestMissingSecrets(machine, tx));
    await driver.flush();
  }

  /** Gives the user as the server shows them after the upload. If that fails, the signature stays owed. */
  async #sign(userId: string, sign: (tx: Transaction) => Promise<SignedKey | undefined>): Promise<User> {
    const driver = this.#driver;
    const { machine } = driver;
    const { database, self } = machine;
    await driver.send(await queryUsers(machine, [self.userId, userId], true));
    const owed = await database.transact(async (tx) => {
      const signed = await sign(tx);
      if (signed) return oweSignature(tx, signed);
      throw new OlmError("BAD_SECRET", "This device lacks the private key to sign with", { reason: "missing" });
    });
    await driver.send([signatureRequest(machine, owed)]);
    return database.transact((tx) => getUser(machine, tx, userId));
  }
}
