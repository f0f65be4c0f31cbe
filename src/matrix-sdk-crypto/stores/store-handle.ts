import { KEY_LENGTH } from "../../crypto/public-key.js";
import { platformRandom } from "../../crypto/random.js";
import { requireBytes, requireString } from "../../encoding/arguments.js";
import { wipe } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { INTERNAL } from "../../state/internal.js";
import { IndexedDbStore } from "../../storage/adapters/indexeddb.js";
import { MemoryStore } from "../../storage/adapters/memory.js";
import { HEADER_KEY } from "../../storage/seal.js";
import { getRecords } from "../../storage/store-calls.js";
import type { Store } from "../../storage/store.js";
import { requireInstance } from "../arguments.js";
import { Freeable, usedAfterFree } from "../freeable.js";
import type { JsLogger } from "../logging.js";
import { configuration } from "./configuration.js";
import { configuredStore, finishDeletion } from "./delete.js";
import { deleteOldCipher, hasIndexedDb } from "./indexeddb.js";
import { unlock, type StoreSecret, type Unlocked } from "./secret.js";
import { settleDatabase } from "./take-over.js";

/** A store that stays open until `release` is called, once. */
export interface Lease extends Unlocked {
  readonly release: () => void;
}

const holdsDevice = async (store: Store): Promise<boolean> => (await getRecords(store, [HEADER_KEY]))[0] !== undefined;

/** An application that adds `openStore` later would otherwise get a new identity under its old device id. */
async function checkNotLeftBehind(database: IDBDatabase, configured: Store): Promise<void> {
  if ((await holdsDevice(configured)) || !(await holdsDevice(IndexedDbStore[INTERNAL](database)))) return;
  const advice = "open it without openStore, or call deleteStore and log in again";
  throw new OlmError("INVALID_STATE", `The configured store is empty, and the device is in IndexedDB: ${advice}`);
}

async function openNamed(name: string, secret: StoreSecret, logger: JsLogger | undefined): Promise<StoreHandle> {
  const { takeOver = false } = configuration();
  const configured = await configuredStore(requireString(name, "The store's name"));
  if (configured) await finishDeletion(configured);
  // Also beside a configured store: an old device in IndexedDB must not get a new identity under its id.
  const database = hasIndexedDb()
    ? await settleDatabase({ name, secret, takeOver, store: configured, logger })
    : undefined;
  try {
    if (configured && database) await checkNotLeftBehind(database, configured);
    const store = configured ?? (database && IndexedDbStore[INTERNAL](database));
    if (!store) {
      const advice = "call configure({ openStore }) first, or keep the keys in memory with useIndexedDB: false";
      throw new OlmError("STORE_FAILED", `There is no IndexedDB here: ${advice}`);
    }
    // At each opening, since a crash may have come between the last step of a takeover and this.
    const [unlocked] = await Promise.all([unlock(store, secret), database && deleteOldCipher(name)]);
    return new StoreHandle(unlocked, database);
  } catch (error) {
    database?.close();
    throw error;
  }
}

/** An open store: in memory, in IndexedDB, or wherever `configure` says. */
export class StoreHandle extends Freeable {
  readonly #unlocked: Unlocked;
  readonly #database: IDBDatabase | undefined;
  /** The handle itself, and each machine or migration that uses it. */
  #holders = 1;
  #isFreed = false;

  /** @internal */
  constructor(unlocked: Unlocked, database?: IDBDatabase) {
    super();
    this.#unlocked = unlocked;
    this.#database = database;
  }

  /**
   * Without a name the store is in memory. Without a passphrase, whoever can read the store can read the keys.
   * @throws {OlmError} `BAD_PICKLE_KEY` for a wrong or missing secret; `INVALID_STATE` for a store of the WebAssembly
   * package, unless `takeOver` is set, and for an empty configured store while the device is in IndexedDB.
   */
  static async open(
    storeName?: string | null,
    storePassphrase?: string | null,
    logger?: JsLogger,
  ): Promise<StoreHandle> {
    const passphrase = storePassphrase ?? undefined;
    if (storeName !== undefined && storeName !== null) {
      return openNamed(
        storeName,
        passphrase === undefined ? undefined : { passphrase: requireString(passphrase, "The passphrase") },
        logger,
      );
    }
    if (passphrase !== undefined) throw new OlmError("INVALID_ARGUMENT", "A store with a passphrase needs a name");
    return new StoreHandle({ store: new MemoryStore(), pickleKey: platformRandom(KEY_LENGTH) });
  }

  /** As {@link open}, with 32 random bytes, which need no stretching. */
  static async openWithKey(storeName: string, storeKey: Uint8Array, logger?: JsLogger): Promise<StoreHandle> {
    const key = new Uint8Array(requireBytes(storeKey, "The store's key", KEY_LENGTH));
    try {
      return await openNamed(storeName, { key }, logger);
    } finally {
      wipe(key);
    }
  }

  /** @internal */
  static lease(value: unknown): Lease {
    const handle = requireInstance(value, StoreHandle, "The store handle");
    if (handle.#isFreed) throw usedAfterFree();
    handle.#holders++;
    return { ...handle.#unlocked, release: handle.#release };
  }

  /** The store closes, and its key is wiped, once the machines that were opened on it have closed too. */
  override free(): void {
    if (!this.#isFreed) this.#release();
    this.#isFreed = true;
  }

  readonly #release = (): void => {
    if (--this.#holders > 0) return;
    wipe(this.#unlocked.pickleKey);
    this.#database?.close();
  };
}
