import { MemoryStore, OlmDevice } from "olm-ts/device";
import { changePickleKey } from "olm-ts/migrate";
import { beforeEach, expect, it } from "vitest";
import { contentsOf, NEW_KEY, refused } from "../../../support/migrate/clients.js";
import { atEveryCommit, expectReleasedDevice, FAULTS, OLD_KEY, released, runs, storeWith } from "./support.js";

let store, old;
beforeEach(async () => {
  store = await storeWith(released.records);
  old = { store, pickleKey: OLD_KEY };
});

it("puts a store of the first release under the new key, and rewrites only its header", async () => {
  const others = async () => (await contentsOf(store)).filter(({ key }) => key !== "header");
  const before = await others();
  await changePickleKey(old, NEW_KEY);
  expect(await others()).toEqual(before);
  await refused(OlmDevice.open(old), "BAD_PICKLE_KEY");
  await expectReleasedDevice({ store, pickleKey: NEW_KEY });
});

it("stops a device that is open under the old key", async () => {
  const device = await OlmDevice.open(old);
  await changePickleKey(old, NEW_KEY);
  await refused(device.encryptGroupMessage(released.megolm.outboundId, "late"), "BAD_PICKLE_KEY");
});

it.each([
  ["a wrong key", "wrong", NEW_KEY, "BAD_PICKLE_KEY"],
  ["an empty new key", OLD_KEY, "", "INVALID_ARGUMENT"],
  ["no new key", OLD_KEY, undefined, "INVALID_ARGUMENT"],
])("changes nothing with %s", async (_, pickleKey, newKey, code) => {
  const before = await contentsOf(store);
  await refused(changePickleKey({ store, pickleKey }, newKey), code);
  expect(await contentsOf(store)).toEqual(before);
});

it("makes no device in an empty store", async () => {
  const empty = new MemoryStore();
  await refused(changePickleKey({ store: empty, pickleKey: OLD_KEY }, NEW_KEY), "UNKNOWN_SOURCE", /no device/);
  expect(await contentsOf(empty)).toEqual([]);
});

it("lets only one of two overlapping changes through", async () => {
  const [first, second] = await Promise.allSettled([changePickleKey(old, NEW_KEY), changePickleKey(old, "another")]);
  expect([first.status, second.reason.code]).toEqual(["fulfilled", "STORE_BUSY"]);
  await expectReleasedDevice({ store, pickleKey: NEW_KEY });
});

it.each(FAULTS)("when %s its commit, leaves one key that works, and can be repeated", async (fault) => {
  const commits = await atEveryCommit(fault, async (wrap, settle) => {
    const store = await storeWith(released.records);
    await settle(changePickleKey({ store: wrap(store), pickleKey: OLD_KEY }, NEW_KEY));
    expect(await runs({ store, pickleKey: OLD_KEY })).toBe(!(await runs({ store, pickleKey: NEW_KEY })));
    await changePickleKey({ store, pickleKey: OLD_KEY }, NEW_KEY);
    await expectReleasedDevice({ store, pickleKey: NEW_KEY });
  });
  expect(commits).toBe(1);
});
