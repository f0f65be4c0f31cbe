// Verification as a part of the machine, with no face on top.
import { OlmDevice } from "olm-ts/device";
import { describe, expect, it } from "vitest";
import { Driver } from "../../../../../src/matrix/client/driver.js";
import { readVerificationEvent } from "../../../../../src/matrix/formats/verification/events.js";
import { timelineOf } from "../../../../../src/matrix/formats/verification/timeline.js";
import { markOutdated, queryUsers } from "../../../../../src/matrix/machine/devices/lists.js";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { canBeVerified, flowKeysOf } from "../../../../../src/matrix/machine/verification/keys.js";
import { verificationsOf, verificationSubject } from "../../../../../src/matrix/machine/verification/verifications.js";
import { Homeserver } from "../../../../support/homeserver/index.mjs";
import { MINUTE, ROOM } from "../../../../support/matrix/verification-pair.mjs";
import { ALICE, BOB, EVE } from "./people.js";

const SAS = ["m.sas.v1"];
const pickleKey = new Uint8Array(32).fill(1);

/** Bob's machine, on a server that lists Alice's device `A`. */
async function setUp({ asksAboutSenders = true, isKnown = true, answersRequests = true } = {}) {
  const clock = { now: 1_700_000_000_000 };
  const server = new Homeserver({ now: () => clock.now });
  const open = async (userId, deviceId, subjects) => {
    const device = await OlmDevice.open({ pickleKey, now: () => clock.now });
    return openMachine(device, { userId, deviceId, policy: { asksAboutSenders }, subjects });
  };
  const alice = await open(ALICE, "A", []);
  const keys = { "curve25519:A": alice.self.curve25519, "ed25519:A": alice.self.ed25519 };
  const device_keys = await alice.sign({
    user_id: ALICE,
    device_id: "A",
    algorithms: ["m.olm.v1.curve25519-aes-sha2"],
    keys,
  });
  await server.login(ALICE, "A")({ method: "POST", path: "/_matrix/client/v3/keys/upload", body: { device_keys } });

  const machine = await open(BOB, "B", [verificationSubject]);
  const driver = new Driver(machine, server.login(BOB, "B"));
  if (isKnown) await driver.send(await queryUsers(machine, [ALICE]));
  const changes = [];
  machine.listeners.add((change) => changes.push(change));
  const verifications = Object.assign(verificationsOf(machine), { answersRequests });
  const receive = (kind, content = {}, sender = ALICE) => {
    const whole = { from_device: "A", methods: SAS, timestamp: clock.now, transaction_id: "t", ...content };
    verifications.receive(readVerificationEvent({ type: `m.key.verification.${kind}`, sender, content: whole }));
  };
  const inRoom = (kind, sender, roomId = ROOM) => {
    const content = { from_device: "A", methods: SAS, "m.relates_to": { rel_type: "m.reference", event_id: "$1" } };
    verifications.receiveRoomEvent(roomId, { type: `m.key.verification.${kind}`, sender, content });
  };
  return {
    ...{ clock, server, machine, driver, verifications, changes, receive, inRoom },
    phases: () => verifications.flows.all().map(({ phase }) => phase),
    warnings: () => changes.flatMap(({ warning }) => warning ?? []),
    outdate: () => machine.database.transact((tx) => markOutdated(machine, tx, [ALICE], "wait")),
    due: () => verificationSubject.due(machine),
  };
}

describe("a request", () => {
  it("from a device of a current list needs no query, and is announced at each step", async () => {
    const { verifications, receive, phases, changes } = await setUp();
    receive("request");
    expect([phases(), await Promise.all([verifications.advance(), verifications.advance()]), phases()]).toEqual([
      [],
      [false, false],
      ["requested"],
    ]);
    verifications.flows.get(ALICE, "t").accept(SAS);
    receive("cancel");
    verifications.flows.requestDevices(ALICE, ["A"], SAS);
    expect(changes.slice(0, 3)).toEqual(
      ["requested", "running", "cancelled"].map((state) => ({
        type: "verification",
        userId: ALICE,
        flowId: "t",
        state,
      })),
    );
    expect(changes[3].state).toBe("requested");
  });

  it.each([{ isKnown: false }, {}])(
    "waits for a list that is new or outdated, and owes one query: %j",
    async (options) => {
      const { verifications, driver, receive, phases, outdate, due, machine } = await setUp(options);
      if (options.isKnown !== false) await outdate();
      receive("request");
      const queries = await due();
      expect([queries.map(({ kind }) => kind), await verifications.advance(), await due(), phases()]).toEqual([
        ["keys-query"],
        false,
        [],
        [],
      ]);
      await driver.send(queries);
      expect([phases(), await queryUsers(machine, [ALICE])]).toEqual([["requested"], []]);
    },
  );

  it("does not wait for an outdated list on a face that cannot query in time", async () => {
    const { verifications, receive, phases, outdate } = await setUp({ asksAboutSenders: false });
    await outdate();
    receive("request");
    expect([await verifications.advance(), phases()]).toEqual([false, ["requested"]]);
  });

  it("goes by the keys that we have while the user's server is down", async () => {
    const { server, driver, receive, phases, outdate, due } = await setUp();
    await outdate();
    server.unreachable.add("test");
    receive("request");
    await driver.send(await due());
    expect(phases()).toEqual(["requested"]);
  });

  it.each([true, false])(
    "from an unlisted device is refused after one query, with a known list: %s",
    async (isKnown) => {
      const { driver, receive, warnings, due } = await setUp({ isKnown });
      receive("request", { from_device: "GHOST" });
      const queries = await due();
      expect([await due(), warnings()]).toEqual([[], []]);
      await driver.send(queries);
      expect(warnings()).toMatchObject([{ code: "VERIFICATION_REFUSED", userIds: [ALICE] }]);
    },
  );

  it("is refused after three minutes without a reply", async () => {
    const { clock, receive, warnings, due } = await setUp({ isKnown: false });
    receive("request");
    for (const [wait, count] of [
      [0, 0],
      [3 * MINUTE - 1, 0],
      [1, 1],
    ]) {
      clock.now += wait;
      await due();
      expect(warnings()).toHaveLength(count);
    }
  });

  it("that waits holds up only the events of its own flow", async () => {
    const { verifications, receive, inRoom, due } = await setUp({ isKnown: false });
    receive("request", { transaction_id: "$1" });
    receive("key", { transaction_id: "$1" });
    receive("key", { transaction_id: "other" });
    for (const sender of [BOB, EVE]) receive("key", { transaction_id: "$1" }, sender);
    const flow = verifications.flows.requestInRoom(EVE, ROOM, "$2", SAS);
    inRoom("key", BOB);
    expect((await due()).flatMap(({ body }) => Object.keys(body.messages ?? {}))).toEqual([ALICE, BOB, EVE]);
    expect(flow.phase).toBe("created");
  });

  it("that waits in a room still learns that another device of ours has answered", async () => {
    const { verifications, clock, inRoom } = await setUp();
    const content = { msgtype: "m.key.verification.request", from_device: "A", methods: SAS, to: BOB };
    verifications.receiveRoomEvent(ROOM, {
      type: "m.room.message",
      sender: ALICE,
      content,
      event_id: "$1",
      origin_server_ts: clock.now,
    });
    inRoom("ready", BOB);
    await verifications.advance();
    expect(verifications.flows.get(ALICE, "$1").cancellation.code).toBe("m.accepted");
  });

  it("is not looked up unless the application answers requests", async () => {
    const { verifications, receive, due, changes } = await setUp({ isKnown: false, answersRequests: false });
    receive("request");
    receive("key", { transaction_id: "other" }, BOB);
    expect([verifications.isListening, await due(), changes]).toEqual([false, [], []]);
  });
});

describe("our request in a room", () => {
  it("holds that room's events, and no other's, until it has its id", async () => {
    const { verifications, inRoom, phases } = await setUp({ answersRequests: false });
    const [release, releaseOther] = [verifications.holdRoom(ROOM), verifications.holdRoom("!other:test")];
    expect(verifications.isListening).toBe(true);
    inRoom("ready", ALICE);
    releaseOther();
    await verifications.advance();
    verifications.flows.requestInRoom(ALICE, ROOM, "$1", SAS);
    verifications.flows.requestInRoom(EVE, "!other:test", "$1", SAS);
    inRoom("cancel", EVE, "!other:test");
    expect(phases()).toEqual(["created", "cancelled"]);
    release();
    await verifications.advance();
    expect([phases(), verifications.isListening]).toEqual([["ready", "cancelled"], true]);
  });

  it("ends when our user cancels it on another device, also if we answer no requests", async () => {
    const { verifications, inRoom, phases } = await setUp({ answersRequests: false });
    verifications.flows.requestInRoom(ALICE, ROOM, "$1", SAS);
    inRoom("cancel", BOB);
    expect(phases()).toEqual(["cancelled"]);
  });

  it("is not held up by an answer that names no device", async () => {
    const { verifications, receive } = await setUp();
    const [flow] = verifications.flows.requestDevices(ALICE, ["A"], SAS);
    receive("ready", { transaction_id: flow.flowId, from_device: undefined });
    expect([await verifications.advance(), flow.cancellation.code]).toEqual([false, "m.invalid_message"]);
  });
});

describe("a failure while an event is handled", () => {
  it("is reported without what it says, and without a sender that is no id", async () => {
    const { verifications, receive, warnings } = await setUp();
    verifications.receiveRoomEvent(ROOM, { type: "m.room.message", content: { msgtype: "m.text" } });
    verifications.receiveRoomEvent(ROOM, { type: "m.key.verification.key", sender: 1, content: {} });
    verifications.flows.receive = () => {
      throw new Error("private");
    };
    receive("key");
    expect(warnings().map(({ message, userIds }) => [message, userIds])).toEqual([
      [expect.stringMatching(/"sender"/), []],
      ["A verification event could not be handled", [ALICE]],
    ]);
  });
});

describe("the outbox", () => {
  const message = (type, more) => ({
    type,
    content: { a: 1 },
    flowId: "t",
    userId: ALICE,
    deviceIds: ["A", "A2"],
    ...more,
  });

  it("hands out one message of each flow at a time, under a lasting id", async () => {
    const { outbox } = (await setUp()).verifications;
    outbox.add([
      message("first"),
      message("second"),
      message("third"),
      message("other", { flowId: "u", roomId: "!a/b:test" }),
    ]);
    const [first, other] = outbox.due();
    const { txnId } = first.event;
    const body = { messages: { [ALICE]: { A: { a: 1 }, A2: { a: 1 } } } };
    expect(first).toMatchObject({
      kind: "to-device",
      method: "PUT",
      endpoint: `sendToDevice/first/${txnId}`,
      body,
      event: { type: "first" },
    });
    const endpoint = `rooms/!a%2Fb%3Atest/send/other/${other.event.txnId}`;
    expect(other).toMatchObject({
      kind: "room-message",
      method: "PUT",
      endpoint,
      body: { a: 1 },
      event: { type: "other", roomId: "!a/b:test" },
    });
    await first.failed();
    const [again] = outbox.due();
    expect([again.endpoint, again.blame.isSuspect, again.blame.probe.endpoint === first.blame.probe.endpoint]).toEqual([
      first.endpoint,
      false,
      false,
    ]);
    expect([await first.succeeded(), await again.succeeded()]).toMatchObject([[{ event: { type: "second" } }], []]);
    expect([outbox.holds(message()), await other.succeeded(), outbox.holds({ userId: ALICE, flowId: "u" })]).toEqual([
      true,
      [],
      false,
    ]);
    expect([
      outbox.due().map(({ event }) => event.type),
      await other.succeeded(),
      outbox.holds({ userId: EVE, flowId: "t" }),
    ]).toEqual([["second"], [], false]);
  });

  it("drops a flow's messages if the server refuses one, or after ten minutes", async () => {
    const { verifications, clock, warnings } = await setUp();
    const { outbox, flows } = verifications;
    const [flow, request] = flows.requestDevices(ALICE, ["A"], SAS);
    outbox.add([...request, ...request, message("refused"), message("late", { flowId: "u" })]);
    for (const { blame } of outbox.due().slice(0, 2)) expect(await blame.refused()).toEqual([]);
    expect([flow.cancellation.reason, warnings()[1].message]).toEqual(
      Array(2).fill(expect.stringMatching(/server refuses/)),
    );
    clock.now += 10 * MINUTE - 1;
    expect(outbox.due()).toHaveLength(1);
    clock.now += 1;
    expect(outbox.due()).toEqual([]);
  });
});

describe("the keys at stake", () => {
  const device = (deviceId, listed = true) => ({ deviceId, ed25519: `key of ${deviceId}`, listed });
  const user = ({ devices = [], refused = [], marks = [] }) => ({
    ...{ userId: ALICE, masterKey: "MASTER", devices: [device("A"), ...devices], refused },
    trust: { selfSigningKey: "SELF", userSigningKey: "USER", marks },
  });

  it.each([
    [{}, false],
    [{ devices: [device("SELF")] }, true],
    [{ devices: [device("SELF", false)], refused: [device("OTHER")] }, false],
    [{ refused: [device("USER")] }, true],
  ])("of a user with %j are ambiguous: %s", (parts, hasAmbiguousDevice) => {
    const theirDevice = { userId: ALICE, deviceId: "A", ed25519: "key of A" };
    expect(flowKeysOf(user(parts), "A", "OURS")).toEqual({
      theirDevice,
      theirMasterKey: "MASTER",
      trustedMasterKey: "OURS",
      hasAmbiguousDevice,
    });
  });

  it.each([
    { devices: [device("X", false)] },
    { devices: [device("X")], marks: [{ deviceId: "X", trust: "blocked" }] },
    { devices: [device("X")], marks: [{ deviceId: "X", dehydrated: true }] },
  ])("are none for a device with %j", (parts) => {
    expect([canBeVerified(user(parts), "X"), flowKeysOf(user(parts), "X", undefined)]).toEqual([false, undefined]);
  });
});

it("a timeline has only the events whose room is known", () => {
  const events = [{ room_id: ROOM }, { room_id: 1 }];
  expect(timelineOf({ events })).toEqual([{ roomId: ROOM, event: events[0] }]);
});
