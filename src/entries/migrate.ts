/**
 * {@link migrate} imports a device from another client, as docs/guides/import-a-store.md shows. The other functions
 * look after a store of olm-ts, and docs/reference/cli.md has commands for the same tasks. Each is safe against a kill
 * at any point: if one fails or is interrupted, make the same call again.
 * @module
 */
export { exportLibolmPickles, type LibolmRecord } from "../migrate/libolm-export.js";
export { migrate, type MigrationSource } from "../migrate/migrate.js";
export type { MigrationCounts, MigrationOptions, MigrationReport } from "../migrate/import-device.js";
export type { MigrationTarget } from "../migrate/target.js";
export { changePickleKey } from "../storage/maintenance/change-key.js";
export { copyDevice, type CopyOptions, type CopyReport } from "../storage/maintenance/copy.js";
export type { DeviceStore } from "../storage/maintenance/sealed-store.js";
export { forgetRoom, type ForgetOptions, type ForgetReport } from "../migrate/maintenance/forget-room.js";
export { inspectStore, type StoreReport } from "../migrate/maintenance/inspect.js";
