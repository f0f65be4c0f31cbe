// Claims, sessions and the outbox, as docs/reference/matrix.md describes them.
import { beforeEach, describe, expect, it } from "vitest";
import { claimRequest, reachOf } from "../../../../../src/matrix/machine/olm/claims.js";
import { claimMissing } from "../../../../../src/matrix/machine/olm/missing-sessions.js";
import { encryptForDevice, planDirectMessage, queryAddresses } from "../../../../../src/matrix/machine/olm/direct.js";
import { encryptForEach } from "../../../../../src/matrix/machine/olm/encrypt.js";
import { dueMessages, messageRequest, oweMessage } from "../../../../../src/matrix/machine/olm/outbox.js";
import { claimantRecords, ownerRecords } from "../../../../../src/matrix/machine/olm/records.js";
import {
  assignSession,
  chooseSessions,
  noteOwner,
  receiveFrom,
} from "../../../../../src/matrix/machine/olm/sessions.js";
import { restoredRecord } from "../../../../../src/matrix/machine/own-keys/records.js";
import { deleteSessions } from "../../../../../src/device/olm/sessions.js";
import { readMessage } from "../../../../../src/olm/message.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import {
  ALICE,
  askedIn,
  Bench,
  createSession,
  BOB,
  CAROL,
  claimReply,
  deviceOf,
  idsOf,
  known,
  MINUTE,
  namedIn,
  OLM,
} from "./support.js";
import { START, targetOf, userOf, writerOf } from "./support.js";

const EVENT = { type: "org.example.test", content: { a: 1 } };
let bench, phone;
beforeEach(async () => void ([bench, phone] = [await Bench.open(), deviceOf()]));

const sessionIds = () => bench.device.getSessionIdsForDevice(phone.curve25519);
const begin = async (device = phone) => (await bench.inTx(createSession, device, phone.oneTimeKey()), sessionIds());
const choiceFor = async (device = phone) => (await bench.inTx(chooseSessions, [device]))[0];

describe("a session", () => {
  let copycat;
  beforeEach(() => void (copycat = { curve25519: phone.curve25519, ed25519: "another" }));

  it("is for the device that signed its one-time key, until the key's holder writes", async () => {
    const [second, first] = (await begin(), await begin(copycat));
    expect([await choiceFor(), await choiceFor(copycat)]).toMatchObject([
      { sessionId: first, isUnowned: false },
      { sessionId: second, isUnowned: false },
    ]);
    const [third] = await begin(copycat);
    await bench.inTx(noteOwner, phone, second);
    expect([await sessionIds(), await choiceFor(copycat)]).toEqual([[second, first], "impostor"]);
    expect(await choiceFor()).toMatchObject({ sessionId: second, isUnowned: false });
    await bench.inTx(assignSession, copycat, third);
    expect(await bench.get(claimantRecords, phone.curve25519)).toBeUndefined();
    const versions = await bench.versions();
    await bench.inTx(noteOwner, phone, first);
    expect(await bench.versions()).toEqual(versions);
  });

  it("that nobody has claimed goes to the first device that is sent on it", async () => {
    await bench.device.createOutboundSession(phone.curve25519, phone.oneTimeKey());
    expect(await choiceFor()).toMatchObject({ isUnowned: true });
    const { sent, failed } = await bench.step(encryptForEach, [targetOf(phone)], EVENT);
    expect([sent.length, failed, await choiceFor(copycat)]).toEqual([1, [], "none"]);
  });

  it("that is gone loses its claimant", async () => {
    const [kept, gone] = (await begin(), await begin());
    await bench.inTx(deleteSessions, phone.curve25519, [gone]);
    const [third] = await begin();
    const [fourth] = await begin();
    expect(Object.keys(await bench.get(claimantRecords, phone.curve25519))).toEqual([kept, third, fourth]);
  });

  it.each([
    [3, 33],
    [4, 32],
  ])("pushes out one of that device's own past 32, but not of its %d newest", async (own, expected) => {
    for (let i = 0; i < 32; i++) await begin(i < own ? phone : copycat);
    const before = await sessionIds();
    expect((await begin()).slice(1)).toEqual(before.slice(0, expected - 1));
  });

  it.each([
    [0, "object"],
    [1, "string"],
    [11, "object"],
  ])("is not sent on if the store was found restored after it, unless by a wrong clock: %d", async (later, kind) => {
    await begin();
    await bench.put(restoredRecord, [], { count: 1, time: START + later });
    bench.time += 10;
    expect(typeof (await choiceFor())).toBe(kind);
  });

  it("from before a restore is not revived by a message on it, and a later one is used", async () => {
    const write = await writerOf(bench, phone);
    const receive = (event) =>
      bench.inTx(receiveFrom, phone.curve25519, readMessage(Object.values(event.content.ciphertext)[0]));
    await receive(write());
    await bench.put(restoredRecord, [], { count: 1, time: ++bench.time });
    await receive(write());
    expect(await choiceFor()).toBe("none");
    const later = await writerOf(bench, phone);
    const { sessionId } = await receive(later());
    await begin();
    await receive(later());
    expect(await choiceFor()).toMatchObject({ sessionId });
  });

  it("carries the payload that the specification asks for", async () => {
    await begin();
    const { self } = bench.machine;
    const [{ content }] = (await bench.step(encryptForEach, [targetOf(phone)], EVENT)).sent;
    expect(content).toMatchObject({ algorithm: OLM, sender_key: self.curve25519 });
    expect(JSON.parse(phone.account.createInboundSession(content.ciphertext[phone.curve25519]).plaintext.text)).toEqual(
      {
        ...EVENT,
        ...{ sender: ALICE, sender_device: "OWN", keys: { ed25519: self.ed25519 } },
        ...{ recipient: BOB, recipient_keys: { ed25519: phone.ed25519 } },
        sender_device_keys: expect.objectContaining({ user_id: ALICE, device_id: "OWN" }),
      },
    );
  });

  it("is refused to an impostor, and missing for a device that has none", async () => {
    await bench.put(ownerRecords, [phone.curve25519], phone.ed25519);
    expect(await rejectionCode(begin(copycat))).toBe("IDENTITY_KEY_MISMATCH");
    const targets = [{ ...targetOf(phone), ...copycat }, targetOf(phone)];
    const { failed } = await bench.step(encryptForEach, targets, EVENT);
    expect(failed.map(({ code }) => code)).toEqual(["IDENTITY_KEY_MISMATCH", "NO_ONE_TIME_KEY"]);
    expect(await bench.inTx(reachOf, targets)).toEqual({
      reachable: [targets[1]],
      sessionless: new Set([targets[1]]),
      unreachable: [{ target: targets[0], code: "IDENTITY_KEY_MISMATCH" }],
    });
  });
});

describe("a claim", () => {
  it("leaves a device that had no key alone for a minute, unless it gains a session", async () => {
    const [tablet, faults, calls] = [deviceOf("TABLET"), new Map(), []];
    await bench.list([phone.keys, tablet.keys]);
    const note = async (tx, ...lists) => void calls.push(lists.map(idsOf));
    const request = claimRequest(
      bench.machine,
      [tablet, phone].map((device) => targetOf(device)),
      { faults, onOutcome: note, onKeyless: note },
    );
    expect(request).toMatchObject({
      kind: "keys-claim",
      method: "POST",
      endpoint: "keys/claim",
      blame: { isSuspect: false },
    });
    expect(request.blame.probe.body).toEqual({ one_time_keys: {} });
    await request.failed();
    await request.succeeded(claimReply(tablet));
    expect(calls).toEqual([[["TABLET", "PHONE"], []], [["TABLET", "PHONE"], ["TABLET"]], [["PHONE"]]]);
    expect([...faults]).toEqual([[JSON.stringify([BOB, "PHONE"]), "NO_ONE_TIME_KEY"]]);

    const missing = async () => (await bench.step(claimMissing, [await bench.user()])).map(namedIn);
    bench.time += MINUTE - 1;
    expect(await missing()).toEqual([]);
    bench.time++;
    expect(await missing()).toEqual([["PHONE"]]);
    await begin();
    expect((await bench.inTx(reachOf, [targetOf(phone, { claimFailedAt: bench.time })])).unreachable).toEqual([]);
  });

  it("is for listed devices, but for this one", async () => {
    const devices = (userId, ...ids) =>
      userOf({ userId, devices: ids.map((id) => targetOf(deviceOf(id), { listed: id !== "GONE" })) });
    const [request] = await bench.step(claimMissing, [devices(ALICE, "OWN", "LAPTOP"), devices(BOB, "OWN", "GONE")]);
    expect(request.body.one_time_keys).toEqual({
      [ALICE]: { LAPTOP: "signed_curve25519" },
      [BOB]: { OWN: "signed_curve25519" },
    });
    await request.failed();
  });
});

describe("an event of the application's", () => {
  it("causes a query for an address that a current list lacks, and no second one after a failure", async () => {
    await bench.list([], {}, ALICE);
    await bench.list([phone.keys]);
    const asked = async (deviceId) => askedIn(await queryAddresses(bench.machine, [{ userId: BOB, deviceId }]));
    expect([await asked("PHONE"), await asked("NEW"), await bench.owed("device-list")]).toEqual([[], [[BOB]], []]);
    await (await bench.query()).succeeded({ failures: { test: {} } });
    expect(await asked("NEW")).toEqual([]);
  });

  it("goes only to the devices named, and notes each that is left out", async () => {
    const [tablet, keyless, carol] = [deviceOf("TABLET"), deviceOf("KEYLESS"), deviceOf("C", CAROL)];
    await bench.list([phone.keys, tablet.keys, keyless.keys, deviceOf("OTHER").keys]);
    await bench.list([carol.keys], {}, CAROL);
    await begin();
    const faults = new Map();
    const addresses = [phone, tablet, keyless, carol, { userId: BOB, deviceId: "NONE" }];
    const [claim, send] = await planDirectMessage(bench.machine, addresses, EVENT, faults);
    const [claiming] = await claim();
    expect(namedIn(claiming)).toEqual(["TABLET", "KEYLESS", "C"]);
    await claiming.succeeded(claimReply(tablet, carol));
    const [request] = await send();
    const { txnId } = request.event;
    expect(request).toMatchObject({ kind: "to-device", method: "PUT", event: { type: "m.room.encrypted" } });
    expect([namedIn(request), request.blame.probe.endpoint]).toEqual([
      ["PHONE", "TABLET", "C"],
      `sendToDevice/m.room.encrypted/${txnId}-probe`,
    ]);
    const halves = await request.blame.refused();
    expect([halves.map(namedIn), await halves[1].blame.refused()]).toEqual([[["PHONE", "TABLET"], ["C"]], []]);
    expect(Array.from(faults, ([address, code]) => `${JSON.parse(address)[1]} ${code}`).sort()).toEqual([
      "C REQUEST_REFUSED",
      "KEYLESS NO_ONE_TIME_KEY",
      "NONE UNKNOWN_DEVICE",
    ]);
  });

  it("needs no claim for a device with a session, and makes no request if that has gone", async () => {
    await bench.list([phone.keys]);
    const ids = await begin();
    const faults = new Map();
    const [send, ...others] = await planDirectMessage(bench.machine, [phone], EVENT, faults);
    await bench.inTx(deleteSessions, phone.curve25519, ids);
    expect([others, await send(), [...faults.values()]]).toEqual([[], [], ["NO_ONE_TIME_KEY"]]);
  });

  it("is encrypted for one device only if the strategy allows it and there is a session", async () => {
    await bench.list([deviceOf("OTHER").keys, phone.keys]);
    const encrypt = (strategy, deviceId = "PHONE") =>
      bench.step(encryptForDevice, { userId: BOB, deviceId }, EVENT, strategy);
    expect(await rejectionCode(encrypt("all"))).toBe("NO_ONE_TIME_KEY");
    await begin();
    expect(Object.keys((await encrypt("all")).ciphertext)).toEqual([phone.curve25519]);
    expect(await rejectionCode(encrypt("all", "NONE"))).toBe("UNKNOWN_DEVICE");
    expect(await rejectionCode(encrypt("verified"))).toBe("KEY_WITHHELD");
    await bench.edit(ALICE, { masterKey: "key", trust: { verifiedMasterKey: "key" } });
    expect(await rejectionCode(encrypt("cross-signed"))).toBe("KEY_WITHHELD");
  });
});

describe("the outbox", () => {
  const to = (...userIds) => Object.fromEntries(userIds.map((userId) => [userId, { A: {} }]));
  const owe = (messages, id, type = "t") => bench.inTx(oweMessage, { type, messages }, id);
  const left = async () => (await bench.owed("to-device")).map(({ userIds }) => userIds);

  it("sends a message under one transaction id, and suspects it alone after three failures", async () => {
    const { txnId } = (await owe(to(BOB))).data;
    for (let attempts = 0; attempts < 4; attempts++) {
      const [request] = await dueMessages(bench.machine);
      expect(request).toMatchObject({ kind: "to-device", method: "PUT", endpoint: `sendToDevice/t/${txnId}` });
      expect(request.event).toEqual({ type: "t", txnId });
      const probe = { endpoint: `sendToDevice/t/${txnId}-probe-${attempts}` };
      expect(request.blame).toMatchObject({ isSuspect: attempts === 3, probe });
      await request.failed();
      bench.time += 1000;
    }
  });

  it("keeps the order in which messages were made", async () => {
    for (const type of ["a", "b", "c", "d", "e", "f"]) {
      await owe(to(BOB), undefined, type);
      if (type === "c") bench.time++;
    }
    expect((await dueMessages(bench.machine)).map(({ event }) => event.type).join("")).toBe("abcdef");
  });

  it("settles a message part by part, and reports each refused user once", async () => {
    const request = messageRequest(bench.machine, await owe(to(BOB, CAROL)));
    const [bobs, carols] = await request.blame.refused();
    expect([bobs.body.messages, carols.event.txnId === bobs.event.txnId, bench.warnings()]).toEqual([
      to(BOB),
      false,
      [],
    ]);
    for (const expected of [[{ code: "REQUEST_REFUSED", userIds: [CAROL] }], []]) {
      await carols.blame.refused();
      expect(bench.warnings()).toMatchObject(expected);
    }
    await bobs.succeeded({});
    expect(await left()).toEqual([[CAROL]]);
    await carols.succeeded({});
    await carols.succeeded({});
    await carols.blame.refused();
    expect([await left(), bench.warnings()]).toEqual([[], []]);
  });

  it("does not let a reply settle a later message of the same id", async () => {
    const request = messageRequest(bench.machine, await owe(to(BOB), "id"));
    const later = messageRequest(bench.machine, await owe(to(BOB), "id"));
    await request.succeeded({});
    expect(await left()).toEqual([[BOB]]);
    await later.succeeded({});
    expect(await left()).toEqual([]);
  });

  it("leaves a blocked device out of what is encrypted, and still tells it why", async () => {
    await bench.edit(BOB, { devices: [known("A")], trust: { marks: [{ deviceId: "A", trust: "blocked" }] } });
    for (const type of ["m.room.encrypted", "m.room_key.withheld"]) await owe(to(BOB), undefined, type);
    expect((await dueMessages(bench.machine)).map(namedIn)).toEqual([[], ["A"]]);
  });
});
