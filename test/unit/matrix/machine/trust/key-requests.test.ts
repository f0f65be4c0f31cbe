import { Account, InboundGroupSession } from "olm-ts";
import { describe, expect, test } from "vitest";
import { requestRoomKey, sweepRequests } from "../../../../../src/matrix/machine/key-requests/ask.js";
import { keyRequests } from "../../../../../src/matrix/machine/key-requests/subject.js";
import { outbox } from "../../../../../src/matrix/machine/olm/outbox.js";
import { spendQuota } from "../../../../../src/matrix/machine/quotas.js";
import { DAY, deviceKeysOf, looseKey, newKey, pass, Peer, useFakeClock } from "../support.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { HOUR, MEGOLM, ROOM, roomEvent } from "../../../../support/matrix/accounts.js";
import {
  account,
  ALICE,
  BOB,
  causesOf,
  machineOf,
  olmTargets,
  owedBy,
  plain,
  recordsOf,
  sentBy,
  turn,
} from "./support.js";

useFakeClock();

const [REQUEST, FORWARD] = ["m.room_key_request", "m.forwarded_room_key"];
const curveOf = (peer) => peer.device.deviceCurve25519Key;

/** Bob has written to `old`, and `peer` has logged in since. */
async function late(options = {}) {
  const world = await account({ keyRequests: true });
  const { server, old, logIn } = world;
  const bob = await Peer.open(server, BOB);
  const event = await bob.say("before the login", [old]);
  await old.sync();
  const peer = await logIn("NEW", { signed: true, ...options });
  const keys = [];
  for await (const key of old.device.exportRoomKeys()) keys.push(key);
  const { sender_claimed_keys, ...exported } = keys[0];
  const content = { ...exported, sender_claimed_ed25519_key: sender_claimed_keys.ed25519 };
  const body = { algorithm: MEGOLM, room_id: ROOM, session_id: event.content.session_id, sender_key: curveOf(bob) };
  const request = (changes = {}) => ({
    action: "request",
    requesting_device_id: "NEW",
    request_id: "1",
    body,
    ...changes,
  });
  const forward = (changes = {}) => ({ type: FORWARD, content: { ...content, ...changes } });
  const miss = async () => expect(await rejectionCode(peer.decrypt(event))).toBe("UNKNOWN_SESSION");
  return { ...world, signingKeys: world.keys, bob, peer, event, keys, body, request, forward, miss };
}

describe("asking for a room key", () => {
  test("a new login asks once, reads the event on no one's authority, and cancels", async () => {
    const { old, peer, bob, event, request, miss } = await late();
    await miss();
    await peer.crypto.flush();
    await peer.restart();
    await miss();
    await peer.crypto.flush();
    const [asked, ...others] = sentBy(peer, REQUEST);
    expect([asked, others]).toEqual([{ to: "*", ...request({ request_id: expect.any(String) }) }, []]);

    expect(await turn(old, peer)).toEqual({ events: [], roomKeys: [], failures: [] });
    expect(peer.told("room-keys")).toMatchObject([{ keys: [{ roomId: ROOM, sessionId: event.content.session_id }] }]);
    const read = await peer.decrypt(event);
    expect(read).toMatchObject({ content: { body: "before the login" }, origin: "forwarded", trust: "unknown" });
    expect(await rejectionCode(peer.decrypt(event, { requireTrust: "cross-signed" }))).toBe("TRUST_REQUIRED");
    expect(sentBy(peer, REQUEST)).toEqual([{ ...asked, action: "request_cancellation", body: undefined }]);
    expect(await recordsOf(peer, "key-request/")).toEqual([]);
    expect((await peer.device.exportRoomKeys().next()).value).toMatchObject({
      sender_key: curveOf(bob),
      sender_claimed_keys: { ed25519: bob.device.deviceEd25519Key },
      forwarding_curve25519_key_chain: [curveOf(old)],
    });
  });

  test("the earlier part of a key is asked for too", async () => {
    const { old, peer, bob, event } = await late();
    await bob.devicesOf(peer);
    await peer.read(await bob.say("after the login", [old]));
    expect(await rejectionCode(peer.decrypt(event))).toBe("UNKNOWN_MESSAGE_INDEX");
    await turn(peer, old, peer);
    expect((await peer.decrypt(event)).content.body).toBe("before the login");
  });

  test.each([
    ["it is off", { keyRequests: undefined }],
    ["no other device is verified", { signed: false }],
  ])("nothing is asked if %s", async (_, options) => {
    const { peer, miss } = await late(options);
    await miss();
    expect(await recordsOf(peer, "key-request", "owed")).toEqual([]);
  });

  test("a key from a file cancels its request, which is then never sent, and other keys cancel nothing", async () => {
    const { peer, keys, miss } = await late();
    await miss();
    await peer.say("another key", []);
    expect(await recordsOf(peer, "key-request/")).toHaveLength(1);
    await peer.device.importRoomKeys(keys);
    await peer.crypto.flush();
    expect(sentBy(peer, REQUEST)).toMatchObject([{ action: "request_cancellation" }]);
  });

  test("one sender can cause 250 requests an hour, and all of them 1,000", async () => {
    const { peer } = await late();
    const { machine, step } = await machineOf(peer);
    const askFor = async (sender, count) => {
      await step(async (_, tx) => {
        for (let i = 0; i < count; i++)
          await requestRoomKey(machine, tx, { roomId: ROOM, sessionId: `${sender}${i}`, sender });
      });
      return (await outbox.list(machine)).length;
    };
    expect(await askFor("@a:test", 251)).toBe(250);
    await step((_, tx) => spendQuota(tx, ALICE, "keyRequests", 748));
    expect(await askFor("@b:test", 3)).toBe(252);
    pass(HOUR);
    expect(await askFor("@b:test", 3)).toBe(253);
  });

  test("a request lasts a day, and is then made again if the key is still wanted", async () => {
    const { old, peer, forward, miss } = await late();
    await miss();
    await peer.crypto.flush();
    const first = sentBy(peer, REQUEST);
    pass(DAY - 1);
    await miss();
    expect(await owedBy(peer)).toEqual([]);
    pass(1);
    expect(causesOf(await peer.receive(await old.olmEvent(peer, forward())))).toEqual(["BAD_EVENT unrequested"]);
    await miss();
    await peer.crypto.flush();
    expect(sentBy(peer, REQUEST)).toEqual(first);
  });

  test("expired requests are deleted, unsent or not, by a sweep each hour", async () => {
    const { peer } = await late();
    const { machine, step } = await machineOf(peer);
    const ask = (sessionId) => step(requestRoomKey, { roomId: ROOM, sessionId, sender: BOB });
    const leftAfter = async (delay) => {
      pass(delay);
      await sweepRequests(machine);
      return [(await recordsOf(peer, "key-request/")).length, (await owedBy(peer)).length];
    };
    await ask("first");
    expect(await recordsOf(peer, "key-requests/")).toHaveLength(1);
    expect(await leftAfter(DAY - 1)).toEqual([1, 1]);
    expect(await leftAfter(HOUR - 1)).toEqual([1, 1]);
    await ask("second");
    expect(await leftAfter(1)).toEqual([1, 1]);
    pass(DAY);
    await peer.crypto.flush();
    expect([await recordsOf(peer, "key-request"), sentBy(peer, REQUEST)]).toEqual([[], []]);
  });

  test.each(["renewed", "met"])("a request that is %s during a sweep is left as it is", async (fate) => {
    const { peer, keys, miss } = await late();
    await miss();
    pass(DAY);
    const { database } = (await machineOf(peer)).machine;
    const racing = {
      now: database.now,
      transact: (work) => database.transact(work),
      async *scan(type) {
        yield* database.scan(type);
        await (fate === "met" ? peer.device.importRoomKeys(keys) : miss());
      },
    };
    await sweepRequests({ database: racing });
    expect([(await recordsOf(peer, "key-request/")).length, await owedBy(peer)]).toEqual([
      fate === "met" ? 0 : 1,
      ["to-device"],
    ]);
  });
});

describe("a forwarded key is not taken", () => {
  async function refuses({ peer, miss }, event, cause) {
    const result = await peer.receive(event);
    expect([causesOf(result), result.events]).toEqual([[cause], []]);
    await miss();
    return result.failures[0].error;
  }
  async function asked() {
    const world = await late();
    await world.miss();
    return world;
  }

  test("unasked, even from a verified device of ours", async () => {
    const world = await late();
    const { old, peer, forward } = world;
    await refuses(world, await old.olmEvent(peer, forward()), "BAD_EVENT unrequested");
    await refuses(world, await old.olmEvent(peer, forward({ room_id: "!other:test" })), "BAD_EVENT unrequested");
  });

  test("in the clear, from an unverified device of ours, or from another user, though it was asked for", async () => {
    const world = await asked();
    const { peer, bob, forward, logIn } = world;
    const evil = await logIn("EVIL");
    await peer.sync();
    await peer.devicesOf(bob);
    await peer.crypto.setDeviceTrust(bob, "verified");
    await refuses(world, plain(FORWARD, forward().content), "BAD_EVENT unencrypted");
    await refuses(world, await evil.olmEvent(peer, forward()), "TRUST_REQUIRED unverified");
    await refuses(world, await bob.olmEvent(peer, forward()), "TRUST_REQUIRED other-user");
  });

  test("inside a Megolm event, to-device or in a room, even from a verified device", async () => {
    const world = await asked();
    const { old, peer, forward } = world;
    const options = { members: [], encryption: { algorithm: MEGOLM } };
    const event = roomEvent(
      ALICE,
      (await old.crypto.encryptRoomEvent(ROOM, FORWARD, forward().content, options)).content,
    );
    expect(await peer.read(event)).toMatchObject(forward());
    await refuses(world, event, "UNSUPPORTED_ALGORITHM");
  });

  test("if it is malformed, or is another session's", async () => {
    const world = await asked();
    const { old, peer, forward } = world;
    const refusal = async (changes, cause) => refuses(world, await old.olmEvent(peer, forward(changes)), cause);
    for (const name of ["room_id", "session_id", "session_key", "sender_key", "sender_claimed_ed25519_key"]) {
      expect((await refusal({ [name]: 7 }, "BAD_EVENT")).message).toContain(`The forwarded key: "${name}"`);
    }
    for (const chain of ["", ["AAAA"], Array(101).fill(newKey())]) {
      expect((await refusal({ forwarding_curve25519_key_chain: chain }, "BAD_EVENT")).message).toContain("chain");
    }
    await refusal({ algorithm: "m.megolm.v2.aes-sha2" }, "UNSUPPORTED_ALGORITHM");
    const other = InboundGroupSession.fromSessionKey(looseKey().content.session_key);
    await refusal({ session_key: other.exportAt(0) }, "SESSION_ID_MISMATCH");

    const chain = Array(100).fill(newKey());
    await peer.receive(await old.olmEvent(peer, forward({ forwarding_curve25519_key_chain: chain })));
    const stored = (await peer.device.exportRoomKeys().next()).value;
    expect(stored.forwarding_curve25519_key_chain).toEqual([...chain, curveOf(old)]);
  });

  test("as proof of its sender, even if it is signed and names a verified device", async () => {
    const { old, peer } = await late();
    const { content, event } = looseKey();
    const forged = event(ALICE);
    await rejectionCode(peer.decrypt(forged));
    const claims = { sender_key: curveOf(old), sender_claimed_ed25519_key: old.device.deviceEd25519Key };
    const payload = { type: FORWARD, content: { ...content, ...claims, forwarding_curve25519_key_chain: [] } };
    await peer.receive(await old.olmEvent(peer, payload));
    expect(await peer.decrypt(forged)).toMatchObject({ trust: "unknown", device: undefined, origin: "forwarded" });
  });
});

describe("answering a key request", () => {
  async function answering() {
    const world = await late({ keyRequests: false });
    const ask = async (...events) => {
      olmTargets(world.old);
      const result = await world.old.receive(...events.map((event) => (event.type ? event : plain(REQUEST, event))));
      await world.old.crypto.flush();
      return [causesOf(result), olmTargets(world.old)];
    };
    return { ...world, ask };
  }

  test("a verified device gets the key, and a program that has not opted in is handed the event", async () => {
    const { peer, request, forward, ask, miss } = await answering();
    expect(await ask(request())).toEqual([[], ["NEW"]]);
    expect((await peer.sync()).events.map(({ type, content }) => ({ type, content }))).toEqual([forward()]);
    await miss();
  });

  test("no other user is answered, not even a device that had the key", async () => {
    const { old, bob, body, request, ask } = await answering();
    const { session_id } = (await old.say("to Bob", [bob])).content;
    await old.crypto.setDeviceTrust(bob, "verified");
    for (const requesting_device_id of [bob.deviceId, "NEW"]) {
      const event = plain(REQUEST, request({ requesting_device_id, body: { ...body, session_id } }), BOB);
      expect(await ask(event)).toEqual([["TRUST_REQUIRED other-user"], []]);
    }
  });

  test("a verified device's id is worth nothing under other keys", async () => {
    const { server, old, peer, request, ask } = await answering();
    await old.crypto.setDeviceTrust(peer, "verified");
    server.logout(ALICE, "NEW");
    await old.devicesOf(old);
    server.login(ALICE, "NEW");
    server.device(ALICE, "NEW").keys = await deviceKeysOf(Account.create(), ALICE, "NEW");
    await old.devicesOf(old);
    expect(await ask(request())).toEqual([["TRUST_REQUIRED unverified"], []]);
  });

  test("an unverified device is refused, and not remembered for when it is verified", async () => {
    const { old, request, logIn, ask } = await answering();
    const evil = await logIn("EVIL");
    expect(await ask(request({ requesting_device_id: "EVIL" }))).toEqual([["TRUST_REQUIRED unverified"], []]);
    await old.crypto.setDeviceTrust(evil, "verified");
    expect(await ask()).toEqual([[], []]);
  });

  test("a device whose notice we missed is looked up, and its next request answered", async () => {
    const { server, request, signingKeys, ask } = await answering();
    await (await Peer.open(server, ALICE, { deviceId: "THIRD" })).crypto.crossSign(signingKeys);
    expect(await ask(request({ requesting_device_id: "THIRD" }))).toEqual([["TRUST_REQUIRED unverified"], []]);
    expect(await ask(request({ requesting_device_id: "THIRD" }))).toEqual([[], ["THIRD"]]);
  });

  test("nothing goes out for a cancelled request, our own echo, a key we lack, or one that names no sender", async () => {
    const { old, keys, body, request, ask } = await answering();
    await old.device.importRoomKeys([{ ...keys[0], room_id: "!bare:test", sender_claimed_keys: {} }]);
    const inRoom = (room_id) => request({ request_id: room_id, body: { ...body, room_id } });
    const cancellation = request({ action: "request_cancellation", body: undefined });
    const echo = request({ requesting_device_id: "OLD" });
    expect(await ask(request(), cancellation, echo, inRoom("!other:test"), inRoom("!bare:test"))).toEqual([[], []]);
  });

  test("a malformed request spoils no other", async () => {
    const { body, request, ask } = await answering();
    const faults = [{ algorithm: "m.other" }, { room_id: 7 }, { session_id: "AAAA" }];
    expect(await ask(...faults.map((fault) => request({ body: { ...body, ...fault } })), request())).toEqual([
      ["UNSUPPORTED_ALGORITHM", "BAD_EVENT", "BAD_EVENT"],
      ["NEW"],
    ]);
  });

  test("at most 5,000 are answered in an hour", async () => {
    const { old, request, ask } = await answering();
    await (await machineOf(old)).step((_, tx) => spendQuota(tx, ALICE, "keyAnswers", 4999));
    expect(await ask(request(), request({ request_id: "2" }))).toEqual([["LIMIT_EXCEEDED"], ["NEW"]]);
  });

  test("each half has a switch that can be changed later", async () => {
    const { old, request } = await answering();
    const switches = { asks: false, answers: false };
    const [subject, { step }] = [keyRequests(switches), await machineOf(old)];
    const owedAfterBoth = async () => {
      await step(subject.onToDevice, { ...plain(REQUEST, request()), olm: undefined });
      await step(subject.onMissingKey, { roomId: ROOM, sessionId: "missing", sender: BOB });
      return (await owedBy(old)).sort();
    };
    expect(await owedAfterBoth()).toEqual([]);
    switches.asks = true;
    expect(await owedAfterBoth()).toEqual(["to-device"]);
    switches.answers = true;
    expect(await owedAfterBoth()).toEqual(["olm-message", "to-device"]);
  });
});
