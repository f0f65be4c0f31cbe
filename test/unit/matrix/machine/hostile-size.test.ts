// Faults that need one party to send something very deep, or very many things.
import { Account } from "olm-ts";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { beforeEach, expect, it } from "vitest";
import { HOUR } from "../../../support/matrix/accounts.js";
import { deviceKeysOf, network, pass, useFakeClock } from "./support.js";

useFakeClock();
let alice, bob, mallory;
beforeEach(async () => ({ alice, bob, mallory } = await network(["alice", "bob", "mallory"])));

it.each(["master_keys", "self_signing_keys"])("goes on when one user's %s are nested without end", async (name) => {
  await mallory.crypto.crossSign(createCrossSigningKeys());
  await alice.devicesOf(mallory);
  // The usual transport copies each reply, which this one would not survive.
  alice.request = async (request) => {
    const reply = JSON.parse(JSON.stringify(await alice.forward(request)));
    const key = reply[name]?.[mallory.userId];
    if (key) key.unsigned = JSON.parse("[".repeat(100_000) + "]".repeat(100_000));
    return reply;
  };
  await alice.restart();
  await alice.crypto.receiveSync({ device_lists: { changed: [mallory.userId] } });
  expect((await bob.read(await alice.say("hi", [bob, mallory]))).content.body).toBe("hi");
  expect(await alice.devicesOf(mallory)).toMatchObject([{ trust: "cross-signed" }]);
});

it("takes on 100 repairs an hour for one user, and still mends another's session", async () => {
  const accounts = Array.from({ length: 102 }, () => Account.create());
  const devices = {};
  for (const [i, account] of accounts.entries()) devices[i] = await deviceKeysOf(account, mallory.userId, String(i));
  alice.showDevices(mallory.userId, devices);
  const junk = accounts.map(({ identityKeys }) => mallory.junkFor(alice, identityKeys.curve25519));
  const repairsFor = async ({ userId }) =>
    (await alice.crypto.owedWork()).filter(({ kind, userIds }) => kind === "olm-message" && userIds[0] === userId);

  await alice.receive(junk[0], ...junk, bob.junkFor(alice));
  expect(await repairsFor(mallory)).toHaveLength(100);
  expect(await repairsFor(bob)).toHaveLength(1);
  pass(HOUR);
  await alice.receive(...junk);
  expect(await repairsFor(mallory)).toHaveLength(102);
});
