import { versionOf } from "../codec/version.js";
import { runSync } from "../crypto/procedure.js";
import { randomOf, type Options } from "../crypto/random.js";
import { encodeBase64 } from "../encoding/base64.js";
import { withSecret } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import type { PickleOptions, Warned } from "../pickle/format.js";
import { outboundGroupLayouts } from "../pickle/layouts.js";
import { readPickle, writePickle } from "../pickle/pickle.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { outboundGroupSecrets, type OutboundGroupState } from "../state/megolm.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import type { Versioned } from "../state/version.js";
import { createOutboundGroup, encryptGroupMessage, sessionKeyOf } from "./outbound.js";

/**
 * The sending side of a Megolm session: one sender, any number of readers. A call that throws changes nothing.
 * @see [The Megolm specification](https://spec.matrix.org/latest/olm-megolm/megolm/).
 */
export class OutboundGroupSession extends Opaque {
  readonly #vault: Vault<OutboundGroupState>;

  private constructor(token: symbol, state: OutboundGroupState) {
    super();
    requireFactory(token, "OutboundGroupSession", "OutboundGroupSession.create");
    this.#vault = new Vault("OutboundGroupSession", state, outboundGroupSecrets);
  }

  /**
   * Makes a new room key.
   * @throws {OlmError} `NO_SECURE_RANDOM`.
   * @example
   * ```js
   * import assert from "node:assert/strict";
   * import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
   *
   * const sender = OutboundGroupSession.create();
   * const reader = InboundGroupSession.fromSessionKey(sender.sessionKey());
   * assert.equal(reader.decrypt(sender.encrypt("Hello")).text, "Hello");
   * ```
   */
  static create(options?: Options & Versioned): OutboundGroupSession {
    return new OutboundGroupSession(INTERNAL, runSync(createOutboundGroup(versionOf(options), randomOf(options))));
  }

  /**
   * Restores a session from a pickle of any format.
   * @throws {OlmError} `BAD_PICKLE_KEY`, or another pickle error.
   */
  static fromPickle(pickle: string, key: Data, options?: Options & Warned): OutboundGroupSession {
    return new OutboundGroupSession(INTERNAL, readPickle(outboundGroupLayouts, pickle, key, options));
  }

  /** The session's Ed25519 public key. */
  get id(): string {
    return encodeBase64(this.#vault.state.signingKey.publicKey);
  }

  /** The index of the next message. */
  get messageIndex(): number {
    return this.#vault.state.ratchet.index;
  }

  /**
   * The secret that opens messages from {@link messageIndex} onwards, and none before. Send it over Olm only.
   * @see [Session sharing format](https://spec.matrix.org/latest/olm-megolm/megolm/#session-sharing-format).
   */
  sessionKey(): string {
    return runSync(sessionKeyOf(this.#vault.state));
  }

  /**
   * Encrypts, signs and advances the ratchet. Store the session before sending: an older copy would use the same key
   * again.
   * @throws {OlmError} `LIMIT_EXCEEDED` above 64 MiB, or when the index would wrap.
   */
  encrypt(plaintext: Data): string {
    const { session, message } = withSecret(copyData(plaintext, "The plaintext", MAX_PLAINTEXT_BYTES), (bytes) =>
      runSync(encryptGroupMessage(this.#vault.state, bytes)),
    );
    this.#vault.adopt(session);
    return message;
  }

  /**
   * The whole session, encrypted under `key`.
   * @throws {OlmError} `UNSUPPORTED_BY_FORMAT` if the format cannot hold it.
   */
  pickle(key: Data, options?: PickleOptions): string {
    return this.#vault.lend((state) => writePickle(outboundGroupLayouts, state, key, options));
  }

  /** Zeroes the secrets. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }
}
