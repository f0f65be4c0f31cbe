import { describe, expect, it } from "vitest";
import { METHODS, readVerificationEvent } from "../../../../../src/matrix/formats/verification/events.js";
import { codeOf, errorOf } from "../../../../support/errors.mjs";
import { expectCancelled } from "./expectations.js";
import {
  changed,
  comparing,
  deliver,
  keyOf,
  kinds,
  MINUTE,
  pair,
  Party,
  ready,
  ROOM,
} from "../../../../support/matrix/verification-pair.mjs";

const SAS = ["m.sas.v1"];
const sibling = (party, deviceId) => new Party(party.clock, party.userId, deviceId);

function checked() {
  const world = comparing();
  deliver(world.a, world.b, world.a.flow.confirm());
  deliver(world.b, world.a, world.b.flow.confirm());
  return world;
}

describe("a request to devices", () => {
  it("names our device, methods and time, and is answered in kind", () => {
    const { a, b, clock } = pair();
    a.world.random = (length) => Uint8Array.from({ length }, (_, i) => [0xfb, 0xff, 0xbf][i % 3]);
    const request = a.ask(b, { methods: SAS });
    const flowId = "-_".repeat(12);
    const content = { from_device: "A", methods: SAS, timestamp: clock.now, transaction_id: flowId };
    expect(request).toEqual({
      type: "m.key.verification.request",
      content,
      flowId,
      userId: b.userId,
      deviceIds: ["B"],
    });
    expect(a.flow).toMatchObject({
      phase: "created",
      weRequested: true,
      hasRequest: true,
      ourMethods: SAS,
      keys: undefined,
    });
    expect([a.flow.accept(SAS), a.flow.startSas(), a.flow.confirm(), a.flow.canUse("m.sas.v1")]).toEqual([
      [],
      [],
      [],
      false,
    ]);

    expect(b.take(a, changed([request], { methods: ["org.example", "m.sas.v1", 1] }))).toEqual([]);
    expect(b.flow).toMatchObject({ phase: "requested", weRequested: false, hasRequest: true, theirMethods: SAS });
    expect([b.flows.get(a.userId, flowId) === b.flow, b.flows.get(b.userId, flowId), b.flow.startSas()]).toEqual([
      true,
      undefined,
      [],
    ]);
    const answer = b.flow.accept(METHODS);
    expect(answer).toMatchObject([
      { content: { from_device: "B", methods: METHODS, transaction_id: flowId }, deviceIds: ["A"] },
    ]);
    expect([a.take(b, answer), a.flow.phase, a.flow.keys, b.flow.accept(SAS)]).toEqual([[], "ready", a.keysOf(b), []]);
    expect([a.changes, b.changes]).toEqual([2, 2]);
  });

  it("goes to every device but ours, and the first to answer takes it", () => {
    const { a, b } = pair({ ownUser: true });
    const [c, d] = [sibling(a, "C"), sibling(a, "D")];
    expect(errorOf(() => a.flows.requestDevices(a.userId, ["A"], SAS))).toMatchObject({ code: "UNKNOWN_DEVICE" });
    expect(a.flows.requestDevices("@bob:test", ["A"], SAS)[1][0].deviceIds).toEqual(["A"]);
    const [flow, request] = a.flows.requestDevices(a.userId, ["A", "B", "C"], SAS);
    expect(request[0].deviceIds).toEqual(["B", "C"]);
    for (const party of [b, c, d]) party.take(a, request);
    expect([a.take(d, d.flow.accept(SAS)), flow.phase]).toEqual([[], "created"]);
    const notice = a.take(c, c.flow.accept(SAS));
    expect(notice).toMatchObject([{ content: { code: "m.accepted" }, deviceIds: ["B"] }]);
    expect([a.take(b, b.flow.accept(SAS)), flow.keys.theirDevice.deviceId]).toEqual([[], "C"]);
    expect([b.take(a, notice), b.flow.cancellation]).toEqual([
      [],
      { code: "m.accepted", reason: expect.stringMatching(/Another device/), byUs: false },
    ]);
    expect(flow.startSas()[0].deviceIds).toEqual(["C"]);
  });

  it("that one device declines is withdrawn from the others", () => {
    const { a, b } = pair();
    b.take(a, a.flows.requestDevices(b.userId, ["B", "C"], SAS)[1]);
    const refusal = b.flow.cancel();
    expectCancelled(b, refusal, "m.user", /user cancelled/);
    expect(a.take(b, refusal)).toMatchObject([{ content: { code: "m.user" }, deviceIds: ["B", "C"] }]);
    expect([a.flow.phase, a.flow.cancellation.byUs, a.flow.cancel(), b.flow.cancel()]).toEqual([
      "cancelled",
      false,
      [],
      [],
    ]);
  });

  it("is not taken from our own device", () => {
    const { a, b } = pair();
    const twin = sibling(a, "A");
    const request = a.ask(b);
    expect([twin.flows.needsKeys(twin.eventFrom(a, request)), twin.take(a, request), twin.flow]).toEqual([
      false,
      [],
      undefined,
    ]);
  });

  it("may cross one from the other side", () => {
    const { a, b } = pair();
    const [fromA, fromB] = [a.ask(b), b.ask(a)];
    b.take(a, fromA);
    a.take(b, b.flow.accept(SAS), fromB);
    expect(a.flows.all().map(({ phase }) => phase)).toEqual(["ready", "requested"]);
  });

  it("may be left out, as old clients do", () => {
    const { a, b } = ready();
    const c = sibling(b, "B");
    const start = a.flow.startSas();
    expect([c.take(a, start, start), c.flow.hasRequest, c.flow.phase]).toEqual([[], false, "ready"]);
    deliver(c, a, c.flow.acceptSas());
    c.take(a, a.flow.confirm());
    expect([kinds(c.flow.confirm()), c.flow.verified.deviceKey]).toEqual([["mac", "done"], a.ed25519]);
  });
});

describe("a request in a room", () => {
  const roomId = ROOM;
  const asked = () => {
    const world = pair();
    const request = world.a.ask(world.b, { roomId });
    const c = sibling(world.b, "C");
    for (const party of [world.a, world.b, c]) expect(party.take(world.a, request)).toEqual([]);
    return { ...world, c, request };
  };

  it("is answered by reference, and only by the user it names", () => {
    const { a, b, request, clock } = asked();
    const content = {
      from_device: "B",
      methods: SAS,
      "m.relates_to": { rel_type: "m.reference", event_id: "$request" },
    };
    const answer = b.flow.accept(SAS);
    expect([answer[0].roomId, answer[0].content]).toEqual([roomId, content]);
    const eve = new Party(clock, "@eve:test", "B");
    expect([
      eve.flows.needsKeys(eve.eventFrom(a, request)),
      eve.take(a, request),
      eve.take(b, answer),
      eve.flow,
    ]).toEqual([false, [], [], undefined]);
    expect([a.take(eve, answer), a.take(b, { ...answer[0], roomId: "!other:test" }), a.flow.phase]).toEqual([
      [],
      [],
      "created",
    ]);
    expect([a.take(b, answer), a.flow.phase]).toEqual([[], "ready"]);
    expect(codeOf(() => a.ask(b, { roomId }))).toBe("INVALID_STATE");
  });

  it("is not taken from our own user, and a start alone opens nothing", () => {
    const { a, b } = pair({ ownUser: true });
    const request = a.ask(b, { roomId });
    expect([b.flows.needsKeys(b.eventFrom(a, request)), b.take(a, request), b.flow]).toEqual([false, [], undefined]);
    const other = ready({ roomId });
    const start = changed(other.a.flow.startSas(), { to: other.b.userId });
    const restarted = sibling(other.b, "B");
    expect([restarted.take(other.a, start), restarted.flow]).toEqual([[], undefined]);
  });

  it("cannot be reached by a to-device message", () => {
    const { a, b } = asked();
    const cancel = { type: "m.key.verification.cancel", content: { transaction_id: "$request" } };
    expect([b.take(a, cancel), b.flow.phase]).toEqual([[], "requested"]);
  });

  it("is left to the device of ours that answers first", () => {
    const { a, b, c } = asked();
    const answers = [c.flow.accept(SAS), b.flow.accept(SAS)];
    for (const party of [a, b, c]) expect([party.take(c, answers[0]), party.take(b, answers[1])]).toEqual([[], []]);
    expect([a.flow.keys.theirDevice.deviceId, b.flow.cancellation.code, c.flow.phase]).toEqual([
      "C",
      "m.accepted",
      "ready",
    ]);
  });

  it("is not given up for a later answer, even if our echo never comes", () => {
    const { a, b, c } = asked();
    a.take(b, b.flow.accept(SAS));
    b.take(a, a.flow.startSas());
    b.take(c, c.flow.accept(SAS));
    a.take(sibling(a, "X"), a.forge("ready", { from_device: "X" }));
    expect([a.flow.phase, b.flow.phase]).toEqual(["ready", "ready"]);
    const other = asked();
    other.a.take(other.a, other.a.forge("ready", { from_device: "X" }));
    other.b.take(other.b, other.b.forge("key"), { ...other.b.forge("cancel"), roomId: "!other:test" });
    other.b.take(
      other.b,
      changed([other.b.forge("cancel")], { "m.relates_to": { rel_type: "m.reference", event_id: "$other" } }),
    );
    expect([other.a.flow.phase, other.b.flow.phase]).toEqual(["created", "requested"]);
  });

  it("ends in silence if another device of ours declines it, or has answered unseen", () => {
    const declined = asked();
    expect([declined.b.take(declined.c, declined.c.flow.cancel()), declined.b.flow.cancellation]).toEqual([
      [],
      { code: "m.user", reason: expect.any(String), byUs: true },
    ]);
    expect(declined.b.flow.phase).toBe("cancelled");
    const { a, b, c } = asked();
    a.take(c, c.flow.accept(SAS));
    expect([b.take(a, a.flow.startSas()), b.flow.cancellation.code]).toEqual([[], "m.accepted"]);
  });

  it("keeps its cause when our cancellation comes back", () => {
    const { b } = asked();
    b.take(b, b.flow.cancel("m.timeout"));
    expect(b.flow.cancellation.code).toBe("m.timeout");
  });
});

describe("a faulty request or answer", () => {
  it.each([
    [-10 * MINUTE, true],
    [-10 * MINUTE - 1, false],
    [5 * MINUTE, true],
    [5 * MINUTE + 1, false],
  ])("made %i ms from now is taken: %s", (offset, isTaken) => {
    const { a, b, clock } = pair();
    const toDevice = b.eventFrom(a, changed([a.ask(b)], { timestamp: clock.now + offset }));
    const inRoom = b.eventFrom(a, a.ask(b, { roomId: ROOM }), { origin_server_ts: clock.now + offset });
    for (const event of [toDevice, inRoom]) {
      if (isTaken) expect(b.flows.needsKeys(event)).toBe(true);
      else
        expect([codeOf(() => b.flows.needsKeys(event)), codeOf(() => b.receive(event, b.keysOf(a)))]).toEqual([
          "BAD_EVENT",
          "BAD_EVENT",
        ]);
    }
    expect(b.flows.all()).toEqual([]);
  });

  it.each([{ timestamp: undefined }, { timestamp: "1700000000000" }, { from_device: 1 }])(
    "with %j opens no flow",
    (changes) => {
      const { a, b } = pair();
      expect([codeOf(() => b.take(a, changed([a.ask(b)], changes))), b.flows.all()]).toEqual(["BAD_EVENT", []]);
    },
  );

  it("from a device that the server does not list gets nowhere", () => {
    const { a, b } = pair();
    const request = a.ask(b);
    expect([codeOf(() => b.receive(b.eventFrom(a, request), undefined)), b.flows.all()]).toEqual([
      "UNKNOWN_DEVICE",
      [],
    ]);
    b.take(a, request);
    expectCancelled(a, a.receive(a.eventFrom(b, b.flow.accept(SAS)[0]), undefined), "m.key_mismatch", /does not list/);
  });

  it.each([
    ["ready", { from_device: "B", methods: ["org.example"] }, "m.unknown_method"],
    ["ready", { from_device: "B" }, "m.invalid_message"],
    ["ready", { methods: SAS }, "m.invalid_message"],
    ["start", { from_device: "B", methods: SAS }, "m.unexpected_message"],
  ])("%s with %j ends our request", (kind, content, code) => {
    const { a, b } = pair();
    b.take(a, a.ask(b));
    expectCancelled(a, a.take(b, b.forge(kind, content)), code);
  });

  it.each(["ready", "start"])("%s before we have accepted ends theirs", (kind) => {
    const { a, b } = pair();
    b.take(a, a.ask(b));
    expectCancelled(
      b,
      b.take(a, a.forge(kind, { from_device: "A", methods: SAS, method: "m.sas.v1" })),
      "m.unexpected_message",
    );
  });

  it("with no method in common is cancelled only once our user answers", () => {
    const { a, b } = pair();
    expect(b.take(a, a.ask(b, { methods: ["m.qr_code.show.v1"] }))).toEqual([]);
    expectCancelled(b, b.flow.accept(["m.sas.v1", "m.qr_code.show.v1"]), "m.unknown_method");
    expect(ready({ methods: ["m.qr_code.show.v1"] }).a.flow.phase).toBe("ready");
  });

  it.each([
    { hasAmbiguousDevice: true },
    { theirDevice: { userId: "@x:test", deviceId: keyOf("k"), ed25519: keyOf("d") }, theirMasterKey: keyOf("k") },
  ])("from a user who has a device named like a cross-signing key is refused: %#", (believes) => {
    const asking = pair({ bBelieves: believes });
    expectCancelled(
      asking.b,
      asking.b.take(asking.a, asking.a.ask(asking.b)),
      "m.key_mismatch",
      /id of a cross-signing key/,
    );
    expect(ready({ aBelieves: believes }).a.flow.cancellation.code).toBe("m.key_mismatch");
  });

  it("from a device that has one open already ends both, and no other", () => {
    const { a, b, clock } = pair();
    const others = [sibling(a, "A2"), new Party(clock, "@carol:test", "A")];
    for (const party of [...others, a]) b.take(party, party.ask(b));
    const answers = b.take(a, a.ask(b));
    expect(answers.map(({ flowId, content }) => [flowId, content.code])).toEqual(
      a.flows.all().map(({ flowId }) => [flowId, "m.unexpected_message"]),
    );
    expect(b.flow.cancellation.reason).toMatch(/two verifications/);
    b.take(a, a.ask(b));
    expect(b.flows.all().map(({ isOpen }) => isOpen)).toEqual([true, true, false, false, true]);
  });

  it("from another device of theirs, over Olm, is ignored", () => {
    const { a, b } = comparing();
    const event = readVerificationEvent({ ...a.forge("cancel"), sender: a.userId }, { deviceId: "OTHER" });
    expect([b.receive(event, undefined), b.flow.isOpen]).toEqual([[], true]);
  });

  it("cannot change the keys of a flow", () => {
    const { a, b } = ready();
    const { keys } = a.flow;
    const again = a.eventFrom(b, b.forge("ready", { from_device: "B", methods: SAS }));
    expect(a.flows.needsKeys(again)).toBe(false);
    a.receive(again, { ...keys, theirMasterKey: keyOf("other") });
    expect(a.flow.keys).toBe(keys);
  });
});

describe("a cancellation", () => {
  it.each([
    [{ code: "Invalid public key", reason: "Why" }, "Invalid public key", "Why"],
    [{ code: "m.timeout", reason: 1 }, "m.timeout", "The verification timed out"],
    [{}, "m.invalid_message", "A message was malformed"],
    [{ code: "x".repeat(300), reason: "a\u001b[2J\n\u009bé" }, "x".repeat(256), "a [2J  é"],
    [{ code: "constructor" }, "constructor", "The user cancelled the verification"],
  ])("counts when written as %j, and is not answered", (content, code, reason) => {
    const { a, b } = comparing();
    const { changes } = b;
    expect([b.take(a, a.forge("cancel", content)), b.flow.cancellation]).toEqual([[], { code, reason, byUs: false }]);
    expect([
      b.take(a, a.forge("cancel", { code: "later" }), a.forge("key")),
      b.flow.cancellation.code,
      b.changes,
    ]).toEqual([[], code, changes + 1]);
  });

  it("comes too late once the keys are checked, unless they have changed in the store", () => {
    const { a, b, clock } = checked();
    clock.now += 60 * MINUTE;
    expect([b.take(a, a.forge("cancel")), b.flow.cancel(), b.flows.expire(), b.flow.phase]).toEqual([
      [],
      [],
      [],
      "checked",
    ]);
    expectCancelled(b, b.flow.finish(false), "m.key_mismatch", /changed/);
  });

  it("answers an unknown id once, and never an ending", () => {
    const { a, b } = comparing();
    const restarted = sibling(b, "B");
    expect(restarted.flows.needsKeys(restarted.eventFrom(a, a.forge("key")))).toBe(false);
    expect(restarted.take(a, a.forge("cancel"), a.forge("done"))).toEqual([]);
    const content = {
      code: "m.unknown_transaction",
      reason: expect.stringMatching(/not know/),
      transaction_id: a.flow.flowId,
    };
    expect(restarted.take(a, a.forge("key"), a.forge("ready"))).toMatchObject([
      { content, userId: a.userId, deviceIds: ["*"] },
    ]);
    expect(sibling(b, "B").take(a, a.forge("ready", { from_device: "A" }))).toMatchObject([
      { content, deviceIds: ["A"] },
    ]);
    expect([restarted.flows.all(), restarted.flows.get(a.userId, a.flow.flowId)]).toEqual([[], undefined]);
  });
});

describe("time", () => {
  it.each([1, -1])("ends a flow after 10 minutes, in direction %i", (direction) => {
    const { b, clock } = comparing();
    clock.now += direction * (10 * MINUTE - 1);
    expect(b.flows.expire()).toEqual([]);
    clock.now += direction;
    expectCancelled(b, b.flows.expire(), "m.timeout");
  });

  it("makes a late confirmation or message end the flow", () => {
    const { a, b, clock } = comparing();
    const mac = a.flow.confirm();
    clock.now += 10 * MINUTE;
    expectCancelled(b, b.flow.confirm(), "m.timeout");
    expectCancelled(a, a.take(b, mac), "m.timeout");
  });

  it("lets no request be replayed, and then frees its flow", () => {
    const { a, b, clock } = pair();
    const request = changed([a.ask(b)], { timestamp: clock.now + 5 * MINUTE });
    b.take(a, request);
    b.flow.cancel();
    clock.now += 15 * MINUTE;
    b.flows.expire();
    expect([b.take(a, request), b.flow.phase]).toEqual([[], "cancelled"]);
    clock.now += 1;
    b.flows.expire();
    expect([codeOf(() => b.take(a, request)), b.flows.all()]).toEqual(["BAD_EVENT", []]);
  });
});

describe("what others can make us hold", () => {
  const stray = (id) => ({ type: "m.key.verification.key", content: { transaction_id: `stray ${id}` } });

  it("is 16 ids for a user in 15 minutes, at no cost to others", () => {
    const { a, b, clock } = pair();
    b.ask(a);
    for (let i = 0; i < 8; i++)
      expect([kinds(b.take(a, stray(i))), b.take(a, a.ask(b), a.flow.cancel())]).toEqual([["cancel"], []]);
    expect([b.take(a, stray(8)), codeOf(() => b.take(a, a.ask(b))), b.flows.all().length]).toEqual([
      [],
      "LIMIT_EXCEEDED",
      9,
    ]);
    const carol = new Party(clock, "@carol:test", "C");
    b.take(carol, carol.ask(b));
    expect(b.flow.userId).toBe(carol.userId);
    clock.now += 16 * MINUTE;
    b.flows.expire();
    b.take(a, a.ask(b));
    expect(b.flows.all()).toMatchObject([{ phase: "requested" }]);
  });

  it("is 32 unknown ids in all, so that answering them holds up no flush and crowds out no request", () => {
    const { a, b } = pair();
    b.ask(a);
    const answered = Array.from({ length: 1025 }, (_, i) => b.take({ userId: `@${i}:test` }, stray(i))).flat();
    b.take(a, a.ask(b));
    expect([answered.length, b.flow.phase]).toEqual([32, "requested"]);
  });

  it("is 1,024 ids in all, which stops neither our requests nor our own devices", () => {
    const { a, b, clock } = pair();
    for (let i = 0; i < 1024; i++) {
      const stranger = new Party(clock, `@${i}:test`, "X");
      b.take(stranger, stranger.ask(b));
    }
    expect(codeOf(() => b.take(a, a.ask(b)))).toBe("LIMIT_EXCEEDED");
    const own = sibling(b, "C");
    b.take(own, own.ask(b));
    b.ask(a);
    expect(b.flows.all().slice(1024)).toMatchObject([{ phase: "requested" }, { phase: "created" }]);
  });
});
