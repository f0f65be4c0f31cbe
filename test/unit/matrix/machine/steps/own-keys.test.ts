// Our own keys, as docs/reference/matrix.md describes them.
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { signJson } from "olm-ts/matrix";
import { beforeEach, describe, expect, it } from "vitest";
import * as own from "../../../../../src/matrix/machine/own-keys/own-device.js";
import { dueKeyUploads, noteKeySupply } from "../../../../../src/matrix/machine/own-keys/publish.js";
import * as records from "../../../../../src/matrix/machine/own-keys/records.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { ALICE, Bench, deviceOf, HOUR, identityOf, idsOf, known, listing, START } from "./support.js";

let bench;
beforeEach(async () => void (bench = await Bench.open()));

const owed = async () => (await records.owedUploads.list(bench.machine)).map(({ id }) => id).sort();
const next = async () => (await dueKeyUploads(bench.machine))[0];
const counts = (count) => ({ one_time_key_counts: { signed_curve25519: count } });
const sizesOf = ({ body }) =>
  ["device_keys", "one_time_keys", "fallback_keys"].map((name) => body[name] && Object.keys(body[name]).length);
const ownKeys = () => bench.inTx(own.ownDeviceKeys);
const attached = () => bench.inTx(own.crossSignedDeviceKeys);
const remove = (type) => bench.transact((tx) => tx.delete(tx.key(type)));
async function markPublished() {
  await bench.step(own.markPublished);
  await bench.transact((tx) => records.owedUploads.settle(tx, "look"));
}

describe("opening a store", () => {
  it("notes when it was first used, and pins our keys in place of any others under our id", async () => {
    expect(await bench.get(records.creationRecord)).toBe(START);
    await remove(records.selfRecord);
    await bench.put(records.creationRecord, [], 0);
    await bench.edit(ALICE, { devices: [known("LAPTOP"), known("OWN")] });
    bench = await Bench.open({ store: bench.store });
    const { ed25519, curve25519 } = bench.machine.self;
    expect((await bench.user(ALICE)).devices).toEqual([known("OWN", { ed25519, curve25519 }), known("LAPTOP")]);
    expect(await bench.get(records.creationRecord)).toBe(0);
  });

  it("writes nothing the second time, and is refused to another user", async () => {
    const versions = await bench.versions();
    await Bench.open({ store: bench.store });
    expect(await rejectionCode(Bench.open({ store: bench.store, userId: "@other:test" }))).toBe("ACCOUNT_MISMATCH");
    expect(await bench.versions()).toEqual(versions);
  });

  it("makes our device keys again if their record is missing", async () => {
    await markPublished();
    await remove(records.ownKeysRecord);
    expect(await rejectionCode(ownKeys())).toBe("STORE_CORRUPTED");
    bench = await Bench.open({ store: bench.store });
    expect([(await ownKeys()).device_id, await owed()]).toEqual(["OWN", ["keys"]]);
  });
});

describe("publishing", () => {
  it("asks first, then sends the device keys, and then what the count lacks", async () => {
    const look = await next();
    expect(await rejectionCode(look.succeeded({ failures: { test: {} } }))).toBe("BAD_RESPONSE");
    await look.failed();
    expect([look.kind, (await bench.owed("own-keys"))[0].attempts]).toEqual(["keys-query", 1]);
    const [device] = await look.succeeded(listing(ALICE, { OWN: null }));
    expect([device.kind, Object.keys(device.body), bench.warnings()]).toEqual(["keys-upload", ["device_keys"], []]);
    expect(await rejectionCode(device.succeeded({}))).toBe("BAD_RESPONSE");
    const [keys] = await device.succeeded(counts(48));
    expect([keys.kind, sizesOf(keys), keys.blame.isSuspect]).toEqual(["keys-upload", [undefined, 2, 1], false]);
    const signed = { key: expect.any(String), signatures: expect.any(Object) };
    expect(Object.values(keys.body.one_time_keys)[0]).toEqual(signed);
    expect(Object.values(keys.body.fallback_keys)).toEqual([{ ...signed, fallback: true }]);
    await keys.failed();
    expect((await next()).blame.isSuspect).toBe(true);
    await bench.device.generateOneTimeKeys(1);
    const [late] = await keys.succeeded(counts(50));
    expect([sizesOf(late), await late.succeeded(counts(51)), await owed()]).toEqual([[undefined, 1, 0], [], []]);
  });

  it("takes a copy that the server has as published, and only asks for the count", async () => {
    const [count] = await (await next()).succeeded(listing(ALICE, [await ownKeys()]));
    expect([count.body, (await bench.get(records.selfRecord)).published]).toEqual([{}, true]);
    const [keys] = await count.succeeded(counts(50));
    expect([sizesOf(keys), keys.blame]).toEqual([[undefined, 0, 1], undefined]);
  });

  it("sends everything at once for a face that does not ask", async () => {
    bench = await Bench.open({ policy: { asksBeforePublishing: false } });
    const first = await next();
    expect(sizesOf(first)).toEqual([5, 50, 0]);
    expect([await first.succeeded(counts(50)), await owed()]).toEqual([[], []]);
  });

  it("waits for the count there, if the account has made keys before", async () => {
    const store = new MemoryStore();
    const device = await OlmDevice.open({ store, pickleKey: "a key for tests" });
    await device.markKeysAsPublished(Object.values((await device.generateOneTimeKeys(1)).created));
    bench = await Bench.open({ store, policy: { asksBeforePublishing: false } });
    const first = await next();
    expect([sizesOf(first), sizesOf((await first.succeeded(counts(49)))[0])]).toEqual([
      [5, 0, 0],
      [undefined, 1, 0],
    ]);
  });

  it("follows a sync's count only once published, and owes nothing for a full one", async () => {
    const supply = (oneTimeKeys) => bench.step(noteKeySupply, { oneTimeKeys });
    await supply(0);
    expect(await owed()).toEqual(["look"]);
    await markPublished();
    for (const [count, expected] of [
      [50, []],
      [undefined, []],
      ["unclear", ["recount"]],
      [undefined, ["recount"]],
      [49, ["keys"]],
    ]) {
      await supply(count);
      expect(await owed()).toEqual(expected);
    }
    await (await next()).failed();
    await supply(49);
    expect([sizesOf(await next()), (await bench.owed("own-keys"))[0].attempts]).toEqual([[undefined, 1, 0], 1]);
  });

  it.each([
    ["one-time keys", {}, 100],
    ["the fallback key", { fallback: true }, 1],
  ])("claims the keys of a later copy off the server, 100 at most, when it gives %s", async (_, key, expected) => {
    await markPublished();
    await bench.step(noteKeySupply, { oneTimeKeys: 49 });
    let [[request], claims] = [await (await next()).blame.refused(), 0];
    for (; request.kind === "keys-claim"; claims++) {
      [request] = await request.succeeded({ one_time_keys: { [ALICE]: { OWN: { id: key } } } });
    }
    expect([claims, await owed()]).toEqual([expected, ["keys"]]);
  });

  it("jumps 2^18 key ids or more when the server refuses ours, at most once an hour", async () => {
    await markPublished();
    await bench.step(noteKeySupply, { oneTimeKeys: 49 });
    const [drain] = await (await next()).blame.refused();
    const [fresh] = await drain.succeeded({});
    const id = Buffer.from(Object.keys(fresh.body.one_time_keys)[0].split(":")[1], "base64").readUInt32BE();
    expect([id > 2 ** 18, id <= 2 ** 19 + 1, fresh.blame]).toEqual([true, true, undefined]);
    expect(bench.warnings()).toMatchObject([{ code: "STORE_RESTORED" }]);
    bench.time += HOUR;
    await (await next()).blame.refused();
    expect(await bench.get(records.restoredRecord)).toEqual({ count: 2, time: START + HOUR });
  });
});

describe("what the server shows of our device", () => {
  const resigned = async (changes) =>
    signJson({ ...(await ownKeys()), signatures: undefined, ...changes }, bench.device, ALICE, "ed25519:OWN");

  it("is adopted only with both of our keys, and is reported or refused otherwise", async () => {
    const [keys, other] = [await ownKeys(), deviceOf("OWN", ALICE)];
    const forgeries = [
      await resigned({ keys: { ...keys.keys, "curve25519:OWN": other.curve25519 } }),
      other.sign({ ...keys, keys: { ...keys.keys, "ed25519:OWN": other.ed25519 } }),
      { ...keys, extra: 1 },
    ];
    for (const shown of forgeries)
      expect(await rejectionCode(bench.step(own.noteOwnKeysOnServer, shown))).toBe("DEVICE_KEYS_CHANGED");
    await markPublished();
    for (const shown of [forgeries[0], keys, undefined]) await bench.step(own.noteOwnKeysOnServer, shown);
    expect(bench.warnings().map(({ code }) => code)).toEqual(["OWN_KEYS_REPLACED", "OWN_KEYS_MISSING"]);
    expect([await ownKeys(), await owed()]).toEqual([keys, ["device"]]);
  });

  it("gives a signature to attach only if the pinned identity made it, for these very keys", async () => {
    const [first, second, keys] = [identityOf(ALICE), identityOf(ALICE), await ownKeys()];
    const show = async (shown, identity) => (
      await bench.list([deviceOf("LAPTOP", ALICE).keys, shown], identity, ALICE),
      attached()
    );
    await bench.step(own.keepOwnSignature, first.signers.selfSigning.publicKey, "A".repeat(86));
    expect(await show(keys, first)).toEqual(keys);
    expect(await show(first.vouch(keys), first)).toEqual(first.vouch(keys));
    expect(await show(second.vouch(keys), second)).toEqual(first.vouch(keys));
    const other = await resigned({ extra: 1 });
    expect(await show(other, second)).toEqual(other);
  });

  it.each([
    [false, undefined, []],
    [true, undefined, ["look"]],
    [true, "device", ["device"]],
  ])("is asked for again if a list lacks it (published: %s, owed: %s)", async (isPublished, upload, expected) => {
    await bench.transact((tx) => records.owedUploads.settle(tx, "look"));
    if (isPublished) await markPublished();
    if (upload) await bench.transact((tx) => records.owedUploads.owe(tx, upload, null));
    expect(idsOf((await bench.list([], {}, ALICE)).devices)).toEqual(["OWN"]);
    expect(await owed()).toEqual(expected);
  });
});
