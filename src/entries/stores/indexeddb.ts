/**
 * A store for browsers. docs/reference/stores.md#indexeddb has an example.
 * @module
 */
export type { StoreOptions } from "../../storage/adapters/common.js";
export { IndexedDbStore } from "../../storage/adapters/indexeddb.js";
