import { readFileSync } from "node:fs";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { expect } from "vitest";
import { write } from "../../../support/device.mjs";
import { Olm } from "../../../support/libolm.mjs";

/** A store that the first release wrote, with what its libolm peers knew. */
export const released = JSON.parse(
  readFileSync(new URL("../../../support/fixtures/released/store-v1.json", import.meta.url), "utf8"),
);
export const OLD_KEY = released.pickleKey;

export async function storeWith(records, store = new MemoryStore()) {
  await write(
    store,
    Object.entries(records).map(([key, value]) => [key, new Uint8Array(Buffer.from(value, "base64"))]),
  );
  return store;
}

export const valuesOf = async (store) =>
  Object.fromEntries((await store.list("", { limit: 1e6 })).map(({ key, value }) => [key, value]));

/** Whether a device opens in a store that is not empty. */
export async function runs(place) {
  if ((await place.store.list("", { limit: 1 })).length === 0) return false;
  const device = await OlmDevice.open(place).catch((error) => void expect(error.name).toBe("OlmError"));
  await device?.close();
  return device !== undefined;
}

/** Has the device of `released` carry on with its peers. */
export async function expectReleasedDevice(place) {
  const { identity, olm, megolm } = released;
  const device = await OlmDevice.open(place);
  expect(device.deviceEd25519Key).toBe(identity.ed25519);
  const session = new Olm.Session();
  session.unpickle(OLD_KEY, olm.peerSession);
  const { type, body } = await device.encryptMessage(olm.peerKey, olm.sessionId, "still here");
  expect(session.decrypt(type, body)).toBe("still here");
  const read = ({ entry, message }, event) =>
    device.decryptGroupMessage(entry.room_id, entry.session_id, message, event);
  for (const key of megolm.roomKeys) expect((await read(key, null)).plaintext.text).toBe(key.origin);
  await expect(read(megolm.roomKeys[0], { id: "$other", timestamp: 1 })).rejects.toMatchObject({
    code: "REPLAYED_MESSAGE",
  });
  await device.close();
}

/** How a run can end at a commit: the process dies, or only the connection does, before or after the write. */
export const FAULTS = ["killed before", "killed after", "failed before", "failed after"];

/** Wraps stores so that the commit of this number, counted over all of them, meets the fault. */
export function faultAt(number, fault) {
  const state = { commits: 0, hasStruck: false };
  const alive = (call) =>
    state.hasStruck && fault.startsWith("killed") ? Promise.reject(new Error("The process is dead")) : call();
  const wrap = (store) => ({
    get: (keys) => alive(() => store.get(keys)),
    list: (prefix, page) => alive(() => store.list(prefix, page)),
    commit: (commit) =>
      alive(async () => {
        if (state.commits++ !== number) return store.commit(commit);
        state.hasStruck = true;
        if (fault.endsWith("after")) await store.commit(commit);
        throw new Error("The connection is lost");
      }),
  });
  return { wrap, state };
}

/** Calls `attempt` with the fault at each commit in turn, until a run gets through untouched. Gives their number. */
export async function atEveryCommit(fault, attempt) {
  for (let number = 0; ; number++) {
    const { wrap, state } = faultAt(number, fault);
    await attempt(wrap, (run) =>
      run.then(
        () => expect(state.hasStruck).toBe(false),
        (error) => expect([state.hasStruck, error.code]).toEqual([true, "STORE_OUTCOME_UNKNOWN"]),
      ),
    );
    if (!state.hasStruck) return number;
  }
}
