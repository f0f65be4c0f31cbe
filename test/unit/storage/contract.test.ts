import "fake-indexeddb/auto";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { describe, test } from "vitest";
import { MemoryStore } from "../../../src/storage/adapters/memory.js";
import { connections, contract } from "../../support/stores/contract.mjs";
import { indexedDbChecks } from "../../support/stores/indexeddb-checks.mjs";

describe("MemoryStore", () => {
  const stores = new Map();
  const open = (name) => stores.get(name) ?? stores.set(name, new MemoryStore()).get(name);
  test.for(Object.keys(contract))("%s", async (name) => contract[name](await connections(open, open)(name)));
});

// A quick look through an imitation. `npm run test:stores` runs the same checks in Chromium.
describe("IndexedDbStore on fake-indexeddb", () => {
  const open = (namespace) => IndexedDbStore.open("shared", { namespace });
  test.for(Object.keys(contract))("%s", async (name) => contract[name](await connections(open, open)(name)));
  test.for(Object.keys(indexedDbChecks))("%s", (name) => indexedDbChecks[name](name));
});
