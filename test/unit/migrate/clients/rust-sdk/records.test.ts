// Forms of records that the recorded scenario does not reach, made by editing those of a real store.
import "fake-indexeddb/auto";
import { Account } from "olm-ts";
import { MemoryStore } from "olm-ts/device";
import { MatrixCrypto, signJson } from "olm-ts/matrix";
import { migrate } from "olm-ts/migrate";
import { describe, expect, it } from "vitest";
import { queueRecords } from "../../../../../src/matrix/machine/backup/records.js";
import { enableBackup } from "../../../../../src/matrix/machine/backup/target.js";
import { readShownIdentity, withIdentity } from "../../../../../src/matrix/machine/devices/identity.js";
import { getUser } from "../../../../../src/matrix/machine/devices/users.js";
import { owedLists } from "../../../../../src/matrix/machine/devices/query.js";
import { creationRecord, ownSignaturesRecord } from "../../../../../src/matrix/machine/own-keys/records.js";
import { evidenceRecords, roomRecords, senderRecords } from "../../../../../src/matrix/machine/rooms/records.js";
import { hasPinChanged, isBlocked, isDeviceVerified } from "../../../../../src/matrix/machine/trust/status.js";
import { addDevices } from "../../../../../src/migrate/matrix/devices.js";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { BOB, CAROL, ERIN, OLD, ROOM } from "../../../../support/rust-sdk/scenario.mjs";
import { atEveryCommit, FAULTS, runs } from "../../maintenance/support.js";
import { counts, openDevice, refused, target } from "../../../../support/migrate/clients.js";
import { expectToCarryOn, wholeReport } from "../../../../support/migrate/carry-on.js";
import { flatDump, recording } from "../../../../support/migrate/rust-sdk.js";

const recorded = recording("wasm-5.0-to-18.9");
const sessionOf = (name) => recorded.history[name].event.content.session_id;
const bare = (value) => (typeof value === "string" ? JSON.parse(Buffer.from(value, "base64")) : value);

/** A plain store may hold any record bare, so `change` can edit what `record` gives it. */
function edited(change) {
  const json = structuredClone(flatDump(recorded));
  function record(store, ...key) {
    const row = json[store].find((row) => row.key === key.join("\u001d"));
    if (row.value.pickled_session) return (row.value.pickled_session = bare(row.value.pickled_session));
    return (row.value = bare(row.value));
  }
  change(record, json);
  return { json };
}

async function moved(change, options = {}, store = new MemoryStore()) {
  const warnings = [];
  const report = await migrate(edited(change), target(store), {
    ...options,
    onWarning: ({ code }) => warnings.push(code),
  });
  const device = await openDevice(store);
  const transact = (work) => device[INTERNAL]().transact(work);
  const get = (type, ...ids) => transact((tx) => tx.get(tx.key(type, ...ids)));
  const user = (userId) => transact((tx) => getUser({ self: OLD }, tx, userId));
  return { report, warnings, store, device, transact, get, user };
}

describe("a room key", () => {
  const master = Array(32).fill(1);
  const known = { user_id: BOB, device_id: null, master_key: master };
  const proved = (level) => ({ level, userId: BOB, signedBy: Buffer.from(master).toString("base64").slice(0, 43) });
  const legacy = { level: "unknown", legacy: true };
  const forwarder = { SenderVerified: { ...known, user_id: CAROL, device_id: "PEER" } };

  it.each([
    [{ sender_data: { SenderKnown: { ...known, master_key_verified: true } } }, {}, "direct", proved("verified")],
    [{ sender_data: { SenderKnown: { ...known, master_key_verified: false } } }, {}, "direct", proved("cross-signed")],
    [{ sender_data: { SenderUnverifiedButPreviouslyVerified: known } }, {}, "direct", proved("broken")],
    [{ sender_data: { SenderOfTomorrow: known } }, {}, "direct", undefined],
    [{ sender_data: { UnknownDevice: { legacy_session: false } } }, { distrustUnknown: true }, "direct", undefined],
    [{ sender_data: undefined }, {}, "direct", legacy],
    [{ sender_data: undefined }, { distrustUnknown: true }, "file", undefined],
    [{ imported: true }, {}, "file", undefined],
    [{ imported: undefined }, {}, "file", undefined],
    [
      { imported: true, forwarder_data: forwarder },
      {},
      "forwarded",
      { level: "unknown", forwarder: CAROL, forwarderDevice: "PEER" },
    ],
  ])("keeps the trust that its record gives it, and no more (%#)", async (fields, options, origin, evidence) => {
    const { device, get } = await moved(
      (record) => Object.assign(record("inbound_group_sessions3", ROOM, sessionOf("bob")), fields),
      options,
    );
    const { ciphertext } = recorded.history.bob.event.content;
    expect((await device.decryptGroupMessage(ROOM, sessionOf("bob"), ciphertext, null)).origin).toBe(origin);
    expect(await get(evidenceRecords, ROOM, sessionOf("bob"))).toEqual(evidence);
    expect(await get(senderRecords, ROOM, sessionOf("bob"))).toBe(evidence?.userId);
  });

  it("that a later run adds brings its sender, and joins the queue of a backup that is on", async () => {
    const isBobs = ({ key }) => key.endsWith(sessionOf("bob"));
    const first = await moved((_, json) =>
      json.inbound_group_sessions3.splice(json.inbound_group_sessions3.findIndex(isBobs), 1),
    );
    await first.transact((tx) => enableBackup(tx, { version: "2", publicKey: "A".repeat(43) }));
    const { report, get, device } = await moved(() => {}, {}, first.store);
    expect(report).toMatchObject({ roomKeys: counts({ added: 1, kept: 7 }), secrets: counts({ kept: 5 }) });
    expect(await get(senderRecords, ROOM, sessionOf("bob"))).toBe(BOB);
    const queued = [];
    for await (const { value } of device[INTERNAL]().scan(queueRecords)) queued.push(value.sessionId);
    expect(queued).toEqual([sessionOf("bob")]);
  });
});

describe("an outbound session", () => {
  it.each([
    ["was invalidated", { invalidated: true }, []],
    ["has lost its list of holders", { shared_with_set: null }, ["STORE_CORRUPTED"]],
  ])("that %s is never sent on", async (_, fields, codes) => {
    const { device, get, warnings } = await moved((record) =>
      Object.assign(record("outbound_group_sessions", ROOM), fields),
    );
    expect([await get(roomRecords, ROOM), warnings]).toEqual([undefined, codes]);
    await refused(device.encryptGroupMessage(sessionOf("own"), "text"), "UNKNOWN_SESSION");
  });

  it("is still owed to a device that has replaced its Olm session since it was sent the key", async () => {
    const { get, user } = await moved((record) => (record("devices", BOB, "PEER").olm_wedging_index = 3));
    expect((await get(roomRecords, ROOM)).holders[JSON.stringify([BOB, "PEER"])]).toBe(0);
    expect((await user(BOB)).devices).toMatchObject([{ resets: 3 }]);
  });
});

describe("our own identity", () => {
  it.each([
    ["NeverVerified", "unverified", "unverified"],
    ["VerificationViolation", "broken", "unverified"],
    ["Verified", "verified", "verified"],
  ])("that is %s, with no private key, is %s", async (verified, own, bob) => {
    const { user, report } = await moved((record) => {
      record("identities", OLD.userId).Own.verified = verified;
      record("core", "private_identity").keys = { master_key: null, self_signing_key: null, user_signing_key: null };
    });
    expect([(await user(OLD.userId)).verification, (await user(BOB)).verification]).toEqual([own, bob]);
    expect(report.secrets).toEqual(counts({ added: 2 }));
  });

  it("keeps its private keys even if the public ones are missing", async () => {
    const { report } = await moved((_, json) => (json.identities = []));
    expect(report.secrets).toEqual(counts({ added: 5 }));
  });
});

const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)]);

describe("an identity that cannot be read", () => {
  /** Carol was verified, and has another master key since. Gives her records once a server has shown that key. */
  async function carolAfterQuery(change) {
    let master;
    const { user, warnings, report } = await moved((record) => {
      const identity = Object.assign(record("identities", CAROL).Other, { previously_verified: true });
      master = structuredClone(identity.master_key);
      change(identity);
    });
    const before = await user(CAROL);
    const shown = readShownIdentity({ master_keys: { [CAROL]: master } }, before, { devices: [] }, OLD.userId);
    expect([warnings, report.identities.skipped]).toEqual([["STORE_CORRUPTED"], 1]);
    return withIdentity(before, shown);
  }

  it.each([
    ["pin", (identity) => (identity.pinned_master_key = {})],
    ["master key", (identity) => (identity.master_key.keys["ed25519:second"] = "key")],
    ["extra member", (identity) => (identity.master_key.extra = nested(110))],
  ])("for its %s does not let the next master key pass for the first", async (_, change) => {
    const carol = await carolAfterQuery(change);
    expect([hasPinChanged(carol), carol.verification]).toEqual([true, "broken"]);
  });
});

describe("a device", () => {
  it("whose keys were altered in the store is skipped, with its mark", async () => {
    const { user, warnings } = await moved((record) => {
      const device = record("devices", ERIN, "PEER");
      (device.device_keys ?? device.inner).keys["curve25519:PEER"] = recorded.identityKeys.curve25519;
    });
    const { devices, trust } = await user(ERIN);
    expect([devices, trust.marks, warnings]).toMatchObject([
      [{ deviceId: "BLOCKED" }],
      [{ deviceId: "BLOCKED" }],
      ["BAD_SIGNATURE"],
    ]);
  });

  // Its owner chooses its keys, and can publish sound ones again after the move.
  it.each([
    ["fail their checks", (keys) => (keys.signatures = {})],
    ["are too long", (keys) => (keys.extra = "x".repeat(100_000))],
    ["are nested too deeply", (keys) => (keys.extra = nested(110))],
    ["lack one", (keys) => delete keys.keys["curve25519:BLOCKED"]],
  ])("stays blocked if its keys %s", async (_, change) => {
    const { user, report } = await moved((record) => {
      const device = record("devices", ERIN, "BLOCKED");
      change(device.device_keys ?? device.inner);
    });
    const erin = await user(ERIN);
    expect([isBlocked(erin, "BLOCKED"), report.devices.skipped]).toEqual([true, 1]);
    expect(erin.devices).toMatchObject([{ deviceId: "PEER" }]);
  });

  it.each(["verified", "ignored"])("stays blocked if a record of a later batch has it as %s", async (trust) => {
    const { user, transact } = await moved(() => undefined);
    const { deviceId, ed25519, curve25519 } = (await user(ERIN)).devices.find((it) => it.deviceId === "BLOCKED");
    const later = { kind: "devices", userId: ERIN, deviceId, ed25519, curve25519, trust };
    expect(await transact((tx) => addDevices({ self: OLD }, tx, [later]))).toEqual(new Map());
    expect((await user(ERIN)).trust.marks).toContainEqual({ deviceId, trust: "blocked" });
  });

  it("lends its verification to no other keys under its id", async () => {
    const account = Account.create();
    const keys = { "curve25519:PEER": account.identityKeys.curve25519, "ed25519:PEER": account.identityKeys.ed25519 };
    const unsigned = { user_id: ERIN, device_id: "PEER", algorithms: ["m.olm.v1.curve25519-aes-sha2"], keys };
    const device_keys = await signJson(unsigned, account, ERIN, "ed25519:PEER");
    const { user } = await moved((_, json) => json.devices.push({ value: { device_keys } }));
    const erin = await user(ERIN);
    const verified = erin.devices.filter((device) => isDeviceVerified(erin, device));
    expect(verified.map(({ ed25519 }) => ed25519)).not.toContain(account.identityKeys.ed25519);
  });

  it("keeps having been told m.no_olm, and being ignored or deleted", async () => {
    const fields = { trust_state: "Ignored", withheld_code_sent: true, deleted: true };
    const { user } = await moved((record) => Object.assign(record("devices", BOB, "PEER"), fields));
    expect(await user(BOB)).toMatchObject({
      devices: [{ listed: false }],
      trust: { marks: [{ trust: "ignored", toldNoOlm: true }] },
    });
  });

  it("stays listed when its user's devices fill more than a batch", async () => {
    const rows = [];
    for (let i = 0; i < 260; i++) {
      const [account, device_id] = [Account.create(), `D${i}`];
      const { curve25519, ed25519 } = account.identityKeys;
      const keys = { [`curve25519:${device_id}`]: curve25519, [`ed25519:${device_id}`]: ed25519 };
      const unsigned = { user_id: BOB, device_id, algorithms: ["m.olm.v1.curve25519-aes-sha2"], keys };
      rows.push({ value: { device_keys: await signJson(unsigned, account, BOB, `ed25519:${device_id}`) } });
    }
    const { user, warnings } = await moved((_, json) => json.devices.push(...rows));
    const { devices, masterKey } = await user(BOB);
    expect([devices.filter(({ listed }) => listed).length, devices[0].signedBy, warnings]).toEqual([
      261,
      masterKey,
      [],
    ]);
  });
});

it("a list that was stale is owed, and the others are not", async () => {
  const { device } = await moved((_, json) => (json.tracked_users.find(({ key }) => key === BOB).value = true));
  expect(await owedLists.list({ database: device[INTERNAL]() })).toMatchObject([{ id: BOB }]);
});

it("the settings of a room with another algorithm are skipped", async () => {
  const { warnings } = await moved((record) => (record("room_settings", ROOM).algorithm = "m.megolm.v2.aes-sha2"));
  expect(warnings).toEqual(["UNSUPPORTED_ALGORITHM"]);
});

describe("the account", () => {
  const request = () => expect.fail("Nothing is to be asked");

  it("keeps its age and its cross-signature, and the store is tied to its ids", async () => {
    const { get, device } = await moved((record) => (record("core", "account").creation_local_time = 1234));
    expect(await get(creationRecord)).toBe(1234);
    expect(Object.keys((await get(ownSignaturesRecord))[OLD.userId])).toHaveLength(2);
    await refused(MatrixCrypto.open({ ...OLD, deviceId: "OTHER", device, request }), "ACCOUNT_MISMATCH");
  });

  it("that was never published uploads its device keys", async () => {
    const { device } = await moved((record) => (record("core", "account").shared = false));
    const bodies = [];
    const request = async ({ body }) => (bodies.push(body), { one_time_key_counts: { signed_curve25519: 50 } });
    await (await MatrixCrypto.open({ ...OLD, device, request })).flush();
    expect(bodies.flatMap(({ device_keys }) => device_keys?.device_id ?? [])).toEqual([OLD.deviceId]);
  });
});

describe("an interrupted move", () => {
  const from = edited((record) => (record("core", "account").pickle.one_time_keys.private_keys = {}));

  it.each(FAULTS.slice(0, 2))("when %s any commit, does not run, and is whole after a second run", async (fault) => {
    const stores = [];
    await atEveryCommit(fault, async (wrap, settle) => {
      const store = new MemoryStore();
      await settle(migrate(from, target(wrap(store))));
      const ran = await runs(target(store));
      const report = await migrate(from, target(store));
      expect(report.target === "migrated").toBe(ran);
      if (!ran) expect(report).toMatchObject({ ...wholeReport(recorded), roomKeys: { skipped: 0 } });
      stores.push(store);
    });
    const shapeOf = async (store) =>
      (await store.list("", { limit: 1000 })).map(({ key, value }) => `${key.slice(0, 3)} ${value.length}`).sort();
    for (const store of stores) expect(await shapeOf(store)).toEqual(await shapeOf(stores.at(-1)));
    await expectToCarryOn(stores.at(-3), recorded);
  });

  it("keeps no trust that the old client has withdrawn since", async () => {
    const [store, controller] = [new MemoryStore(), new AbortController()];
    const onProgress = ({ done, total }) => done === total && controller.abort();
    await refused(migrate(from, target(store), { onProgress, signal: controller.signal }), "ABORTED");
    const { user } = await moved((record) => (record("devices", ERIN, "PEER").trust_state = "Unset"), {}, store);
    expect((await user(ERIN)).trust.marks).toMatchObject([{ deviceId: "BLOCKED" }]);
  });
});
