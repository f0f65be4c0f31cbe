// MSC3814: an account left encrypted on the server, to receive room keys while the user has no other device.
import { CHACHA_NONCE_LENGTH, chachaDecrypt, chachaEncrypt } from "../crypto/chacha.js";
import { lendSecret, runSync, type Procedure } from "../crypto/procedure.js";
import { randomOf, type Options } from "../crypto/random.js";
import { invalidArgument, requireBytes, requireRecord } from "../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { withSecret } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { readDehydrated, writeDehydrated } from "../pickle/dehydrated.js";
import type { AccountState } from "../state/account.js";
import { MAX_PICKLE_LENGTH } from "../state/limits.js";
import { INTERNAL } from "../state/internal.js";
import { Account } from "./account.js";

const ALGORITHM = "org.matrix.msc3814.v2";

/** The `device_data` of a dehydrated device. The device's id is the account's Curve25519 key. */
export interface DehydratedDeviceData {
  algorithm: string;
  device_pickle: string;
  nonce: string;
}

const withKey = <Result>(key: unknown, use: (key: Uint8Array) => Result): Result =>
  withSecret(new Uint8Array(requireBytes(key, "The dehydration key", 32)), use);

/**
 * Encrypts the account's private keys under a 32-byte key, as a dehydrated device of MSC3814. The account does not
 * change. A Matrix client needs only `MatrixCrypto.dehydration`, which is built on this.
 * @throws {OlmError} `SEED_UNKNOWN` if the account has been through a libolm pickle;
 * `UNSUPPORTED_BY_FORMAT` if it holds a previous fallback key.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { Account, dehydrateAccount } from "olm-ts";
 *
 * const key = crypto.getRandomValues(new Uint8Array(32));
 * const account = Account.create();
 * const through = (format) => Account.fromPickle(account.pickle(key, { format }), key);
 *
 * dehydrateAccount(through("vodozemac"), key);
 * assert.throws(() => dehydrateAccount(through("libolm"), key), { code: "SEED_UNKNOWN" });
 * ```
 */
export function dehydrateAccount(account: Account, key: Uint8Array): DehydratedDeviceData {
  if (!(account instanceof Account)) throw invalidArgument("The account", "an Account", account);
  const { state, random } = account[INTERNAL]();
  return withKey(key, (keyBytes) =>
    withSecret(writeDehydrated(state), (plaintext) => {
      const nonce = random(CHACHA_NONCE_LENGTH);
      const ciphertext = chachaEncrypt(keyBytes, nonce, plaintext);
      return { algorithm: ALGORITHM, device_pickle: encodeBase64(ciphertext), nonce: encodeBase64(nonce) };
    }),
  );
}

/**
 * Restores a dehydrated account, with all its keys marked as published, to decrypt what was sent to it. The format
 * holds no key ids, so do not publish new keys from this account: dehydrate a new one.
 * @throws {OlmError} `BAD_PICKLE_KEY`; `UNSUPPORTED_ALGORITHM`; `CORRUPTED_PICKLE`.
 */
export function rehydrateAccount(deviceData: DehydratedDeviceData, key: Uint8Array, options?: Options): Account {
  const random = randomOf(options);
  return Account[INTERNAL](runSync(rehydrate(deviceData, key)), random);
}

export function rehydrate(deviceData: DehydratedDeviceData, key: Uint8Array): Procedure<AccountState> {
  const data = requireRecord(deviceData, "The device data");
  if (data.algorithm !== ALGORITHM) {
    throw new OlmError("UNSUPPORTED_ALGORITHM", `The dehydrated device's algorithm is not ${ALGORITHM}`);
  }
  const ciphertext = decodeBase64(data.device_pickle, "device_pickle", MAX_PICKLE_LENGTH);
  const nonce = decodeBase64(data.nonce, "nonce", MAX_PICKLE_LENGTH);
  if (nonce.length !== CHACHA_NONCE_LENGTH) {
    throw new OlmError("CORRUPTED_PICKLE", `nonce must be ${CHACHA_NONCE_LENGTH} bytes, not ${nonce.length}`);
  }
  const plaintext = withKey(key, (keyBytes) => chachaDecrypt(keyBytes, nonce, ciphertext));
  if (!plaintext) throw new OlmError("BAD_PICKLE_KEY", "The dehydration key is wrong, or the device data was altered");
  return lendSecret(plaintext, readDehydrated);
}
