import { runAsync } from "../../../crypto/async/run.js";
import { ed25519KeyPair, signData } from "../../../crypto/ed25519.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { ed25519Secrets } from "../../../state/keys.js";
import { Vault } from "../../../state/vault.js";

/** A private cross-signing key that is on loan. Unlike `PkSigning`, it can wait for WebCrypto. */
export interface SigningKey {
  readonly publicKey: string;
  sign(message: string): Promise<string>;
}

/** Lends the key of `seed` to `use`, which must await each signature, and then wipes both. */
export async function withSigningKey<Result>(
  seed: Uint8Array,
  use: (key: SigningKey) => Result | Promise<Result>,
): Promise<Result> {
  const vault = new Vault("cross-signing key", await runAsync(ed25519KeyPair(seed)), ed25519Secrets);
  try {
    const sign = (message: string) => runAsync(signData(vault.state, message));
    return await use({ publicKey: encodeBase64(vault.state.publicKey), sign });
  } finally {
    vault.wipe();
  }
}
