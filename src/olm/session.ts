import { runSync } from "../crypto/procedure.js";
import { decodePublicKey } from "../crypto/public-key.js";
import { randomOf, type Options, type Random } from "../crypto/random.js";
import { withSecret } from "../encoding/bytes.js";
import { copyData, toPlaintext, type Data, type Plaintext } from "../encoding/data.js";
import type { PickleOptions, Warned } from "../pickle/format.js";
import { sessionLayouts } from "../pickle/layouts.js";
import { readPickle, writePickle } from "../pickle/pickle.js";
import { DEFAULT_LIMITS, MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { Opaque } from "../state/opaque.js";
import { sessionSecrets, type SessionState } from "../state/session.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { Vault } from "../state/vault.js";
import { describeSession } from "./describe.js";
import { matchesSession, sessionIdOf } from "./handshake.js";
import { normalMessageIn, readMessage, type OlmMessage } from "./message.js";
import { decryptMessage } from "./receive.js";
import { encryptMessage, nextMessageType } from "./send.js";
import { dropOrphanedKeys } from "./skipped-keys.js";

/**
 * One side of an Olm conversation between two devices. An `Account` creates it. A call that throws changes nothing.
 * @see [The Olm specification](https://spec.matrix.org/latest/olm-megolm/olm/).
 */
export class Session extends Opaque {
  readonly #vault: Vault<SessionState>;
  readonly #random: Random;

  private constructor(token: symbol, state: SessionState, random: Random) {
    super();
    requireFactory(token, "Session", "account.createOutboundSession or account.createInboundSession");
    this.#vault = new Vault("Session", state, sessionSecrets);
    this.#random = random;
  }

  /** @internal */
  static [INTERNAL](state: SessionState, random: Random): Session {
    return new Session(INTERNAL, state, random);
  }

  /**
   * Restores a session from a pickle of any format.
   * @throws {OlmError} `BAD_PICKLE_KEY`, or another pickle error.
   */
  static fromPickle(pickle: string, key: Data, options?: Options & Warned): Session {
    const random = randomOf(options);
    const session = new Session(INTERNAL, readPickle(sessionLayouts, pickle, key, options), random);
    session.#vault.adopt(dropOrphanedKeys(session.#vault.state, DEFAULT_LIMITS));
    return session;
  }

  /** The session's id, which is the same on both sides. */
  get id(): string {
    return sessionIdOf(this.#vault.state.keys);
  }

  /** Whether it has decrypted a message from the other side. */
  get hasReceivedMessage(): boolean {
    return this.#vault.state.received;
  }

  /** The type that `encrypt` gives next: 0 (pre-key) until a message has been decrypted, and then 1. */
  get nextMessageType(): 0 | 1 {
    return nextMessageType(this.#vault.state);
  }

  /**
   * Encrypts and advances the ratchet. Store the session before sending: an older copy would use the same key again.
   * @throws {OlmError} `INVALID_KEY` if their ratchet key is of low order; `LIMIT_EXCEEDED` above 64 MiB.
   */
  encrypt(plaintext: Data): OlmMessage {
    const { session, message } = withSecret(copyData(plaintext, "The plaintext", MAX_PLAINTEXT_BYTES), (bytes) =>
      this.#vault.lend((state) => runSync(encryptMessage(state, bytes, this.#random))),
    );
    this.#vault.adopt(session);
    return message;
  }

  /**
   * Decrypts a message of either type, once: its key is then deleted. Messages may come out of order.
   * @throws {OlmError} `BAD_MESSAGE_MAC` or `UNKNOWN_RATCHET_KEY` if it is forged or another session's;
   * `MESSAGE_KEY_UNAVAILABLE` for a replay; `MESSAGE_GAP_TOO_LARGE`; `BAD_MESSAGE_FORMAT`; `BAD_MESSAGE_VERSION`.
   * @example
   * ```ts
   * const { text } = session.decrypt({ type: 1, body });
   * ```
   */
  decrypt(message: OlmMessage): Plaintext {
    const { session, plaintext } = this.#vault.lend((state) =>
      runSync(decryptMessage(state, normalMessageIn(readMessage(message), state.version), DEFAULT_LIMITS)),
    );
    const result = toPlaintext(plaintext);
    this.#vault.adopt(session);
    return result;
  }

  /**
   * Whether a pre-key message belongs to this session, and so must not begin a new one. False for a normal message.
   * Only public keys are compared: this authenticates nothing.
   * @throws {OlmError} `BAD_MESSAGE_FORMAT` or `BAD_MESSAGE_VERSION` for a pre-key message that does not parse.
   */
  matches(message: OlmMessage, theirIdentityKey?: string): boolean {
    const theirs = theirIdentityKey === undefined ? undefined : decodePublicKey(theirIdentityKey, "Their identity key");
    return matchesSession(this.#vault.state.keys, readMessage(message), theirs);
  }

  /** The indices of its chains and skipped keys, for logs. It shows no secret. */
  describe(): string {
    return describeSession(this.#vault.state);
  }

  /**
   * The whole session, encrypted under `key`.
   * @throws {OlmError} `UNSUPPORTED_BY_FORMAT` if the format cannot hold it.
   */
  pickle(key: Data, options?: PickleOptions): string {
    return this.#vault.lend((state) => writePickle(sessionLayouts, state, key, options));
  }

  /** Zeroes the secrets. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }
}
