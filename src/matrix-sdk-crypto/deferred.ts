// What few sessions need, and so is loaded with `import()`. It holds every pickle format, a sixth of the entry's code.
// It is one module because a bundler cuts what is loaded at once into a further file for each, and those compress worse.
export { createDehydratedDevice } from "../matrix/machine/dehydration/create.js";
export { Rehydration } from "../matrix/machine/dehydration/rehydrate.js";
export { importBundle } from "../matrix/machine/history/receive.js";
export { buildBundle, isRoomDownloaded, markRoomDownloaded, shareBundle } from "../matrix/machine/history/send.js";
export { migrateBaseData, migrateMegolmSessions, migrateOlmSessions } from "./stores/libolm-store.js";
export { checkOldStore, copyOldStore } from "./stores/old-store.js";
