// Decrypting the Olm messages that were sent to a dehydrated device. Nothing of it is stored.
import { decodePreKeyMessage } from "../../../codec/olm.js";
import { runAsync } from "../../../crypto/async/run.js";
import type { TimeSlice } from "../../../crypto/async/time-slice.js";
import type { Procedure } from "../../../crypto/procedure.js";
import { decodePublicKey } from "../../../crypto/public-key.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { withSecret, wipe } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { isRefusal, OlmError } from "../../../errors.js";
import { acceptPreKeyMessage } from "../../../olm/handshake.js";
import { normalMessageIn, readMessage, type OlmMessage, type RawMessage } from "../../../olm/message.js";
import { decryptMessage } from "../../../olm/receive.js";
import { wipeAccount, type AccountState } from "../../../state/account.js";
import { DEFAULT_LIMITS } from "../../../state/limits.js";
import { sessionSecrets, type SessionState } from "../../../state/session.js";
import { wipeExcept } from "../../../state/vault.js";
import { Locks } from "../locks.js";

const MAX_SESSIONS = 1000;

/** Undefined if the session refuses the message, as it does one that it has read before. */
function* tryOn(session: SessionState, message: RawMessage) {
  try {
    return yield* decryptMessage(session, normalMessageIn(message, 1), DEFAULT_LIMITS);
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}

/**
 * The device never answers, so every message to it is a pre-key message and can be opened with the account alone.
 * No one-time key is spent, since the server keeps its copy of them all. A page whose commit failed can so be given again.
 */
export class DehydratedInbox {
  /** Least recently used first. They spare a handshake for each message, and reach past the gap that a new session may skip. */
  readonly #sessions = new Map<string, SessionState>();
  readonly #locks = new Locks();
  readonly #account: AccountState;
  #pending = 0;
  #isWiped = false;

  /** Takes ownership of the account. */
  constructor(account: AccountState) {
    this.#account = account;
  }

  /** Calls may overlap. Those for one session take their turns. */
  async decrypt(senderKey: string, olmMessage: OlmMessage, slice?: TimeSlice): Promise<string> {
    if (this.#isWiped) throw new OlmError("OBJECT_WIPED", "This dehydrated device has been wiped");
    const message = readMessage(olmMessage);
    if (message.type !== 0) throw new OlmError("UNKNOWN_SESSION", "A dehydrated device gets only pre-key messages");
    const id = `${senderKey} ${encodeBase64(decodePreKeyMessage(message.bytes).baseKey)}`;
    this.#pending++;
    try {
      return await this.#locks.hold(id, () => runAsync(this.#decryptOn(id, senderKey, message), slice));
    } finally {
      this.#pending--;
      this.#wipeIfDue();
    }
  }

  /** The keys last until the calls that have begun are over. */
  wipe(): void {
    this.#isWiped = true;
    this.#wipeIfDue();
  }

  *#decryptOn(id: string, senderKey: string, message: RawMessage): Procedure<string> {
    // Out of the map while it is in use, so that another call cannot evict and wipe it.
    const known = this.#sessions.get(id);
    this.#sessions.delete(id);
    let kept = known;
    try {
      const { session, plaintext } =
        (known && (yield* tryOn(known, message))) ??
        (yield* acceptPreKeyMessage(
          this.#account,
          message,
          decodePublicKey(senderKey, "The sender key"),
          1,
          DEFAULT_LIMITS,
        ));
      if (known) wipeExcept(sessionSecrets(known), sessionSecrets(session));
      kept = session;
      return withSecret(plaintext, decodeUtf8);
    } finally {
      if (kept) this.#sessions.set(id, kept);
      this.#forgetDownTo(MAX_SESSIONS);
    }
  }

  #wipeIfDue(): void {
    if (!this.#isWiped || this.#pending > 0) return;
    wipeAccount(this.#account);
    this.#forgetDownTo(0);
  }

  #forgetDownTo(count: number): void {
    for (const [id, session] of this.#sessions) {
      if (this.#sessions.size <= count) return;
      wipe(...sessionSecrets(session));
      this.#sessions.delete(id);
    }
  }
}
