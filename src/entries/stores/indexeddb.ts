export type { StoreOptions } from "../../storage/adapters/common.js";
export { IndexedDbStore } from "../../storage/adapters/indexeddb.js";
