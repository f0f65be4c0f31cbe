import { signEd25519 } from "../crypto/ed25519.js";
import { runSync } from "../crypto/procedure.js";
import { requireUint32 } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { OlmError } from "../errors.js";
import * as keys from "../olm/account-keys.js";
import { libolmAccount } from "../pickle/libolm/account.js";
import { accountSecrets, type OneTimeKey } from "../state/account.js";
import { DEFAULT_LIMITS, LIBOLM_LIMITS } from "../state/limits.js";
import { INTERNAL } from "../state/internal.js";
import { integerOf, withData } from "./binding/arguments.js";
import { withLibolmErrors } from "./binding/errors.js";
import { random } from "./library.js";
import { pickleState, unpickleState } from "./binding/pickle.js";
import type { Session } from "./session.js";
import { Slot, stateOf } from "./binding/slot.js";

/** Written out, since an object would put an id made of digits first. */
function keysJson(list: readonly OneTimeKey[]): string {
  const members = list.map((key) => `"${keys.keyIdOf(key)}":"${encodeBase64(key.keyPair.publicKey)}"`);
  return `{"curve25519":{${members.join(",")}}}`;
}

const isUnpublished = (key: OneTimeKey): boolean => !key.published;

/** libolm's `Olm.Account`. */
export class Account {
  /** @internal */
  readonly [INTERNAL] = new Slot("Account", "create or unpickle", accountSecrets);

  free(): void {
    this[INTERNAL].free();
  }

  /** A second call replaces the identity keys and keeps the others. */
  create(): void {
    const previous = this[INTERNAL].stateIfAny;
    const created = runSync(keys.createAccount(random));
    const { signingKey, identityKey } = created;
    this[INTERNAL].adopt({ ...(previous ?? created), signingKey, identityKey });
  }

  /** JSON text: `{"curve25519":"…","ed25519":"…"}`. */
  identity_keys(): string {
    return JSON.stringify(keys.identityKeysOf(this[INTERNAL].state));
  }

  sign(message: string | Uint8Array): string {
    const { signingKey } = this[INTERNAL].state;
    return withData(message, "The message", (bytes) => encodeBase64(runSync(signEd25519(signingKey, bytes))));
  }

  /** JSON text: `{"curve25519":{id:key}}`, with the unpublished keys, newest first. */
  one_time_keys(): string {
    return keysJson(this[INTERNAL].state.oneTimeKeys.filter(isUnpublished));
  }

  mark_keys_as_published(): void {
    this[INTERNAL].adopt(keys.markAsPublished(this[INTERNAL].state));
  }

  max_number_of_one_time_keys(): number {
    return LIBOLM_LIMITS.oneTimeKeys;
  }

  /** Past 100, the oldest keys are dropped, published or not. */
  generate_one_time_keys(number_of_keys: number): void {
    const count = requireUint32(integerOf(number_of_keys), "The number of keys");
    if (count > DEFAULT_LIMITS.oneTimeKeys) {
      const fault = `at most ${DEFAULT_LIMITS.oneTimeKeys} one-time keys, not ${count}`;
      throw new OlmError("LIMIT_EXCEEDED", `One call generates ${fault}`);
    }
    this[INTERNAL].adopt(runSync(keys.addOneTimeKeys(this[INTERNAL].state, count, random, LIBOLM_LIMITS)).account);
  }

  /** Call it after the session has decrypted its first message, or a forged one can use up the key. */
  remove_one_time_keys(session: Session): void {
    const { state } = this[INTERNAL];
    const { bobOneTimeKey } = stateOf(session, "Session").keys;
    this[INTERNAL].adopt(withLibolmErrors(() => keys.spendKey(state, keys.findKey(state, bobOneTimeKey))));
  }

  generate_fallback_key(): void {
    this[INTERNAL].adopt(runSync(keys.rotateFallbackKey(this[INTERNAL].state, random)));
  }

  /** The current fallback key, published or not, shaped like {@link one_time_keys}. */
  fallback_key(): string {
    return keysJson(this[INTERNAL].state.fallbackKeys.slice(0, 1));
  }

  unpublished_fallback_key(): string {
    return keysJson(this[INTERNAL].state.fallbackKeys.slice(0, 1).filter(isUnpublished));
  }

  forget_old_fallback_key(): void {
    this[INTERNAL].adopt(keys.forgetOldFallbackKey(this[INTERNAL].state));
  }

  pickle(key: string | Uint8Array): string {
    return pickleState(libolmAccount, this[INTERNAL].state, key);
  }

  unpickle(key: string | Uint8Array, pickle: string): void {
    this[INTERNAL].adopt(unpickleState(libolmAccount, key, pickle));
  }
}
