// From what the application knows to the key that seals a store. See docs/store-format.md.
import { platformRandom } from "../../crypto/random.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { concatBytes, decodeUint32, encodeUint32, wipe } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { stretch } from "../../matrix/formats/symmetric.js";
import { Database } from "../../storage/database.js";
import { damaged, HEADER_KEY } from "../../storage/seal.js";
import { committing, getting } from "../../storage/store-calls.js";
import type { Store } from "../../storage/store.js";

export type StoreSecret = { readonly key: Uint8Array } | { readonly passphrase: string } | undefined;

/** A store, and the key that it is sealed with. */
export interface Unlocked {
  readonly store: Store;
  readonly pickleKey: Uint8Array;
}

/** rounds (4) | salt (32), in the clear, since the key comes from it. */
const SALT_KEY = "passphrase";
const SALT_LENGTH = 32;

/** OWASP's figure for PBKDF2 with SHA-512. */
const ROUNDS = 210_000;

/** Public, so it hides nothing. */
const NO_SECRET = "olm-ts store without a secret";

/** The device takes any record for a sign that the store is in use, so it is not shown this one. */
const withoutSalt = (store: Store): Store => ({
  get: (keys) => store.get(keys),
  commit: (commit) => store.commit(commit),
  async list(prefix, page) {
    if (!SALT_KEY.startsWith(prefix)) return store.list(prefix, page);
    const records = await store.list(prefix, { ...page, limit: page.limit + 1 });
    return records.filter(({ key }) => key !== SALT_KEY).slice(0, page.limit);
  },
});

/** Of two tabs that race, the first one's salt stands. A store that is sealed already never gets one. */
async function addSalt(store: Store): Promise<void> {
  const conditions = new Map([
    [HEADER_KEY, null],
    [SALT_KEY, null],
  ]);
  const salt = concatBytes([encodeUint32(ROUNDS), platformRandom(SALT_LENGTH)]);
  await committing(store, { conditions, writes: new Map([[SALT_KEY, salt]]) });
}

/** Undefined if no passphrase seals the store. */
async function stretched(store: Store, passphrase: string): Promise<Uint8Array | undefined> {
  const [record] = await getting(store, [SALT_KEY]);
  if (!record) return undefined;
  const rounds = decodeUint32(record.value, 0);
  if (record.value.length !== 4 + SALT_LENGTH || rounds === 0) throw damaged(SALT_KEY);
  return stretch(encodeUtf8(passphrase), record.value.subarray(4), rounds, 32);
}

async function* keysFor(store: Store, secret: StoreSecret): AsyncGenerator<Uint8Array | undefined> {
  if (secret === undefined) {
    yield encodeUtf8(NO_SECRET);
  } else if ("passphrase" in secret) {
    await addSalt(store);
    yield stretched(store, secret.passphrase);
  } else {
    yield new Uint8Array(secret.key);
    // Applications moved from passphrases to keys by decoding the passphrase that they had.
    yield stretched(store, encodeBase64(secret.key));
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
      if (!(error instanceof OlmError) || error.code !== "BAD_PICKLE_KEY") throw error;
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
