// Attacks that were published against other Matrix clients, where no test of a single feature tries them.
import { createCrossSigningKeys } from "olm-ts/matrix";
import { describe, expect, test } from "vitest";
import { codesOf, looseKey, network, Peer, sessionOf, skippedCodes } from "../support.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { text } from "../../../../support/matrix/accounts.js";
import { olmTargets } from "./support.js";

describe("a room key that is sent again (CVE-2021-40823)", () => {
  test("opens nothing from before the device first had it", async () => {
    const { alice, bob } = await network(["alice", "bob"]);
    const early = await alice.say("before Bob joined", []);
    await bob.read(await alice.say("welcome", [bob]));
    await alice.receive(await bob.olmEvent(alice, { type: "m.dummy" }));
    olmTargets(alice);
    const late = await alice.say("again", [bob]);
    expect([olmTargets(alice), sessionOf(late)]).toEqual([["DEVICE"], sessionOf(early)]);
    expect(await rejectionCode(bob.read(early))).toBe("UNKNOWN_MESSAGE_INDEX");
  });

  test("does not go to other keys under the id of a device that had it", async () => {
    const { alice, bob } = await network(["alice", "bob"]);
    const { bob: impostor } = await network(["bob"]);
    await alice.say("for Bob", [bob]);
    alice.showDevices(bob.userId, { DEVICE: impostor.deviceKeys });
    await alice.devicesOf(bob);
    await alice.receive(impostor.junkFor(alice));
    olmTargets(alice);
    await alice.crypto.flush();
    await alice.say("again", [bob]);
    expect([olmTargets(alice), skippedCodes(alice)]).toEqual([[], ["DEVICE_KEYS_CHANGED"]]);
  });
});

test("a device that the server adds to a user is announced, and gets no key under cross-signed", async () => {
  const { server, alice, bob } = await network(["alice", "bob"]);
  for (const peer of [alice, bob]) await peer.crypto.crossSign(createCrossSigningKeys());
  await alice.devicesOf(bob);
  alice.told("devices");
  const planted = await Peer.open(server, bob.userId, { deviceId: "PLANTED" });
  await alice.devicesOf(bob);
  expect(alice.told("devices")).toEqual([{ type: "devices", userIds: [bob.userId] }]);
  const event = await alice.say("secret", [bob], { strategy: "cross-signed" });
  expect([(await bob.read(event)).content, await rejectionCode(planted.read(event))]).toEqual([
    text("secret"),
    "UNKNOWN_SESSION",
  ]);
});

test("the trust of a key that has been used passes to no other sender (CVE-2025-48937)", async () => {
  const { alice, bob, carol } = await network(["alice", "bob", "carol"]);
  for (const peer of [bob, carol]) await peer.crypto.crossSign(createCrossSigningKeys());
  await alice.devicesOf(carol);
  const [first, second] = [await bob.say("one", [alice]), await bob.say("two", [alice])];
  expect(await alice.read(first)).toMatchObject({ trust: "cross-signed" });
  expect(await rejectionCode(alice.read({ ...second, sender: carol.userId }))).toBe("SENDER_MISMATCH");
});

test("sender_device_keys with the right keys and signature cannot name another user (CVE-2026-45056)", async () => {
  const { alice, bob, carol } = await network(["alice", "bob", "carol"]);
  const asCarol = { device: bob.device, deviceId: bob.deviceId, userId: carol.userId };
  const sender_device_keys = await bob.sign.call(asCarol, { ...bob.deviceKeys, user_id: carol.userId });
  const { content, event } = looseKey();
  const result = await alice.receive(await bob.olmEvent(alice, { type: "m.room_key", content, sender_device_keys }));
  expect([codesOf(result), await rejectionCode(alice.decrypt(event(carol.userId)))]).toEqual([
    ["SENDER_MISMATCH"],
    "UNKNOWN_SESSION",
  ]);
});

test("an unencrypted edit never comes out of decryptRoomEvent (CVE-2026-45057)", async () => {
  const { alice, bob } = await network(["alice", "bob"]);
  const original = await bob.say("true", [alice]);
  const relation = { rel_type: "m.replace", event_id: original.event_id };
  const change = { "m.new_content": text("forged"), "m.relates_to": relation };
  const edit = { ...original, event_id: "$edit", type: "m.room.message", content: { ...text("* forged"), ...change } };
  expect(await rejectionCode(alice.read(edit))).toMatch(/^(BAD_EVENT|UNSUPPORTED_ALGORITHM)$/);

  const unsigned = { "m.relations": { "m.replace": edit } };
  const read = await alice.read({ ...original, content: { ...original.content, ...change }, unsigned });
  expect([read.content, JSON.stringify(read).includes("forged")]).toEqual([text("true"), false]);
});

test("a user without an identity is an ordinary recipient, or one who is left out (GHSA-45pr-7vv7-f64m)", async () => {
  const { alice, bob } = await network(["alice", "bob"]);
  await alice.crypto.crossSign(createCrossSigningKeys());
  expect(await alice.crypto.sendToDevice([bob], "org.example.ping", {})).toEqual({ skipped: [] });
  const event = await alice.say("secret", [bob], { strategy: "cross-signed" });
  expect(skippedCodes(alice)).toEqual(["KEY_WITHHELD"]);
  await expect(bob.read(event)).rejects.toMatchObject({ code: "UNKNOWN_SESSION", reason: "m.unverified" });
});
