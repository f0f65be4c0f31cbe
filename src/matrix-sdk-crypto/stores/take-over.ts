// Adopting a store of the WebAssembly package. Whichever step a crash interrupts, the next opening goes on from there:
//
// 1. Prove the secret and read the account. Nothing has changed yet.
// 2. Raise the database's version, so that the WebAssembly package refuses it. Two copies of a device must never send.
// 3. Copy the records. The copy does not open until it is whole. What cannot be carried over is kept as it was.
// 4. Delete the old records, with a second change of version.
import { OlmError } from "../../errors.js";
import type { Store } from "../../storage/store.js";
import type { JsLogger } from "../logging.js";
import { findDatabase, holdsOldRecords, TAKEOVER_VERSION, OUR_VERSION, upgrade } from "./indexeddb.js";
import type { StoreSecret } from "./secret.js";

export interface Opening {
  readonly name: string;
  readonly secret: StoreSecret;
  readonly takeOver: boolean;
  /** Where the device is to live, if not in the same database. */
  readonly store: Store | undefined;
  readonly logger: JsLogger | undefined;
}

/** Three changes of version at most are needed. The rest allow for other tabs that get in between. */
const MAX_STEPS = 20;

/** Does what has to precede the database's next version, and gives that version. */
async function prepareNext(database: IDBDatabase, opening: Opening): Promise<number> {
  if (database.version !== TAKEOVER_VERSION) {
    if (!(await holdsOldRecords(database))) return OUR_VERSION;
    if (!opening.takeOver) {
      const fault = "The crypto store was written by @matrix-org/matrix-sdk-crypto-wasm, and has been left as it is";
      throw new OlmError("INVALID_STATE", `${fault}. To adopt it for good, call configure({ takeOver: true }) first`);
    }
  }
  const { checkOldStore, copyOldStore } = await import("../deferred.js");
  await (database.version === TAKEOVER_VERSION ? copyOldStore : checkOldStore)(database, opening);
  return database.version === TAKEOVER_VERSION ? OUR_VERSION : TAKEOVER_VERSION;
}

/**
 * Brings the database to our version, and gives a connection. It creates none if the device is to live elsewhere.
 * Tabs take turns where the browser has locks. Elsewhere the later one takes over the copy, and the earlier one fails.
 */
export async function settleDatabase(opening: Opening): Promise<IDBDatabase | undefined> {
  const scope: { navigator?: { locks?: LockManager } } = globalThis;
  const locks = scope.navigator?.locks;
  return locks ? await locks.request(`olm-ts store ${opening.name}`, () => settle(opening)) : settle(opening);
}

async function settle(opening: Opening): Promise<IDBDatabase | undefined> {
  const { name } = opening;
  let failure: { version: number; error: unknown } | undefined;
  for (let step = 0; step < MAX_STEPS; step++) {
    const database = await findDatabase(name);
    if (database ? database.version === OUR_VERSION : opening.store) return database;
    const version = database?.version ?? 0;
    let next: number;
    try {
      // A step is also cut short when another tab changes the version, and then the failure means nothing.
      if (failure?.version === version) break;
      next = database ? await prepareNext(database, opening) : OUR_VERSION;
    } catch (error) {
      failure = { version, error };
      continue;
    } finally {
      database?.close();
    }
    await upgrade(name, version, next);
  }
  throw failure ? failure.error : new OlmError("STORE_BUSY", "Other tabs keep changing the crypto store: try again");
}
