// Reading a store of the WebAssembly package, for a takeover.
import { BATCH_LENGTH } from "../../device/megolm/key-importer.js";
import { isBytes } from "../../encoding/arguments.js";
import { inBatches } from "../../matrix/machine/pacing.js";
import { rawRecordsOf, rustDatabase, type RawRecord } from "../../migrate/clients/rust-sdk/indexeddb.js";
import { importDevice } from "../../migrate/import-device.js";
import type { Source, Table, UnlockedSource } from "../../migrate/source.js";
import { INTERNAL } from "../../state/internal.js";
import { IndexedDbStore } from "../../storage/adapters/indexeddb.js";
import { jsonRecords } from "../../storage/record-type.js";
import { warn } from "../logging.js";
import { transactOn, withUnlocked, type StoreSecret, type Unlocked } from "./secret.js";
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

/** By object store and key: what a takeover could not carry over, for a later release or a repair by hand. */
const leftoverRecords = /* @__PURE__ */ jsonRecords("takeover-leftover");

async function keepLeftovers(target: Unlocked, records: readonly RawRecord[]): Promise<void> {
  const asJson = (record: RawRecord): unknown =>
    JSON.parse(JSON.stringify(record, (_, value: unknown) => (isBytes(value) ? Array.from(value) : value)));
  for (const batch of inBatches(records, BATCH_LENGTH)) {
    await transactOn(target, (tx) => {
      for (const record of batch)
        tx.put(tx.key(leftoverRecords, record.store, JSON.stringify(record.key)), asJson(record));
    });
  }
}

/** The database's version is ours by now, and no longer tells the schema. */
export async function copyOldStore(database: IDBDatabase, { secret, store, logger }: Opening): Promise<void> {
  const onWarning = ({ message }: { message: string }) => {
    warn(logger, message);
  };
  await withSource(await rustDatabase(database, undefined), secret, (source) =>
    withUnlocked(store ?? IndexedDbStore[INTERNAL](database), secret, async (target) => {
      const skipped: [Table, unknown][] = [];
      await importDevice(source, target, { onWarning }, (...row) => skipped.push(row));
      if (skipped.length > 0) await keepLeftovers(target, await rawRecordsOf(database, skipped));
    }),
  );
}
