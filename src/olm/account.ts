import { versionOf } from "../codec/version.js";
import { signData } from "../crypto/ed25519.js";
import { runSync } from "../crypto/procedure.js";
import { decodePublicKey } from "../crypto/public-key.js";
import { randomOf, type Options, type Random } from "../crypto/random.js";
import { requireUint32 } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { toPlaintext, type Data, type Plaintext } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import type { PickleOptions, Warned } from "../pickle/format.js";
import { accountLayouts } from "../pickle/layouts.js";
import { readPickle, writePickle } from "../pickle/pickle.js";
import { accountSecrets, type AccountState } from "../state/account.js";
import { DEFAULT_LIMITS } from "../state/limits.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import type { Versioned } from "../state/version.js";
import * as keys from "./account-keys.js";
import { acceptPreKeyMessage, createOutboundSession } from "./handshake.js";
import { readMessage, type OlmMessage } from "./message.js";
import { Session } from "./session.js";

/** A device's identity keys, one-time keys and fallback keys. A call that throws changes nothing. */
export class Account extends Opaque {
  readonly #vault: Vault<AccountState>;
  readonly #random: Random;

  private constructor(token: symbol, state: AccountState, random: Random) {
    super();
    requireFactory(token, "Account", "Account.create");
    this.#vault = new Vault("Account", state, accountSecrets);
    this.#random = random;
  }

  /** @internal */
  static [INTERNAL](state: AccountState, random: Random): Account {
    return new Account(INTERNAL, state, random);
  }

  /** @internal */
  [INTERNAL](): { state: AccountState; random: Random } {
    return { state: this.#vault.state, random: this.#random };
  }

  /**
   * A new identity, with no one-time keys yet. Its sessions inherit `options.random`.
   * @throws {OlmError} `NO_SECURE_RANDOM`.
   * @example
   * ```js
   * import assert from "node:assert/strict";
   * import { Account, verifySignature } from "olm-ts";
   *
   * const account = Account.create();
   * account.generateOneTimeKeys(50);
   * account.generateFallbackKey();
   *
   * // Store the account now. Then sign and upload these; they stay the same until marked.
   * assert.equal(Object.keys(account.oneTimeKeys).length, 50);
   * const signature = account.sign(account.fallbackKey.key);
   * verifySignature(account.identityKeys.ed25519, account.fallbackKey.key, signature); // throws if wrong
   *
   * // Once the server has them:
   * account.markKeysAsPublished();
   * assert.deepEqual(account.oneTimeKeys, {});
   * ```
   */
  static create(options?: Options): Account {
    const random = randomOf(options);
    return new Account(INTERNAL, runSync(keys.createAccount(random)), random);
  }

  /**
   * Restores an account from a pickle of any format.
   * @throws {OlmError} `BAD_PICKLE_KEY`, or another pickle error.
   * @example
   * ```js
   * import assert from "node:assert";
   * import { Account } from "olm-ts";
   *
   * const key = crypto.getRandomValues(new Uint8Array(32));
   * const onWarning = ({ code, message }) => console.warn(code, message);
   *
   * const account = Account.create();
   * const forVodozemac = account.pickle(key, { format: "vodozemac", onWarning });
   *
   * const restored = Account.fromPickle(forVodozemac, key, { onWarning });
   * assert.deepEqual(restored.identityKeys, account.identityKeys);
   * ```
   */
  static fromPickle(pickle: string, key: Data, options?: Options & Warned): Account {
    const random = randomOf(options);
    return new Account(INTERNAL, readPickle(accountLayouts, pickle, key, options), random);
  }

  /** The public keys: Curve25519 for sessions, and Ed25519 for signatures. */
  get identityKeys(): { curve25519: string; ed25519: string } {
    return keys.identityKeysOf(this.#vault.state);
  }

  /** The Ed25519 signature, which `verifySignature` checks. */
  sign(message: Data): string {
    return runSync(signData(this.#vault.state.signingKey, message));
  }

  /** How many one-time keys it stores, not how many to publish: about 50 on the server are enough. */
  get oneTimeKeyCapacity(): number {
    return DEFAULT_LIMITS.oneTimeKeys;
  }

  /** How many one-time keys it stores now, published or not. */
  get storedOneTimeKeyCount(): number {
    return this.#vault.state.oneTimeKeys.length;
  }

  /**
   * Adds unpublished one-time keys, evicting the oldest past the capacity. Both results map key id to public key.
   * Store the account before offering the keys.
   * @throws {OlmError} `LIMIT_EXCEEDED` if `count` is above {@link oneTimeKeyCapacity}.
   */
  generateOneTimeKeys(count: number): { created: Record<string, string>; evicted: Record<string, string> } {
    if (requireUint32(count, "The count") > this.oneTimeKeyCapacity) {
      throw new OlmError("LIMIT_EXCEEDED", `An account stores ${this.oneTimeKeyCapacity} one-time keys, not ${count}`);
    }
    const { account, created, evicted } = this.#vault.lend((state) =>
      runSync(keys.addOneTimeKeys(state, count, this.#random, DEFAULT_LIMITS)),
    );
    this.#vault.adopt(account);
    return { created: keys.publicKeysById(created), evicted: keys.publicKeysById(evicted) };
  }

  /** The unpublished one-time keys, from key id to public key, newest first. */
  get oneTimeKeys(): Record<string, string> {
    return keys.publicKeysById(this.#vault.state.oneTimeKeys.filter((key) => !key.published));
  }

  /** Makes a new fallback key. The current one still accepts messages, as the previous one; any before it is dropped. */
  generateFallbackKey(): void {
    this.#vault.adopt(this.#vault.lend((state) => runSync(keys.rotateFallbackKey(state, this.#random))));
  }

  /** The current fallback key. Offer it only while `published` is false. */
  get fallbackKey(): { id: string; key: string; published: boolean } | undefined {
    const [key] = this.#vault.state.fallbackKeys;
    return key && { id: keys.keyIdOf(key), key: encodeBase64(key.keyPair.publicKey), published: key.published };
  }

  /** Drops the previous fallback key. Call it once messages in flight have had time to arrive: about an hour. */
  forgetOldFallbackKey(): void {
    this.#vault.adopt(keys.forgetOldFallbackKey(this.#vault.state));
  }

  /** Marks every one-time key and the current fallback key as being on the server. */
  markKeysAsPublished(): void {
    this.#vault.adopt(keys.markAsPublished(this.#vault.state));
  }

  /**
   * Begins a session with another device, from its Curve25519 identity key and a one-time or fallback key of its.
   * Check the device's signatures on both first. The account does not change.
   * @throws {OlmError} `INVALID_KEY` for a key of the wrong size or of low order.
   * @example
   * ```ts
   * const session = account.createOutboundSession(theirIdentityKey, theirOneTimeKey);
   * const { type, body } = session.encrypt("Hello");
   * ```
   */
  createOutboundSession(theirIdentityKey: string, theirOneTimeKey: string, options?: Versioned): Session {
    const session = this.#vault.lend((state) =>
      runSync(
        createOutboundSession(
          state,
          decodePublicKey(theirIdentityKey, "Their identity key"),
          decodePublicKey(theirOneTimeKey, "Their one-time key"),
          versionOf(options),
          this.#random,
        ),
      ),
    );
    return Session[INTERNAL](session, this.#random);
  }

  /**
   * Decrypts a pre-key message that no session `matches`, and only then removes the one-time key that it used.
   * Store the account and the session together. A fallback key stays, so its message could be replayed here:
   * `OlmDevice` detects that. Without `theirIdentityKey`, the message's own is taken and returned for you to check.
   * @throws {OlmError} `BAD_MESSAGE_KEY_ID` if the key is not in this account; `IDENTITY_KEY_MISMATCH`;
   * `INVALID_KEY`; and whatever `Session.decrypt` throws.
   * @example
   * ```ts
   * const { session, plaintext } = account.createInboundSession({ type: 0, body }, theirIdentityKey);
   * ```
   */
  createInboundSession(
    message: OlmMessage,
    theirIdentityKey?: string,
    options?: Versioned,
  ): { session: Session; plaintext: Plaintext; theirIdentityKey: string } {
    const { account, session, plaintext } = this.#vault.lend((state) =>
      runSync(
        acceptPreKeyMessage(
          state,
          readMessage(message),
          theirIdentityKey === undefined ? undefined : decodePublicKey(theirIdentityKey, "Their identity key"),
          versionOf(options),
          DEFAULT_LIMITS,
        ),
      ),
    );
    const result = {
      session: Session[INTERNAL](session, this.#random),
      plaintext: toPlaintext(plaintext),
      theirIdentityKey: encodeBase64(session.keys.aliceIdentityKey),
    };
    this.#vault.adopt(account);
    return result;
  }

  /**
   * The whole account, encrypted under `key`. libolm's format leaves out the Ed25519 seed, which dehydration needs.
   * @throws {OlmError} `UNSUPPORTED_BY_FORMAT` if the format cannot hold it.
   */
  pickle(key: Data, options?: PickleOptions): string {
    return this.#vault.lend((state) => writePickle(accountLayouts, state, key, options));
  }

  /** Zeroes the secrets. Any later use throws `OBJECT_WIPED`. Its sessions are not affected. */
  wipe(): void {
    this.#vault.wipe();
  }
}
