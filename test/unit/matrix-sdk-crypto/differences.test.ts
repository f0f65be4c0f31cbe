// Each row of the table in docs/reference/differences.md, on both back ends.
import "fake-indexeddb/auto";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { rootCertificates } from "node:tls";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { EXCUSES } from "./differential/excuses.mjs";
import { both, editReplies, failsOr, queryAgain, readyToVerify, startSas } from "./support/pair.mjs";
import { ROOM } from "./support/peer.mjs";

beforeAll(() => theirs.initAsync());
afterEach(() => vi.useRealTimers());

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const later = (ms) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + ms });
const bodiesOf = (seen, type) =>
  seen.flatMap(({ value }) =>
    value?.event_type === type ? Object.values(JSON.parse(value.body).messages).flatMap(Object.values) : [],
  );
const count = (seen, what) => seen.filter((item) => item.what === what).length;
const isQuery = ({ value }) => value?.constructor.name === "KeysQueryRequest";

/** A second login of Alice's, which has asked her first for the secrets. It trusts the first, which gives it `trust`. */
async function askingLogin({ api, network, alice }, trust = api.LocalTrust.Verified) {
  const second = await network.logIn(api, alice.userId, "SECOND");
  await alice.sync();
  await (await alice.device(second)).setLocalTrust(trust);
  await (await second.device(alice)).setLocalTrust(api.LocalTrust.Verified);
  await alice.send(await alice.machine.getMissingSessions([alice.user()]));
  await second.machine.requestMissingSecretsIfNeeded();
  await second.flush();
  return second;
}

/** What the original gives, what we give, and the scene, which gets Alice and Bob. */
const rows = {
  "X.509 identities": [
    true,
    "fails",
    async ({ api, alice }) =>
      failsOr(
        async () =>
          !!(await api.OlmMachine.initialize(
            alice.user(),
            new api.DeviceId("X"),
            undefined,
            undefined,
            undefined,
            rootCertificates[0],
          )),
      ),
  ],
  Errors: [
    ["Error", undefined],
    ["OlmError", "INVALID_STATE"],
    async ({ api, alice }) => {
      const set = (settings) =>
        alice.machine.setRoomSettings(alice.room(), Object.assign(new api.RoomSettings(), settings));
      const { name, code } = await set({})
        .then(() => set({ encryptStateEvents: true }))
        .catch((error) => error);
      return [name, code];
    },
  ],
  "Freed objects": [
    "fails",
    "@alice:x",
    async ({ alice }) => {
      const user = alice.user();
      await alice.machine.updateTrackedUsers([user]);
      return failsOr(() => user.toString());
    },
  ],
  Versions: [
    ["0.19.1", false],
    ["0.19.1", true],
    ({ api }) => [api.getVersions().matrix_sdk_crypto, api.getVersions().git_sha === "olm-ts"],
  ],
  "Encrypting without a key": [
    "pending",
    "fails",
    ({ api, alice }) => {
      if (api === ours) return failsOr(() => alice.machine.encryptRoomEvent(alice.room(), "t", "{}"));
      // Its panic is an uncaught exception, and leaves the module unusable.
      const script = `const api = require("@matrix-org/matrix-sdk-crypto-wasm"); let state = "pending";
        process.on("uncaughtException", () => {}).on("exit", () => process.stdout.write(state));
        api.OlmMachine.initialize(new api.UserId("@a:x"), new api.DeviceId("A")).then((machine) =>
          machine.encryptRoomEvent(new api.RoomId("!r"), "t", "{}").finally(() => (state = "settled")));`;
      return execFileSync(process.execPath, ["--input-type=commonjs", "-e", script], {
        encoding: "utf8",
        stdio: ["ignore", "pipe", "ignore"],
      });
    },
  ],
  "Replayed messages": [
    { body: "once" },
    "fails",
    async ({ bob, tell }) => {
      const event = await tell({ body: "once" });
      await bob.read(event);
      return failsOr(() => bob.read({ ...event, event_id: "$again" }));
    },
  ],
  "A deleted device id": [
    true,
    false,
    async ({ api, network, alice, bob }) => {
      await bob.call("POST", "logout", {});
      await alice.sync();
      await network.logIn(api, bob.userId, bob.deviceId);
      await alice.sync();
      return (await alice.device(bob)) !== undefined;
    },
  ],
  Blacklisting: [
    { body: "for Bob" },
    "fails",
    async ({ api, alice, bob, crossSign, tell }) => {
      await crossSign();
      await (await alice.device(bob)).setLocalTrust(api.LocalTrust.BlackListed);
      const event = await tell({ body: "for Bob" }, { sharingStrategy: api.CollectStrategy.identityBasedStrategy() });
      return failsOr(() => bob.read(event));
    },
  ],
  "A key's lifetime": [
    true,
    false,
    async ({ tell }) => {
      const settings = { rotationPeriod: BigInt(30 * DAY * 1000) };
      const first = await tell({}, settings);
      later(8 * DAY);
      return first.content.session_id === (await tell({}, settings)).content.session_id;
    },
  ],
  "A failed share": [
    true,
    false,
    async ({ api, alice, tell }) => {
      await expect(tell({}, { sharingStrategy: api.CollectStrategy.identityBasedStrategy() })).rejects.toThrow();
      return alice.machine.invalidateGroupSession(alice.room());
    },
  ],
  "Unconfirmed messages": [
    [false, false],
    [false, true],
    async ({ api, alice, bob }) => {
      await alice.send(await alice.machine.getMissingSessions([bob.user()]));
      const [{ id }] = await alice.machine.shareRoomKey(alice.room(), [bob.user()], new api.EncryptionSettings());
      const isOffered = async () => (await alice.machine.outgoingRequests()).some((request) => request.id === id);
      const atOnce = await isOffered();
      later(6 * MINUTE);
      return [atOnce, await isOffered()];
    },
  ],
  "Crossed Olm sessions": [
    1,
    0,
    async ({ alice, bob, seen }) => {
      await alice.share([bob.userId]);
      await bob.share([alice.userId]);
      await alice.sync();
      seen.length = 0;
      await alice.share([bob.userId]);
      return bodiesOf(seen, "m.room.encrypted").length;
    },
  ],
  "A used fallback key": [
    true,
    false,
    async ({ network, alice, bob }) => {
      const device = network.server.device(bob.userId, bob.deviceId);
      const keyOf = () => JSON.stringify(device.fallbackKey).match(/"key":"[^"]+"/)[0];
      const before = keyOf();
      device.oneTimeKeys.clear();
      await alice.share([bob.userId]);
      await bob.sync();
      return keyOf() === before;
    },
  ],
  "An extra query": [
    1,
    0,
    async ({ alice }) => {
      await alice.machine.updateTrackedUsers([alice.user("@carol:x")]);
      await alice.send(alice.machine.queryKeysForUsers([alice.user("@carol:x")]));
      return (await alice.machine.outgoingRequests()).length;
    },
  ],
  "Callbacks for nothing": [
    1,
    0,
    async ({ alice, bob, crossSign, seen }) => {
      await crossSign();
      seen.length = 0;
      await (await alice.identity(bob)).pinCurrentMasterKey();
      return count(seen, "UserIdentityUpdated");
    },
  ],
  "Order of callbacks": [
    expect.arrayContaining(["DevicesUpdated", "UserIdentityUpdated"]),
    ["UserIdentityUpdated", "DevicesUpdated"],
    async ({ alice, bob, seen }) => {
      await alice.crossSign();
      seen.length = 0;
      await bob.sync();
      return seen.map(({ what }) => what).filter((what) => what.endsWith("Updated"));
    },
  ],
  "An incomplete identity": [
    [true, false],
    [false, true],
    async ({ alice, bob, crossSign }) => {
      await crossSign();
      await alice.send(await (await alice.identity(bob)).verify());
      await queryAgain(alice);
      editReplies(alice, "keys/query", (reply) => (reply.self_signing_keys = {}));
      await bob.crossSign();
      await alice.sync();
      const identity = await alice.identity(bob);
      return [identity.isVerified(), identity.hasVerificationViolation()];
    },
  ],
  "A user who has left": [
    0,
    1,
    async ({ api, alice, bob }) => {
      await alice.machine.receiveSyncChangesMsc4186("[]", new api.DeviceLists([], [bob.user()]), new Map());
      await alice.machine.updateTrackedUsers([bob.user()]);
      return (await alice.machine.outgoingRequests()).length;
    },
  ],
  "Restored keys": [
    true,
    false,
    async ({ alice, bob }) => {
      await alice.say([], {});
      const [key] = JSON.parse(await alice.machine.exportRoomKeys(() => true));
      const sessions = new Map([[key.session_id, key]]);
      await bob.machine.importBackedUpRoomKeys(new Map([[bob.room(), sessions]]), () => undefined, "1");
      return JSON.parse(await bob.machine.exportRoomKeys(() => true))[0]["m.shared_history"];
    },
  ],
  "Deep nesting": [
    false,
    true,
    async ({ bob }) => {
      const content = { deep: JSON.parse("[".repeat(200) + "]".repeat(200)) };
      const [{ rawEvent }] = await bob.receive([{ type: "org.example", sender: "@eve:x", content }]);
      return rawEvent.includes("[null]");
    },
  ],
  "Signed by our earlier identity": [
    false,
    true,
    async ({ api, network, alice, bob, crossSign }) => {
      await crossSign();
      const second = await network.logIn(api, alice.userId, "SECOND");
      await second.machine.importSecretsBundle(await alice.machine.exportSecretsBundle());
      await alice.send(await (await alice.identity(bob)).verify());
      await second.crossSign();
      await second.track([bob.userId]);
      return (await second.identity(bob)).hasVerificationViolation();
    },
  ],
  "A proved master key": [
    true,
    false,
    async (pair) => {
      const { alice, bob, settle } = pair;
      for (let time = 0; time < 2; time++) await bob.crossSign().then(settle);
      const [first, second] = await startSas(pair, await readyToVerify(pair));
      await alice.send(...(await first.confirm()));
      await bob.send(...(await second.confirm()));
      await settle();
      return (await alice.identity(bob)).identityNeedsUserApproval();
    },
  ],
  "An unverified device asks": [
    [false, false],
    [true, true],
    async (pair) => {
      await pair.alice.crossSign();
      const second = await askingLogin(pair, pair.api.LocalTrust.Unset);
      pair.seen.length = 0;
      await pair.alice.sync();
      const hasQueried = pair.seen.some(isQuery);
      await (await pair.alice.device(second)).setLocalTrust(pair.api.LocalTrust.Verified);
      for (const peer of [pair.alice, second]) await peer.sync();
      return [hasQueried, (await second.machine.crossSigningStatus()).hasMaster];
    },
  ],
  "Private keys arrive": [
    [true, false, 0],
    [true, true, 1],
    async (pair) => {
      await pair.alice.crossSign();
      const second = await askingLogin(pair);
      await pair.alice.sync();
      pair.seen.length = 0;
      await second.sync();
      const { hasMaster } = await second.machine.crossSigningStatus();
      return [hasMaster, (await second.identity(second)).isVerified(), count(pair.seen, "UserIdentityUpdated")];
    },
  ],
  "A secret that was asked for": [
    0,
    1,
    async (pair) => {
      const second = await askingLogin(pair);
      await second.machine.saveBackupDecryptionKey(pair.api.BackupDecryptionKey.createRandomKey(), "1");
      pair.seen.length = 0;
      await second.flush();
      return bodiesOf(pair.seen, "m.secret.request").filter(({ action }) => action === "request_cancellation").length;
    },
  ],
  "A backed-up key's rank": [
    1,
    0,
    async ({ api, alice, bob }) => {
      await alice.say([], {});
      await bob.machine.importExportedRoomKeys(await alice.machine.exportRoomKeys(() => true), () => undefined);
      await bob.machine.enableBackupV1(
        api.BackupDecryptionKey.createRandomKey().megolmV1PublicKey.publicKeyBase64,
        "1",
      );
      const { sessions } = JSON.parse((await bob.machine.backupRoomKeys()).body).rooms[ROOM];
      return Object.values(sessions)[0].forwarded_count;
    },
  ],
  "A key's sender improves": [
    [1, 1],
    [0, 1],
    async ({ bob, crossSign, seen, tell }) => {
      const event = await tell({});
      seen.length = 0;
      await crossSign();
      const told = () =>
        count(
          seen.filter(({ peer }) => peer === bob),
          "RoomKeyUpdated",
        );
      const atQuery = told();
      await bob.read(event);
      return [atQuery, told()];
    },
  ],
  "After a verification": [
    false,
    true,
    async (pair) => {
      const { alice, bob, crossSign, seen } = pair;
      await crossSign();
      const [first, second] = await startSas(pair, await readyToVerify(pair));
      await bob.send(...(await second.confirm()));
      await alice.sync();
      await alice.send(...(await first.confirm()));
      await bob.sync();
      seen.length = 0;
      await alice.sync();
      expect(first.isDone()).toBe(true);
      return seen.some(isQuery);
    },
  ],
  "A cancellation is not answered": [
    2,
    1,
    async (pair) => {
      const [, asked] = await readyToVerify(pair);
      await pair.bob.send(asked.cancel());
      await pair.alice.sync();
      return bodiesOf(pair.seen, "m.key.verification.cancel").length;
    },
  ],
  "SAS messages": [
    [3, undefined],
    [2, "m.sas.v1"],
    async (pair) => {
      await startSas(pair, await readyToVerify(pair));
      const [[start], [accept]] = ["start", "accept"].map((kind) => bodiesOf(pair.seen, `m.key.verification.${kind}`));
      return [start.message_authentication_codes.length, accept.method];
    },
  ],
  "Extra members": [
    [undefined, undefined],
    ["ALICE", true],
    async ({ alice, bob, tell }) => {
      await tell({});
      const content = JSON.parse(await (await alice.device(bob)).encryptToDeviceEvent("t", {}));
      const [{ rawEvent }] = await bob.receive([{ type: "m.room.encrypted", sender: alice.userId, content }]);
      const [key] = JSON.parse(await bob.machine.exportRoomKeys((session) => `${session.roomId}` === ROOM));
      return [JSON.parse(rawEvent).sender_device, key.shared_history];
    },
  ],
};

test.for(Object.keys(rows))("%s", async (name) => {
  const [original, mine, scene] = rows[name];
  expect(await both((pair) => Promise.resolve(scene(pair)).finally(() => vi.useRealTimers()))).toEqual({
    theirs: original,
    ours: mine,
  });
});

test("the manual's table has exactly these rows, and the differential test excuses no others", () => {
  const manual = readFileSync(new URL("../../../docs/reference/differences.md", import.meta.url), "utf8");
  const table = manual.slice(manual.indexOf("| Difference"), manual.indexOf("## From libolm"));
  expect([...table.matchAll(/^\| (.+?) +\|/gm)].map(([, name]) => name).slice(2)).toEqual(Object.keys(rows));
  expect(EXCUSES.filter((name) => !(name in rows))).toEqual([]);
});
