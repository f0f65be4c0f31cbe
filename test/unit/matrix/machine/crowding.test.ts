// What many false entries must not crowd out.
import { PkSigning } from "olm-ts";
import { createCrossSigningKeys, signJson } from "olm-ts/matrix";
import { beforeEach, expect, it } from "vitest";
import { getUser, putList } from "../../../../src/matrix/machine/devices/users.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { codesOf, network, signWith, skippedCodes, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"])));

it("lets only small events wait once two megabytes do", async () => {
  alice.tamper("keys/query", () => ({ failures: { test: {} } }));
  const codesFor = async (sender, length) => {
    const event = await bob.olmEvent(alice, { sender, content: { pad: "x".repeat(length) } });
    return codesOf(await alice.receive({ ...event, sender }));
  };
  for (let i = 0; i < 5; i++) expect(await codesFor(`@m${i}:test`, 200_000)).toEqual([]);
  expect(await codesFor("@large:test", 4000)).toEqual(["UNKNOWN_DEVICE"]);
  expect(await codesFor("@small:test", 2000)).toEqual([]);
});

it("lets false signatures on a master key neither prevent a verification nor end one", async () => {
  const keys = createCrossSigningKeys();
  await alice.crypto.crossSign(keys);
  await bob.crypto.crossSign(createCrossSigningKeys());
  async function statusAfter(sign) {
    alice.tamper("keys/query", async ({ master_keys }) => {
      master_keys[bob.userId] &&= await sign(master_keys[bob.userId]);
    });
    return (await alice.crypto.getIdentity(bob.userId, { refresh: true })).status;
  }
  const flood = async (master) => {
    for (const key of Array.from({ length: 8 }, () => PkSigning.create())) {
      master = await signJson(master, key, alice.userId, `ed25519:${key.publicKey}`);
    }
    return master;
  };
  const afterFloods = async () => [await statusAfter(flood), await statusAfter(flood), await statusAfter(flood)];
  expect(await afterFloods()).toEqual(Array(3).fill("unverified"));
  expect(await statusAfter((master) => signWith(keys["m.cross_signing.user_signing"], alice.userId, master))).toBe(
    "verified",
  );
  expect(await afterFloods()).toEqual(Array(3).fill("verified"));
  await alice.crypto.crossSign(createCrossSigningKeys(), { replace: true });
  expect(await afterFloods()).toEqual(Array(3).fill("verification-broken"));
});

it("does not double the record of a user whose long device ids the first release stored", async () => {
  const ids = Array.from({ length: 400 }, (_, i) => String(i).padEnd(512, "\u0001"));
  await alice.device[INTERNAL]().transact(async (tx) => {
    const devices = ids.map((deviceId) => ({ deviceId, ed25519: "e", curve25519: "c", listed: true, resets: 0 }));
    putList(tx, bob.userId, { ...(await getUser({ self: alice }, tx, bob.userId)), devices });
  });
  alice.showDevices(bob.userId, Object.fromEntries(ids.map((id) => [id, null])));
  await alice.say("hi", [bob]);
  expect(alice.skipped.length).toBeLessThan(300);
  expect(skippedCodes(alice).at(-1)).toBe("LIMIT_EXCEEDED");
});

it("shows whether the device behind an event is still listed", async () => {
  const event = await bob.say("hi", [alice]);
  expect((await alice.read(event)).device.listed).toBe(true);
  server.logout(bob.userId, bob.deviceId);
  expect((await alice.read(event)).device.listed).toBe(false);
});
