import { createHash } from "node:crypto";
import { engine } from "#engine";
import { OlmError, Sas } from "olm-ts";
import { canonicalJson } from "olm-ts/matrix";
import { describe, expect, it, vi } from "vitest";
import { runSync } from "../../../../../src/crypto/procedure.js";
import { MemoryWatch } from "../../../../support/secrets/memory-watch.mjs";
import { expectCancelled } from "./expectations.js";
import {
  changed,
  comparing,
  deliver,
  keyOf,
  kinds,
  pair,
  ready,
  ROOM,
} from "../../../../support/matrix/verification-pair.mjs";

const ZERO_KEY = "A".repeat(43);

/** A starter written from the specification, whose MACs the test chooses. `b` shows its code. */
function scripted({ macs = ["hkdf-hmac-sha256.v2"], ...options } = {}) {
  const { a, b } = ready(options);
  const sas = Sas.create();
  const start = changed(a.flow.startSas(), { message_authentication_codes: macs, "org.example.extra": 1 });
  b.take(a, start);
  const [{ content: accept }] = b.flow.acceptSas();
  const [{ content: answer }] = b.take(a, a.forge("key", { key: `${sas.publicKey}=` }));
  sas.establish(answer.key);
  const method = accept.message_authentication_code;
  const macOf = (from, to, input, keyId) =>
    sas.mac(
      input,
      `MATRIX_KEY_VERIFICATION_MAC${from.userId}${from.deviceId}${to.userId}${to.deviceId}${a.flow.flowId}${keyId}`,
      { method },
    );
  const macsOf = (keys, from = a, to = b) => {
    const mac = Object.fromEntries(
      Object.entries(keys).map(([id, key]) => [`ed25519:${id}`, macOf(from, to, key, `ed25519:${id}`)]),
    );
    return { mac, keys: macOf(from, to, Object.keys(mac).sort().join(), "KEY_IDS") };
  };
  return { a, b, sas, start, accept, answer, macsOf, sendMacs: (keys) => b.take(a, a.forge("mac", macsOf(keys))) };
}

describe.each([undefined, ROOM])("SAS, in the room %s,", (roomId) => {
  it.each(["a", "b"])("verifies both keys once both users confirm, %s first", (name) => {
    const { a, b } = comparing({ roomId });
    const [first, second] = name === "a" ? [a, b] : [b, a];
    expect(a.flow.method.code).toEqual(b.flow.method.code);
    expect([a.flow.method.weStarted, b.flow.method.weStarted]).toEqual([true, false]);
    const mac = first.flow.confirm();
    expect([kinds(mac), first.flow.confirm(), second.take(first, mac)]).toEqual([["mac"], [], []]);
    expect([first.flow.verified, second.flow.verified, second.flow.finish(true)]).toEqual([undefined, undefined, []]);
    const [ownMac, done] = second.flow.confirm();
    const answer = first.take(second, ownMac);
    expect([kinds([done]), kinds(answer), first.flow.phase, first.flow.verified]).toEqual([
      ["done"],
      ["done"],
      "ready",
      undefined,
    ]);
    expect([first.take(second, done), second.take(first, answer)]).toEqual([[], []]);
    for (const [one, other] of [
      [a, b],
      [b, a],
    ]) {
      const verified = {
        userId: other.userId,
        deviceId: other.deviceId,
        deviceKey: other.ed25519,
        masterKey: other.masterKey,
      };
      expect([one.flow.phase, one.flow.verified]).toEqual(["checked", verified]);
      expect([one.flow.finish(true), one.flow.phase, one.flow.verified]).toEqual([[], "done", verified]);
    }
  });

  it("is not disturbed by messages that come twice", () => {
    const { a, b } = pair();
    const twice = (from, to, messages) => messages.length > 0 && twice(to, from, to.take(from, messages, messages));
    twice(a, b, [a.ask(b, { roomId })]);
    twice(b, a, b.flow.accept(["m.sas.v1"]));
    twice(a, b, a.flow.startSas());
    twice(b, a, b.flow.acceptSas());
    twice(a, b, a.flow.confirm());
    twice(b, a, b.flow.confirm());
    expect([a.flow.phase, b.flow.phase]).toEqual(["checked", "checked"]);
  });
});

describe("what we send in SAS", () => {
  it("offers what the specification recommends", () => {
    const { a } = ready();
    expect(a.flow.startSas()[0].content).toEqual({
      from_device: "A",
      transaction_id: a.flow.flowId,
      method: "m.sas.v1",
      key_agreement_protocols: ["curve25519-hkdf-sha256"],
      hashes: ["sha256"],
      message_authentication_codes: ["hkdf-hmac-sha256.v2", "hkdf-hmac-sha256"],
      short_authentication_string: ["decimal", "emoji"],
    });
    expect([a.flow.startSas(), a.flow.acceptSas(), a.flow.confirm(), a.flow.showQrCode()]).toEqual([
      [],
      [],
      [],
      undefined,
    ]);
    expect([a.flow.method.stage, a.flow.method.supportsEmoji, a.flow.method.code]).toEqual([
      "started",
      false,
      undefined,
    ]);
  });

  it.each([
    [["hkdf-hmac-sha256", "hkdf-hmac-sha256.v2"], "hkdf-hmac-sha256.v2"],
    [["other", "hkdf-hmac-sha256"], "hkdf-hmac-sha256"],
  ])("follows the specification's formulas, given the MACs %j", (macs, chosen) => {
    const { a, b, sas, start, accept, answer, macsOf, sendMacs } = scripted({ macs });
    expect(accept).toEqual({
      transaction_id: a.flow.flowId,
      method: "m.sas.v1",
      key_agreement_protocol: "curve25519-hkdf-sha256",
      hash: "sha256",
      message_authentication_code: chosen,
      short_authentication_string: ["decimal", "emoji"],
      commitment: createHash("sha256")
        .update(answer.key + canonicalJson(start.content))
        .digest("base64")
        .slice(0, 43),
    });
    const info = [
      "MATRIX_KEY_VERIFICATION_SAS",
      a.userId,
      "A",
      sas.publicKey,
      b.userId,
      "B",
      answer.key,
      a.flow.flowId,
    ].join("|");
    expect(b.flow.method.code.decimals).toEqual(sas.decimals(info));
    expect(b.flow.method.code.emoji.map(({ index }) => index)).toEqual(sas.emojiIndices(info));
    const ours = macsOf({ B: b.ed25519, [b.masterKey]: b.masterKey }, b, a);
    expect(b.flow.confirm()[0].content).toEqual({ ...ours, transaction_id: a.flow.flowId });
    expect(kinds(sendMacs({ A: a.ed25519 }))).toEqual(["done"]);
  });

  it("vouches for no master key that we do not trust", () => {
    const { a } = comparing({ aBelieves: { trustedMasterKey: undefined } });
    expect(Object.keys(a.flow.confirm()[0].content.mac)).toEqual(["ed25519:A"]);
  });

  it("shows no emoji if the other device has only numbers", () => {
    const { a, b } = ready();
    b.take(a, a.flow.startSas());
    deliver(b, a, [changed(b.flow.acceptSas(), { short_authentication_string: ["decimal"] })]);
    expect(a.flow.method.code).toEqual({ emoji: undefined, decimals: b.flow.method.code.decimals });
  });

  it("accepts and confirms only when that is due", () => {
    const { a, b } = ready();
    b.take(a, a.flow.startSas());
    expect(b.flow.method.confirm()).toEqual([]);
    b.flow.acceptSas();
    const { changes } = b;
    expect([b.flow.acceptSas(), b.flow.method.accept(), b.flow.method.confirm(), b.changes]).toEqual([
      [],
      [],
      [],
      changes,
    ]);
  });

  it("does not start unless both sides offered it", () => {
    const { a, b } = ready({ bMethods: ["m.qr_code.scan.v1"] });
    expect([a.flow.startSas(), b.flow.startSas()]).toEqual([[], []]);
    expectCancelled(b, b.take(a, a.forge("start", ready().a.flow.startSas()[0].content)), "m.unknown_method");
  });

  it.each([
    ["before a start", () => Object.values(ready())],
    ["while the codes are compared", () => Object.values(comparing())],
  ])("leaves no secret behind when it ends %s", (_, reach) => {
    const watch = new MemoryWatch();
    watch.during(() => {
      for (const { flow } of reach()) flow?.cancel();
    });
    expect(watch.leftovers).toEqual([]);
  });

  it("uses an intact key in an exchange during which it is cancelled, and then leaves no secret behind", () => {
    const watch = new MemoryWatch();
    watch.during(() => {
      const { a, b } = ready();
      b.take(a, a.flow.startSas());
      const [key] = a.take(b, b.flow.acceptSas());
      const event = b.eventFrom(a, key);
      const exchange = b.flows.exchangeFor(event);
      const operation = exchange.next().value;
      for (const { flow } of [a, b]) flow.cancel();
      expect(operation({ x25519: (ours) => ours.privateKey.some(Boolean) })).toBe(true);
      exchange.next(operation(engine));
      expect([b.flows.exchangeFor(event), b.flows.receive(event), b.flow.method.code]).toEqual([
        undefined,
        [],
        undefined,
      ]);
    });
    expect(watch.leftovers).toEqual([]);
  });

  it("shows no code from an exchange with any key but the one that it is given", () => {
    const { a, b } = ready();
    b.take(a, a.flow.startSas());
    const [key] = a.take(b, b.flow.acceptSas());
    runSync(b.flows.exchangeFor(b.eventFrom(a, a.forge("key", { key: keyOf("another") }))));
    expect(() => b.flows.receive(b.eventFrom(a, key))).toThrow(/has not been run/);
    a.take(b, b.take(a, key));
    expect(b.flow.method.code).toEqual(a.flow.method.code);
  });

  it.each([
    ["no randomness", new OlmError("NO_SECURE_RANDOM", "None")],
    ["a fault", new RangeError("Broken")],
  ])("does not blame the peer for %s", (_, error) => {
    const { a, b } = ready();
    const start = a.flow.startSas();
    const event = b.eventFrom(a, start[0]);
    vi.spyOn(event.content, "string").mockImplementationOnce(() => {
      throw error;
    });
    expect(() => b.receive(event)).toThrow(error);
    expect([b.take(a, start), b.flow.method.stage]).toEqual([[], "offered"]);
  });
});

describe("when both start at once", () => {
  it.each([false, true])("the smaller id stays the starter, with one user: %s", (ownUser) => {
    const { a, b } = ready({ ownUser });
    const [fromA, fromB] = [a.flow.startSas(), b.flow.startSas()];
    const [ofA, ofB] = [a.flow.method, b.flow.method];
    expect([a.take(b, fromB), b.take(a, fromA), a.flow.method === ofA, b.flow.method === ofB]).toEqual([
      [],
      [],
      true,
      false,
    ]);
    deliver(b, a, b.flow.acceptSas());
    expect([a.flow.method.code.decimals.length, b.flow.method.code]).toEqual([3, a.flow.method.code]);
  });

  it("user ids count before device ids", () => {
    const { a, b } = ready();
    a.world.self.deviceId = "Z";
    a.flow.startSas();
    a.take(b, b.flow.startSas());
    expect(a.flow.method.weStarted).toBe(true);
  });

  it("a further start ends the flow", () => {
    const { a, b } = ready();
    const [start] = [b.flow.startSas(), a.flow.startSas()];
    a.take(b, start);
    expectCancelled(a, a.take(b, changed(start, { again: true })), "m.unexpected_message");
  });

  it("a start cannot swap the roles once ours is answered", () => {
    const { a, b } = ready();
    const start = b.flow.startSas();
    a.take(b, start);
    deliver(a, b, a.flow.acceptSas());
    expectCancelled(b, b.take(a, changed(start, { from_device: "A" })), "m.unexpected_message");
  });
});

describe("a hostile SAS peer or server", () => {
  it.each([
    [{ method: "org.example" }, "m.unknown_method"],
    [{ method: 1 }, "m.invalid_message"],
    [{ from_device: undefined }, "m.invalid_message"],
    [{ key_agreement_protocols: ["curve25519"] }, "m.unknown_method"],
    [{ hashes: ["sha1"] }, "m.unknown_method"],
    [{ hashes: "sha256" }, "m.invalid_message"],
    [{ message_authentication_codes: ["hmac-sha256"] }, "m.unknown_method"],
    [{ short_authentication_string: ["words"] }, "m.unknown_method"],
    [{ fraction: 0.5 }, "m.invalid_message"],
  ])("cannot start with %j", (changes, code) => {
    const { a, b } = ready();
    expectCancelled(b, b.take(a, changed(a.flow.startSas(), changes)), code);
  });

  it.each([
    [{ key_agreement_protocol: "curve25519" }, "m.unknown_method"],
    [{ hash: "sha1" }, "m.unknown_method"],
    [{ message_authentication_code: "hmac-sha256" }, "m.unknown_method"],
    [{ short_authentication_string: [] }, "m.unknown_method"],
    [{ commitment: "short" }, "m.invalid_message"],
  ])("cannot accept with %j", (changes, code) => {
    const { a, b } = ready();
    b.take(a, a.flow.startSas());
    expectCancelled(a, a.take(b, changed(b.flow.acceptSas(), changes)), code);
  });

  it("cannot choose its key after seeing ours", () => {
    const { a, b } = ready();
    b.take(a, a.flow.startSas());
    const key = b.take(a, a.take(b, b.flow.acceptSas()));
    expectCancelled(a, a.take(b, changed(key, { key: Sas.create().publicKey })), "m.mismatched_commitment");
    expect(a.flow.method.code).toBeUndefined();
  });

  it("cannot strip the better MAC from our start", () => {
    const { a, b } = ready();
    b.take(a, changed(a.flow.startSas(), { message_authentication_codes: ["hkdf-hmac-sha256"] }));
    expectCancelled(a, a.take(b, b.take(a, a.take(b, b.flow.acceptSas()))), "m.mismatched_commitment");
  });

  it.each([ZERO_KEY, "AAAA", 5])("cannot use %s as its key", (key) => {
    const { a, b } = ready();
    b.take(a, a.flow.startSas());
    b.flow.acceptSas();
    expectCancelled(b, b.take(a, a.forge("key", { key })), "m.invalid_message", /key/);
  });

  const stages = {
    ready: () => ready(),
    started: () => {
      const world = ready();
      world.b.flow.startSas();
      return world;
    },
    offered: () => {
      const world = ready();
      world.b.take(world.a, world.a.flow.startSas());
      return world;
    },
    accepted: () => {
      const world = stages.offered();
      world.b.flow.acceptSas();
      return world;
    },
    comparing: () => comparing(),
    "holding their MAC": () => {
      const world = comparing();
      world.b.take(world.a, world.a.flow.confirm());
      return world;
    },
  };
  const expected = { ready: "start", started: "start accept", accepted: "key", comparing: "mac" };
  const outOfOrder = Object.keys(stages).flatMap((stage) =>
    ["ready", "start", "accept", "key", "mac", "done"]
      .filter((kind) => !expected[stage]?.includes(kind))
      .map((kind) => [kind, stage]),
  );
  it.each(outOfOrder)("cannot send %s when we are %s", (kind, stage) => {
    const { a, b } = stages[stage]();
    const message = a.forge(kind, { from_device: "A", method: "m.sas.v1", key: Sas.create().publicKey });
    expectCancelled(b, b.take(a, message), "m.unexpected_message");
  });

  it("gains nothing by an early `done`, and cannot repeat it", () => {
    const { a, b } = comparing();
    b.flow.confirm();
    expect([b.take(a, a.forge("done")), b.flow.phase, b.flow.finish(true)]).toEqual([[], "ready", []]);
    expectCancelled(b, b.take(a, a.forge("done", { again: 1 })), "m.unexpected_message");
  });

  it("may let its `done` overtake its MAC", () => {
    const { a, b } = comparing();
    a.take(b, b.flow.confirm());
    expect([kinds(b.take(a, a.flow.confirm().reverse())), b.flow.phase]).toEqual([["done"], "checked"]);
  });

  it("cannot have us confirm after a cancellation", () => {
    const { a, b } = comparing();
    b.take(a, a.flow.confirm(), a.flow.cancel("m.mismatched_sas"));
    expect([b.flow.confirm(), b.flow.verified, b.flow.cancellation.code]).toEqual([[], undefined, "m.mismatched_sas"]);
  });

  it.each([
    ["device key", (a) => ({ A: keyOf("forged"), [a.masterKey]: a.masterKey }), /ed25519:A /],
    ["master key", (a) => ({ A: a.ed25519, [a.masterKey]: a.ed25519 }), /MAC of ed25519:.{43} /],
    ["set of keys", () => ({ OTHER: keyOf("other") }), /no key/],
    ["empty set of keys", () => ({}), /no key/],
  ])("cannot vouch for another %s than we hold", (_, keysOf, reason) => {
    const { a, b, sendMacs } = scripted();
    b.flow.confirm();
    expectCancelled(b, sendMacs(keysOf(a)), "m.key_mismatch", reason);
  });

  it("cannot drop a key from the MAC, or send ours back", () => {
    const dropped = comparing();
    const mac = dropped.a.flow.confirm();
    delete mac[0].content.mac["ed25519:A"];
    expectCancelled(dropped.b, dropped.b.take(dropped.a, mac), "m.key_mismatch", /KEY_IDS/);
    const { a, b } = comparing({ ownUser: true });
    expectCancelled(b, b.take(a, b.flow.confirm()), "m.key_mismatch", /KEY_IDS/);
  });

  it.each([{ keys: 1 }, { mac: [] }])("cannot send a MAC with %j", (changes) => {
    const { a, b } = comparing();
    expectCancelled(b, b.take(a, changed(a.flow.confirm(), changes)), "m.invalid_message");
  });

  it.each([
    [
      "a false master key",
      { theirMasterKey: keyOf("the server's") },
      (a) => ({ A: a.ed25519, [a.masterKey]: a.masterKey }),
      "deviceKey",
    ],
    [
      "a hidden master key",
      { theirMasterKey: undefined },
      (a) => ({ A: a.ed25519, undefined: "undefined" }),
      "deviceKey",
    ],
    ["a device left out", {}, (a) => ({ zz: "unknown", [a.masterKey]: a.masterKey }), "masterKey"],
  ])("with %s gets only the other key verified", (_, bBelieves, keysOf, name) => {
    const { a, b, sendMacs } = scripted({ bBelieves });
    sendMacs(keysOf(a));
    b.flow.confirm();
    b.take(a, a.forge("done"));
    const key = name === "deviceKey" ? a.ed25519 : a.masterKey;
    expect(b.flow.verified).toEqual({ userId: a.userId, deviceId: "A", [name]: key });
  });
});
