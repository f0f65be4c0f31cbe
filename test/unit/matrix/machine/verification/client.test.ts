// Verification as an application sees it.
import { OlmError } from "olm-ts";
import { describe, expect, it, vi } from "vitest";
import { SasMethod } from "../../../../../src/matrix/machine/verification/methods/sas-method.js";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { MINUTE } from "../../../../support/matrix/verification-pair.mjs";
import { acquaintances, ALICE, BOB, cancelled, keysOf, question, Town, track, YES } from "./people.js";

const ENCRYPTION = { algorithm: "m.megolm.v1.aes-sha2" };
const statesOf = ({ changes }) => [
  ...new Set(changes.flatMap(({ type, state }) => (type === "verification" ? state : []))),
];

async function unhandledDuring(work) {
  const [errors, others] = [[], process.listeners("unhandledRejection")];
  process.removeAllListeners("unhandledRejection").on("unhandledRejection", (error) => errors.push(error));
  try {
    await work();
  } finally {
    process.removeAllListeners("unhandledRejection");
    for (const listener of others) process.on("unhandledRejection", listener);
  }
  return errors;
}

describe("verifying by emoji", () => {
  it.each([true, false])("verifies and signs another user once both confirm, in a room: %s", async (inRoom) => {
    const { town, alice, bob, roomId } = await acquaintances();
    const [ofAlice, ofBob] = [question(), question()];
    const outcomes = await town.verify(alice, bob, { compare: ofAlice, ...(inRoom && { roomId }) }, { compare: ofBob });
    expect(bob.requests).toMatchObject([{ userId: ALICE, deviceId: "A", roomId: inRoom ? roomId : undefined }]);
    const { emoji, decimals } = ofBob.asked;
    expect(ofAlice.asked).toMatchObject({ userId: BOB, deviceId: "B", emoji, decimals, signal: { aborted: false } });
    expect([emoji.length, decimals.length, bob.requests[0].signal.aborted]).toEqual([7, 3, false]);
    ofAlice.answer(true);
    await town.settle();
    expect([outcomes, (await alice.sees(bob)).verified, (await bob.sees(alice)).verified]).toEqual([
      [{}, {}],
      false,
      false,
    ]);
    ofBob.answer(true);
    await town.settle();
    expect(outcomes).toEqual([{ keys: keysOf(bob) }, { keys: keysOf(alice) }]);
    expect([await alice.stateOf(bob), await bob.stateOf(alice), (await alice.sees(bob)).verified]).toEqual([
      "verified",
      "verified",
      true,
    ]);
    expect([statesOf(alice), statesOf(bob)]).toEqual(Array(2).fill(["requested", "running", "done"]));
    expect([ofAlice.asked.signal.aborted, bob.requests[0].signal.aborted, alice.requests, bob.warnings]).toEqual([
      true,
      true,
      [],
      [],
    ]);
  });

  it("cross-signs a new login, which then trusts our identity", async () => {
    const { town, alice } = await acquaintances();
    const [phone, tablet] = [await town.join(ALICE, "PHONE"), await town.join(ALICE, "TABLET")];
    expect(await town.verify(phone, alice)).toEqual([
      { keys: keysOf(alice) },
      { keys: { ...keysOf(phone), masterKey: undefined } },
    ]);
    expect([await phone.stateOf(alice), (await tablet.sees(phone)).trust]).toEqual(["verified", "cross-signed"]);
    expect([
      tablet.requests[0].signal.aborted,
      await tablet.stateOf(alice),
      (await alice.sees(tablet)).verified,
    ]).toEqual([true, "unverified", false]);
    expect(await rejection(tablet.requests[0].accept(YES))).toMatchObject({
      reason: "m.accepted",
      message: expect.stringMatching(/^The other side/),
    });
  });

  it("asks its user once, when there is a code, and takes the question down if the other side cancels", async () => {
    const { town, alice, bob } = await acquaintances();
    const [asked, ofBob] = [[], question()];
    const compare = (prompt) => new Promise(() => asked.push(prompt));
    await town.verify(alice, bob, { compare }, { compare: ofBob });
    ofBob.answer(true);
    await town.settle();
    expect(asked).toMatchObject([{ decimals: ofBob.asked.decimals, signal: { aborted: false } }]);
    bob.requests[0].decline();
    await town.settle();
    expect(asked[0].signal.aborted).toBe(true);
  });

  it.each([
    [{}, []],
    [{ scanQrCode: question() }, ["m.qr_code.scan.v1", "m.reciprocate.v1"]],
  ])("offers only the methods that it has prompts for: %#", async (prompts, more) => {
    const { town, alice } = await acquaintances();
    track(alice.crypto.verify(BOB, { ...YES, ...prompts }));
    await town.settle();
    expect(alice.sent(".request")[0].body.messages[BOB].B.methods).toEqual(["m.sas.v1", ...more]);
  });

  it("finds a device that the server has sent no notice of", async () => {
    const town = new Town();
    const [alice, bob] = [await town.join(ALICE, "A"), await town.join(BOB, "B")];
    await alice.sees(bob);
    const phone = await town.join(BOB, "PHONE");
    expect((await town.verify(alice, phone))[0]).toEqual({ keys: keysOf(phone) });
  });

  it("asks only the device that is named, and never a blocked one", async () => {
    const { town, alice, bob } = await acquaintances();
    const phone = await town.join(BOB, "PHONE");
    expect((await town.verify(alice, phone, { ...YES, deviceId: "PHONE" }))[0].keys.deviceId).toBe("PHONE");
    expect(bob.requests).toEqual([]);
    await alice.crypto.setDeviceTrust(bob, "blocked");
    for (const deviceId of ["B", "NONE"])
      expect(await rejectionCode(alice.crypto.verify(BOB, { ...YES, deviceId }))).toBe("UNKNOWN_DEVICE");
    track(bob.crypto.verify(ALICE, YES));
    await town.settle();
    expect([alice.requests, alice.warnings]).toMatchObject([[], [{ code: "VERIFICATION_REFUSED", userIds: [BOB] }]]);
  });

  it.each([false, "yes", undefined])("takes the answer %j for a mismatch", async (answer) => {
    const { town, alice, bob } = await acquaintances();
    const outcomes = await town.verify(alice, bob, YES, { compare: () => answer });
    expect(outcomes).toEqual([cancelled("m.mismatched_sas"), cancelled("m.mismatched_sas")]);
    expect(outcomes.map(({ error }) => error.message)).toEqual(
      ["The other", "This"].map((side) => `${side} side cancelled the verification: The codes did not match`),
    );
    expect([(await alice.sees(bob)).verified, (await bob.sees(alice)).verified, statesOf(bob).at(-1)]).toEqual([
      false,
      false,
      "cancelled",
    ]);
  });

  it.each([true, false])("reads a room's encrypted events, with the reference inside: %s", async (isInside) => {
    const { town, alice, bob, roomId } = await acquaintances();
    alice.intercept = async (call, forward) => {
      const type = /\/send\/([^/]+)/.exec(call.path)?.[1];
      if (!type) return forward(call);
      const { "m.relates_to": relation, ...bare } = call.body;
      const options = { members: [BOB], encryption: ENCRYPTION };
      const { content } = await alice.crypto.encryptRoomEvent(roomId, type, isInside ? call.body : bare, options);
      return alice.say(roomId, "m.room.encrypted", { ...content, "m.relates_to": relation });
    };
    expect(await town.verify(alice, bob, { ...YES, roomId })).toEqual([{ keys: keysOf(bob) }, { keys: keysOf(alice) }]);
  });

  it("keeps an answer that arrives before the server has confirmed the request", async () => {
    const { town, alice, bob, roomId } = await acquaintances({
      onVerificationRequest: (request) => request.accept(YES),
    });
    const confirmation = question();
    alice.intercept = async (call, forward) => {
      const reply = await forward(call);
      return call.path.includes("m.room.message") ? confirmation().then(() => reply) : reply;
    };
    const outcome = track(alice.crypto.verify(BOB, { ...YES, roomId }));
    await town.settle();
    expect(bob.sent("m.key.verification.ready")).toHaveLength(1);
    confirmation.answer();
    await town.settle();
    expect(outcome).toEqual({ keys: keysOf(bob) });
  });

  it.each([
    ["sliding sync", (roomId, event) => ({ pos: "1", rooms: { [roomId]: { timeline: [event] } } })],
    [
      "an appservice transaction",
      (room_id, event) => ({
        events: [
          { ...event, room_id },
          { ...event, event_id: "$2" },
        ],
      }),
    ],
  ])("takes a request from %s", async (_, syncOf) => {
    const { town, bob, roomId } = await acquaintances();
    const content = { msgtype: "m.key.verification.request", from_device: "A", methods: [], to: BOB };
    await bob.crypto.receiveSync(
      syncOf(roomId, { type: "m.room.message", sender: ALICE, content, event_id: "$1", origin_server_ts: town.now }),
    );
    await bob.crypto.flush();
    expect(bob.requests).toMatchObject([{ userId: ALICE, roomId }]);
  });
});

describe("verifying by QR code", () => {
  const screens = () => {
    const [showQrCode, scanQrCode, confirmScan] = [question(), question(), question()];
    return {
      showQrCode,
      scanQrCode,
      confirmScan,
      shower: { ...YES, showQrCode, confirmScan },
      scanner: { ...YES, scanQrCode },
    };
  };

  it.each([true, false])("goes by the showing user's word: %s", async (word) => {
    const { town, alice, bob, roomId } = await acquaintances();
    const { showQrCode, scanQrCode, confirmScan, shower, scanner } = screens();
    const outcomes = await town.verify(alice, bob, { ...shower, roomId }, scanner);
    expect(alice.sent("m.room.message")[0].body.methods).toEqual(["m.sas.v1", "m.qr_code.show.v1", "m.reciprocate.v1"]);
    expect([confirmScan.asked, showQrCode.asked.signal.aborted]).toEqual([undefined, false]);
    scanQrCode.answer(showQrCode.asked.bytes);
    await town.settle();
    expect([outcomes, showQrCode.asked.signal.aborted, confirmScan.asked.userId]).toEqual([[{}, {}], true, BOB]);
    confirmScan.answer(word);
    await town.settle();
    expect(outcomes).toEqual(
      [bob, alice].map((other) => (word ? { keys: { ...keysOf(other), deviceKey: undefined } } : cancelled("m.user"))),
    );
    expect([await alice.stateOf(bob), await bob.stateOf(alice)]).toEqual(
      Array(2).fill(word ? "verified" : "unverified"),
    );
  });

  it.each([true, false])("cross-signs a new login that shows the code: %s", async (isShowing) => {
    const { town, alice } = await acquaintances();
    const phone = await town.join(ALICE, "PHONE");
    const { showQrCode, scanQrCode, confirmScan, shower, scanner } = screens();
    const outcomes = await town.verify(phone, alice, ...(isShowing ? [shower, scanner] : [scanner, shower]));
    scanQrCode.answer(showQrCode.asked.bytes);
    confirmScan.answer(true);
    await town.settle();
    expect(outcomes).toEqual([
      { keys: { ...keysOf(alice), deviceKey: undefined } },
      { keys: { ...keysOf(phone), masterKey: undefined } },
    ]);
    expect([await phone.stateOf(alice), (await phone.sees(phone)).trust]).toEqual(["verified", "cross-signed"]);
  });

  it.each(["showQrCode", "scanQrCode"])("changes to emoji from %s, and drops a late answer or error", async (name) => {
    const { town, alice, bob } = await acquaintances();
    const prompts = screens();
    const compare = question();
    const outcomes = await town.verify(alice, bob, { ...prompts.shower, compare }, { ...prompts.scanner, compare });
    prompts[name].asked.useEmoji();
    await town.settle();
    prompts.scanQrCode.answer(new Uint8Array(1));
    prompts.showQrCode.answer(Promise.reject(new Error("The window was closed")));
    await town.settle();
    compare.answer(true);
    await town.settle();
    expect(outcomes).toEqual([{ keys: keysOf(bob) }, { keys: keysOf(alice) }]);
  });

  it("uses emoji at once if one user has no identity", async () => {
    const { town, alice, bob } = await acquaintances({ crossSigned: false });
    const [first, second] = [screens(), screens()];
    const outcomes = await town.verify(
      alice,
      bob,
      { ...first.shower, ...first.scanner },
      { ...second.shower, ...second.scanner },
    );
    expect(outcomes).toEqual([{ keys: keysOf(bob) }, { keys: keysOf(alice) }]);
    expect([first, second].flatMap(({ showQrCode, scanQrCode }) => showQrCode.asked ?? scanQrCode.asked ?? [])).toEqual(
      [],
    );
  });

  it("ends if the other side has only a QR code that we cannot check", async () => {
    const { town, alice, bob } = await acquaintances({ crossSigned: false });
    alice.edit = ({ to_device }) => {
      for (const { content } of to_device?.events ?? []) content.methods = ["m.qr_code.show.v1"];
      if (to_device) to_device.events = to_device.events.filter(({ type }) => type.endsWith(".ready"));
    };
    expect((await town.verify(alice, bob, screens().scanner))[0]).toEqual(cancelled("m.unknown_method"));
  });

  it.each([
    [new Uint8Array(90), "BAD_QR_CODE"],
    ["text", "INVALID_ARGUMENT"],
  ])("ends on a scan that is no code: %#", async (scanned, code) => {
    const { town, alice, bob } = await acquaintances();
    const [ours, theirs] = await town.verify(alice, bob, { ...YES, scanQrCode: () => scanned }, screens().shower);
    expect([ours.error.code, theirs]).toEqual([code, cancelled("m.user")]);
  });
});

describe("a verification ends", () => {
  it("when it is declined", async () => {
    const { town, alice } = await acquaintances({ onVerificationRequest: (request) => request.decline() });
    const outcome = track(alice.crypto.verify(BOB, YES));
    await town.settle();
    expect(outcome).toEqual(cancelled("m.user"));
  });

  it("when its signal aborts, or has aborted", async () => {
    const { town, alice, bob } = await acquaintances();
    const stop = new AbortController();
    const [ours, theirs] = await town.verify(alice, bob, { compare: question(), signal: stop.signal });
    stop.abort();
    await town.settle();
    expect([ours.error.code, theirs]).toEqual(["ABORTED", cancelled("m.user")]);
    expect(await rejectionCode(alice.crypto.verify(BOB, { ...YES, signal: stop.signal }))).toBe("ABORTED");
    await alice.crypto.flush();
    expect(alice.sent(".request")).toHaveLength(1);
    const [again, refused] = await town.verify(alice, bob, YES, { ...YES, signal: stop.signal });
    expect([again, refused.error.code, bob.requests.length]).toEqual([cancelled("m.user"), "ABORTED", 2]);
  });

  it("with an error that a move of ours throws", async () => {
    const { town, alice, bob } = await acquaintances();
    const broken = vi.spyOn(SasMethod, "fromOurStart").mockImplementation(() => {
      throw new OlmError("NO_SECURE_RANDOM", "None");
    });
    const outcomes = await town.verify(alice, bob).finally(() => broken.mockRestore());
    expect(outcomes).toMatchObject([cancelled("m.user"), { error: { code: "NO_SECURE_RANDOM" } }]);
  });

  it("with the error of a prompt", async () => {
    const { town, alice, bob } = await acquaintances();
    const error = new Error("No terminal");
    expect(await town.verify(alice, bob, { compare: () => Promise.reject(error) })).toEqual([
      { error },
      cancelled("m.user"),
    ]);
  });

  it("after ten minutes, even if our user then confirms", async () => {
    const { town, alice, bob } = await acquaintances();
    const compare = question();
    const outcomes = await town.verify(alice, bob, { compare });
    town.now += 10 * MINUTE;
    await bob.crypto.flush();
    compare.answer(true);
    await town.settle();
    expect([outcomes, (await alice.sees(bob)).verified]).toEqual([
      [cancelled("m.timeout"), cancelled("m.timeout")],
      false,
    ]);
  });

  it("without an unhandled rejection if the callback returns its promise", async () => {
    const answers = [YES, {}];
    const { town, alice } = await acquaintances({
      onVerificationRequest: (request) => request.accept(answers.shift()),
    });
    const mismatch = async () => {
      track(alice.crypto.verify(BOB, { compare: () => false }));
      await town.settle();
    };
    expect(await unhandledDuring(mismatch)).toEqual([]);
    expect(await unhandledDuring(mismatch)).toMatchObject([{ code: "INVALID_ARGUMENT" }]);
  });

  it("before it is offered, if the cancellation is right behind the request", async () => {
    const { town, alice, bob } = await acquaintances();
    const stop = new AbortController();
    town.people = [alice];
    track(alice.crypto.verify(BOB, { ...YES, signal: stop.signal }));
    await town.settle();
    stop.abort();
    await town.settle();
    await bob.sync();
    expect([bob.requests, statesOf(bob)]).toEqual([[], ["requested", "cancelled"]]);
  });
});

describe("wrong use", () => {
  it.each([
    [undefined, /options/],
    [{}, /compare/],
    [{ ...YES, showQrCode: () => {} }, /confirmScan/],
    [{ ...YES, signal: {} }, /signal/],
    [{ ...YES, deviceId: 1 }, /deviceId/],
    [{ ...YES, roomId: "" }, /roomId/],
    [{ ...YES, roomId: "!r:test", deviceId: "B" }, /roomId/],
    [{ ...YES, roomId: "!r:test" }, /roomId/, ALICE],
  ])("with %j is refused before any request", async (options, message, userId = BOB) => {
    const alice = await new Town().join(ALICE, "A");
    alice.calls = [];
    const error = await rejection(alice.crypto.verify(userId, options));
    expect([error.code, error.message, alice.calls]).toEqual(["INVALID_ARGUMENT", expect.stringMatching(message), []]);
  });

  it("cannot accept a request twice", async () => {
    const { town, alice, bob } = await acquaintances();
    await town.verify(alice, bob);
    expect(await rejectionCode(bob.requests[0].accept(YES))).toBe("INVALID_STATE");
  });
});

describe("a program that has not opted in", () => {
  it("can still ask a device", async () => {
    const { town, alice, bob } = await acquaintances({ onVerificationRequest: undefined });
    expect(await town.verify(bob, alice)).toEqual([{ keys: keysOf(alice) }, { keys: keysOf(bob) }]);
  });

  it("answers nothing, and is handed the events that came over Olm", async () => {
    const { town, alice, bob, roomId } = await acquaintances({ onVerificationRequest: undefined });
    const content = { from_device: "A", methods: ["m.sas.v1"], timestamp: town.now, transaction_id: "t" };
    await alice.crypto.sendToDevice([bob], "m.key.verification.request", content);
    expect((await bob.sync()).events).toMatchObject([{ type: "m.key.verification.request", content }]);
    expect(await town.verify(bob, alice, { ...YES, roomId })).toEqual([{ keys: keysOf(alice) }, { keys: keysOf(bob) }]);
    bob.calls = [];
    track(alice.crypto.verify(BOB, { ...YES, roomId }));
    town.server.deliver(BOB, "B", { type: "m.key.verification.key", sender: ALICE, content });
    await town.settle();
    expect([bob.sent("m.key.verification"), new Set(bob.changes.flatMap(({ flowId }) => flowId ?? [])).size]).toEqual([
      [],
      1,
    ]);
  });
});
