// Verification through a server that lies, fails or floods.
import { createCrossSigningKeys } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { contents } from "../../../../support/matrix/accounts.js";
import { MINUTE } from "../../../../support/matrix/verification-pair.mjs";
import { acquaintances, ALICE, BOB, cancelled, EVE, keysOf, question, Town, track, YES } from "./people.js";

const event = (kind, sender, content) => ({ type: `m.key.verification.${kind}`, sender, content });
const request = (town, sender, from_device, transaction_id = "t") =>
  event("request", sender, { from_device, methods: ["m.sas.v1"], timestamp: town.now, transaction_id });

/** From now on, replies to the victim's queries pass through `change`. */
function lieTo(town, victim, change) {
  victim.intercept = async (call, forward) => {
    const reply = await forward(call);
    if (call.path.endsWith("keys/query")) change(reply);
    return reply;
  };
  town.server.announceKeyChange(BOB);
}

/** Keys that the server has made in Bob's name. */
async function impostor(deviceId) {
  const town = new Town();
  const { masterKey } = await town.join(BOB, deviceId, { crossSigned: true });
  const { master, self_signing } = town.server.user(BOB).crossSigningKeys;
  const showIdentity = ({ master_keys, self_signing_keys }) => {
    master_keys[BOB] &&= master;
    self_signing_keys[BOB] &&= self_signing;
  };
  return { masterKey, showIdentity, deviceKeys: town.server.device(BOB, deviceId).keys };
}

describe("a hostile server", () => {
  it("cannot have its own master key signed by showing it before the verification", async () => {
    const { town, alice, bob } = await acquaintances();
    alice.calls = [];
    lieTo(town, alice, (await impostor("B")).showIdentity);
    const [ours] = await town.verify(alice, bob);
    expect([ours, alice.sent("signatures/upload"), await alice.stateOf(bob)]).toEqual([
      { keys: { ...keysOf(bob), masterKey: undefined } },
      [],
      "unverified",
    ]);
  });

  it.each([
    ["swapping the master key", async () => (await impostor("B")).showIdentity],
    ["removing the device", () => (reply) => delete reply.device_keys[BOB]?.B],
    [
      "replacing the device's keys",
      async () =>
        (
          (keys) => (reply) =>
            (reply.device_keys[BOB] &&= { B: keys })
        )((await impostor("B")).deviceKeys),
    ],
    [
      "adding a device named like the master key",
      (bob) => (reply) => (reply.device_keys[BOB] &&= { ...reply.device_keys[BOB], [bob.masterKey]: {} }),
    ],
  ])("gets nothing signed by %s while the codes are compared (CVE-2022-39250)", async (_, lie) => {
    const { town, alice, bob } = await acquaintances();
    const compare = question();
    const [ours] = await town.verify(alice, bob, { compare });
    lieTo(town, alice, await lie(bob));
    await town.settle();
    const before = await contents(alice.store);
    alice.calls = [];
    compare.answer(true);
    await town.settle();
    expect([ours, alice.sent("signatures/upload"), await contents(alice.store)]).toEqual([
      cancelled("m.key_mismatch"),
      [],
      before,
    ]);
  });

  it.each(["master", "self_signing"])("cannot pass a device off under the id of the %s key", async (name) => {
    const { town, alice, bob } = await acquaintances();
    const [key] = Object.values(town.server.user(BOB).crossSigningKeys[name].keys);
    const { deviceKeys } = await impostor(key);
    lieTo(town, alice, (reply) => (reply.device_keys[BOB] &&= { ...reply.device_keys[BOB], [key]: deviceKeys }));
    const [ours] = await town.verify(alice, bob);
    expect([ours, ours.error.message]).toEqual([
      cancelled("m.key_mismatch"),
      expect.stringMatching(/id of a cross-signing key/),
    ]);
  });

  it("cannot have us vouch for an identity that it made for us (CVE-2024-40648)", async () => {
    const { town, alice, bob } = await acquaintances();
    const phone = await town.join(BOB, "PHONE");
    const [showQrCode, scanQrCode] = [question(), question()];
    const prompts = { ...YES, showQrCode, scanQrCode, confirmScan: () => true };
    const outcomes = await town.verify(phone, alice, prompts, {
      ...YES,
      scanQrCode: question(),
      showQrCode() {},
      confirmScan: () => true,
    });
    expect(outcomes).toEqual([{ keys: keysOf(alice) }, { keys: { ...keysOf(phone), masterKey: undefined } }]);
    expect([showQrCode.asked, scanQrCode.asked, await alice.stateOf(bob), await phone.stateOf(alice)]).toEqual([
      undefined,
      undefined,
      "unverified",
      "unverified",
    ]);
  });

  it("cannot hide that a verified user's identity was replaced (CVE-2024-52813)", async () => {
    const { town, alice, bob } = await acquaintances();
    await town.verify(alice, bob);
    await bob.crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {}, keepSigningKeys: true });
    await town.settle();
    expect(await alice.stateOf(bob)).toBe("verification-broken");
    await town.verify(alice, bob);
    expect([await alice.stateOf(bob), (await alice.sees(bob)).trust]).toEqual(["verified", "cross-signed"]);
  });

  it("cannot finish a verification by sending `done` for a user who has not confirmed", async () => {
    const { town, alice, bob } = await acquaintances();
    const [ours] = await town.verify(alice, bob, YES, { compare: question() });
    const { flowId } = alice.changes.find(({ type }) => type === "verification");
    town.server.deliver(ALICE, "A", event("done", BOB, { transaction_id: flowId }));
    await town.settle();
    expect([ours, (await alice.sees(bob)).verified]).toEqual([{}, false]);
  });

  it("changes nothing by repeating every event", async () => {
    const { town, alice, bob } = await acquaintances();
    for (const person of [alice, bob]) {
      const past = [];
      person.edit = (sync) =>
        (sync.to_device = { events: [...past, ...past.slice(0, past.push(...(sync.to_device?.events ?? [])))] });
    }
    expect([await town.verify(alice, bob), bob.requests.length]).toEqual([
      [{ keys: keysOf(bob) }, { keys: keysOf(alice) }],
      1,
    ]);
  });
});

describe("a bad event", () => {
  it("ends only its own flow, and stores nothing", async () => {
    const { town, alice, bob, roomId } = await acquaintances();
    const eve = await town.join(EVE, "E");
    const compare = question();
    const [, withAlice] = await town.verify(alice, bob, { compare });
    const [, withEve] = await town.verify(eve, bob, { compare: question() });
    const before = await contents(bob.store);
    const { flowId } = eve.changes.find(({ type }) => type === "verification");
    town.server.deliver(BOB, "B", event("key", EVE, {}));
    town.server.deliver(BOB, "B", event("mac", EVE, { transaction_id: flowId }));
    town.server.deliver(BOB, "B", {
      ...request(town, ALICE, "A"),
      content: { ...request(town, ALICE, "A").content, timestamp: 0 },
    });
    await alice.say(roomId, "m.key.verification.key", {});
    const { failures } = await bob.sync();
    await town.settle();
    expect([failures, withEve, await contents(bob.store)]).toMatchObject([
      [{ error: { code: "BAD_EVENT" } }],
      cancelled("m.invalid_message"),
      before,
    ]);
    expect(bob.warnings).toEqual(
      [/10 minutes old/, /m.reference/].map((text) => ({
        code: "VERIFICATION_REFUSED",
        message: expect.stringMatching(text),
        userIds: [ALICE],
      })),
    );
    compare.answer(true);
    await town.settle();
    expect(withAlice).toEqual({ keys: keysOf(alice) });
  });

  it("over Olm cannot speak for another device, while a good one is taken", async () => {
    const { town, alice, bob } = await acquaintances();
    for (const from of ["OTHER", "A"])
      await alice.crypto.sendToDevice([bob], "m.key.verification.request", request(town, ALICE, from).content);
    await alice.crypto.sendToDevice([bob], "org.example", { transaction_id: "t" });
    expect(await bob.sync()).toMatchObject({
      events: [{ type: "org.example" }],
      failures: [{ error: { code: "SENDER_MISMATCH" } }],
    });
    expect(bob.requests).toMatchObject([{ deviceId: "A" }]);
  });
});

describe("a request from a device that we do not know", () => {
  it("is offered in the flush that fetches its keys", async () => {
    const { town, bob } = await acquaintances();
    await town.join(EVE, "E");
    town.server.deliver(BOB, "B", request(town, EVE, "E"));
    await bob.sync();
    expect(bob.requests).toMatchObject([{ userId: EVE, deviceId: "E" }]);
  });

  it("is refused once a fresh list lacks the device, at one query a minute", async () => {
    const { town, alice, bob } = await acquaintances();
    await bob.sees(alice);
    bob.calls = [];
    for (const id of ["1", "2"]) {
      town.server.deliver(BOB, "B", request(town, ALICE, "GHOST", id));
      await town.settle();
    }
    expect([bob.sent("keys/query").length, bob.warnings.length]).toEqual([1, 1]);
    town.now += MINUTE;
    await town.settle();
    expect([bob.sent("keys/query").length, bob.warnings.length, bob.requests]).toEqual([2, 2, []]);
    expect(bob.warnings[0].message).toMatch(/does not list/);
  });

  it.each([1, 3])("waits for a server that is down for %i minutes, and holds up nobody else", async (minutes) => {
    const { town, alice, bob } = await acquaintances();
    await town.join(EVE, "E");
    town.server.unreachable.add("elsewhere");
    const [ours] = await town.verify(alice, bob, YES, { compare: question() });
    const { flowId } = alice.changes.find(({ type }) => type === "verification");
    town.server.deliver(BOB, "B", request(town, EVE, "E", flowId));
    town.server.deliver(BOB, "B", event("cancel", ALICE, { transaction_id: flowId, code: "m.user" }));
    await town.settle();
    expect([ours, bob.requests.map(({ signal }) => signal.aborted), bob.warnings]).toEqual([{}, [true], []]);
    town.now += minutes * MINUTE;
    if (minutes === 1) town.server.unreachable.clear();
    await town.settle();
    expect([bob.requests.length, bob.warnings.length]).toEqual(minutes === 1 ? [2, 0] : [1, 1]);
  });

  it("is left to another device of ours that answered in the room meanwhile", async () => {
    const { town, alice, bob, roomId } = await acquaintances();
    const phone = await town.join(BOB, "PHONE");
    town.people = [alice, phone];
    await town.verify(alice, phone, { compare: question(), roomId });
    await bob.sync();
    expect([bob.requests, bob.sent("m.key.verification")]).toEqual([[], []]);
  });

  it("can have 32 events waiting for a user, and 1,024 in all but for our own", async () => {
    const { town, bob } = await acquaintances();
    const flood = (sender, length) => Array.from({ length }, (_, i) => request(town, sender, "X", `${i}`));
    await bob.crypto.receiveSync({ to_device: { events: flood(EVE, 33) } });
    expect(bob.warnings).toMatchObject([{ userIds: [EVE], message: expect.stringMatching(/Too many/) }]);
    const events = Array.from({ length: 31 }, (_, i) => flood(`@${i}:elsewhere`, 32)).flat();
    await bob.crypto.receiveSync({ to_device: { events: [...events, ...flood(ALICE, 1), ...flood(BOB, 1)] } });
    expect(bob.warnings.map(({ userIds }) => userIds)).toEqual([[EVE], [ALICE]]);
  });
});

describe("a failing server", () => {
  it.each([true, false])("gets each message once and in order, having acted on it: %s", async (hasActed) => {
    const { town, alice, bob, roomId } = await acquaintances();
    const tried = new Set();
    bob.intercept = async (call, forward) => {
      if (!call.path.includes("m.key.verification") || tried.has(call.path)) return forward(call);
      tried.add(call.path);
      if (hasActed) await forward(call);
      throw new Error("connection lost");
    };
    const { sync } = bob;
    bob.sync = () => sync.call(bob).catch(() => town.server.announceKeyChange(EVE));
    expect(await town.verify(alice, bob, { ...YES, roomId })).toEqual([{ keys: keysOf(bob) }, { keys: keysOf(alice) }]);
    const sent = town.server.state.rooms
      .get(roomId)
      .filter(({ event }) => event.sender === BOB && !("state_key" in event));
    expect(sent.map(({ event }) => event.type.split(".").at(-1)).join(" ")).toMatch(
      /^ready (start |accept |start accept )key mac done$/,
    );
  });

  it("that refuses a room's messages costs only that verification", async () => {
    const { town, alice, bob, roomId } = await acquaintances();
    track(alice.crypto.verify(BOB, { ...YES, roomId }));
    await town.settle();
    await bob.api("POST", `rooms/${roomId}/leave`, {});
    const outcome = track(bob.requests[0].accept(YES));
    await town.settle();
    expect([outcome, bob.warnings]).toMatchObject([
      cancelled("olm_ts.undeliverable"),
      [{ code: "REQUEST_REFUSED", userIds: [ALICE] }],
    ]);
    await expect(bob.crypto.verify(ALICE, { ...YES, roomId })).rejects.toMatchObject({ status: 403 });
  });

  it("that fails on one message without saying why is found out, and one that is down is given ten minutes", async () => {
    const { town, alice } = await acquaintances();
    const run = async (fails) => {
      alice.intercept = (call, forward) => (fails(call) ? Promise.reject(new Error("failed")) : forward(call));
      const outcome = track(alice.crypto.verify(BOB, YES));
      for (let i = 0; i < 20; i++) await alice.crypto.flush().catch(() => undefined);
      return outcome;
    };
    expect(await run(({ body }) => body.messages?.[BOB])).toEqual(cancelled("olm_ts.undeliverable"));
    const outcome = await run(({ body }) => body.messages);
    town.now += 10 * MINUTE;
    await town.settle();
    expect([outcome, town.server.device(BOB, "B").inbox]).toEqual([cancelled("m.timeout"), []]);
  });

  it("that gives our request no event id begins nothing", async () => {
    const { alice, roomId } = await acquaintances();
    alice.intercept = (call, forward) => (call.path.includes("/send/") ? {} : forward(call));
    expect(await rejectionCode(alice.crypto.verify(BOB, { ...YES, roomId }))).toBe("BAD_RESPONSE");
  });

  it("or store loses no verification that was checked", async () => {
    const { town, alice, bob } = await acquaintances();
    const compare = question();
    const [ours] = await town.verify(alice, bob, { compare });
    const { commit } = alice.store;
    compare.answer(true);
    town.people = [bob];
    await town.settle();
    await alice.crypto.receiveSync({
      to_device: (await alice.api("GET", `sync?since=${alice.since}`)).to_device,
      device_one_time_keys_count: { signed_curve25519: 50 },
    });
    alice.store.commit = () => Promise.reject(new Error("disk full"));
    expect([await rejectionCode(alice.crypto.flush()), ours]).toEqual([expect.stringMatching(/^STORE_/), {}]);
    alice.store.commit = commit;
    town.people = [alice, bob];
    await town.settle();
    expect(ours).toEqual({ keys: keysOf(bob) });
  });
});
