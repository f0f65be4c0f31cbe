import { curve25519KeyPair } from "../crypto/curve25519.js";
import { ed25519KeyPair, signEd25519 } from "../crypto/ed25519.js";
import { runSync } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import type { Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { pkDecryptionLayouts } from "../pickle/libolm/pk.js";
import { decryptPk, encryptPk, PK_MAC_LENGTH, pkSecrets } from "../pk/cipher.js";
import { ed25519Secrets, type Curve25519KeyPair } from "../state/keys.js";
import { MAX_MESSAGE_BYTES } from "../state/limits.js";
import { INTERNAL } from "../state/internal.js";
import { base64Text, privateKeyOf, publicKeyOf, textOf, withData } from "./binding/arguments.js";
import { withLibolmErrors } from "./binding/errors.js";
import { random } from "./library.js";
import { pickleState, unpickleState } from "./binding/pickle.js";
import { Slot } from "./binding/slot.js";

/** libolm's `Olm.PkEncryption`. */
export class PkEncryption {
  /** @internal */
  readonly [INTERNAL] = new Slot<Uint8Array>("PkEncryption", "set_recipient_key", () => []);

  free(): void {
    this[INTERNAL].free();
  }

  set_recipient_key(key: string): void {
    this[INTERNAL].adopt(publicKeyOf(key, "The recipient's key", "OLM_INPUT_BUFFER_TOO_SMALL"));
  }

  /** The MAC does not cover the ciphertext. */
  encrypt(plaintext: string): { ciphertext: string; mac: string; ephemeral: string } {
    return withData(plaintext, "The plaintext", (bytes) => runSync(encryptPk(this[INTERNAL].state, bytes, random)));
  }
}

/** Gives the public key. */
function fill(slot: Slot<Curve25519KeyPair>, key: Curve25519KeyPair): string {
  slot.adopt(key);
  return encodeBase64(key.publicKey);
}

function macOf(text: unknown): Uint8Array {
  const mac = decodeBase64(base64Text(text, "The MAC"), "The MAC", MAX_MESSAGE_BYTES);
  if (mac.length === PK_MAC_LENGTH) return mac;
  throw new OlmError("INVALID_BASE64", `The MAC must be ${PK_MAC_LENGTH} bytes, not ${mac.length}`);
}

/** libolm's `Olm.PkDecryption`. The three methods that set the key return its public half. */
export class PkDecryption {
  /** @internal */
  readonly [INTERNAL] = new Slot("PkDecryption", "generate_key, init_with_private_key or unpickle", pkSecrets);

  free(): void {
    this[INTERNAL].free();
  }

  init_with_private_key(key: Uint8Array): string {
    return fill(this[INTERNAL], runSync(curve25519KeyPair(privateKeyOf(key, "The private key"))));
  }

  generate_key(): string {
    return fill(this[INTERNAL], runSync(curve25519KeyPair(random(KEY_LENGTH))));
  }

  get_private_key(): Bytes {
    return this[INTERNAL].state.privateKey.slice();
  }

  pickle(key: string | Uint8Array): string {
    return pickleState(pkDecryptionLayouts.libolm, this[INTERNAL].state, key);
  }

  unpickle(key: string | Uint8Array, pickle: string): string {
    return fill(this[INTERNAL], unpickleState(pkDecryptionLayouts.libolm, key, pickle));
  }

  /** Authenticates nothing: the MAC does not cover the ciphertext. */
  decrypt(ephemeral_key: string, mac: string, ciphertext: string): string {
    const { state } = this[INTERNAL];
    const decrypt = () =>
      runSync(
        decryptPk(state, {
          ephemeral: publicKeyOf(ephemeral_key, "The ephemeral key"),
          mac: macOf(mac),
          ciphertext: decodeBase64(ciphertext, "The ciphertext", MAX_MESSAGE_BYTES),
        }),
      );
    return textOf(withLibolmErrors(decrypt, { INVALID_KEY: "BAD_MESSAGE_MAC" }));
  }
}

/** libolm's `Olm.PkSigning`. */
export class PkSigning {
  /** @internal */
  readonly [INTERNAL] = new Slot("PkSigning", "init_with_seed", ed25519Secrets);

  free(): void {
    this[INTERNAL].free();
  }

  /** Returns the public key. */
  init_with_seed(seed: Uint8Array): string {
    const key = runSync(ed25519KeyPair(privateKeyOf(seed, "The seed")));
    this[INTERNAL].adopt(key);
    return encodeBase64(key.publicKey);
  }

  /** Only draws the bytes: pass them to {@link init_with_seed}. */
  generate_seed(): Bytes {
    return random(KEY_LENGTH);
  }

  sign(message: string): string {
    return withData(message, "The message", (bytes) => encodeBase64(runSync(signEd25519(this[INTERNAL].state, bytes))));
  }
}
