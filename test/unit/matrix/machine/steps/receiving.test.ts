// The checks of the specification's "Validation of incoming decrypted events", and the limits of
// docs/reference/matrix.md.
import { beforeEach, describe, expect, it } from "vitest";
import { OlmError } from "../../../../../src/errors.js";
import { markOutdated } from "../../../../../src/matrix/machine/devices/lists.js";
import { readOlmEvent, readPayload } from "../../../../../src/matrix/machine/olm/receiving/payload.js";
import { receiveToDevice } from "../../../../../src/matrix/machine/olm/receiving/receive.js";
import { waitingIndexRecord } from "../../../../../src/matrix/machine/olm/records.js";
import { isTrustedEnough } from "../../../../../src/matrix/machine/olm/receiving/required-trust.js";
import { releaseWaiting, tryToWait, waitingEvents } from "../../../../../src/matrix/machine/olm/receiving/waiting.js";
import { quotaLeft, spendQuota } from "../../../../../src/matrix/machine/quotas.js";
import { withheldCodeFor } from "../../../../../src/matrix/machine/rooms/withheld.js";
import { worded } from "../../../../support/errors.mjs";
import { refusalOf, rejectionCode } from "../../../../support/matrix/rejection.js";
import { ALICE, Bench, BOB, CAROL, DAY, deviceOf, known, many, MEGOLM, olmEventOf, ROOM } from "./support.js";
import { userOf, writerOf } from "./support.js";

describe("an Olm event", () => {
  let self, phone;
  beforeEach(() => void ([self, phone] = [deviceOf("OWN", ALICE), deviceOf()]));

  it("holds a message of type 0 or 1, up to 1 MiB, for our key", () => {
    const read =
      (message, to = self) =>
      () =>
        readOlmEvent(olmEventOf(phone, to, message), self);
    const body = Buffer.alloc(2 ** 20)
      .toString("base64")
      .replace(/=+$/, "");
    expect(read({ type: 0, body })().message.body).toHaveLength(body.length);
    expect(refusalOf(read({ type: 0, body: `${body}A` }))).toMatch(/^EVENT_TOO_LARGE/);
    expect(refusalOf(read({ type: 2, body: "" }))).toMatch(/^BAD_EVENT.*\.type" must be 0 or 1/);
    expect(refusalOf(read(undefined, phone))).toMatch(/^RECIPIENT_MISMATCH/);
  });

  const read = (changes, devices = []) => {
    const payload = { type: "t", content: {}, sender: BOB, keys: { ed25519: phone.ed25519 }, recipient: ALICE };
    const text = JSON.stringify({ ...payload, recipient_keys: { ed25519: self.ed25519 }, ...changes });
    return readPayload(text, { sender: BOB, senderKey: phone.curve25519 }, self, { devices });
  };
  const attached = (keys) => ({ sender_device_keys: phone.sign({ ...phone.keys, ...keys }) });

  it("may come from a new device, or from a known one whose key another also lists", async () => {
    const { ed25519, curve25519 } = phone;
    expect(await read({ sender_device_keys: null }, [known("OTHER")])).toMatchObject({ ed25519, attached: undefined });
    const devices = [known("COPY", { curve25519 }), known("PHONE", { ed25519, curve25519 })];
    expect((await read(attached(), devices)).attached).toEqual({ userId: BOB, deviceId: "PHONE", ed25519, curve25519 });
  });

  it.each([
    ["another sender", "SENDER_MISMATCH", () => read({ sender: CAROL })],
    ["another recipient", "RECIPIENT_MISMATCH", () => read({ recipient: CAROL })],
    ["another recipient's key", "RECIPIENT_MISMATCH", () => read({ recipient_keys: { ed25519: phone.ed25519 } })],
    ["a known Ed25519 key alone", "SENDER_MISMATCH", () => read({}, [known("A", { ed25519: phone.ed25519 })])],
    ["a known Curve25519 key alone", "SENDER_MISMATCH", () => read({}, [known("A", { curve25519: phone.curve25519 })])],
    [
      "another user's device keys",
      "SENDER_MISMATCH",
      () => read({ sender_device_keys: deviceOf("PHONE", CAROL, {}, phone.account).keys }),
    ],
    [
      "device keys with another Ed25519 key",
      "SENDER_MISMATCH",
      () => read({ ...attached(), keys: { ed25519: self.ed25519 } }),
    ],
    [
      "device keys with another Curve25519 key",
      "SENDER_MISMATCH",
      () => read(attached({ keys: { ...phone.keys.keys, "curve25519:PHONE": self.curve25519 } })),
    ],
    ["device keys that are not signed", "BAD_SIGNATURE", () => read({ sender_device_keys: { ...phone.keys, a: 1 } })],
    ["device keys that are malformed", "BAD_EVENT", () => read({ sender_device_keys: {} })],
    ["a known device's id", "DEVICE_KEYS_CHANGED", () => read(attached(), [known("OTHER"), known("PHONE")])],
    ["no type", "BAD_EVENT", () => read({ type: 1 })],
  ])("is refused if its payload has %s", async (_, code, work) => {
    expect(await rejectionCode(work())).toBe(code);
  });
});

describe("the events of a sync", () => {
  let bench, phone, seen, verdict;
  beforeEach(async () => {
    [seen, verdict] = [[], false];
    const onToDevice = async (machine, tx, event) => (seen.push(event), verdict);
    [bench, phone] = [await Bench.open({ subjects: [{ onToDevice }] }), deviceOf()];
  });
  const receive = (...events) => bench.step(receiveToDevice, events);
  const outcomeOf = async (event) => (await receive(event)).outcomes[0];
  const faultOf = async (event) => worded((await outcomeOf(event)).error).code;
  const plain = { type: "t", sender: BOB, content: { a: 1 } };

  it("reach the subjects in the clear only if they are well formed", async () => {
    const deep = many(100, String).reduce((inner) => ({ inner }), {});
    const events = [{ type: 1 }, { sender: "" }, { content: [] }, { content: deep }, {}].map((change) => ({
      ...plain,
      ...change,
    }));
    expect(await receive(...events)).toEqual({
      released: [],
      outcomes: events.map((event) => ({ kind: "plain", event })),
    });
    expect(seen).toEqual([plain]);
    verdict = new OlmError("BAD_EVENT", "refused");
    expect(await outcomeOf(plain)).toEqual({ kind: "plain", event: plain, refusal: verdict });
    expect(await faultOf({ ...plain, type: "m.room_key" })).toBe("BAD_EVENT");
  });

  it("write nothing if there are none", async () => {
    const versions = await bench.versions();
    await receive();
    expect(await bench.versions()).toEqual(versions);
  });

  it("keep no content of one that a subject takes, and a dummy counts as a new session", async () => {
    const write = await writerOf(bench, phone);
    const resets = async () => (await bench.user()).devices[0].resets;
    await bench.list([phone.keys]);
    const content = { secret: 1 };
    expect((await outcomeOf(write({ content }))).receipt).toEqual({
      type: "org.example.test",
      content,
      ed25519: phone.ed25519,
    });
    verdict = true;
    const consumed = { type: "m.dummy", content: {}, ed25519: phone.ed25519 };
    expect((await outcomeOf(write({ content, sender_device_keys: phone.keys }))).receipt).toEqual(consumed);
    expect([seen.map(({ olm }) => olm.hasAttachedKeys), await resets()]).toEqual([[false, true], 0]);
    expect((await outcomeOf(write({ type: "m.dummy", content }))).receipt).toEqual(consumed);
    expect([seen.length, await resets()]).toEqual([2, 1]);
  });

  it("are refused from a dehydrated device, from one that a current list lacks, and past the quota", async () => {
    const write = await writerOf(bench, phone);
    await bench.list([]);
    expect(await faultOf(write())).toBe("UNKNOWN_DEVICE");
    const dry = deviceOf("PHONE", BOB, { dehydrated: true }, phone.account);
    expect(worded((await outcomeOf(write({ sender_device_keys: dry.keys }))).error).reason).toBe("dehydrated");
    const roomKey = { algorithm: "other", room_id: ROOM, session_id: "id", session_key: "key" };
    expect(await faultOf(write({ type: "m.room_key", content: roomKey }))).toBe("UNSUPPORTED_ALGORITHM");
    expect(await faultOf(write({ type: "m.room_key", content: {} }))).toBe("BAD_EVENT");
    await bench.inTx(spendQuota, BOB, "events", 19_996);
    expect(await faultOf(write({ sender_device_keys: phone.keys }))).toBe("LIMIT_EXCEEDED");
  });

  it("are tried on one session alone, if far ahead, once twenty of their sender's have not decrypted", async () => {
    await bench.list([phone.keys]);
    const sessions = [];
    for (let i = 0; i < 2; i++) {
      const id = await bench.device.createOutboundSession(phone.curve25519, phone.oneTimeKey());
      sessions.push(
        phone.account.createInboundSession(await bench.device.encryptMessage(phone.curve25519, id, "")).session,
      );
    }
    const message = many(1001, () => sessions[0].encrypt("not JSON")).at(-1);
    await bench.inTx(spendQuota, BOB, "undecryptable", 19);
    expect(await faultOf(olmEventOf(phone, bench.machine.self, message))).toBe("BAD_EVENT");
    await bench.inTx(spendQuota, BOB, "undecryptable");
    expect(await faultOf(olmEventOf(phone, bench.machine.self, message))).toBe("BAD_MESSAGE_MAC");
  });

  it("count against their sender when they do not decrypt", async () => {
    await outcomeOf(olmEventOf(phone, bench.machine.self));
    expect(await bench.inTx(quotaLeft, BOB, "undecryptable")).toBe(19);
  });

  it.each([false, true])(
    "wait for their sender's list, and come again after a restart unless taken: %s",
    async (isTaken) => {
      const event = (await writerOf(bench, phone))();
      expect(await outcomeOf({ ...event, extra: 1 })).toMatchObject({ kind: "waiting" });
      await bench.list([phone.keys]);
      verdict = isTaken;
      expect((await receive()).released).toEqual([
        expect.objectContaining({ kind: "decrypted", repeated: false, event }),
      ]);
      expect(seen).toMatchObject([{ olm: { hasAttachedKeys: false } }]);
      bench = await Bench.open({ store: bench.store });
      expect((await receive()).released).toMatchObject(isTaken ? [] : [{ repeated: true }]);
    },
  );

  describe("that say a key is withheld", () => {
    const notice = { algorithm: MEGOLM, code: "m.unverified", room_id: ROOM, session_id: "id", sender_key: "key" };
    const take = (changes) => receive({ type: "m.room_key.withheld", sender: BOB, content: { ...notice, ...changes } });
    const codeFor = (facts) =>
      bench.inTx(withheldCodeFor, { roomId: ROOM, sessionId: "id", sender: BOB, senderKey: "key", ...facts });

    it("are announced, and speak for that key alone", async () => {
      await take();
      const change = { type: "key-withheld", roomId: ROOM, sessionId: "id", sender: BOB, code: "m.unverified" };
      expect(bench.told("key-withheld")).toEqual([change]);
      expect([await codeFor(), await codeFor({ sessionId: "other" }), await codeFor({ sender: CAROL })]).toEqual([
        "m.unverified",
        undefined,
        undefined,
      ]);
    });

    it("speak for all of a device's keys with m.no_olm", async () => {
      await take({ code: "m.no_olm" });
      expect([await codeFor({ sessionId: "other" }), await codeFor({ senderKey: undefined })]).toEqual([
        "m.no_olm",
        undefined,
      ]);
    });

    it.each([
      { algorithm: "other" },
      { code: ["m.unverified"] },
      { code: "<b>bold" },
      { code: "bold<b>" },
      { room_id: 1 },
      { session_id: "" },
      { code: "m.no_olm", sender_key: 1 },
    ])("are not stored with %j", async (changes) => {
      const versions = await bench.versions();
      await take(changes);
      expect(await bench.versions()).toEqual(versions);
    });
  });
});

describe("waiting events", () => {
  let bench;
  beforeEach(async () => void (bench = await Bench.open()));
  const itemOf = (senderKey, content = {}) => ({
    senderKey,
    receipt: { type: "t", content, ed25519: "ed" },
    event: {},
  });
  const wait = async (item, userId = BOB) => bench.step(tryToWait, await bench.user(userId), item);
  const held = async () =>
    (await bench.transact((tx) => waitingEvents.get(tx, BOB)))?.data.map(({ senderKey }) => senderKey);
  async function release(isDelivered = false) {
    const released = [];
    await bench.step(releaseWaiting, async (userId, { senderKey }) => (released.push(senderKey), isDelivered));
    return released;
  }

  it("are none if the list is current, or the face does not ask", async () => {
    await bench.list([]);
    expect(await wait(itemOf("a"))).toBe(false);
    bench = await Bench.open({ policy: { asksAboutSenders: false } });
    expect(await wait(itemOf("a"))).toBe(false);
  });

  it("are 50 for a user", async () => {
    const results = [];
    for (let i = 0; i < 51; i++) results.push(await wait(itemOf("")));
    expect([results.indexOf(false), await bench.get(waitingIndexRecord)]).toEqual([50, [BOB]]);
    expect(await bench.owed("waiting-events")).toMatchObject([{ userIds: [BOB] }]);
  });

  it("are 512 kB for a user", async () => {
    const spare = 512 * 1024 - JSON.stringify([{ ...itemOf(""), wasReleased: false }]).length;
    expect([await wait(itemOf("x".repeat(spare + 1))), await wait(itemOf("x".repeat(spare)))]).toEqual([false, true]);
  });

  it("are of 1,000 users", async () => {
    await bench.put(waitingIndexRecord, [], many(999, String));
    expect([await wait(itemOf("a")), await wait(itemOf("b"), CAROL), await wait(itemOf("c"))]).toEqual([
      true,
      false,
      true,
    ]);
  });

  it("go once their own device is listed, and the rest after a day", async () => {
    for (const name of ["HERE", "GONE", "NEW"]) await wait(itemOf(`curve ${name}`));
    const versions = await bench.versions();
    expect([await release(), await bench.versions()]).toEqual([[], versions]);
    await bench.edit(BOB, { devices: [known("HERE"), known("GONE", { listed: false })] });
    bench.time += DAY - 1;
    expect([await release(), await held()]).toEqual([["curve HERE"], ["curve GONE", "curve NEW"]]);
    bench.time++;
    expect([await release(), await held(), await bench.get(waitingIndexRecord)]).toEqual([
      ["curve GONE", "curve NEW"],
      undefined,
      [],
    ]);
  });

  it("are kept after their delivery until the next sync, and then only the undelivered", async () => {
    for (const name of ["NEW", "HERE"]) await wait(itemOf(`curve ${name}`));
    await bench.edit(BOB, { devices: [known("HERE")] });
    expect([await release(true), await held()]).toEqual([["curve HERE"], ["curve NEW", "curve HERE"]]);
    expect([await release(true), await held()]).toEqual([[], ["curve NEW"]]);
    await bench.list([]);
    expect(await release(true)).toEqual(["curve NEW"]);
    await bench.step(markOutdated, [BOB], "wait");
    bench = await Bench.open({ store: bench.store });
    expect(await release(true)).toEqual(["curve NEW"]);
  });
});

describe("an application that listens only to signed devices", () => {
  const hears = (type, verification, signedBy) =>
    isTrustedEnough(userOf({ masterKey: "key", verification }), known("A", { signedBy }), type);

  it("hears those, unless their user's verification is broken", () => {
    expect(["unverified", "verified", "broken"].map((state) => hears("t", state, "key"))).toEqual([true, true, false]);
    expect([hears("t", "verified"), hears("m.secret.send", "verified")]).toEqual([false, false]);
  });

  it.each(["m.room_key", "m.room_key.withheld", "m.room_key_request", "m.secret.request", "m.key.verification.start"])(
    "hears %s from any",
    (type) => expect(hears(type, "unverified")).toBe(true),
  );
});
