// Decrypting the Olm messages that were sent to a dehydrated device. Nothing of it is stored.
import { decodePreKeyMessage } from "../../../codec/olm.js";
import { runSync } from "../../../crypto/procedure.js";
import { decodePublicKey } from "../../../crypto/public-key.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { withSecret, wipe } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError, orRefusal } from "../../../errors.js";
import type { Account } from "../../../olm/account.js";
import { acceptPreKeyMessage } from "../../../olm/handshake.js";
import { normalMessageIn, readMessage, type OlmMessage } from "../../../olm/message.js";
import { decryptMessage } from "../../../olm/receive.js";
import { INTERNAL } from "../../../state/internal.js";
import { DEFAULT_LIMITS } from "../../../state/limits.js";
import { sessionSecrets, type SessionState } from "../../../state/session.js";
import { wipeExcept } from "../../../state/vault.js";

const MAX_SESSIONS = 1000;

/**
 * The device never answers, so every message to it is a pre-key message and can be opened with the account alone.
 * No one-time key is spent, since the server keeps its copy of them all. A page whose commit failed can so be given again.
 */
export class Inbox {
  /** Least recently used first. They spare a handshake for each message, and reach past the gap that a new session may skip. */
  readonly #sessions = new Map<string, SessionState>();

  constructor(private readonly account: Account) {}

  decrypt(senderKey: string, olmMessage: OlmMessage): string {
    const { state } = this.account[INTERNAL]();
    const message = readMessage(olmMessage);
    if (message.type !== 0) throw new OlmError("UNKNOWN_SESSION", "A dehydrated device gets only pre-key messages");
    const id = `${senderKey} ${encodeBase64(decodePreKeyMessage(message.bytes).baseKey)}`;
    const known = this.#sessions.get(id);
    const onKnown =
      known && orRefusal(() => runSync(decryptMessage(known, normalMessageIn(message, 1), DEFAULT_LIMITS)));
    const { session, plaintext } =
      onKnown && !(onKnown instanceof OlmError)
        ? onKnown
        : runSync(acceptPreKeyMessage(state, message, decodePublicKey(senderKey, "The sender key"), 1, DEFAULT_LIMITS));

    if (known) wipeExcept(sessionSecrets(known), sessionSecrets(session));
    this.#sessions.delete(id);
    this.#sessions.set(id, session);
    this.#forgetDownTo(MAX_SESSIONS);
    return withSecret(plaintext, decodeUtf8);
  }

  wipe(): void {
    this.account.wipe();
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
