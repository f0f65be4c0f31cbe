import { MemoryStore, OlmDevice } from "olm-ts/device";
import { copyDevice } from "olm-ts/migrate";
import { expect, it } from "vitest";
import { markHeader } from "../../../src/storage/move-mark.js";
import { codeOfRejection, recordsOf, write } from "../../support/device.mjs";

const pickleKey = "one key for both";

async function newStore() {
  const store = new MemoryStore();
  await OlmDevice.open({ store, pickleKey });
  return store;
}

it.each([
  ["another device that has left it", "left", false],
  ["this device, which is leaving it", "leaving", true],
])("a copy does not overwrite a store that holds %s", async (_, stage, isSameDevice) => {
  const [source, target] = [await newStore(), new MemoryStore()];
  const [{ value }] = await recordsOf(isSameDevice ? source : await newStore(), "header");
  await write(target, [["header", markHeader({ stage, id: new Uint8Array(16) }, value)]]);
  const before = await recordsOf(target);
  const copying = copyDevice({ store: source, pickleKey }, { store: target, pickleKey });
  expect([await codeOfRejection(copying), await recordsOf(target)]).toEqual(["ACCOUNT_MISMATCH", before]);
});
