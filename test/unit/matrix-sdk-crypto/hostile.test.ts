// What other users and the server can send, and what an outage or another tab does. The original is the measure.
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import { OutboundGroupSession } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { both, editReplies, failsOr, olmEvent, pairOn, queryAgain, readyToVerify } from "./support/pair.mjs";
import { Network, ROOM } from "./support/peer.mjs";

beforeAll(() => theirs.initAsync());
afterEach(() => {
  vi.useRealTimers();
  ours.configure({ openStore: undefined });
});

const HELLO = { body: "hello" };
const later = (ms) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + ms });
const expectOfBoth = async (expected, scene) => expect(await both(scene)).toEqual({ theirs: expected, ours: expected });
const fileOf = (api) => ({
  ...JSON.parse(api.Attachment.encrypt(new Uint8Array(1)).mediaEncryptionInfo),
  url: "mxc://x/y",
});

describe.for([100, 30_000])("a value nested %i deep", (depth) => {
  /** As text, since JSON.stringify cannot write it. */
  const withDeep = (value) => JSON.stringify(value).replaceAll('"DEEP"', "[".repeat(depth) + "]".repeat(depth));
  const deepEvent = { type: "org.example", sender: "@eve:y", content: { deep: "DEEP" } };

  test("costs a sync none of its other events", () =>
    expectOfBoth([["m.room_key", "org.example"], HELLO], async ({ api, alice, bob }) => {
      const event = await alice.say([bob.userId], HELLO);
      const { events } = (await bob.call("GET", "sync")).to_device;
      const text = withDeep([...events, deepEvent]);
      const results = await bob.machine.receiveSyncChangesMsc4186(text, new api.DeviceLists(), new Map());
      return [results.map(({ rawEvent }) => JSON.parse(rawEvent).type), await bob.read(event)];
    }));

  test("in one user's keys costs the others neither their devices nor their sessions", async () => {
    const { network, alice } = await pairOn(ours);
    const [carol, eve] = [await network.logIn(ours, "@carol:x", "C"), await network.logIn(ours, "@eve:x", "E")];
    const users = [carol.user(), eve.user()];
    async function answer({ id, type, body }, path, keysOf) {
      const reply = structuredClone(await alice.call("POST", path, JSON.parse(body)));
      keysOf(reply).unsigned = { deep: "DEEP" };
      await alice.machine.markRequestAsSent(id, type, withDeep(reply));
    }
    await answer(alice.machine.queryKeysForUsers(users), "keys/query", (reply) => reply.device_keys["@eve:x"].E);
    const keyOfEve = (reply) => Object.values(reply.one_time_keys["@eve:x"].E)[0];
    await answer(await alice.machine.getMissingSessions(users), "keys/claim", keyOfEve);
    expect(await (await alice.device(carol)).encryptToDeviceEvent("org.example", {})).toContain("ciphertext");
  });

  test("costs a dehydrated device none of its keys", async () => {
    const { bob, crossSign } = await pairOn(ours);
    await crossSign();
    const [key, devices] = [ours.DehydratedDeviceKey.createRandomKey(), bob.machine.dehydratedDevices()];
    const { device_id, device_data } = JSON.parse((await (await devices.create()).keysForUpload("d", key)).body);
    const device = await devices.rehydrate(key, new ours.DeviceId(device_id), JSON.stringify(device_data));
    expect(await device.receiveEvents(withDeep([deepEvent]))).toEqual([]);
  });

  test("in what the server adds to an event leaves it readable", async () => {
    const { bob, tell } = await pairOn(ours);
    const text = withDeep({ ...(await tell(HELLO)), unsigned: { "m.relations": "DEEP" } });
    const { event } = await bob.machine.decryptRoomEvent(text, bob.room(), new ours.DecryptionSettings(0));
    expect(JSON.parse(event).content).toEqual(HELLO);
    expect(`${(await bob.machine.getRoomEventEncryptionInfo(text, bob.room())).sender}`).toBe("@alice:x");
    await bob.machine.receiveVerificationEvent(text, bob.room());
  });
});

describe("a server cannot hide an identity", () => {
  const padding = { pad: "x".repeat(17_000) };

  test.for([false, true])("by padding its new master key; verified before: %s", (isVerified) =>
    expectOfBoth([true, isVerified, true], async (pair) => {
      const { alice, bob } = pair;
      await pair.crossSign();
      if (isVerified) await alice.send(await (await alice.identity(bob)).verify());
      await queryAgain(alice);
      editReplies(alice, "keys/query", ({ master_keys }) => {
        if (master_keys[bob.userId]) master_keys[bob.userId].unsigned = padding;
      });
      await bob.crossSign();
      await alice.sync();
      const [seen, own] = [await alice.identity(bob), await bob.identity(bob)];
      const keysOf = (identity) => `${Object.values(JSON.parse(identity.masterKey).keys)}`;
      return [seen.identityNeedsUserApproval(), seen.hasVerificationViolation(), keysOf(seen) === keysOf(own)];
    }),
  );

  test.for([
    ["unsigned", true],
    ["@eve:y", true],
    ["@bob:x", false],
  ])("or stop its verification by padding %s; the keys are new: %s", ([place, isNew]) =>
    expectOfBoth([true, true], async ({ alice, bob, crossSign }) => {
      await crossSign();
      editReplies(alice, "keys/query", ({ master_keys, self_signing_keys }) => {
        for (const key of [master_keys[bob.userId], self_signing_keys[bob.userId]].filter(Boolean)) {
          if (place === "unsigned") key.unsigned = padding;
          else key.signatures = { ...key.signatures, [place]: { ...key.signatures?.[place], "pad:1": padding.pad } };
        }
      });
      if (isNew) await bob.crossSign();
      await queryAgain(alice);
      const identity = await alice.identity(bob);
      return [(await identity.verify()).body, identity.selfSigningKey].map((text) => text.includes(bob.userId));
    }),
  );

  test("by leaving out its self-signing key", () =>
    expectOfBoth([true, true], async ({ alice, bob, crossSign }) => {
      await crossSign();
      const keysOf = () => Promise.all([alice, bob].map(async (user) => (await alice.identity(user)).selfSigningKey));
      const before = await keysOf();
      editReplies(alice, "keys/query", (reply) => (reply.self_signing_keys = {}));
      await queryAgain(alice);
      return (await keysOf()).map((key, i) => key === before[i]);
    }));
});

test("a member's copy of a message earns a red shield, and does not shut out the original", () =>
  expectOfBoth([ours.ShieldStateCode.MismatchedSender, HELLO, HELLO], async ({ bob, tell }) => {
    const event = await tell(HELLO);
    const copy = await bob.decrypt({ ...event, sender: "@eve:x", event_id: "$copy" });
    return [copy.shieldState(false).code, await bob.read(event), await bob.read(event)];
  }));

test("after such a copy, a replay under either sender is still refused", async () => {
  const { bob, tell } = await pairOn(ours);
  const event = await tell(HELLO);
  const copy = { ...event, sender: "@eve:x", event_id: "$copy" };
  for (const each of [copy, event]) await bob.read(each);
  for (const each of [copy, event]) expect(await failsOr(() => bob.read({ ...each, event_id: "$new" }))).toBe("fails");
});

test("nor can the copy's id and time bring the message a second time under its true sender", async () => {
  const { bob, tell } = await pairOn(ours);
  const event = await tell(HELLO);
  const again = { ...event, event_id: "$copy", origin_server_ts: 99 };
  for (const each of [{ ...again, sender: "@eve:x" }, event]) await bob.read(each);
  expect(await failsOr(() => bob.read(again))).toBe("fails");
  expect(await bob.read(event)).toEqual(HELLO);
});

test.for([
  ["!\ud800", "fails"],
  ["!\udc00\ud800:x", "fails"],
  ["!\ud83d\ude00:x", 1],
])("the import of a key for the room %j gives %s", ([room_id, expected]) =>
  expectOfBoth(expected, async ({ bob, tell }) => {
    await tell(HELLO);
    const [key] = JSON.parse(await bob.machine.exportRoomKeys(() => true));
    const text = JSON.stringify([{ ...key, room_id }]);
    return failsOr(async () => (await bob.machine.importExportedRoomKeys(text, () => undefined)).importedCount);
  }),
);

test("strangers' requests do not stall a running SAS", async () => {
  const pair = await pairOn(ours);
  const [{ alice, bob }, [request, asked]] = [pair, await readyToVerify(pair)];
  const [sas, start] = await request.startSas();
  await alice.send(start);
  await bob.sync();
  await bob.send(asked.getVerification().accept());
  await alice.sync();
  const flood = Array.from({ length: 1024 }, (_, i) => ({
    type: "m.key.verification.request",
    sender: `@u${i >> 5}:y`,
    content: { transaction_id: `t${i}`, from_device: "D", methods: ["m.sas.v1"], timestamp: Date.now() },
  }));
  editReplies(bob, "sync", ({ to_device }) => to_device.events.unshift(...flood.splice(0)));
  await bob.sync();
  await pair.settle();
  expect(sas.decimals()).toHaveLength(3);
  expect(asked.getVerification().decimals()).toEqual(sas.decimals());
});

describe("a room id that is none", () => {
  const session = OutboundGroupSession.create();
  const key = { algorithm: "m.megolm.v1.aes-sha2", room_id: "junk", session_id: session.id };

  test("is refused in a room key, in the offer of a bundle, and in an import", () =>
    expectOfBoth([["UnableToDecrypt", "UnableToDecrypt"], "fails", 0], async ({ api, alice, bob, crossSign }) => {
      await crossSign();
      const entry = { ...key, session_key: session.sessionKey(), sender_key: session.id, sender_claimed_keys: {} };
      const results = await bob.receive([
        await olmEvent(alice, bob, "m.room_key", { ...key, session_key: session.sessionKey() }),
        await olmEvent(alice, bob, "m.room_key_bundle", { room_id: "junk", file: fileOf(api) }),
      ]);
      return [
        results.map(({ type }) => api.ProcessedToDeviceEventType[type]),
        await failsOr(() => bob.machine.importExportedRoomKeys(JSON.stringify([entry]), () => undefined)),
        (await bob.machine.roomKeyCounts()).total,
      ];
    }));

  test("is left out of an export, with a warning", async () => {
    const place = { store: new MemoryStore(), pickleKey: new Uint8Array(32) };
    const device = await OlmDevice.open(place);
    for (const roomId of ["junk", ROOM]) await device.createOutboundGroupSession({ roomId });
    ours.configure({ openStore: () => place.store });
    const openHandle = () => ours.StoreHandle.openWithKey("app", place.pickleKey);
    const { machine, warnings } = await new Network().logIn(ours, "@a:x", "A", { openHandle });
    expect(JSON.parse(await machine.exportRoomKeys(({ roomId }) => !!roomId))).toMatchObject([{ room_id: ROOM }]);
    expect(warnings).toEqual([expect.stringContaining("no valid room id")]);
  });
});

test("a device that was verified here sends nothing verified once it is logged out", () =>
  expectOfBoth([true, false], async ({ api, alice, bob }) => {
    await (await bob.device(alice)).setLocalTrust(api.LocalTrust.Verified);
    const events = [await olmEvent(alice, bob, "org.example", {}), await olmEvent(alice, bob, "org.example", {})];
    const [before] = await bob.receive([events[0]]);
    editReplies(bob, "keys/query", (reply) => (reply.device_keys[alice.userId] = {}));
    await queryAgain(bob);
    const [after] = await bob.receive([events[1]]);
    return [before, after].map(({ encryptionInfo }) => encryptionInfo.isSenderVerified());
  }));

test("an event that falls short of the required trust is not acted on", () =>
  expectOfBoth(["UnverifiedSenderDevice", undefined], async ({ api, alice, bob }) => {
    const offer = await olmEvent(alice, bob, "m.room_key_bundle", { room_id: ROOM, file: fileOf(api) });
    const [{ utdInfo }] = await bob.receive([offer], new api.DecryptionSettings(api.TrustRequirement.CrossSigned));
    const stored = await bob.machine.getReceivedRoomKeyBundleData(bob.room(), alice.user());
    return [api.ToDeviceUnableToDecryptReason[utdInfo.reason], stored];
  }));

test("a verified user's unsigned device stops a careful send, though we have verified the device", () =>
  expectOfBoth("fails", async ({ api, network, alice, tell }) => {
    await alice.crossSign();
    const second = await network.logIn(api, alice.userId, "SECOND");
    await alice.sync();
    await (await alice.device(second)).setLocalTrust(api.LocalTrust.Verified);
    return failsOr(() => tell(HELLO, { sharingStrategy: api.CollectStrategy.errorOnUnverifiedUserProblem() }));
  }));

test("a device that was verified here meets the required trust unsigned", () =>
  expectOfBoth("Decrypted", async ({ api, alice, bob }) => {
    await (await bob.device(alice)).setLocalTrust(api.LocalTrust.Verified);
    const event = await olmEvent(alice, bob, "org.example", {});
    const [{ type }] = await bob.receive([event], new api.DecryptionSettings(api.TrustRequirement.CrossSigned));
    return api.ProcessedToDeviceEventType[type];
  }));

test("of two notices for one key in a sync, the later is announced", () =>
  expectOfBoth(["m.blacklisted"], async ({ alice, bob, seen }) => {
    const key = alice.machine.identityKeys.curve25519.toBase64();
    const about = { algorithm: "m.megolm.v1.aes-sha2", room_id: ROOM, session_id: key, sender_key: key };
    const notice = (code) => ({ type: "m.room_key.withheld", sender: alice.userId, content: { ...about, code } });
    await bob.receive([notice("m.unverified"), notice("m.blacklisted")]);
    return seen.find(({ what }) => what === "RoomKeysWithheld").value[0].map(({ withheldCode }) => withheldCode);
  }));

test("a secret that is refused is reported", async () => {
  const { bob } = await pairOn(ours);
  await bob.receive([{ type: "m.secret.send", sender: bob.userId, content: { request_id: "a", secret: "b" } }]);
  expect(bob.warnings).toEqual([expect.stringContaining("was refused")]);
});

test("a history visibility that js-sdk does not know stops no sending, and shares no history", () =>
  expectOfBoth([HELLO, false], async ({ bob, tell }) => {
    const event = await tell(HELLO, { historyVisibility: undefined });
    const [key] = JSON.parse(await bob.machine.exportRoomKeys(() => true));
    return [await bob.read(event), key["m.shared_history"]];
  }));

test("after an outage of ten minutes, a list is asked for at once", () =>
  expectOfBoth(true, async ({ api, network, alice }) => {
    const carol = await network.logIn(api, "@carol:x", "C");
    await alice.machine.updateTrackedUsers([carol.user()]);
    for (let call = 0; call < 40; call++, later(15_000)) await alice.machine.outgoingRequests();
    await alice.flush();
    return (await alice.device(carol)) !== undefined;
  }));

test("a reply that comes six minutes late brings back no deleted device", async () => {
  const { network, alice, bob } = await pairOn(ours);
  const second = await network.logIn(ours, bob.userId, "SECOND");
  await alice.sync();
  const { id, type, body } = alice.machine.queryKeysForUsers([bob.user()]);
  const reply = JSON.stringify(await alice.call("POST", "keys/query", JSON.parse(body)));
  await second.call("POST", "logout", {});
  await alice.sync();
  later(6 * 60_000);
  await alice.flush();
  await alice.machine.markRequestAsSent(id, type, reply);
  expect(await alice.device(second)).toBeUndefined();
});

test("a look-up of a user who has left waits for no query", () =>
  expectOfBoth(["BOB"], async ({ api, alice, bob }) => {
    await alice.machine.receiveSyncChangesMsc4186("[]", new api.DeviceLists([], [bob.user()]), new Map());
    const aDay = 86_400;
    return (await alice.machine.getUserDevices(bob.user(), aDay)).keys().map(String);
  }));

test("a tab finds its backup off once another has disabled it or enabled another", async () => {
  const store = new MemoryStore();
  ours.configure({ openStore: () => store });
  const network = new Network();
  const logIn = () => network.logIn(ours, "@a:x", "A", { openHandle: () => ours.StoreHandle.open("app") });
  const [tab, { machine: other }] = [await logIn(), await logIn()];
  const newKey = () => ours.BackupDecryptionKey.createRandomKey().megolmV1PublicKey.publicKeyBase64;
  const state = async () => [await tab.machine.isBackupEnabled(), (await tab.machine.backupRoomKeys())?.version];
  await tab.say([tab.userId], HELLO);
  for (const change of [() => other.disableBackup(), () => other.enableBackupV1(newKey(), "2")]) {
    await tab.machine.enableBackupV1(newKey(), "1");
    expect(await state()).toEqual([true, "1"]);
    await change();
    expect(await state()).toEqual([false, undefined]);
  }
});

test("when our identity becomes verified, the users whom it has signed are announced", () =>
  expectOfBoth(["@alice:x", "@bob:x"], async ({ api, network, alice, bob, crossSign, seen }) => {
    await crossSign();
    await alice.send(await (await alice.identity(bob)).verify());
    await (await network.logIn(api, "@carol:x", "C")).crossSign();
    const fresh = await network.logIn(api, alice.userId, "FRESH");
    await fresh.track([bob.userId, "@carol:x"]);
    seen.length = 0;
    const { masterKey, self_signing_key, userSigningKey } = await alice.machine.exportCrossSigningKeys();
    await fresh.machine.importCrossSigningKeys(masterKey, self_signing_key, userSigningKey);
    await fresh.flush();
    return [...new Set(seen.flatMap(({ what, value }) => (what === "UserIdentityUpdated" ? `${value}` : [])))].sort();
  }));
