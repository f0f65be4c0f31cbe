// Who stands behind a room event: docs/reference/matrix.md, "Trust", and the Rust SDK's trust requirements.
import { OlmError, OutboundGroupSession } from "olm-ts";
import { beforeEach, describe, expect, it } from "vitest";
import { decryptEvent, senderOfEvent } from "../../../../../src/matrix/machine/rooms/decrypt.js";
import { evidenceRecords, senderRecords } from "../../../../../src/matrix/machine/rooms/records.js";
import { takeRoomKey } from "../../../../../src/matrix/machine/rooms/senders.js";
import { putWithheld } from "../../../../../src/matrix/machine/rooms/withheld.js";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { roomEvent } from "../../../../support/matrix/accounts.js";
import { Bench, BOB, CAROL, deviceOf, MEGOLM, ROOM, targetOf } from "./support.js";

let bench, phone, group, sessionKey;
beforeEach(async () => {
  [bench, phone, group] = [await Bench.open(), deviceOf(), OutboundGroupSession.create()];
  sessionKey = group.sessionKey();
});

const write = (from = group) => {
  const ciphertext = from.encrypt(JSON.stringify({ type: "t", content: {}, room_id: ROOM }));
  return roomEvent(BOB, { algorithm: MEGOLM, session_id: from.id, ciphertext });
};
const read = (event = write(), required = "any") =>
  decryptEvent(bench.machine, ROOM, event, { required, readsState: false, mayCarryOthers: () => false });
const copyOf = (event, sender) => roomEvent(sender, event.content);

async function receiveKey(userId = BOB, extra = {}) {
  const content = { algorithm: MEGOLM, room_id: ROOM, session_id: group.id, session_key: sessionKey, ...extra };
  return bench.step(takeRoomKey, await bench.user(userId), phone.curve25519, { content, ed25519: phone.ed25519 });
}
const addKey = (origin, claimed = { ed25519: phone.ed25519 }, from = group, key = sessionKey) =>
  bench.device.addInboundGroupSession(ROOM, phone.curve25519, from.id, key, claimed, { origin });

/** Makes Bob's phone what the level says. */
async function become(level) {
  await bench.edit("@alice:test", {
    masterKey: "ours",
    trust: { verifiedMasterKey: "ours", userSigningKey: "signer" },
  });
  const device = targetOf(phone, { signedBy: level === "unsigned" ? undefined : "key" });
  const trust = { signers: level === "verified" ? ["signer"] : [], wasVerified: level === "broken" };
  await bench.edit(BOB, {
    masterKey: "key",
    pinnedMasterKey: "key",
    devices: level === "unknown" ? [] : [device],
    trust,
  });
}

it("ends the whole step, and not one event's part in it, if the store fails", async () => {
  await receiveKey();
  const failure = new OlmError("STORE_FAILED", "The disk is gone");
  function mayCarryOthers() {
    throw failure;
  }
  const events = [write(), copyOf(write(), CAROL)];
  const readings = events.map((event) => decryptEvent(bench.machine, ROOM, event, { required: "any", mayCarryOthers }));
  expect((await Promise.allSettled(readings)).map(({ reason }) => reason)).toEqual([failure, failure]);
});

describe("what is proved of a key's sender", () => {
  it.each([
    ["unknown", "unsigned", "unsigned", false],
    ["unsigned", "cross-signed", "cross-signed", true],
    ["unsigned", "broken", "broken", true],
    ["broken", "verified", "verified", true],
    ["cross-signed", "verified", "cross-signed", false],
    ["verified", "broken", "verified", false],
    ["cross-signed", "unsigned", "cross-signed", false],
    ["cross-signed", "unknown", "cross-signed", false],
  ])("who was %s and is %s, is %s", async (then, now, level, isAnnounced) => {
    await become(then);
    await receiveKey();
    await become(now);
    bench.told();
    const event = write();
    expect((await read(event)).sender).toMatchObject({
      owner: BOB,
      device: { listed: now !== "unknown" },
      evidence: { level },
    });
    const keys = [{ roomId: ROOM, sessionId: group.id, senderKey: phone.curve25519 }];
    expect(bench.told("room-keys")).toEqual(isAnnounced ? [{ type: "room-keys", keys }] : []);
    expect((await bench.get(evidenceRecords, ROOM, group.id)).level).toBe(level);
    const versions = await bench.versions();
    await read(event);
    expect(await bench.versions()).toEqual(versions);
  });

  it("follows a new master key without an announcement", async () => {
    await become("cross-signed");
    await receiveKey();
    await bench.edit(BOB, { masterKey: "new", devices: [targetOf(phone, { signedBy: "new" })] });
    bench.told();
    expect([(await read()).sender.device.signedBy, bench.changes]).toEqual(["new", []]);
  });

  it.each([
    ["is from a file", "file", undefined],
    ["names no Ed25519 key", "direct", {}],
  ])("is nothing for a key that %s, whatever is stored", async (_, origin, claimed) => {
    await become("verified");
    await bench.put(evidenceRecords, [ROOM, group.id], { userId: BOB, deviceId: "PHONE", level: "verified" });
    await addKey(origin, claimed);
    expect((await read()).sender).toMatchObject({ device: undefined, evidence: { level: "unknown" } });
  });

  it("does not pass to another user, and gains its device where that was not known", async () => {
    await addKey("direct");
    await bench.put(evidenceRecords, [ROOM, group.id], {
      userId: CAROL,
      deviceId: "C",
      signedBy: "key",
      level: "verified",
    });
    expect((await read()).sender).toMatchObject({ device: undefined, evidence: { level: "unknown" } });
    await become("unsigned");
    expect((await read()).sender.evidence).toEqual({ userId: BOB, deviceId: "PHONE", level: "unsigned" });
    await bench.put(evidenceRecords, [ROOM, group.id], { userId: BOB, level: "unsigned" });
    expect((await read()).sender.device.deviceId).toBe("PHONE");
  });

  it("is given for an event without decrypting it", async () => {
    const event = { ...write(), state_key: "" };
    expect(await rejectionCode(senderOfEvent(bench.machine, ROOM, event))).toBe("UNKNOWN_SESSION");
    await become("cross-signed");
    await receiveKey();
    expect(await senderOfEvent(bench.machine, ROOM, event)).toMatchObject({
      ...{ roomId: ROOM, sessionId: group.id, senderKey: phone.curve25519, origin: "direct" },
      sender: { owner: BOB, evidence: { level: "cross-signed" } },
    });
  });
});

describe("the requirement of proof", () => {
  const shortfalls = async () => {
    const of = (required) =>
      read(write(), required).then(
        () => "none",
        ({ reason }) => reason,
      );
    return [await of("proved"), await of("proved-or-legacy")];
  };

  it.each([
    ["unknown", "unknown"],
    ["unsigned", "unsigned"],
    ["broken", "verification-broken"],
    ["cross-signed", "none"],
    ["verified", "none"],
  ])("finds a sender who is %s short by: %s", async (level, reason) => {
    await become(level);
    await receiveKey();
    expect(await shortfalls()).toEqual([reason, reason]);
  });

  it.each([
    ["file", undefined, ["unknown", "none"]],
    ["direct", "unsigned", ["unsigned", "none"]],
    ["direct", "broken", ["verification-broken", "verification-broken"]],
  ])("excuses an old key of the origin %s and the level %s only if asked", async (origin, level, expected) => {
    await addKey(origin);
    if (level)
      await bench.put(evidenceRecords, [ROOM, group.id], { userId: BOB, deviceId: "PHONE", level, legacy: true });
    expect(await shortfalls()).toEqual(expected);
  });
});

describe("a room key that arrives", () => {
  it("is tied to its user, and keeps its mark for shared history", async () => {
    await receiveKey(BOB, { shared_history: true });
    expect([await bench.get(senderRecords, ROOM, group.id), await rejectionCode(receiveKey(CAROL))]).toEqual([
      BOB,
      "SENDER_MISMATCH",
    ]);
    expect((await bench.device.exportRoomKeys().next()).value["org.matrix.msc3061.shared_history"]).toBe(true);
  });

  it("is named as missing or too late, with its sender's reason if there is one", async () => {
    const event = write();
    expect(await rejection(read(event))).toMatchObject({
      code: "UNKNOWN_SESSION",
      message: expect.stringMatching(/not arrived/),
    });
    sessionKey = group.sessionKey();
    await receiveKey();
    expect(await rejection(read(event))).toMatchObject({
      code: "UNKNOWN_MESSAGE_INDEX",
      message: expect.stringMatching(/index/),
    });
    await bench.inTx(putWithheld, { roomId: ROOM, sessionId: group.id }, BOB, "m.unverified");
    expect((await rejection(read(event))).message).toMatch(/withheld \(m.unverified\)/);
    const forged = write();
    forged.content.ciphertext = write(OutboundGroupSession.create()).content.ciphertext;
    expect(await rejection(read(forged))).not.toHaveProperty("reason");
  });
});

describe("replays", () => {
  it.each([
    ["was sent by that user", () => receiveKey()],
    ["is that user's device's", async () => (await become("unsigned"), addKey("direct"))],
  ])("of a key that %s leave no record of the first sender", async (_, arrange) => {
    await arrange();
    const event = write();
    await read(event);
    expect(await rejectionCode(read(copyOf(event, BOB)))).toBe("REPLAYED_MESSAGE");
    expect((await bench.versions()).filter((key) => key.includes("first-sender"))).toEqual([]);
  });

  it("of a key from a file are told apart by message, sender, event id and time", async () => {
    await addKey("file");
    const [first, second] = [write(), write()];
    for (const event of [first, copyOf(second, CAROL), second]) await read(event);
    const copy = copyOf(first, CAROL);
    for (const event of [copy, copy]) await read(event);
    for (const event of [copyOf(first, BOB), { ...copy, event_id: "$other" }, { ...copy, origin_server_ts: 0 }]) {
      expect(await rejectionCode(read(event))).toBe("REPLAYED_MESSAGE");
    }
  });

  it("are not ruled out by a record that is damaged", async () => {
    await addKey("file");
    const event = write();
    await read(event);
    const [{ key, value }] = await bench.store.list("event/", { limit: 1 });
    await bench.store.commit({ conditions: new Map(), writes: new Map([[key, value.subarray(0, -1)]]) });
    expect(await rejectionCode(read(copyOf(event, CAROL)))).toBe("STORE_CORRUPTED");
  });

  it("include a member's copy after the event of the user whose device the file names", async () => {
    await become("unsigned");
    await addKey("file");
    const event = write();
    await read(event);
    expect(await rejectionCode(read(copyOf(event, CAROL)))).toBe("REPLAYED_MESSAGE");
  });
});

it("reads events side by side in one commit, and a damaged record of one spoils no other", async () => {
  const other = OutboundGroupSession.create();
  await receiveKey();
  await addKey("direct", {}, other, other.sessionKey());
  await Promise.all([read(), read(write(other))]);
  const eventVersions = (await bench.versions())
    .filter((key) => key.startsWith("event/"))
    .map((key) => key.split(" ")[1]);
  expect([eventVersions.length, new Set(eventVersions).size]).toEqual([2, 1]);

  await bench.put(senderRecords, [ROOM, group.id], 5);
  const [damaged, sound] = await Promise.allSettled([read(), read(write(other))]);
  expect([damaged.reason.code, sound.status]).toEqual(["STORE_CORRUPTED", "fulfilled"]);
});
