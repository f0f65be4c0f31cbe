import { versionOf } from "../codec/version.js";
import type { Options } from "../crypto/random.js";
import { invalidArgument, requireArray, requireUint32 } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import type { Data, Plaintext } from "../encoding/data.js";
import { decodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import type { PickleOptions, Warned } from "../pickle/format.js";
import { inboundGroupLayouts } from "../pickle/layouts.js";
import { readPickle, writePickle } from "../pickle/pickle.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { inboundGroupSecrets, type InboundGroupState } from "../state/megolm.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import type { Versioned } from "../state/version.js";
import { decryptGroupMessage, decryptGroupMessages, readGroupMessage } from "./decrypt.js";
import * as inbound from "./inbound.js";

/** The receiving side of a Megolm session. A call that throws changes nothing. */
export class InboundGroupSession extends Opaque {
  readonly #vault: Vault<InboundGroupState>;

  private constructor(token: symbol, state: InboundGroupState) {
    super();
    requireFactory(token, "InboundGroupSession", "InboundGroupSession.fromSessionKey");
    this.#vault = new Vault("InboundGroupSession", state, inboundGroupSecrets);
  }

  /**
   * From the signed key that `OutboundGroupSession.sessionKey` gives.
   * @throws {OlmError} `BAD_SESSION_KEY`; `BAD_SIGNATURE`.
   */
  static fromSessionKey(sessionKey: string, options?: Versioned): InboundGroupSession {
    return new InboundGroupSession(INTERNAL, inbound.inboundFromSessionKey(sessionKey, versionOf(options)));
  }

  /**
   * From the unsigned key that {@link exportAt} gives.
   * @throws {OlmError} `BAD_SESSION_KEY`.
   */
  static fromExport(exported: string, options?: Versioned): InboundGroupSession {
    return new InboundGroupSession(INTERNAL, inbound.inboundFromExport(exported, versionOf(options)));
  }

  /**
   * Restores a session from a pickle of any format.
   * @throws {OlmError} `BAD_PICKLE_KEY`, or another pickle error.
   */
  static fromPickle(pickle: string, key: Data, options?: Options & Warned): InboundGroupSession {
    return new InboundGroupSession(INTERNAL, readPickle(inboundGroupLayouts, pickle, key, options));
  }

  /** The session's Ed25519 public key. */
  get id(): string {
    return encodeBase64(this.#vault.state.signingKey);
  }

  /** The index of the first message that it can decrypt. */
  get firstKnownIndex(): number {
    return this.#vault.state.initial.index;
  }

  /** Whether the session's own key has signed this ratchet, or a message that it opened. Says nothing of who that is. */
  get signingKeyVerified(): boolean {
    return this.#vault.state.signingKeyVerified;
  }

  /**
   * Decrypts a message at or after {@link firstKnownIndex}, in any order and any number of times. To detect replays,
   * remember which event each `messageIndex` came in.
   * @throws {OlmError} `BAD_SIGNATURE` if it is forged or another session's; `UNKNOWN_MESSAGE_INDEX`;
   * `BAD_MESSAGE_MAC`; `BAD_MESSAGE_FORMAT`; `BAD_MESSAGE_VERSION`.
   */
  decrypt(message: string): Plaintext & { messageIndex: number } {
    const { state } = this.#vault;
    const { session, plaintext, messageIndex } = decryptGroupMessage(state, readGroupMessage(message, state.version));
    const result = { bytes: plaintext, text: decodeUtf8(plaintext), messageIndex };
    this.#vault.adopt(session);
    return result;
  }

  /**
   * Returns what {@link decrypt} gives or throws for each message, in the same order. A bad message does not affect the
   * others. Use it for messages that are out of order: it walks the ratchet once, whereas `decrypt` walks it from the
   * first known index for each message that is older than the newest it has read.
   */
  decryptMany(
    messages: readonly string[],
  ): ((Plaintext & { ok: true; messageIndex: number }) | { ok: false; error: OlmError })[] {
    const { session, results } = this.#vault.lend((state) =>
      decryptGroupMessages(state, requireArray(messages, "The messages")),
    );
    this.#vault.adopt(session);
    return results.map((result) =>
      result instanceof OlmError
        ? { ok: false, error: result }
        : { ok: true, bytes: result.plaintext, text: decodeUtf8(result.plaintext), messageIndex: result.messageIndex },
    );
  }

  /**
   * A key that opens messages from `index` onwards; this session still opens all that it did.
   * The result is secret and unsigned, so it proves nothing about the sender.
   * @throws {OlmError} `UNKNOWN_MESSAGE_INDEX` if `index` is below {@link firstKnownIndex}.
   * @see [Session export format](https://spec.matrix.org/latest/olm-megolm/megolm/#session-export-format).
   */
  exportAt(index: number = this.firstKnownIndex): string {
    const { session, exported } = inbound.exportInbound(this.#vault.state, requireUint32(index, "The index"));
    this.#vault.adopt(session);
    return exported;
  }

  /** Forgets, for good, the keys of all messages before `index`. An index already forgotten changes nothing. */
  advanceTo(index: number): void {
    this.#vault.adopt(inbound.advanceInbound(this.#vault.state, requireUint32(index, "The index")));
  }

  /** "better" if this copy reaches further back than `other`; "unconnected" unless one ratchet leads to the other. */
  compare(other: InboundGroupSession): "better" | "equal" | "worse" | "unconnected" {
    return inbound.compareInbound(this.#vault.state, this.#stateOf(other));
  }

  /** A new session with the lower index of the two, verified if either is; undefined if they are unconnected. */
  merge(other: InboundGroupSession): InboundGroupSession | undefined {
    const merged = inbound.mergeInbound(this.#vault.state, this.#stateOf(other));
    return merged && new InboundGroupSession(INTERNAL, merged);
  }

  /**
   * The whole session, encrypted under `key`.
   * @throws {OlmError} `UNSUPPORTED_BY_FORMAT` if the format cannot hold it.
   */
  pickle(key: Data, options?: PickleOptions): string {
    return this.#vault.lend((state) => writePickle(inboundGroupLayouts, state, key, options));
  }

  /** Zeroes the secrets. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }

  #stateOf(other: unknown): InboundGroupState {
    if (other instanceof InboundGroupSession) return other.#vault.state;
    throw invalidArgument("The other session", "an InboundGroupSession", other);
  }
}
