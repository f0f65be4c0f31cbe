import { base64Length, encodeBase64 } from "../encoding/base64.js";
import { requireUint32 } from "../encoding/arguments.js";
import { macLength, SIGNATURE_LENGTH } from "../codec/version.js";
import { decryptGroupMessage, readGroupMessage } from "../megolm/decrypt.js";
import { exportInbound, inboundFromExport, inboundFromSessionKey } from "../megolm/inbound.js";
import { libolmInboundGroup } from "../pickle/libolm/megolm.js";
import { inboundGroupSecrets } from "../state/megolm.js";
import { INTERNAL } from "../state/internal.js";
import { base64Text, integerOf, textOf } from "./binding/arguments.js";
import { withLibolmErrors, type Names } from "./binding/errors.js";
import { pickleState, unpickleState } from "./binding/pickle.js";
import { Slot } from "./binding/slot.js";

/** In a message with nothing before its MAC and signature, libolm misses the version byte first. */
const TOO_SHORT: Names = { BAD_MESSAGE_FORMAT: "BAD_MESSAGE_VERSION" };
const isTooShort = (message: string): boolean => message.length <= base64Length(macLength(1) + SIGNATURE_LENGTH);

/** libolm's `Olm.InboundGroupSession`. */
export class InboundGroupSession {
  /** @internal */
  readonly [INTERNAL] = new Slot("InboundGroupSession", "create, import_session or unpickle", inboundGroupSecrets);

  free(): void {
    this[INTERNAL].free();
  }

  pickle(key: string | Uint8Array): string {
    return pickleState(libolmInboundGroup, this[INTERNAL].state, key);
  }

  unpickle(key: string | Uint8Array, pickle: string): void {
    this[INTERNAL].adopt(unpickleState(libolmInboundGroup, key, pickle));
  }

  /** Returns nothing, as libolm's does. It is declared as libolm declares it, so that the same code compiles. */
  create(session_key: string): string;
  create(session_key: string): string | undefined {
    this[INTERNAL].adopt(withLibolmErrors(() => inboundFromSessionKey(base64Text(session_key, "The session key"), 1)));
    return undefined;
  }

  /** Returns nothing, like {@link create}. */
  import_session(session_key: string): string;
  import_session(session_key: string): string | undefined {
    this[INTERNAL].adopt(withLibolmErrors(() => inboundFromExport(base64Text(session_key, "The session export"), 1)));
    return undefined;
  }

  decrypt(message: string): { plaintext: string; message_index: number } {
    const { state } = this[INTERNAL];
    const text = base64Text(message, "The Megolm message");
    const { session, plaintext, messageIndex } = withLibolmErrors(
      () => decryptGroupMessage(state, readGroupMessage(text, 1)),
      isTooShort(text) ? TOO_SHORT : undefined,
    );
    const result = { plaintext: textOf(plaintext), message_index: messageIndex };
    this[INTERNAL].adopt(session);
    return result;
  }

  session_id(): string {
    return encodeBase64(this[INTERNAL].state.signingKey);
  }

  first_known_index(): number {
    return this[INTERNAL].state.initial.index;
  }

  /** Before {@link first_known_index} it throws `OLM.UNKNOWN_ERROR`, as libolm's binding does. */
  export_session(message_index: number): string {
    const { state } = this[INTERNAL];
    const index = integerOf(message_index);
    const { session, exported } = withLibolmErrors(
      () => exportInbound(state, index < 0 ? index : requireUint32(index, "The index")),
      { UNKNOWN_MESSAGE_INDEX: "UNKNOWN_ERROR" },
    );
    this[INTERNAL].adopt(session);
    return exported;
  }
}
