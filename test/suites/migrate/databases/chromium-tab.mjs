import { OlmDevice } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { dumpDatabase, restoreDatabase } from "../../../support/migrate/indexeddb.mjs";

Object.assign(globalThis, { OlmDevice, migrate, IndexedDbStore, dumpDatabase, restoreDatabase });
