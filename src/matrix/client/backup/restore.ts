// Downloading room keys from the account's backup.
import { runAll } from "../../../crypto/async/run.js";
import { TimeSlice } from "../../../crypto/async/time-slice.js";
import type { TransferOptions } from "../../../device/megolm/key-transfer.js";
import { abortCheckOf, callbackOf, optionOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { INTERNAL } from "../../../state/internal.js";
import { decryptBackupEntry } from "../../formats/backup/entry.js";
import type { BackupKey } from "../../formats/backup/backup-key.js";
import { argumentsOf, field } from "../../formats/fields.js";
import { downloadedEntries, type DownloadedEntry } from "../../formats/backup/download.js";
import { importBackedUpKeys } from "../../machine/backup/restore.js";
import { pathSegment } from "../../machine/requests.js";
import type { Driver } from "../driver.js";
import { currentBackup, publicKeyOf, type CurrentBackup } from "./versions.js";

/** How many entries are decrypted side by side. */
const BATCH_LENGTH = 32;

/** In `onProgress`, `total` is the server's count of the keys, when all are restored. */
export interface RestoreOptions extends TransferOptions {
  /** Only this room's keys. */
  roomId?: string;
  /** With `roomId`: only this key, which is the `session_id` of an event that failed to decrypt. */
  sessionId?: string;
}

export interface RestoreResult {
  added: number;
  /** Those that reach further back than the stored copy, or say more. */
  improved: number;
  /** Those that had nothing to add. */
  kept: number;
  /** Those that are damaged, or contradict the stored copy. */
  failed: number;
}

/** Checks the options before any request is made. */
export function restoreOptionsIn(options: RestoreOptions | undefined): RestoreOptions {
  const [fields, onProgress] = [argumentsOf(options), callbackOf(options, "onProgress")];
  abortCheckOf(options)();
  const sessionId = optionOf(options, "sessionId") === undefined ? undefined : fields.key("sessionId");
  const roomId = (optionOf(options, "roomId") ?? sessionId) === undefined ? undefined : fields.id("roomId");
  return { roomId, sessionId, onProgress, signal: options?.signal };
}

/** Undefined if the account has no backup whose private key we hold. */
export async function restoreKeys(driver: Driver, options: RestoreOptions): Promise<RestoreResult | undefined> {
  const backup = await currentBackup(driver);
  return backup?.key && restoreFrom(driver, backup, backup.key, options);
}

export async function restoreFrom(
  driver: Driver,
  { version, info }: CurrentBackup,
  key: BackupKey,
  options: RestoreOptions,
): Promise<RestoreResult> {
  const count = field(info, "count");
  const total = options.roomId === undefined && typeof count === "number" ? count : undefined;
  async function* roomKeys() {
    const slice = new TimeSlice();
    for await (const batch of batchesOf(download(driver, version, options))) {
      const opened = await runAll(batch, ({ roomId, sessionId, entry }) =>
        decryptBackupEntry(key[INTERNAL](), roomId, sessionId, entry),
      );
      // The importer counts it as refused, and goes on.
      for (const roomKey of opened) yield roomKey instanceof OlmError ? undefined : roomKey;
      await slice.yieldIfOver();
    }
  }
  const { added, improved, kept, failed } = await importBackedUpKeys(
    driver.machine,
    roomKeys(),
    { version, publicKey: publicKeyOf(key) },
    { signal: options.signal, onProgress: ({ done }) => options.onProgress?.({ done, total }) },
  );
  return { added, improved, kept, failed };
}

/** If the download breaks off, the entries that came before are still given. */
async function* batchesOf(entries: AsyncIterable<DownloadedEntry>): AsyncGenerator<DownloadedEntry[], void> {
  const batch: DownloadedEntry[] = [];
  try {
    for await (const entry of entries) if (batch.push(entry) === BATCH_LENGTH) yield batch.splice(0);
  } catch (error) {
    yield batch;
    throw error;
  }
  yield batch;
}

async function* download(
  driver: Driver,
  version: string,
  { roomId, sessionId }: RestoreOptions,
): AsyncGenerator<DownloadedEntry, void> {
  const ids = [roomId, sessionId].map((id) => (id === undefined ? "" : `/${pathSegment(id)}`));
  const endpoint = `room_keys/keys${ids.join("")}?version=${pathSegment(version)}`;
  if (roomId === undefined || sessionId === undefined) {
    yield* downloadedEntries(await driver.download(endpoint), roomId);
    return;
  }
  const entry = await driver.find(endpoint);
  if (entry) yield { roomId, sessionId, entry };
}
