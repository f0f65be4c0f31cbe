import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { MemoryStore } from "olm-ts/device";
import { copyDevice, migrate } from "olm-ts/migrate";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { wasmMachine } from "../../../support/rust-sdk/wasm-machine.mjs";

Object.assign(globalThis, { sdk, wasmMachine, MemoryStore, IndexedDbStore, copyDevice, migrate });
