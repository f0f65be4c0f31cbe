// Taking three private keys as our identity before the server shows it, for a face that never learns of the upload.
import type { Transaction } from "../../../storage/transaction.js";
import type { JsonObject } from "../../formats/fields.js";
import { withIdentity } from "../devices/identity.js";
import { getPublished, getUser, putPublished, putUser } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { ownDeviceKeys } from "../own-keys/own-device.js";
import { newCrossSigningKeys, signedKeysOfIdentity, secretNameOf, signWith, USAGES } from "./cross-signing.js";
import { withSigners, type CrossSigningKeys, type Signers } from "./cross-signing.js";
import { getPrivateKeys, importPrivateKeys, putPrivateKeys } from "./private-keys.js";
import { uploadBody, withoutSignatures } from "./signatures.js";
import { withTrustedSigner } from "./status.js";

export interface Bootstrap {
  /** The body for /keys/device_signing/upload. */
  readonly signingKeys: JsonObject;
  /** The body for /keys/signatures/upload that signs this device. */
  readonly signatures: JsonObject;
}

/** Gives the body that publishes it. */
async function assumeIdentity(machine: Machine, tx: Transaction, signers: Signers): Promise<JsonObject> {
  const { userId } = machine.self;
  const upload = await signedKeysOfIdentity(machine, signers);
  const master = await signWith(machine, signers.master, upload.master_key);
  const objects = { master, selfSigning: upload.self_signing_key, userSigning: upload.user_signing_key };
  const own = withIdentity(await getUser(machine, tx, userId), {
    masterKey: signers.master.publicKey,
    selfSigningKey: signers.self_signing.publicKey,
    userSigningKey: signers.user_signing.publicKey,
    signers: [],
    objects,
  });
  putUser(tx, withTrustedSigner(own));
  putPublished(tx, userId, { ...(await getPublished(tx, userId)), ...objects });
  return { ...upload, master_key: master };
}

/**
 * Makes an identity if we hold none of its keys, or with `reset`. Either way it gives what publishes it.
 * @throws {OlmError} `BAD_SECRET` if we hold only some of the keys.
 */
export async function bootstrapCrossSigning(machine: Machine, tx: Transaction, reset: boolean): Promise<Bootstrap> {
  const held = await getPrivateKeys(machine, tx);
  const isNew = reset || USAGES.every((usage) => held[secretNameOf(usage)] === undefined);
  const keys = isNew ? newCrossSigningKeys(tx.random) : held;
  return withSigners(keys, async (signers) => {
    const signingKeys = await assumeIdentity(machine, tx, signers);
    await putPrivateKeys(machine, tx, keys);
    const { userId, deviceId } = machine.self;
    const object = await signWith(machine, signers.self_signing, withoutSignatures(await ownDeviceKeys(tx)));
    return { signingKeys, signatures: uploadBody({ userId, keyId: deviceId, object }) };
  });
}

/**
 * Keeps the keys that another device handed to this new login, which may not have fetched its own identity yet.
 * @throws {OlmError} `BAD_SECRET` if one is malformed or missing, or is not the published one.
 */
export function importIdentity(machine: Machine, tx: Transaction, keys: CrossSigningKeys): Promise<void> {
  return withSigners(keys, async (signers) => {
    if (await importPrivateKeys(machine, tx, keys)) return;
    await assumeIdentity(machine, tx, signers);
    await putPrivateKeys(machine, tx, keys);
  });
}
