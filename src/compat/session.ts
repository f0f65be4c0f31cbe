import { decodeNormalMessage, decodePreKeyMessage } from "../codec/olm.js";
import { versionByte } from "../codec/version.js";
import { runSync } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import { decodeBase64 } from "../encoding/base64.js";
import { concatBytes, equalBytes, withSecret } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { findKey } from "../olm/account-keys.js";
import { describeSession } from "../olm/describe.js";
import { createOutboundSession, deriveInboundSession, matchesSession, sessionIdOf } from "../olm/handshake.js";
import { decryptMessage } from "../olm/receive.js";
import { encryptMessage } from "../olm/send.js";
import { libolmSession } from "../pickle/libolm/session.js";
import type { AccountState } from "../state/account.js";
import { LIBOLM_LIMITS, MAX_MESSAGE_BYTES } from "../state/limits.js";
import { sessionSecrets, type SessionState } from "../state/session.js";
import { INTERNAL } from "../state/internal.js";
import type { Account } from "./account.js";
import { base64Text, integerOf, publicKeyOf, textOf, withData } from "./binding/arguments.js";
import { withLibolmErrors } from "./binding/errors.js";
import { random } from "./library.js";
import { pickleState, unpickleState } from "./binding/pickle.js";
import { Slot, stateOf } from "./binding/slot.js";

const bytesOf = (body: unknown): Uint8Array =>
  withLibolmErrors(() => decodeBase64(base64Text(body, "The message"), "The message", MAX_MESSAGE_BYTES));

/** libolm looks at the fields before the version, so what has both wrong is a bad format. */
function parse<Message>(decode: (bytes: Uint8Array) => Message, bytes: Uint8Array): Message {
  if (bytes[0] !== versionByte(1)) decode(concatBytes([Uint8Array.of(versionByte(1)), bytes.subarray(1)]));
  return decode(bytes);
}

/** Authenticates nothing and leaves the one-time key in the account: libolm's callers do both afterwards. */
function inboundSession(account: AccountState, body: unknown, theirIdentityKey?: Uint8Array): SessionState {
  return withLibolmErrors(() => {
    const preKey = parse(decodePreKeyMessage, bytesOf(body));
    if (theirIdentityKey && !equalBytes(theirIdentityKey, preKey.identityKey)) {
      throw new OlmError("IDENTITY_KEY_MISMATCH", "The message's identity key is not the one given");
    }
    const { ratchetKey } = parse(decodeNormalMessage, preKey.message);
    return runSync(deriveInboundSession(account, findKey(account, preKey.oneTimeKey).keyPair, preKey, ratchetKey, 1));
  });
}

function matches(session: SessionState, body: unknown, theirIdentityKey?: Uint8Array): boolean {
  const bytes = bytesOf(body);
  try {
    return matchesSession(session.keys, { type: 0, bytes }, theirIdentityKey);
  } catch {
    // A message that does not parse matches nothing.
    return false;
  }
}

/** libolm's `Olm.Session`. */
export class Session {
  /** @internal */
  readonly [INTERNAL] = new Slot("Session", "create_outbound, create_inbound or unpickle", sessionSecrets);

  free(): void {
    this[INTERNAL].free();
  }

  pickle(key: string | Uint8Array): string {
    return pickleState(libolmSession, this[INTERNAL].state, key);
  }

  unpickle(key: string | Uint8Array, pickle: string): void {
    this[INTERNAL].adopt(unpickleState(libolmSession, key, pickle));
  }

  create_outbound(account: Account, their_identity_key: string, their_one_time_key: string): void {
    const state = stateOf(account, "Account");
    // libolm draws before it checks the keys. Doing the same keeps a seeded source in step after a refusal.
    withSecret(random(2 * KEY_LENGTH), (drawn) => {
      const identityKey = publicKeyOf(their_identity_key, "Their identity key");
      const oneTimeKey = publicKeyOf(their_one_time_key, "Their one-time key");
      this[INTERNAL].adopt(runSync(createOutboundSession(state, identityKey, oneTimeKey, 1, () => drawn)));
    });
  }

  /** Checks no MAC. Next, {@link decrypt} the same message and call the account's `remove_one_time_keys`. */
  create_inbound(account: Account, one_time_key_message: string): void {
    this[INTERNAL].adopt(inboundSession(stateOf(account, "Account"), one_time_key_message));
  }

  /** {@link create_inbound}, for a message that must carry this identity key. */
  create_inbound_from(account: Account, identity_key: string, one_time_key_message: string): void {
    const theirs = publicKeyOf(identity_key, "Their identity key");
    this[INTERNAL].adopt(inboundSession(stateOf(account, "Account"), one_time_key_message, theirs));
  }

  session_id(): string {
    return sessionIdOf(this[INTERNAL].state.keys);
  }

  has_received_message(): boolean {
    return this[INTERNAL].state.received;
  }

  matches_inbound(one_time_key_message: string): boolean {
    return matches(this[INTERNAL].state, one_time_key_message);
  }

  matches_inbound_from(identity_key: string, one_time_key_message: string): boolean {
    return matches(this[INTERNAL].state, one_time_key_message, publicKeyOf(identity_key, "Their identity key"));
  }

  /** Type 0 is a pre-key message. */
  encrypt(plaintext: string): { type: 0 | 1; body: string } {
    const { state } = this[INTERNAL];
    const { session, message } = withData(plaintext, "The plaintext", (bytes) =>
      runSync(encryptMessage(state, bytes, random)),
    );
    this[INTERNAL].adopt(session);
    return message;
  }

  /** Any type but 1 counts as pre-key. */
  decrypt(message_type: number, message: string): string {
    const { state } = this[INTERNAL];
    const bytes = bytesOf(message);
    const { session, plaintext } = withLibolmErrors(
      () => {
        const normal = integerOf(message_type) === 1 ? bytes : parse(decodePreKeyMessage, bytes).message;
        return runSync(decryptMessage(state, parse(decodeNormalMessage, normal), LIBOLM_LIMITS));
      },
      { INVALID_KEY: "BAD_MESSAGE_MAC" },
    );
    const text = textOf(plaintext);
    this[INTERNAL].adopt(session);
    return text;
  }

  /** Cut short as libolm cuts it, to fit 256 bytes with a terminator. */
  describe(): string {
    const text = describeSession(this[INTERNAL].state);
    return text.length > 256 ? `${text.slice(0, 252)}...` : text.slice(0, 255);
  }
}
