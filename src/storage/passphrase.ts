// A store whose pickle key comes from a passphrase, as olm-ts/matrix-sdk-crypto makes them.
import { KEY_LENGTH } from "../crypto/public-key.js";
import { platformRandom } from "../crypto/random.js";
import { pbkdf2Sha512 } from "../crypto/async/pbkdf2.js";
import { concatBytes, decodeUint32, encodeUint32, wipe } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { damaged, HEADER_KEY } from "./seal.js";
import { commitRecords, getRecords } from "./store-calls.js";
import type { Store } from "./store.js";

/** rounds (4) | salt (32), in the clear, since the key comes from it. */
const SALT_KEY = "passphrase";
const SALT_LENGTH = 32;

/** OWASP's figure for PBKDF2 with SHA-512. */
const ROUNDS = 210_000;

/** The count is not authenticated, and 2^32 rounds would take an hour. */
const MAX_ROUNDS = 10_000_000;

/** The device takes any record for a sign that the store is in use, so it is not shown this one. */
export const withoutSalt = (store: Store): Store => ({
  get: (keys) => store.get(keys),
  commit: (commit) => store.commit(commit),
  async list(prefix, page) {
    if (!SALT_KEY.startsWith(prefix)) return store.list(prefix, page);
    const records = await store.list(prefix, { ...page, limit: page.limit + 1 });
    return records.filter(({ key }) => key !== SALT_KEY).slice(0, page.limit);
  },
});

/** Of two tabs that race, the first one's salt stands. A store that is sealed already never gets one. */
export async function addSalt(store: Store): Promise<void> {
  const conditions = new Map([
    [HEADER_KEY, null],
    [SALT_KEY, null],
  ]);
  const salt = concatBytes([encodeUint32(ROUNDS), platformRandom(SALT_LENGTH)]);
  await commitRecords(store, { conditions, writes: new Map([[SALT_KEY, salt]]) });
}

/** The pickle key for a passphrase, which the caller wipes. Undefined if the store has never had a passphrase. */
export async function stretchPassphrase(store: Store, passphrase: Data): Promise<Uint8Array | undefined> {
  const [record] = await getRecords(store, [SALT_KEY]);
  if (!record) return undefined;
  const rounds = decodeUint32(record.value, 0);
  if (record.value.length !== 4 + SALT_LENGTH || rounds === 0 || rounds > MAX_ROUNDS) throw damaged(SALT_KEY);
  const bytes = copyData(passphrase, "The passphrase");
  try {
    return await pbkdf2Sha512(bytes, record.value.subarray(4), rounds, KEY_LENGTH);
  } finally {
    wipe(bytes);
  }
}
