import { requireRecord } from "../encoding/arguments.js";
import type { Data } from "../encoding/data.js";
import { type Location, withSource } from "./detect.js";
import { importDevice, type MigrationOptions, type MigrationReport } from "./import-device.js";
import type { MigrationTarget } from "./target.js";

/** `pickleKey` is also the passphrase or key of a Rust SDK store. Without it, the client's default is tried. */
export type MigrationSource = Location & { readonly pickleKey?: Data | undefined };

/**
 * Copies a device out of another client's store, which is only read. Stop that client first, and never start it again.
 * An odd record is skipped with a warning. After any failure the call can be repeated, and until one run has finished,
 * `OlmDevice.open` refuses the store. A run after that only adds room keys and replay records.
 * @throws {OlmError} Before anything is written: `UNKNOWN_SOURCE`, `STALE_SOURCE`, `BAD_PICKLE_KEY`,
 * `ACCOUNT_MISMATCH` or `STORE_FORMAT_TOO_NEW`. At any point: `ABORTED`, or an error of either store.
 */
export async function migrate(
  from: MigrationSource,
  to: MigrationTarget,
  options?: MigrationOptions,
): Promise<MigrationReport> {
  requireRecord(from, "The source");
  requireRecord(to, "The target");
  return withSource(from, async (source) => {
    const unlocked = await source.unlock(from.pickleKey);
    try {
      return await importDevice(unlocked, to, options);
    } finally {
      unlocked.wipe();
    }
  });
}
