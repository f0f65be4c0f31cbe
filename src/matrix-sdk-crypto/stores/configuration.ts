import { invalidArgument, requireFunction, requireRecord } from "../../encoding/arguments.js";
import type { Store } from "../../storage/store.js";

export interface Configuration {
  /**
   * Gives the store for a name, which under matrix-js-sdk is its `cryptoDatabasePrefix`. It is called at each opening
   * and each deletion, and what it opens stays yours to close. Default: IndexedDB.
   */
  openStore?: ((name: string) => Store | Promise<Store>) | undefined;
  /** Adopts a store that `@matrix-org/matrix-sdk-crypto-wasm` wrote. There is no way back. Default: false. */
  takeOver?: boolean | undefined;
}

/**
 * It is kept on the global object, since a program that calls `configure` through `require` has another copy of this
 * module than matrix-js-sdk, which imports it.
 */
const KEY = Symbol.for("olm-ts/matrix-sdk-crypto configuration");
const scope: object & { [KEY]?: Configuration } = globalThis;

export const configuration = (): Configuration => scope[KEY] ?? {};

/**
 * Says where the stores that are opened from now on live. A later call changes only what it names.
 * @example
 * ```ts
 * import { configure } from "olm-ts/matrix-sdk-crypto";
 * import { PostgresStore } from "olm-ts/stores/postgres";
 *
 * configure({ openStore: (namespace) => PostgresStore.open(pool, { namespace }) });
 * ```
 */
export function configure(options: Configuration): void {
  requireRecord(options, "options");
  const { openStore, takeOver } = { ...configuration(), ...options };
  if (openStore !== undefined) requireFunction(openStore, "options.openStore");
  if (takeOver !== undefined && typeof takeOver !== "boolean")
    throw invalidArgument("options.takeOver", "a boolean", takeOver);
  scope[KEY] = { openStore, takeOver };
}
