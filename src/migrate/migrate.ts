import { requireRecord } from "../encoding/arguments.js";
import type { Data } from "../encoding/data.js";
import { type Location, withSource } from "./detect.js";
import { importDevice, type MigrationOptions, type MigrationReport } from "./import-device.js";
import type { MigrationTarget } from "./target.js";

/** `pickleKey` is also the passphrase or key of a Rust SDK store. Without it, the client's default is tried. */
export type MigrationSource = Location & { readonly pickleKey?: Data | undefined };

/**
 * Copies a device out of another client's store, which is only read. Stop that client first, and never start it again.
 * Call this before the first `OlmDevice.open`, which would make a new device in an empty store. A faulty record is
 * skipped with a warning. docs/reference/imported-data.md says what is copied.
 *
 * The call can always be repeated, and no run takes a ratchet back, restores a spent one-time key or lowers trust. The
 * report's `target` says what the store held:
 *
 * - `empty`: everything is copied. Until the run ends, `OlmDevice.open` refuses the store.
 * - `interrupted`: all but room keys and replay records are replaced, in case the old client ran since.
 * - `migrated`: only room keys and replay records are added. Devices, identities, secrets and settings count as `kept`,
 *   since you may have changed your mind about them. A session that the store lacks is skipped with the warning
 *   `STALE_SOURCE`, since the device may have used it and dropped it.
 * @throws {OlmError} Before anything is written: `UNKNOWN_SOURCE`, `STALE_SOURCE`, `BAD_PICKLE_KEY`,
 * `ACCOUNT_MISMATCH`, `STORE_FORMAT_TOO_NEW`, `INVALID_ARGUMENT` if the database holds several accounts and none was
 * chosen, or the error of the account's pickle. At any point: `ABORTED`, `STORE_BUSY` if a second migration has taken
 * over, or an error of either store.
 * @example
 * ```ts
 * import { migrate } from "olm-ts/migrate";
 *
 * const report = await migrate({ indexedDb: "matrix-js-sdk", pickleKey: storageKey }, { store, pickleKey });
 * ```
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
