// From what the application knows to the key that seals a store. See docs/reference/formats.md.
import { encodeBase64 } from "../../encoding/base64.js";
import { wipe } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { isWrongPickleKey, OlmError } from "../../errors.js";
import { Database, type Work } from "../../storage/database.js";
import { addSalt, stretchPassphrase, withoutSalt } from "../../storage/passphrase.js";
import type { Store } from "../../storage/store.js";

export type StoreSecret = { readonly key: Uint8Array } | { readonly passphrase: string } | undefined;

/** A store, and the key that it is sealed with. */
export interface Unlocked {
  readonly store: Store;
  readonly pickleKey: Uint8Array;
}

/** Public, so it hides nothing. */
const NO_SECRET = "olm-ts store without a secret";

async function* keysFor(store: Store, secret: StoreSecret): AsyncGenerator<Uint8Array | undefined> {
  if (secret === undefined) {
    yield encodeUtf8(NO_SECRET);
  } else if ("passphrase" in secret) {
    await addSalt(store);
    yield stretchPassphrase(store, secret.passphrase);
  } else {
    yield new Uint8Array(secret.key);
    // Applications moved from passphrases to keys by decoding the passphrase that they had.
    yield stretchPassphrase(store, encodeBase64(secret.key));
  }
}

/**
 * An empty store takes any secret, and is sealed by its first commit. The caller wipes the key.
 * @throws {OlmError} `BAD_PICKLE_KEY`, or an error of the store.
 */
export async function unlock(bare: Store, secret: StoreSecret): Promise<Unlocked> {
  const store = withoutSalt(bare);
  for await (const pickleKey of keysFor(bare, secret)) {
    if (!pickleKey) break;
    try {
      await (await Database.open(store, pickleKey)).close();
      return { store, pickleKey };
    } catch (error) {
      wipe(pickleKey);
      if (!isWrongPickleKey(error)) throw error;
    }
  }
  const fault = secret
    ? "was not made with this passphrase or key"
    : "needs the passphrase or key that it was made with";
  throw new OlmError("BAD_PICKLE_KEY", `The crypto store ${fault}`);
}

export async function withUnlocked<Result>(
  store: Store,
  secret: StoreSecret,
  use: (unlocked: Unlocked) => Promise<Result>,
): Promise<Result> {
  const unlocked = await unlock(store, secret);
  try {
    return await use(unlocked);
  } finally {
    wipe(unlocked.pickleKey);
  }
}

export async function transactOn({ store, pickleKey }: Unlocked, work: Work<void>): Promise<void> {
  const database = await Database.open(store, pickleKey);
  try {
    await database.transact(work);
  } finally {
    await database.close();
  }
}
