import { curve25519KeyPair, diffieHellman } from "../crypto/curve25519.js";
import { runSync } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import { encodeBase64 } from "../encoding/base64.js";
import type { Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { encodeBrokenBase64, sasBytes, sasMac, sasSecrets, type SasState } from "../sas/derive.js";
import { INTERNAL } from "../state/internal.js";
import { integerOf, publicKeyOf, withData } from "./binding/arguments.js";
import { libolmError } from "./binding/errors.js";
import { random } from "./library.js";
import { Slot } from "./binding/slot.js";

/** The first clients derived a MAC key of 256 bytes where 256 bits were meant. */
const LONG_KEY_LENGTH = 256;

function secretOf({ sharedSecret }: SasState): Uint8Array {
  if (sharedSecret) return sharedSecret;
  throw libolmError("OLM_SAS_THEIR_KEY_NOT_SET", new OlmError("INVALID_STATE", "Call set_their_key first"));
}

const macOf = (state: SasState, input: unknown, info: unknown, keyLength?: number): Uint8Array =>
  withData(input, "The input", (inputBytes) =>
    withData(info, "The info", (infoBytes) => sasMac(secretOf(state), inputBytes, infoBytes, keyLength)),
  );

/** libolm's `Olm.SAS`. The constructor makes the key. */
export class SAS {
  /** @internal */
  readonly [INTERNAL] = new Slot("SAS", "the constructor", sasSecrets);

  constructor() {
    this[INTERNAL].adopt({ keyPair: runSync(curve25519KeyPair(random(KEY_LENGTH))), sharedSecret: undefined });
  }

  free(): void {
    this[INTERNAL].free();
  }

  get_pubkey(): string {
    return encodeBase64(this[INTERNAL].state.keyPair.publicKey);
  }

  set_their_key(their_key: string): void {
    const { keyPair } = this[INTERNAL].state;
    const theirs = publicKeyOf(their_key, "Their SAS key", "OLM_INPUT_BUFFER_TOO_SMALL");
    this[INTERNAL].adopt({ keyPair, sharedSecret: runSync(diffieHellman(keyPair, theirs, "Their SAS key")) });
  }

  is_their_key_set(): boolean {
    return this[INTERNAL].state.sharedSecret !== undefined;
  }

  generate_bytes(info: string, length: number): Bytes {
    return withData(info, "The info", (bytes) => sasBytes(secretOf(this[INTERNAL].state), bytes, integerOf(length)));
  }

  /** For "hkdf-hmac-sha256", with its broken base64. */
  calculate_mac(input: string, info: string): string {
    return encodeBrokenBase64(macOf(this[INTERNAL].state, input, info));
  }

  /** For "hkdf-hmac-sha256.v2". */
  calculate_mac_fixed_base64(input: string, info: string): string {
    return encodeBase64(macOf(this[INTERNAL].state, input, info));
  }

  /** For "hmac-sha256", which was never specified. */
  calculate_mac_long_kdf(input: string, info: string): string {
    return encodeBrokenBase64(macOf(this[INTERNAL].state, input, info, LONG_KEY_LENGTH));
  }
}
