// A flow's calls are synchronous and WebCrypto is not, so the curve work of SAS is done ahead of the calls that need it.
import { diffieHellman } from "../../../../crypto/curve25519.js";
import { lendSecret, type Procedure } from "../../../../crypto/procedure.js";
import { decodePublicKey } from "../../../../crypto/public-key.js";
import { encodeBase64 } from "../../../../encoding/base64.js";
import { wipe } from "../../../../encoding/bytes.js";
import { isRefusal, OlmError } from "../../../../errors.js";
import { Sas } from "../../../../sas/sas.js";
import { INTERNAL } from "../../../../state/internal.js";
import type { Curve25519KeyPair } from "../../../../state/keys.js";

const NAME = "Their SAS key";

/** Our key in one flow. It is established with one key of theirs at most. */
export class EphemeralKey {
  readonly publicKey: string;
  /** Undefined once it is established or wiped. */
  #keyPair: Curve25519KeyPair | undefined;
  #exchanged: { readonly theirKey: string; readonly secret: Uint8Array | OlmError } | undefined;

  /** Copies the key. */
  constructor({ publicKey, privateKey }: Curve25519KeyPair) {
    this.publicKey = encodeBase64(publicKey);
    this.#keyPair = { publicKey, privateKey: privateKey.slice() };
  }

  /** What must be run before {@link establish} is given that key, if anything. It decides and reveals nothing. */
  exchangeWith(theirKey: string): Procedure<void> | undefined {
    return this.#keyPair && this.#exchanged?.theirKey !== theirKey ? this.#exchange(theirKey) : undefined;
  }

  /**
   * Hands the secrets over. The caller wipes the result.
   * @throws {OlmError} `INVALID_KEY` if their key is of low order.
   */
  establish(theirKey: string): Sas {
    const [keyPair, exchanged] = [this.#keyPair, this.#exchanged];
    if (!keyPair || exchanged?.theirKey !== theirKey) throw new Error("The exchange with their key has not been run");
    if (exchanged.secret instanceof OlmError) throw exchanged.secret;
    this.#keyPair = this.#exchanged = undefined;
    return Sas[INTERNAL]({ keyPair, sharedSecret: exchanged.secret });
  }

  wipe(): void {
    this.#keyPair?.privateKey.fill(0);
    this.#keyPair = undefined;
    this.#forgetExchange();
  }

  *#exchange(theirKey: string): Procedure<void> {
    const ours = this.#keyPair;
    if (!ours) return;
    let secret: Uint8Array | OlmError;
    try {
      // On a copy, since our user may cancel the flow meanwhile.
      secret = yield* lendSecret(ours.privateKey.slice(), (privateKey) =>
        diffieHellman({ ...ours, privateKey }, decodePublicKey(theirKey, NAME), NAME),
      );
    } catch (error) {
      if (!isRefusal(error)) throw error;
      secret = error;
    }
    this.#forgetExchange();
    this.#exchanged = { theirKey, secret };
    if (!this.#keyPair) this.#forgetExchange();
  }

  #forgetExchange(): void {
    const secret = this.#exchanged?.secret;
    if (secret && !(secret instanceof OlmError)) wipe(secret);
    this.#exchanged = undefined;
  }
}
