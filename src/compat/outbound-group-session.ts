import { runSync } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import { encodeBase64 } from "../encoding/base64.js";
import { createOutboundGroup, encryptGroupMessage, sessionKeyOf } from "../megolm/outbound.js";
import { libolmOutboundGroup } from "../pickle/libolm/megolm.js";
import { INTERNAL } from "../state/internal.js";
import { outboundGroupSecrets, type OutboundGroupState } from "../state/megolm.js";
import { withData } from "./binding/arguments.js";
import { random } from "./library.js";
import { pickleState, unpickleState } from "./binding/pickle.js";
import { Slot, slotUses } from "./binding/slot.js";

// Hydrogen rotates a room key by freeing the session and constructing another, and then goes on with the freed one.
// That works in libolm, where the new session lands in the same memory. So here a freed session takes on the slot of
// one that is constructed directly afterwards: before any other object is touched, and before any `await` returns.
let justFreed: { session: OutboundGroupSession; uses: number } | undefined;

/** libolm's `Olm.OutboundGroupSession`. */
export class OutboundGroupSession {
  /** @internal */
  [INTERNAL]: Slot<OutboundGroupState>;

  constructor() {
    const replaced = justFreed?.uses === slotUses() ? justFreed.session : undefined;
    this[INTERNAL] = new Slot("OutboundGroupSession", "create or unpickle", outboundGroupSecrets);
    if (replaced) replaced[INTERNAL] = this[INTERNAL];
  }

  /** Zeroes the keys. If the very next call constructs an `OutboundGroupSession`, this object then acts as that one. */
  free(): void {
    if (this[INTERNAL].isFreed) return;
    this[INTERNAL].free();
    justFreed = { session: this, uses: slotUses() };
    void Promise.resolve().then(() => (justFreed = undefined));
  }

  pickle(key: string | Uint8Array): string {
    return pickleState(libolmOutboundGroup, this[INTERNAL].state, key);
  }

  unpickle(key: string | Uint8Array, pickle: string): void {
    this[INTERNAL].adopt(unpickleState(libolmOutboundGroup, key, pickle));
  }

  create(): void {
    this[INTERNAL].adopt(runSync(createOutboundGroup(1, random)));
  }

  encrypt(plaintext: string): string {
    const { state } = this[INTERNAL];
    const { session, message } = withData(plaintext, "The plaintext", (bytes) =>
      runSync(encryptGroupMessage(state, bytes)),
    );
    this[INTERNAL].adopt(session);
    return message;
  }

  /** Of a freed session, all zeros as in libolm: Hydrogen keeps one in a cache, and asks it at every look-up. */
  session_id(): string {
    const slot = this[INTERNAL];
    return encodeBase64(slot.isFreed ? new Uint8Array(KEY_LENGTH) : slot.state.signingKey.publicKey);
  }

  session_key(): string {
    return runSync(sessionKeyOf(this[INTERNAL].state));
  }

  /** Of the next message. */
  message_index(): number {
    return this[INTERNAL].state.ratchet.index;
  }
}
