// The rules and limits are those of docs/reference/matrix.md, "What is checked".
import { beforeEach, describe, expect, it } from "vitest";
import { noteAttachedKeys } from "../../../../../src/matrix/machine/devices/attached.js";
import { Allowance } from "../../../../../src/matrix/machine/devices/bounds.js";
import { mergeListing } from "../../../../../src/matrix/machine/devices/listing.js";
import { putPublished } from "../../../../../src/matrix/machine/devices/users.js";
import { TimeSlice } from "../../../../../src/crypto/async/time-slice.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { ALICE, Bench, BOB, deviceOf, identityOf, idsOf, known, listing, many, START, userOf } from "./support.js";

const sizeOf = (value) => JSON.stringify(value).length;
const forged = (keys) => ({ ...keys, extra: "not signed" });
const stored = ({ deviceId, ed25519, curve25519 }, facts) => known(deviceId, { ed25519, curve25519, ...facts });

/** Takes in a list. What it gives can be the next call's `before`. */
function merge(devices, identity, { user = userOf(), published = { devices: [] } } = {}, checksLeft = Infinity) {
  const circumstances = { ourUserId: ALICE, now: 1, checksLeft, slice: new TimeSlice() };
  return mergeListing(listing(BOB, devices, identity), user, published, circumstances);
}

/** Devices whose ids take 1 MiB less `spare` bytes, as a room's record counts them. */
function fillingIds(spare) {
  const overhead = sizeOf(JSON.stringify([BOB, ""]));
  return [known("x".repeat(1024 * 1024 - overhead - spare), { listed: false })];
}
const PHONE_BYTES = sizeOf(JSON.stringify([BOB, "PHONE"]));

let phone, identity;
beforeEach(() => void ([phone, identity] = [deviceOf(), identityOf()]));

describe("a listed device", () => {
  it("is stored with its keys and name, and without what else is unsigned", async () => {
    const unsigned = { device_display_name: "n".repeat(257), other: 1 };
    const { user, published, checks, isCutShort } = await merge([{ ...phone.keys, unsigned }]);
    expect([user.devices, user.refused, user.trust.marks]).toEqual([[stored(phone)], [], []]);
    expect(published.devices).toEqual([
      { deviceId: "PHONE", keys: phone.keys, displayName: "n".repeat(256), firstSeenAt: 1, isSigned: false },
    ]);
    expect([checks, isCutShort]).toEqual([1, false]);
  });

  it("is cross-signed only by the signature of the self-signing key", async () => {
    const signedBy = async (keys, shown) => (await merge([keys], shown)).user.devices[0].signedBy;
    expect(await signedBy(identity.vouch(phone.keys), identity)).toBe(identity.masterKey);
    expect(await signedBy(phone.keys, identity)).toBeUndefined();
    expect(await signedBy(identityOf().vouch(phone.keys), identity)).toBeUndefined();
    expect(await signedBy(identity.vouch(phone.keys), { master: identity.master })).toBeUndefined();
  });

  it("is refused if it did not sign itself, whoever else did", async () => {
    const { user, published } = await merge([identity.vouch(forged(phone.keys))], identity);
    expect([user.devices, user.refused]).toEqual([[], [{ deviceId: "PHONE", code: "BAD_SIGNATURE" }]]);
    expect(published.devices).toMatchObject([{ fault: "BAD_SIGNATURE", isSigned: false }]);
  });

  it.each(["ed25519", "curve25519"])("is refused if its %s key alone has changed", async (name) => {
    const user = userOf({ devices: [stored(phone, { [name]: "another" })] });
    expect((await merge([phone.keys], {}, { user })).user).toMatchObject({
      devices: [{ [name]: "another", listed: false }],
      refused: [{ deviceId: "PHONE", code: "DEVICE_KEYS_CHANGED" }],
    });
  });

  it.each([
    ["shown now", () => [identity.masterKey, userOf()]],
    ["the master key", () => ["KEY", userOf({ masterKey: "KEY" })]],
    ["pinned", () => ["KEY", userOf({ pinnedMasterKey: "KEY" })]],
    ["the self-signing key", () => ["KEY", userOf({ trust: { selfSigningKey: "KEY" } })]],
    ["the user-signing key", () => ["KEY", userOf({ trust: { userSigningKey: "KEY" } })]],
  ])("is refused if its id is a cross-signing key that is %s", async (_, arrange) => {
    const [deviceId, user] = arrange();
    const merged = await merge([deviceOf(deviceId).keys], identity, { user });
    expect([merged.user.devices, merged.user.refused]).toEqual([[], [{ deviceId, code: "BAD_RESPONSE" }]]);
  });

  it("is passed over if its id is empty or over 512 characters", async () => {
    const { user } = await merge([deviceOf("").keys, deviceOf("x".repeat(513)).keys]);
    expect([user.devices, user.refused]).toEqual([[], []]);
  });

  it("is marked as dehydrated only if it says so and is accepted", async () => {
    const [dry, false1] = ["DRY", "FALSE"].map((id) => deviceOf(id, BOB, { dehydrated: true }).keys);
    const { user } = await merge([phone.keys, dry, forged(false1)]);
    expect(user.trust.marks).toEqual([{ deviceId: "DRY", dehydrated: true }]);
  });

  it("is checked again only if it or the self-signing key has changed, and keeps when it was first seen", async () => {
    const shown = [identity.vouch(phone.keys), forged(deviceOf("BAD").keys)];
    const first = await merge(shown);
    first.published.devices[0].firstSeenAt = 0;
    expect([first.checks, (await merge(shown, {}, first)).checks]).toEqual([2, 0]);
    const second = await merge(shown, identity, first);
    expect([second.checks, second.user.devices[0].signedBy]).toEqual([1, identity.masterKey]);
    expect(second.published.devices[0].firstSeenAt).toBe(0);
    expect((await merge(shown, identity, second)).checks).toBe(0);
    const third = await merge([forged(shown[0])], identity, second);
    expect([third.checks, third.user.refused]).toEqual([1, [{ deviceId: "PHONE", code: "BAD_SIGNATURE" }]]);
  });

  it("is refused for now when the user's checks are used up", async () => {
    const { user, isCutShort } = await merge([phone.keys, deviceOf("LATE").keys], {}, {}, 1);
    expect([idsOf(user.devices), isCutShort]).toEqual([["PHONE"], true]);
    expect(user.refused).toEqual([{ deviceId: "LATE", code: "LIMIT_EXCEEDED" }]);
  });
});

describe("the limits for one user", () => {
  it("count down to exactly nothing", () => {
    const allowance = new Allowance(5);
    expect([3, 3, 2, 1].map((bytes) => allowance.take(bytes))).toEqual([true, false, true, false]);
  });

  it("are 16 kB for a device's keys", async () => {
    const spare = 16 * 1024 - sizeOf(deviceOf("A", BOB, { pad: "" }).keys);
    const shown = ["A", "B"].map((id, i) => deviceOf(id, BOB, { pad: "x".repeat(spare + i) }).keys);
    const { user } = await merge(shown);
    expect([idsOf(user.devices), user.refused]).toEqual([["A"], [{ deviceId: "B", code: "BAD_RESPONSE" }]]);
  });

  it("are 5 MiB for all their keys, names and ids", async () => {
    const unsigned = { device_display_name: "name" };
    const pad = "x".repeat(16 * 1024 - sizeOf({ pad: "" }) - sizeOf(["100", "name"]));
    const shown = Object.fromEntries(many(320, (i) => [100 + i, { pad, unsigned }]));
    const { user, published } = await merge({ ...shown, LAST: {} });
    expect([published.devices.length, user.refused.at(-1)]).toEqual([
      320,
      { deviceId: "LAST", code: "LIMIT_EXCEEDED" },
    ]);
  });

  it("are 5,000 devices, deleted ones included, of which a known one may come back", async () => {
    const devices = [stored(phone, { listed: false }), ...many(4998, (i) => known(`${i}`, { listed: false }))];
    const shown = [deviceOf("LAST").keys, deviceOf("OVER").keys, phone.keys];
    const { user } = await merge(shown, {}, { user: userOf({ devices }) });
    expect(idsOf(user.devices.filter(({ listed }) => listed))).toEqual(["PHONE", "LAST"]);
    expect(user.refused).toEqual([{ deviceId: "OVER", code: "LIMIT_EXCEEDED" }]);
    const again = await merge([phone.keys], {}, { user });
    expect([again.user.devices[0].listed, again.user.refused]).toEqual([true, []]);
  });

  it("are 5,000 entries of one reply, the known devices first", async () => {
    const shown = { ...Object.fromEntries(many(5001, (i) => [`D${i}`, 0])), PHONE: phone.keys };
    const { user } = await merge(shown, {}, { user: userOf({ devices: [stored(phone)] }) });
    expect([user.devices[0].listed, user.refused.length]).toEqual([true, 5000]);
    expect(user.refused[0]).toEqual({ deviceId: "D4999", code: "LIMIT_EXCEEDED" });
  });

  it("are 1 MiB of ids, which a known device takes once, and one refusal stands for all", async () => {
    const shown = [phone.keys, deviceOf("OTHER").keys, deviceOf("THIRD").keys];
    const first = await merge(shown, {}, { user: userOf({ devices: fillingIds(PHONE_BYTES) }) });
    for (const { user } of [first, await merge(shown, {}, first)]) {
      expect(idsOf(user.devices.filter(({ listed }) => listed))).toEqual(["PHONE"]);
      expect(user.refused).toEqual([{ deviceId: "OTHER", code: "LIMIT_EXCEEDED" }]);
    }
  });
});

describe("a device that is not listed, whose keys we hold", () => {
  const before = (keys, facts, checked) => ({
    user: userOf({ devices: [stored(phone, { listed: false, ...facts })] }),
    published: { devices: [{ deviceId: "PHONE", keys, firstSeenAt: 0, isSigned: false, ...checked }] },
  });
  const outcome = ({ user, published }) => [user.devices[0]?.signedBy, idsOf(published.devices)];

  it("gains the signature of a self-signing key that we learn, and otherwise keeps its keys", async () => {
    expect(outcome(await merge([], identity, before(identity.vouch(phone.keys))))).toEqual([identity.masterKey, []]);
    expect(outcome(await merge([], identity, before(phone.keys)))).toEqual([undefined, ["PHONE"]]);
  });

  it.each([
    ["its Ed25519 key is another", { ed25519: "another" }, {}],
    ["its Curve25519 key is another", { curve25519: "another" }, {}],
    ["it is not known", { deviceId: "OTHER" }, {}],
    ["its keys were refused", {}, { fault: "BAD_SIGNATURE" }],
    ["an earlier identity signed it", { signedBy: "earlier" }, {}],
  ])("gains nothing, and its keys go, if %s", async (_, facts, checked) => {
    const merged = await merge([], identity, before(identity.vouch(phone.keys), facts, checked));
    expect(outcome(merged)).toEqual([facts.signedBy, []]);
  });

  it("gains nothing from a check against another key, when no checks are left", async () => {
    const merged = await merge([], identity, before(phone.keys, {}, { isSigned: true, checkedWith: "earlier" }), 0);
    expect(outcome(merged)).toEqual([undefined, ["PHONE"]]);
  });

  it("gains nothing while the server shows other keys under its id, or its keys do not fit", async () => {
    const vouched = identity.vouch(phone.keys);
    expect(outcome(await merge([deviceOf().keys], identity, before(vouched)))).toEqual([undefined, ["PHONE"]]);
    const large = before(vouched, {}, { displayName: "x".repeat(5 * 1024 * 1024) });
    expect(outcome(await merge([], identity, large))).toEqual([undefined, []]);
  });
});

describe("attached device keys", () => {
  let bench;
  beforeEach(async () => void (bench = await Bench.open()));
  const attach = async (device = phone, keys = device.keys) => {
    await bench.inTx(noteAttachedKeys, await bench.user(), device, keys);
    return [(await bench.user()).devices, (await bench.published()).devices];
  };
  const unlisted = (device, facts) => stored(device, { listed: false, ...facts });

  it("are kept until they can be checked, beside the user's others", async () => {
    const other = { deviceId: "OTHER", keys: {}, firstSeenAt: 0, isSigned: false };
    await bench.edit(BOB, { devices: [known("OTHER")] });
    await bench.inTx(putPublished, BOB, { devices: [other, { ...other, deviceId: "PHONE" }] });
    expect(await attach()).toEqual([
      [known("OTHER"), unlisted(phone)],
      [other, { deviceId: "PHONE", keys: phone.keys, firstSeenAt: START, isSigned: false }],
    ]);
    const versions = await bench.versions();
    await attach();
    expect(await bench.versions()).toEqual(versions);
  });

  it("prove a cross-signature only if the self-signing key made one", async () => {
    await bench.list([], identity);
    const [[device], kept] = await attach(phone, identityOf().vouch(phone.keys));
    expect([device, kept.length]).toEqual([unlisted(phone), 1]);
    bench.time++;
    expect(await attach()).toEqual([[device], kept]);
    const proved = unlisted(phone, { signedBy: identity.masterKey });
    expect((await attach(phone, identity.vouch(phone.keys)))[0]).toEqual([proved]);
    const tablet = deviceOf("TABLET");
    expect((await attach(tablet, identity.vouch(tablet.keys)))[1]).toEqual(kept);
  });

  it("add nothing to a listed device", async () => {
    await bench.list([phone.keys], identity);
    expect((await attach(phone, identity.vouch(phone.keys)))[0]).toEqual([stored(phone)]);
  });

  it("mark a dehydrated device", async () => {
    await attach();
    await attach(deviceOf("DRY", BOB, { dehydrated: true }));
    expect((await bench.user()).trust.marks).toEqual([{ deviceId: "DRY", dehydrated: true }]);
  });

  it("are refused if they are too large, or have a cross-signing key's id", async () => {
    await bench.list([], identity);
    expect(await rejectionCode(attach(deviceOf(identity.masterKey)))).toBe("BAD_EVENT");
    expect(await rejectionCode(attach(deviceOf("BIG", BOB, { pad: "x".repeat(16 * 1024) })))).toBe("BAD_EVENT");
  });

  it.each([
    ["5,000 devices", () => many(4999, (i) => known(`${i}`))],
    ["1 MiB of ids", () => fillingIds(PHONE_BYTES)],
  ])("are refused past %s, but for a known device", async (_, devices) => {
    await bench.list([], identity);
    await bench.edit(BOB, { devices: devices() });
    await attach();
    expect(await rejectionCode(attach(deviceOf("OTHER")))).toBe("LIMIT_EXCEEDED");
    expect((await attach(phone, identity.vouch(phone.keys)))[0].at(-1).signedBy).toBe(identity.masterKey);
  });

  it("are kept for twenty devices that are not listed", async () => {
    await bench.edit(BOB, { devices: many(21, (i) => known(`${i}`, { listed: i < 2 })) });
    await attach();
    expect(idsOf((await attach(deviceOf("OTHER")))[1])).toEqual(["PHONE"]);
  });
});
