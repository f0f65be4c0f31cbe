// The checks that every store passes, on the browser's own IndexedDB.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { contract } from "../../support/stores/contract.mjs";
import { deviceChecks } from "../../support/stores/device-checks.mjs";
import { indexedDbChecks } from "../../support/stores/indexeddb-checks.mjs";

export function testIndexedDb(page) {
  const call = (...parameters) => page().call("/indexeddb.js", ...parameters);

  for (const [group, checks] of Object.entries({ contract, deviceChecks, indexedDbChecks })) {
    describe(group, () => {
      for (const name of Object.keys(checks)) test(name, () => call("check", group, name));
    });
  }

  test("an assertion that fails in the page fails here", () =>
    assert.rejects(call("expectEqual", [1], [2]), /AssertionError/));
}
