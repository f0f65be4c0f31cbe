// Who gets our room key, and when it is replaced: docs/reference/matrix.md.
import { beforeEach, describe, expect, it } from "vitest";
import { argumentsOf } from "../../../../../src/matrix/formats/fields.js";
import { getUsers } from "../../../../../src/matrix/machine/devices/users.js";
import { encryptOnCurrent } from "../../../../../src/matrix/machine/rooms/encrypt.js";
import { recipientsAmong } from "../../../../../src/matrix/machine/rooms/recipients.js";
import { roomRecords, sharingRecords } from "../../../../../src/matrix/machine/rooms/records.js";
import * as session from "../../../../../src/matrix/machine/rooms/session.js";
import * as settings from "../../../../../src/matrix/machine/rooms/settings.js";
import { planSharing } from "../../../../../src/matrix/machine/rooms/sharing.js";
import { oweWithheldNotices } from "../../../../../src/matrix/machine/rooms/withheld.js";
import { errorOf, worded } from "../../../../support/errors.mjs";
import { refusalOf, rejectionCode } from "../../../../support/matrix/rejection.js";
import {
  ALICE,
  Bench,
  createSession,
  BOB,
  CAROL,
  DAY,
  deviceOf,
  HOUR,
  idsOf,
  known,
  MEGOLM,
  namedIn,
  ROOM,
  userOf,
} from "./support.js";

describe("recipients", () => {
  const machine = { self: { userId: ALICE, deviceId: "OWN" }, policy: { identityChangeStopsSending: true } };
  const withKey = (facts) => userOf({ masterKey: "key", pinnedMasterKey: "key", verification: "verified", ...facts });
  const among = (members, selection, own = withKey({ userId: ALICE })) =>
    recipientsAmong(machine, new Map([[ALICE, own]]), members, selection);
  const problemOf = (...values) => {
    const { code, reason, cause } = worded(errorOf(() => among(...values)));
    return [code, reason, cause];
  };
  const careful = { strategy: "all-unless-verified-user-problem" };

  it("are nobody if a verified user has an unsigned device, but for this one and those that are marked or gone", () => {
    const devices = [
      known("SIGNED", { signedBy: "key" }),
      known("GONE", { listed: false }),
      known("MARKED"),
      known("OWN"),
    ];
    const trust = { marks: [{ deviceId: "MARKED", trust: "ignored" }] };
    const alice = withKey({ userId: ALICE, devices, trust });
    expect(idsOf(among([alice], careful, userOf()).targets)).toEqual(["SIGNED", "MARKED"]);
    const members = [{ ...alice, devices: [...devices, known("NEW")] }, withKey({ devices, trust })];
    const cause = [
      { userId: ALICE, deviceId: "NEW" },
      { userId: BOB, deviceId: "OWN" },
    ];
    expect(problemOf(members, careful)).toEqual(["TRUST_REQUIRED", "unsigned-device", cause]);
    expect(among(members, { strategy: "all" }).targets).toHaveLength(6);
  });

  it("are nobody while a verification is broken, or ours is missing", () => {
    const strict = { strategy: "cross-signed" };
    expect(problemOf([withKey({ verification: "broken" })], strict)).toEqual([
      "TRUST_REQUIRED",
      "verification-broken",
      [BOB],
    ]);
    expect(problemOf([], strict, userOf())).toEqual(["TRUST_REQUIRED", "no-own-identity", [ALICE]]);
  });

  it.each([
    [undefined, "unverified", undefined, []],
    ["all", "unverified", undefined, ["m.unverified"]],
    ["all", "unverified", "key", []],
    ["all", "broken", "key", ["m.unverified"]],
  ])(
    "under %s, with a dehydrated device of a user who is %s, signed by %s, leave out %j",
    (strategy, verification, signedBy, codes) => {
      const user = withKey({
        verification,
        devices: [known("A", { signedBy })],
        trust: { marks: [{ deviceId: "A", dehydrated: true }] },
      });
      expect(among([user], { strategy }).withheld.map(({ code }) => code)).toEqual(codes);
    },
  );

  it("tell a blocked device from one that the application refuses, and from one that is ignored", () => {
    const marks = [
      { deviceId: "A", trust: "blocked" },
      { deviceId: "B", trust: "ignored" },
      { deviceId: "C", trust: "ignored" },
    ];
    const user = userOf({ devices: ["A", "B", "C"].map((id) => known(id)), trust: { marks } });
    expect(among([user], { strategy: "verified", shareWith: (_, { deviceId }) => deviceId !== "B" })).toEqual({
      targets: [{ userId: BOB, ...known("C") }],
      skipped: [{ userId: BOB, deviceId: "A", code: "KEY_WITHHELD" }],
      withheld: [
        { userId: BOB, deviceId: "A", code: "m.blacklisted" },
        { userId: BOB, deviceId: "B", code: "m.unverified" },
      ],
    });
  });

  it.each([
    [0, []],
    [1, [BOB]],
  ])("have 8 MiB of ids, and the user with the most goes first: %d over", (over, dropped) => {
    const bytesOf = (userId, deviceId) => JSON.stringify(JSON.stringify([userId, deviceId])).length;
    // A control character takes seven bytes once it is escaped twice.
    const spare = 8 * 2 ** 20 - bytesOf(CAROL, "A") - bytesOf(BOB, "") + over;
    const deviceId = "\x01".repeat(Math.floor(spare / 7)) + "x".repeat(spare % 7);
    const device = (id, listed = true) => ({ deviceId: id, listed });
    const members = [
      userOf({ devices: [device(deviceId), device("GONE", false)] }),
      userOf({ userId: CAROL, devices: [device("A")] }),
    ];
    expect(among(members, {}).skipped).toEqual(dropped.map((userId) => ({ userId, code: "LIMIT_EXCEEDED" })));
  });
});

describe("a room's settings", () => {
  const STATE = "io.element.msc4362.encrypt_state_events";
  const read = (content) => settings.readSettings(argumentsOf({ algorithm: MEGOLM, ...content }));

  it("are read and written as m.room.encryption has them", () => {
    expect(read({ [STATE]: "yes" })).toEqual({ onlyVerifiedDevices: false, encryptsState: false });
    for (const content of [{}, { rotation_period_msgs: 5, rotation_period_ms: 6, [STATE]: true }]) {
      expect(settings.writeSettings(read(content))).toStrictEqual({ algorithm: MEGOLM, ...content });
    }
    expect(refusalOf(() => read({ algorithm: "other" }))).toMatch(/^UNSUPPORTED_ALGORITHM/);
  });

  it("cannot stretch a key past a week or 10,000 messages, and only ever tighten", () => {
    const loose = read({ rotation_period_msgs: 10_001, rotation_period_ms: 8 * DAY });
    expect(settings.rotationOf(loose)).toEqual({ messages: 10_000, periodMs: 7 * DAY });
    expect(settings.strictest(loose, read({ rotation_period_msgs: 10_002 }))).toEqual(loose);
    const tight = {
      ...read({ rotation_period_msgs: 1, rotation_period_ms: 1, [STATE]: true }),
      onlyVerifiedDevices: true,
    };
    expect([settings.strictest(loose, tight), settings.strictest(tight, loose)]).toEqual([tight, tight]);
  });

  it("are fixed by the first, for a face that cannot tighten them", async () => {
    const [bench, first] = [await Bench.open(), read({})];
    await bench.inTx(settings.pinSettings, ROOM, first);
    const versions = await bench.versions();
    await bench.inTx(settings.pinSettings, ROOM, first);
    await bench.inTx(settings.noteSettings, ROOM, argumentsOf({ algorithm: MEGOLM }));
    for (const change of [
      { rotationMessages: 1 },
      { rotationPeriodMs: 1 },
      { onlyVerifiedDevices: true },
      { encryptsState: true },
    ]) {
      expect(await rejectionCode(bench.inTx(settings.pinSettings, ROOM, { ...first, ...change }))).toBe(
        "INVALID_STATE",
      );
    }
    expect(await bench.versions()).toEqual(versions);
  });
});

describe("our room key", () => {
  const rotation = { messages: 2, periodMs: HOUR };
  const addressOf = (deviceId) => JSON.stringify([BOB, deviceId]);
  let bench, phone;
  beforeEach(async () => {
    [bench, phone] = [await Bench.open(), deviceOf()];
    await bench.list([phone.keys]);
    await bench.inTx(createSession, phone, phone.oneTimeKey());
  });

  /** Plans, and makes the requests of each step. */
  async function share(options, progress = { faults: new Map() }) {
    const audience = { members: [BOB], rotation, claimsKeys: false, sendsWithheldNotices: false, ...options };
    const { steps, ...plan } = await bench.transact(async (tx) => {
      const users = await getUsers(bench.machine, tx, [ALICE, BOB, CAROL]);
      return planSharing(bench.machine, tx, ROOM, users, audience, progress);
    });
    const requests = [];
    for (const step of steps) requests.push(...(await step()));
    return { ...plan, requests };
  }
  const holders = async () => (await bench.get(roomRecords, ROOM)).holders;
  const encrypt = () => bench.inTx(encryptOnCurrent, { roomId: ROOM, payload: "{}", outside: {} }, rotation);

  it("counts as known to a device before it leaves, as delivered afterwards, and is never made twice", async () => {
    const [first] = (await share()).requests;
    expect(await holders()).toEqual({ [addressOf("PHONE")]: -1 });
    const versions = await bench.versions();
    const again = await share();
    expect([again.requests.map(({ body }) => body), again.skipped, await bench.versions()]).toEqual([
      [first.body],
      [],
      versions,
    ]);
    await first.succeeded({});
    expect([(await share()).requests, await holders()]).toEqual([[], { [addressOf("PHONE")]: 0 }]);
    expect((await bench.get(sharingRecords, ROOM)).pending).toEqual([]);
  });

  it("goes again on a new session, and a late reply does not undo that", async () => {
    const [old] = (await share()).requests;
    await bench.edit(BOB, { devices: (await bench.user()).devices.map((device) => ({ ...device, resets: 1 })) });
    const { requests } = await share();
    expect(requests.map(namedIn)).toEqual([["PHONE"], ["PHONE"]]);
    for (const request of [requests[1], old]) await request.succeeded({});
    expect(await holders()).toEqual({ [addressOf("PHONE")]: 1 });
  });

  it("rests for a user whom the server refuses, only once nobody else waits for that message", async () => {
    const carol = deviceOf("C", CAROL);
    await bench.list([carol.keys], {}, CAROL);
    await bench.inTx(createSession, carol, carol.oneTimeKey());
    const members = [BOB, CAROL];
    const [bobs, carols] = await (await share({ members })).requests[0].blame.refused();
    await bobs.blame.refused();
    expect(await share({ members })).toMatchObject({ requests: [{}], skipped: [] });
    await carols.succeeded({});
    expect(await share({ members })).toMatchObject({
      requests: [],
      skipped: [{ userId: BOB, code: "REQUEST_REFUSED" }],
    });
    bench.time += 60_000;
    expect(await share({ members })).toMatchObject({ requests: [{}], skipped: [] });
  });

  it("leaves out a device with no session, for a face that claims no keys", async () => {
    await bench.list([phone.keys, deviceOf("NEW").keys]);
    const { requests, skipped } = await share();
    expect([requests.map(namedIn), skipped]).toEqual([
      [["PHONE"]],
      [{ userId: BOB, deviceId: "NEW", code: "NO_ONE_TIME_KEY" }],
    ]);
    expect(Object.keys(await holders())).toEqual([addressOf("PHONE")]);
  });

  it("is not sent again by a plan that another tab has overtaken and sent on", async () => {
    const audience = { members: [BOB], rotation, claimsKeys: false };
    const { steps } = await bench.transact(async (tx) =>
      planSharing(bench.machine, tx, ROOM, await getUsers(bench.machine, tx, [ALICE, BOB]), audience, {
        faults: new Map(),
      }),
    );
    await (await share()).requests[0].succeeded({});
    await encrypt();
    expect(await steps[0]()).toEqual([]);
  });

  it("is not too old for the call that shared it", async () => {
    const progress = { faults: new Map() };
    const { sessionId } = await share({}, progress);
    bench.time += HOUR;
    expect((await share({}, progress)).sessionId).toBe(sessionId);
    expect((await share()).sessionId).not.toBe(sessionId);
    expect(await rejectionCode(bench.device.getOutboundGroupSessionKey(sessionId))).toBe("UNKNOWN_SESSION");
  });

  it("serves a face that encrypts apart from sharing until it is used up, or an hour too old", async () => {
    expect(await rejectionCode(encrypt())).toBe("INVALID_STATE");
    const { sessionId } = await share();
    bench.time += 2 * HOUR;
    expect(await rejectionCode(encrypt())).toBe("INVALID_STATE");
    bench.time--;
    expect([await encrypt(), await encrypt()]).toMatchObject([{ session_id: sessionId }, { session_id: sessionId }]);
    expect(await rejectionCode(encrypt())).toBe("INVALID_STATE");
  });

  it("can be retired, and is then replaced when it is next shared", async () => {
    expect(await bench.inTx(session.retireSession, ROOM)).toBe(false);
    const { sessionId } = await share();
    expect([await bench.inTx(session.retireSession, ROOM), (await encrypt()).session_id]).toEqual([true, sessionId]);
    expect((await share()).sessionId).not.toBe(sessionId);
  });

  it("leaves no record when it is discarded, whatever reply comes later", async () => {
    const discard = (...roomIds) => bench.inTx(session.discardSessions, roomIds);
    const [request] = (await share()).requests;
    expect([await discard(), await discard("!other:test"), await discard("!other:test", ROOM)]).toEqual([
      false,
      false,
      true,
    ]);
    await request.succeeded({});
    expect((await bench.versions()).filter((key) => /^(outbound|json\/matrix-(room|sharing))\//.test(key))).toEqual([]);
  });

  it("is said to be withheld as the specification has it, and m.no_olm once for each device", async () => {
    const leftOut = [
      { userId: BOB, deviceId: "A", code: "m.blacklisted" },
      { userId: BOB, deviceId: "B", code: "m.no_olm" },
      { userId: CAROL, deviceId: "A", code: "m.no_olm" },
    ];
    const tell = (told) => bench.step(oweWithheldNotices, { roomId: ROOM, sessionId: "id" }, told, leftOut);
    const { notices, withheld } = await tell({});
    const common = { algorithm: MEGOLM, sender_key: bench.machine.self.curve25519, from_device: "OWN" };
    const noOlm = { ...common, code: "m.no_olm", reason: "Unable to establish a secure channel." };
    const blocked = {
      ...common,
      code: "m.blacklisted",
      reason: "The sender has blocked you.",
      room_id: ROOM,
      session_id: "id",
    };
    expect(notices.map(({ data }) => data.messages)).toEqual([
      { [BOB]: { A: blocked, B: noOlm }, [CAROL]: { A: noOlm } },
    ]);
    expect(idsOf((await bench.user()).trust.marks)).toEqual(["B"]);
    const versions = await bench.versions();
    expect([(await tell(withheld)).notices, await bench.versions()]).toEqual([[], versions]);
  });
});
