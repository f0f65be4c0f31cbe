// Reading a store of the WebAssembly package, for a takeover.
import { rustDatabase } from "../../migrate/clients/rust-sdk/indexeddb.js";
import { importDevice } from "../../migrate/import-device.js";
import type { Source, UnlockedSource } from "../../migrate/source.js";
import { INTERNAL } from "../../state/internal.js";
import { IndexedDbStore } from "../../storage/adapters/indexeddb.js";
import { warn } from "../library.js";
import { withUnlocked, type StoreSecret } from "./secret.js";
import type { Opening } from "./take-over.js";

async function withSource(
  found: Source,
  secret: StoreSecret,
  use: (source: UnlockedSource) => Promise<unknown>,
): Promise<void> {
  const source = await found.unlock(secret && ("key" in secret ? secret.key : secret.passphrase));
  try {
    await use(source);
  } finally {
    source.wipe();
  }
}

/** Finds what would stop the copy while there is still a way back: the schema, the secret, another device in the target. */
export async function checkOldStore(database: IDBDatabase, { secret, store }: Opening): Promise<void> {
  await withSource(await rustDatabase(database, database.version), secret, async (source) => {
    if (store)
      await withUnlocked(store, secret, (target) => importDevice({ ...source, tables: [] }, target, { dryRun: true }));
  });
}

/** The database's version is ours by now, and no longer tells the schema. */
export async function copyOldStore(database: IDBDatabase, { secret, store, logger }: Opening): Promise<void> {
  const onWarning = ({ message }: { message: string }) => {
    warn(logger, message);
  };
  await withSource(await rustDatabase(database, undefined), secret, (source) =>
    withUnlocked(store ?? IndexedDbStore[INTERNAL](database), secret, (target) =>
      importDevice(source, target, { onWarning }),
    ),
  );
}
