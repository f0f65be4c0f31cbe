import { OlmError } from "olm-ts";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { beforeEach, describe, expect, it } from "vitest";
import { Olm } from "../../support/libolm.mjs";
import {
  afterwardsOf,
  contentsOf,
  counts,
  expectToGoOn,
  fixture,
  openDevice,
  readRoom,
} from "../../support/migrate/clients.js";
import { receive, refused, target, unpickled } from "../../support/migrate/clients.js";

// Hydrogen's store has records of every kind.
const afterwards = afterwardsOf("hydrogen");
const { pickleKey, peer } = afterwards;
const from = { json: fixture("hydrogen") };
/** Two to begin, one for each kind, and one to finish. */
const COMMITS = 7;

let store;
beforeEach(() => {
  store = new MemoryStore();
});

const withCommit = (commit) => ({ get: (keys) => store.get(keys), list: (...page) => store.list(...page), commit });

/** Stops the run once it has dealt with `count` records. */
function interrupt(source, count) {
  const controller = new AbortController();
  const onProgress = ({ done }) => done >= count && controller.abort();
  return refused(migrate(source, target(store), { onProgress, signal: controller.signal }), "ABORTED");
}

async function expectNoChange(work) {
  const before = await contentsOf(store);
  const result = await work();
  expect(await contentsOf(store)).toEqual(before);
  return result;
}

describe("after an interruption", () => {
  it("the device does not open until a run has finished", async () => {
    await interrupt(from, 3);
    await refused(openDevice(store), "INVALID_STATE", /migration/);
    expect(await migrate(from, target(store))).toMatchObject({
      target: "interrupted",
      olmSessions: counts({ added: 3 }),
    });
    await expectToGoOn(store, afterwards);
  });

  const failures = Array.from({ length: COMMITS }, (_, i) => i + 1).flatMap((at) => [
    [at, "STORE_FAILED"],
    [at, "STORE_OUTCOME_UNKNOWN"],
  ]);
  it.each(failures)("at commit %i with %s, the next run completes it", async (at, code) => {
    let commits = 0;
    const failing = withCommit(async (commit) => {
      if (++commits < at) return store.commit(commit);
      if (code === "STORE_OUTCOME_UNKNOWN") await store.commit(commit);
      throw new OlmError(code, "Injected");
    });
    await refused(migrate(from, target(failing)), code);
    await migrate(from, target(store));
    await expectToGoOn(store, afterwards);
  });

  it("what the old client did in the meantime replaces what was copied", async () => {
    await interrupt(from, 4);

    // It spends a one-time key, sends on one session, forgets another, and replaces its outbound group session.
    const json = fixture("hydrogen");
    const stored = json.session.find(({ value }) => value.key === "e2ee:olmAccount").value;
    const account = unpickled(Olm.Account, pickleKey, stored.value);
    const inbound = new Olm.Session();
    inbound.create_inbound(account, afterwards.toStoredKeyAgain.body);
    account.remove_one_time_keys(inbound);
    stored.value = account.pickle(pickleKey);
    json.olmSessions = json.olmSessions.filter(({ value }) => value.sessionId === peer.sessionId);
    const session = unpickled(Olm.Session, pickleKey, json.olmSessions[0].value.session);
    const sent = session.encrypt("from the old client");
    json.olmSessions[0].value.session = session.pickle(pickleKey);
    json.outboundGroupSessions = [];

    await migrate({ json }, target(store));
    const device = await openDevice(store);
    await refused(receive(device, afterwards.toStoredKeyAgain), "BAD_MESSAGE_KEY_ID");
    expect(await device.getSessionIdsForDevice(peer.curve25519)).toEqual([peer.sessionId]);
    await refused(device.encryptGroupMessage(afterwards.sent.sessionId, "stale"), "UNKNOWN_SESSION");
    const next = await device.encryptMessage(peer.curve25519, peer.sessionId, "from the new one");
    const theirs = unpickled(Olm.Session, peer.pickleKey, peer.pickle);
    expect([sent, next].map(({ type, body }) => theirs.decrypt(type, body))).toEqual([
      "from the old client",
      "from the new one",
    ]);
  });

  it.each([2, COMMITS])("a run that was overtaken before its commit %i writes no more", async (at) => {
    let commits = 0;
    let used;
    const slow = withCommit(async (commit) => {
      if (++commits === at) {
        await migrate(from, target(store));
        await expectToGoOn(store, afterwards);
        used = await contentsOf(store);
      }
      return store.commit(commit);
    });
    await refused(migrate(from, target(slow)), "STORE_BUSY", /taken over/);
    expect(await contentsOf(store)).toEqual(used);
  });
});

describe("after the migrated device has been used", () => {
  beforeEach(() => migrate(from, target(store)));

  it("a run changes nothing", async () => {
    await expectToGoOn(store, afterwards);
    expect(await expectNoChange(() => migrate(from, target(store)))).toMatchObject({
      target: "migrated",
      olmSessions: counts({ kept: 3 }),
      outboundGroupSessions: counts({ kept: 1 }),
      roomKeys: counts({ kept: 3 }),
      replayRecords: counts({ kept: 1 }),
    });
  });

  it("a run does not lower the trust that a key has gained", async () => {
    const backup = afterwards.megolm.find(({ origin }) => origin === "backup");
    const json = fixture("hydrogen");
    json.inboundGroupSessions.find(({ value }) => value.sessionId === backup.sessionId).value.source = 1;
    expect((await migrate({ json }, target(store))).roomKeys).toEqual(counts({ improved: 1, kept: 2 }));
    await expectNoChange(() => migrate(from, target(store)));
    expect((await readRoom(await openDevice(store), backup)).origin).toBe("direct");
  });

  it("a run adds room keys that were missed, but no session that could send", async () => {
    store = new MemoryStore();
    const bare = { ...from.json, olmSessions: [], outboundGroupSessions: [], inboundGroupSessions: [] };
    await migrate({ json: bare }, target(store));
    const device = await openDevice(store);
    const codes = [];
    expect(await migrate(from, target(store), { onWarning: ({ code }) => codes.push(code) })).toMatchObject({
      olmSessions: counts({ skipped: 3 }),
      outboundGroupSessions: counts({ skipped: 1 }),
      roomKeys: counts({ added: 3 }),
    });
    expect(codes).toEqual(Array(4).fill("STALE_SOURCE"));
    expect(await device.getSessionIdsForDevice(peer.curve25519)).toEqual([]);
    expect((await readRoom(device, afterwards.megolm[0])).origin).toBe("direct");
  });

  it.each([
    ["key/", { roomKeys: counts({ kept: 2, skipped: 1 }) }],
    ["event/", { replayRecords: counts({ skipped: 1 }) }],
    ["outbound/", { outboundGroupSessions: counts({ skipped: 1 }) }],
  ])("a run reports a damaged record under %s, and goes on", async (prefix, expected) => {
    const [{ key, value }] = await store.list(prefix, { limit: 1 });
    await store.commit({ conditions: new Map(), writes: new Map([[key, value.subarray(0, -1)]]) });
    const codes = [];
    const run = () => migrate(from, target(store), { onWarning: ({ code }) => codes.push(code) });
    expect(await expectNoChange(run)).toMatchObject(expected);
    expect(codes).toEqual(["STORE_CORRUPTED"]);
  });

  it("an interrupted run does not lock the device out", async () => {
    await interrupt(from, 3);
    await expectToGoOn(store, afterwards);
  });
});

describe("another device in the store is never overwritten", () => {
  const other = { json: fixture("js-sdk-indexeddb.export") };

  it.each([
    ["made there", () => openDevice(store)],
    ["migrated", () => migrate(other, target(store))],
    ["half migrated", () => interrupt(other, 1)],
  ])("one that was %s", async (_, prepare) => {
    await prepare();
    for (const dryRun of [false, true]) {
      await expectNoChange(() => refused(migrate(from, target(store), { dryRun }), "ACCOUNT_MISMATCH"));
      await expectNoChange(() =>
        refused(migrate(from, { store, pickleKey: "other" }, { dryRun }), "BAD_PICKLE_KEY", /target/),
      );
    }
  });

  it("nor one that has lost its account", async () => {
    await openDevice(store);
    await store.commit({ conditions: new Map(), writes: new Map([["account", null]]) });
    await expectNoChange(() => refused(migrate(from, target(store)), "STORE_CORRUPTED"));
  });
});

it.each([
  ["empty", () => {}],
  ["interrupted", () => interrupt(from, 5)],
  ["migrated", () => migrate(from, target(store))],
])("a dry run on a store that is %s writes nothing, and reports what a real run does", async (state, prepare) => {
  await prepare();
  const dry = await expectNoChange(() => migrate(from, target(store), { dryRun: true }));
  expect(dry.target).toBe(state);
  expect(dry).toEqual(await migrate(from, target(store)));
});

it("a run that is aborted beforehand writes nothing", () =>
  expectNoChange(() => refused(migrate(from, target(store), { signal: AbortSignal.abort() }), "ABORTED")));

it("the event loop turns after each batch, so that an abort from outside can arrive", async () => {
  const controller = new AbortController();
  const onProgress = () => setImmediate(() => controller.abort());
  await refused(migrate(from, target(store), { onProgress, signal: controller.signal }), "ABORTED");
});
