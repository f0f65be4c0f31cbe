// Releases of the wasm package write their stores here and now, and each store then moves in.
import "fake-indexeddb/auto";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { expect, it } from "vitest";
import { databasesOf, liveOnWasm } from "../../../support/rust-sdk/wasm-stores.mjs";
import { refused, target } from "../../../support/migrate/clients.js";
import { expectToCarryOn, wholeReport } from "../../../support/migrate/carry-on.js";
import { release } from "../../../support/rust-sdk/releases.mjs";

const SECRETS = { "a passphrase": "pässphrase", "a key": crypto.getRandomValues(new Uint8Array(32)), none: undefined };

// `npm test` has 18.9 with a key, and a store with no secret that was upgraded from 5.
it.each([
  ["9.0", "a passphrase"],
  ["9.0", "none"],
  ["12.1", "a key"],
  ["15.3", "none"],
  ["18.9", "a passphrase"],
  ["5.0 then 18.9", "a key"],
])("a store of wasm %s with %s moves in, and carries on", async (versions, kind) => {
  const [indexedDb, pickleKey] = [crypto.randomUUID(), SECRETS[kind]];
  const recorded = await liveOnWasm(await Promise.all(versions.split(" then ").map(release)), indexedDb, pickleKey);
  const [before, store] = [await databasesOf(indexedDb), new MemoryStore()];
  if (pickleKey) await refused(migrate({ indexedDb, pickleKey: "wrong" }, target(store)), "BAD_PICKLE_KEY");
  expect(await migrate({ indexedDb, pickleKey }, target(store))).toMatchObject(wholeReport(recorded));
  expect(await databasesOf(indexedDb)).toEqual(before);
  await expectToCarryOn(store, recorded);
});
