// Our user's private cross-signing keys, as parts of a step. They are sealed like every record.
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { Fields, type JsonObject } from "../../formats/fields.js";
import { announce } from "../changes.js";
import { getUser, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { records, tableOf } from "../records/declare.js";
import { secretNameOf, signWith, USAGES, type CrossSigningKeys, type Usage } from "./cross-signing.js";
import { verifyOwnIdentity } from "./decisions.js";
import { withSigningKey, type SigningKey } from "./signing-key.js";

interface KeyPair {
  readonly seed: string;
  readonly publicKey: string;
}

type KeyPairs = Partial<Record<Usage, KeyPair>>;

const keysRecord = /* @__PURE__ */ records<KeyPairs>("cross-signing-keys", (fields) =>
  tableOf(fields.value, (pair) => ({ seed: pair.string("seed"), publicKey: pair.string("publicKey") })),
);

const storedPairs = async (tx: Transaction): Promise<KeyPairs> => (await tx.get(tx.key(keysRecord))) ?? {};

const publishedKey = ({ masterKey, trust }: User, usage: Usage): string | undefined =>
  ({ master: masterKey, self_signing: trust.selfSigningKey, user_signing: trust.userSigningKey })[usage];

/** @throws {OlmError} `BAD_SECRET`. */
async function pairsIn(keys: Partial<CrossSigningKeys>): Promise<KeyPairs> {
  const fields = new Fields(keys, "BAD_SECRET", "The cross-signing keys");
  const pairs: KeyPairs = {};
  for (const usage of USAGES) {
    if (fields.get(secretNameOf(usage)) === undefined) continue;
    const seed = fields.bytes(KEY_LENGTH, secretNameOf(usage));
    pairs[usage] = await withSigningKey(seed, ({ publicKey }) => ({ seed: encodeBase64(seed), publicKey }));
  }
  return pairs;
}

/**
 * The private keys that we hold for the identity that is published now. Others stay stored, unused, since the server
 * alone must not be able to destroy them by showing another identity for a moment.
 */
export async function getPrivateKeys(machine: Machine, tx: Transaction): Promise<Partial<CrossSigningKeys>> {
  const [own, pairs] = [await getUser(machine, tx, machine.self.userId), await storedPairs(tx)];
  const keys: Partial<CrossSigningKeys> = {};
  for (const usage of USAGES) {
    const pair = pairs[usage];
    if (pair && pair.publicKey === publishedKey(own, usage)) keys[secretNameOf(usage)] = pair.seed;
  }
  return keys;
}

/** {@link getPrivateKeys}, if that has all three. */
export async function heldCrossSigningKeys(machine: Machine, tx: Transaction): Promise<CrossSigningKeys | undefined> {
  const keys = await getPrivateKeys(machine, tx);
  return isComplete(keys) ? keys : undefined;
}

const isComplete = (keys: Partial<CrossSigningKeys>): keys is CrossSigningKeys =>
  USAGES.every((usage) => keys[secretNameOf(usage)] !== undefined);

async function putPairs(machine: Machine, tx: Transaction, pairs: KeyPairs): Promise<void> {
  tx.put(tx.key(keysRecord), { ...(await storedPairs(tx)), ...pairs });
  // The other two prove nothing about a master key: any key can sign their public halves.
  if (pairs.master) await verifyOwnIdentity(machine, tx, pairs.master.publicKey);
  announce(machine, tx, { type: "identity", userId: machine.self.userId });
}

/**
 * Keeps keys that we made, or that this device held before, whatever is published. The master key verifies our identity.
 * @throws {OlmError} `BAD_SECRET`.
 */
export async function putPrivateKeys(machine: Machine, tx: Transaction, keys: Partial<CrossSigningKeys>) {
  await putPairs(machine, tx, await pairsIn(keys));
}

/**
 * Keeps keys from elsewhere, all or none. It gives false, and keeps none, while we know no identity of ours.
 * @throws {OlmError} `BAD_SECRET`, with the `reason` `"mismatch"` if one is not the published key.
 */
export async function importPrivateKeys(machine: Machine, tx: Transaction, keys: Partial<CrossSigningKeys>) {
  const [own, pairs] = [await getUser(machine, tx, machine.self.userId), await pairsIn(keys)];
  if (own.masterKey === undefined) return false;
  for (const usage of USAGES) {
    const pair = pairs[usage];
    if (pair && pair.publicKey !== publishedKey(own, usage)) {
      throw new OlmError("BAD_SECRET", `${secretNameOf(usage)} is not the published key`, { reason: "mismatch" });
    }
  }
  await putPairs(machine, tx, pairs);
  return true;
}

/** Our identity stays verified. */
export async function deletePrivateKeys(machine: Machine, tx: Transaction): Promise<void> {
  const key = tx.key(keysRecord);
  if (!(await tx.get(key))) return;
  tx.delete(key);
  announce(machine, tx, { type: "identity", userId: machine.self.userId });
}

/** Lends one of our cross-signing keys to `use`. Undefined if we do not hold it. */
async function withSigner<Result>(
  machine: Machine,
  tx: Transaction,
  usage: Usage,
  use: (key: SigningKey) => Result | Promise<Result>,
): Promise<Result | undefined> {
  const [keys, name] = [await getPrivateKeys(machine, tx), secretNameOf(usage)];
  if (keys[name] === undefined) return undefined;
  return withSigningKey(new Fields(keys, "STORE_CORRUPTED", "The record").bytes(KEY_LENGTH, name), use);
}

/** Adds the signature of one of our cross-signing keys. Undefined if we do not hold it. */
export const signAs = (machine: Machine, tx: Transaction, usage: Usage, object: JsonObject) =>
  withSigner(machine, tx, usage, (key) => signWith(machine, key, object));

/** The master key's signature of any text, under its key id. Undefined if we do not hold it. */
export const signTextAsMaster = (machine: Machine, tx: Transaction, text: string) =>
  withSigner(machine, tx, "master", async (key) => ({ [`ed25519:${key.publicKey}`]: await key.sign(text) }));
