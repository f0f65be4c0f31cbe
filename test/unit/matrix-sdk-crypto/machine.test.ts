// What the random histories do not reach. Each scene must give the same on both back ends.
import { setImmediate } from "node:timers/promises";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { decodeQR } from "qr/decode.js";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { normalizer } from "./differential/normalize.mjs";
import { both, failsOr, pairOn, readyToVerify, startSas } from "./support/pair.mjs";
import { ROOM } from "./support/peer.mjs";

beforeAll(() => theirs.initAsync());

const typesOf = (requests) => requests.map(({ type }) => type);
const noLists = (api) => new api.DeviceLists();

/** Reads a picture of a code as a camera would. */
function scan(modules) {
  const size = Math.sqrt(modules.length);
  const width = 4 * (size + 8);
  const data = Uint8ClampedArray.from({ length: 4 * width * width }, (_, i) => {
    const [x, y] = [((i >> 2) % width) >> 2, Math.floor((i >> 2) / width) >> 2].map((at) => at - 4);
    return i % 4 < 3 && x >= 0 && x < size && modules[y * size + x] ? 0 : 255;
  });
  const bytes = [];
  decodeQR({ width, height: width, data }, { timeLimit: 600_000, textDecoder: (part) => String(bytes.push(...part)) });
  return bytes;
}

/** Each gives what is compared, and may assert what it expects besides. */
const scenes = {
  async "a closed machine finishes its calls, and then throws the text that js-sdk knows"({ alice }) {
    const begun = alice.machine.trackedUsers();
    alice.machine.close();
    for (const use of [
      () => alice.machine.userId,
      () => alice.machine.outgoingRequests(),
      () => alice.machine.isBackupEnabled(),
      () => alice.machine.close(),
    ]) {
      expect(use).toThrow("null pointer passed to rust");
    }
    return (await begun).size;
  },

  async "a callback runs before its call resolves, and not again until it has settled"({ alice }) {
    const [log, releases] = [[], []];
    alice.machine.registerRoomKeyUpdatedCallback(
      (keys) => new Promise((_, reject) => releases.push(reject) && log.push(`${keys[0].roomId}`)),
    );
    for (const roomId of ["!a", "!b"]) await alice.share([], {}, roomId).then(() => log.push("resolved"));
    releases[0](new Error("ignored"));
    await setImmediate();
    expect(log).toEqual(["!a", "resolved", "resolved", "!b"]);
    return log;
  },

  async "reads wait for a query that is due, and no longer than they are told"({ api, network, alice }) {
    const carol = await network.logIn(api, "@carol:x", "CAROL");
    await alice.machine.updateTrackedUsers([carol.user()]);
    const early = [
      await alice.machine.getUserDevices(carol.user()),
      await alice.machine.getUserDevices(carol.user(), 0.01),
    ];
    const waiting = alice.machine.getUserDevices(carol.user(), 600);
    await alice.flush();
    return [...early, await waiting].map((devices) => devices.keys());
  },

  async "counts that are left out are zero, but in a sliding sync"({ api, alice }) {
    await alice.machine.receiveSyncChangesMsc4186("[]", noLists(api), new Map());
    const sliding = await alice.machine.outgoingRequests();
    await alice.machine.receiveSyncChanges("[]", noLists(api), new Map());
    return [sliding, await alice.machine.outgoingRequests()];
  },

  async "replies are checked, and one to an unknown query is taken in"({ api, network, alice }) {
    const mark = (type, reply) =>
      failsOr(() => alice.machine.markRequestAsSent("unknown", type, JSON.stringify(reply)));
    const carol = await network.logIn(api, "@carol:x", "CAROL");
    const reply = await alice.call("POST", "keys/query", { device_keys: { [carol.userId]: [] } });
    const marked = [
      await mark(0, {}),
      await mark(2, {}),
      await mark(3, {}),
      await mark(4, {}),
      await mark(5, {}),
      await mark(6, {}),
      await mark(1, reply),
    ];
    await alice.machine.markAllTrackedUsersAsDirty();
    return [marked, await alice.device(carol), await alice.machine.displayName, await alice.machine.outgoingRequests()];
  },

  async "odd to-device events, and one that comes twice"({ api, network, alice, bob }) {
    await alice.share([bob.userId]);
    const { events } = (await bob.call("GET", "sync")).to_device;
    const content = { algorithm: "m.megolm.v1.aes-sha2", room_id: ROOM, session_id: "a", session_key: "b" };
    const odd = [
      5,
      { type: "t" },
      { type: "t", sender: "bad", content: {} },
      { type: "m.room_key", sender: alice.userId, content },
    ];
    const results = [...(await bob.receive([...events, ...odd])), ...(await bob.receive(events))];
    const custom = JSON.parse(await (await alice.device(bob)).encryptToDeviceEvent("t", {}));
    const strict = new api.DecryptionSettings(api.TrustRequirement.CrossSigned);
    results.push(...(await bob.receive([network.event(alice.userId, custom)], strict)));
    const refused = await failsOr(async () =>
      (await alice.device(bob)).encryptToDeviceEvent("t", {}, api.CollectStrategy.onlyTrustedDevices()),
    );
    return [
      results.map(({ type, utdInfo }) => [type, utdInfo]),
      refused,
      await failsOr(async () => (await bob.device(bob)).encryptToDeviceEvent("t", {})),
    ];
  },

  async "an event under another's key, an outer relation, and encrypted state"({ network, alice, bob, tell }) {
    const event = await tell({ body: "a" });
    const stolen = await bob.decrypt({ ...(await tell({})), sender: "@carol:x" });
    const strictly = await bob.decrypt({ ...(await tell({})), sender: "@carol:x" }, 1).catch(({ code }) => code);
    const related = {
      ...event,
      unsigned: { age: 1 },
      content: { ...event.content, "m.relates_to": { rel_type: "m.reference", event_id: "$r" } },
    };
    const state = network.event(
      alice.userId,
      JSON.parse(await alice.machine.encryptStateEvent(alice.room(), "m.room.name", "k", '{"name":"n"}')),
    );
    const moved = await bob.decrypt({ ...state, state_key: "m.room.name:other" }).catch(({ code }) => code);
    const nameless = await bob.decrypt({ ...event, sender: "nobody" }).catch(({ code }) => code);
    return [
      stolen,
      stolen.shieldState(false),
      strictly,
      await bob.decrypt(related),
      moved,
      nameless,
      await bob.decrypt({ ...state, state_key: "m.room.name:k" }),
    ];
  },

  async "an event may follow the invalidation of its key, and the next has another"({ alice, bob, tell }) {
    const first = await tell({});
    await alice.machine.invalidateGroupSession(alice.room());
    const between = JSON.parse(await alice.machine.encryptRoomEvent(alice.room(), "t", "{}"));
    return [first.content, between, (await alice.say([bob.userId], {})).content].map(({ session_id }) => session_id);
  },

  async "a violation shows in shields and errors until it is withdrawn"({ api, alice, bob, crossSign, settle, tell }) {
    await crossSign();
    await bob.send(await (await bob.identity(alice)).verify());
    await settle();
    const verified = await bob.decrypt(await tell({}));
    await alice.crossSign();
    await settle();
    await alice.machine.invalidateGroupSession(alice.room());
    const event = await tell({});
    const found = [
      verified.shieldState(true),
      (await bob.decrypt(event)).shieldState(false),
      await bob.decrypt(event, 1).catch(({ code }) => code),
    ];
    found.push(
      await failsOr(() =>
        bob.share([alice.userId], { sharingStrategy: api.CollectStrategy.errorOnUnverifiedUserProblem() }),
      ),
    );
    await (await bob.identity(alice)).withdrawVerification();
    return [found, await bob.identity(alice), (await bob.decrypt(event, 2)).shieldState(false)];
  },

  async "a new login is given the secrets as a bundle, or asks for them and for room keys"({
    api,
    network,
    alice,
    bob,
    seen,
    tell,
  }) {
    const none = [
      await failsOr(() => alice.machine.exportSecretsBundle()),
      await failsOr(() => alice.machine.pushSecretToVerifiedDevices("m.megolm_backup.v1")),
    ];
    await alice.crossSign();
    const key = api.BackupDecryptionKey.createRandomKey();
    await alice.machine.saveBackupDecryptionKey(key, "1");
    const event = await tell({ body: "earlier" });

    const scanned = await network.logIn(api, alice.userId, "SCANNED");
    await scanned.machine.importSecretsBundle(await alice.machine.exportSecretsBundle());
    const own = await scanned.identity(alice);
    const imported = [
      await scanned.machine.crossSigningStatus(),
      await scanned.machine.getBackupKeys(),
      own.isVerified(),
      await own.trustsOurOwnDevice(),
    ];

    const asking = await network.logIn(api, alice.userId, "ASKING");
    await alice.sync();
    await alice.send(await (await alice.device(asking)).verify());
    await asking.send(await (await asking.identity(alice)).verify());
    const rounds = async () => {
      for (const peer of [asking, alice, alice, asking, alice, asking]) await peer.sync();
    };
    await rounds();
    const asked = [await asking.machine.requestMissingSecretsIfNeeded(), await failsOr(() => asking.read(event))];
    await rounds();
    const inbox = await asking.machine.getSecretsFromInbox("m.megolm_backup.v1");
    expect([...inbox]).toEqual([key.toBase64()]);
    await asking.machine.deleteSecretsFromInbox("m.megolm_backup.v1");
    await alice.machine.pushSecretToVerifiedDevices("m.megolm_backup.v1");
    await rounds();
    const told = seen.flatMap(({ peer, what, value }) => (peer === asking && what === "ReceiveSecret" ? [value] : []));
    const switches = [
      asking.machine.roomKeyRequestsEnabled,
      Object.assign(asking.machine, { roomKeyForwardingEnabled: false }).roomKeyForwardingEnabled,
    ];
    return [
      none,
      imported,
      asked,
      told,
      switches,
      await asking.machine.crossSigningStatus(),
      await asking.read(event),
      await failsOr(async () => (await bob.device(alice)).verify()),
    ];
  },

  async "a backup request is given again until it is marked, and bad entries are counted"({ api, alice, bob, tell }) {
    await tell({});
    const { publicKeyBase64 } = api.BackupDecryptionKey.createRandomKey().megolmV1PublicKey;
    const before = [
      await alice.machine.isBackupEnabled(),
      await alice.machine.backupRoomKeys(),
      await alice.machine.getBackupKeys(),
    ];
    await alice.machine.enableBackupV1(publicKeyBase64, "1");
    expect((await alice.machine.backupRoomKeys()).id).toBe((await alice.machine.backupRoomKeys()).id);
    const exported = await alice.machine.exportRoomKeys(
      (session) => !session.hasBeenImported() && session.sessionId !== session.senderKey.toBase64(),
    );
    const [entry] = JSON.parse(exported);
    const progress = [];
    const rooms = new Map([
      [
        bob.room("!new"),
        new Map([
          [entry.session_id, entry],
          ["junk", {}],
        ]),
      ],
    ]);
    const restored = await bob.machine.importBackedUpRoomKeys(rooms, (...counts) => progress.push(counts), "1");
    const moved = JSON.stringify([{ ...entry, room_id: "!moved" }]);
    return [
      before,
      await alice.machine.isBackupEnabled(),
      restored,
      progress,
      await bob.machine.importRoomKeys(moved, () => undefined),
      await failsOr(() => bob.machine.importExportedRoomKeys("[{}]", () => undefined)),
    ];
  },

  async "a room's history goes to an invitee"({ api, alice, bob, crossSign }) {
    await crossSign();
    const empty = await alice.machine.buildRoomKeyBundle(alice.room());
    const event = await alice.say([], { body: "earlier" });
    const bundle = await alice.machine.buildRoomKeyBundle(alice.room());
    await alice.send(await alice.machine.getMissingSessions([bob.user()]));
    const strategy = api.CollectStrategy.identityBasedStrategy();
    await alice.send(
      ...(await alice.machine.shareRoomKeyBundleData(
        bob.user(),
        alice.room(),
        "mxc://x/a",
        bundle.mediaEncryptionInfo,
        strategy,
      )),
    );
    await bob.sync();

    await bob.machine.storeRoomPendingKeyBundle(bob.room(), alice.user());
    const [pending] = await bob.machine.getAllRoomsPendingKeyBundles();
    expect((await bob.machine.getPendingKeyBundleDetailsForRoom(bob.room())).inviteAcceptedAtMillis).toBe(
      pending.inviteAcceptedAtMillis,
    );
    const offer = () => bob.machine.getReceivedRoomKeyBundleData(bob.room(), alice.user());
    const data = await offer();
    expect(JSON.parse(data.encryptionInfo).hashes).toEqual(JSON.parse(bundle.mediaEncryptionInfo).hashes);
    const damaged = await failsOr(async () =>
      bob.machine.receiveRoomKeyBundle(await offer(), bundle.encryptedData.slice(1)),
    );
    await bob.machine.receiveRoomKeyBundle(await offer(), bundle.encryptedData);
    await bob.machine.clearRoomPendingKeyBundle(bob.room());
    const downloaded = [
      await bob.machine.hasDownloadedAllRoomKeys(bob.room()),
      await bob.machine.setHasDownloadedAllRoomKeys(bob.room()),
      await bob.machine.hasDownloadedAllRoomKeys(bob.room()),
    ];
    return [
      empty,
      pending.roomId,
      pending.inviterId,
      data.url,
      data.roomId,
      data.senderUser,
      damaged,
      downloaded,
      await bob.decrypt(event),
      await bob.machine.getPendingKeyBundleDetailsForRoom(bob.room()),
    ];
  },

  async "a dehydrated device collects room keys"({ api, alice, bob, crossSign, settle }) {
    const [devices, key] = [bob.machine.dehydratedDevices(), api.DehydratedDeviceKey.createRandomKey()];
    const unsigned = await failsOr(async () => (await devices.create()).keysForUpload("name", key));
    await crossSign();
    await devices.saveDehydratedDeviceKey(key);
    const request = await (await devices.create()).keysForUpload("name", await devices.getDehydratedDeviceKey());
    await bob.send(request);
    await settle();
    const event = await alice.say([bob.userId], { body: "while away" });
    const { device_id, device_data } = JSON.parse(request.body);
    const rehydrate = (given) => devices.rehydrate(given, new api.DeviceId(device_id), JSON.stringify(device_data));
    const { events } = await bob.call("POST", `dehydrated_device/${encodeURIComponent(device_id)}/events`, {});
    const rehydrated = await rehydrate(key);
    const keys = await rehydrated.receiveEvents(JSON.stringify(events));
    rehydrated.free();
    await devices.deleteDehydratedDeviceKey();
    const { isDehydrated, displayName } = await alice.device({ userId: bob.userId, deviceId: device_id });
    return [
      unsigned,
      keys,
      await bob.read(event),
      isDehydrated,
      typeof displayName,
      await devices.getDehydratedDeviceKey(),
      await failsOr(() => rehydrate(api.DehydratedDeviceKey.createRandomKey())),
    ];
  },

  async "a verification in a room, which is forgotten at the sync after its end"({
    api,
    alice,
    bob,
    crossSign,
    settle,
  }) {
    await crossSign();
    const identity = await alice.identity(bob);
    const content = JSON.parse(identity.verificationRequestContent());
    expect({ ...content, msgtype: undefined }).toEqual(
      JSON.parse(api.VerificationRequest.request(alice.user(), alice.machine.deviceId, bob.user())),
    );
    const request = identity.requestVerification(alice.room(), new api.EventId("$request"));
    const deliver = (from, to, type, body, event_id = `$${type}`) =>
      to.machine.receiveVerificationEvent(
        JSON.stringify({ type, content: body, sender: from.userId, event_id, origin_server_ts: Date.now() }),
        to.room(),
      );
    await deliver(alice, bob, "m.room.message", content, "$request");
    const [asked] = bob.machine.getVerificationRequests(alice.user());
    const early = [await asked.startSas(), await asked.generateQrCode(), asked.timeRemainingMillis() > 0];
    const ready = asked.accept();
    await deliver(bob, alice, ready.event_type, JSON.parse(ready.body));
    const [sas, start] = await request.startSas();
    const found = [
      normalizer(api, theirs)([request, asked, sas, ready, alice.machine.getVerification(bob.user(), "$request")]),
      start.room_id,
      sas.accept(),
      await sas.confirm(),
    ];
    sas.cancel();
    await settle();
    return [
      { ...content, body: undefined },
      early,
      found,
      alice.machine.getVerificationRequests(bob.user()),
      alice.machine.getVerification(bob.user(), "$request"),
    ];
  },

  async "our own identity asks our cross-signed devices"({ api, network, alice }) {
    await alice.crossSign();
    const fresh = await network.logIn(api, alice.userId, "FRESH");
    await network.logIn(api, alice.userId, "UNSIGNED");
    await fresh.sync();
    const [request, message] = await (await fresh.identity(alice)).requestVerification();
    return [request, message, typesOf(await fresh.machine.outgoingRequests())];
  },

  async "a QR code is drawn so that a camera reads it, and one with wrong keys is refused"(pair) {
    await pair.crossSign();
    const [request, asked] = await readyToVerify(pair);
    const qr = await request.generateQrCode();
    const modules = qr.toQrCode().renderIntoBuffer();
    expect(scan(modules)).toEqual([...qr.toBytes()]);
    const wrong = qr.toBytes();
    wrong.set(Buffer.from(pair.alice.machine.identityKeys.ed25519.toBase64(), "base64"), wrong.length - 48);
    return [
      modules.length,
      qr.reciprocate(),
      qr.confirmScanning(),
      await failsOr(() => asked.scanQrCode(pair.api.QrCodeScan.fromBytes(wrong))),
    ];
  },
};

test.for(Object.keys(scenes))("%s", async (name) => {
  const found = await both(async (pair) => normalizer(pair.api, theirs)(await scenes[name](pair)));
  expect(found.ours).toEqual(found.theirs);
});

describe("beyond the original", () => {
  test("shows the emoji that the original shows, and only once our key has been sent", async () => {
    const pair = await pairOn(theirs, ours);
    const { alice, bob } = pair;
    const [first, second] = await startSas(
      { ...pair, settle: () => alice.sync().then(() => bob.hear()) },
      await readyToVerify(pair),
    );
    expect([second.emoji(), await second.confirm()]).toEqual([undefined, []]);
    await pair.settle();
    const shown = (sas) => [
      sas.emoji().map(({ symbol, description }) => [symbol, description]),
      sas.emojiIndex(),
      sas.decimals(),
    ];
    expect(shown(second)).toEqual(shown(first));
  });

  test("a decision about an identity does not pass to the one that has replaced it", async () => {
    const { alice, bob, crossSign } = await pairOn(ours);
    await crossSign();
    const stale = await alice.identity(bob);
    await crossSign();
    for (const method of ["verify", "pinCurrentMasterKey", "withdrawVerification"])
      await expect(stale[method]()).rejects.toMatchObject({ code: "MASTER_KEY_CHANGED" });
    expect((await alice.identity(bob)).identityNeedsUserApproval()).toBe(true);
  });

  test("a key that is used up is not sent on", async () => {
    const { alice, tell } = await pairOn(ours);
    await tell({}, { rotationPeriodMessages: 1n });
    await expect(alice.machine.encryptRoomEvent(alice.room(), "t", "{}")).rejects.toMatchObject({
      code: "INVALID_STATE",
    });
  });

  test("an error's body does not pass for a reply", async () => {
    const { alice } = await pairOn(ours);
    expect(() => alice.machine.markRequestAsSent("id", ours.RequestType.ToDevice, '{"errcode":"M_UNKNOWN"}')).toThrow(
      "errcode",
    );
  });

  test("a string in the place of an id, or text that is no JSON, is named as the fault", async () => {
    const { alice } = await pairOn(ours);
    expect(() => alice.machine.getIdentity("@bob:x")).toThrow("must be an instance of this package's UserId");
    expect(() => alice.machine.receiveSyncChanges("{}", noLists(ours), new Map())).toThrow("must be a JSON array");
    expect(() => alice.machine.registerDevicesUpdatedCallback()).toThrow("must be a function");
    expect(() => alice.decrypt({}, 3)).toThrow("must be a value of its enum");
  });

  test("warnings go to the logger, or with Tracing to the console", async () => {
    const { alice, bob } = await pairOn(ours);
    const event = { type: "m.room_key", sender: bob.userId, content: {} };
    await alice.receive([event]);
    expect(alice.warnings).toEqual([expect.stringContaining("came unencrypted")]);

    const machine = await ours.OlmMachine.initialize(alice.user(), new ours.DeviceId("SILENT"));
    const warn = vi.spyOn(console, "warn").mockImplementation(() => undefined);
    const countAfter = async (change) => {
      change();
      await machine.receiveSyncChangesMsc4186(JSON.stringify([event]), noLists(ours), new Map());
      return warn.mock.calls.length;
    };
    let tracing;
    const changes = [
      () => ours.start(),
      () => (tracing = new ours.Tracing(ours.LoggerLevel.Info)),
      () => tracing.turnOff(),
      () => tracing.turnOn(),
      () => (tracing.minLevel = ours.LoggerLevel.Error),
    ];
    const counts = [];
    for (const change of changes) counts.push(await countAfter(change));
    warn.mockRestore();
    expect(counts).toEqual([0, 1, 1, 2, 2]);
  });
});
