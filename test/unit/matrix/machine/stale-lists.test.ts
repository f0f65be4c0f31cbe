import { createCrossSigningKeys } from "olm-ts/matrix";
import { beforeEach, describe, expect, it } from "vitest";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { codesOf, DAY, MINUTE, network, pass, Peer, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
// They share no room, so the server tells neither of the other's changes.
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"], new Homeserver())));

describe("a list that the server has not kept current", () => {
  it("is fetched again once a master key that it lacks is accepted", async () => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    await alice.devicesOf(bob);
    await bob.crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {} });
    await alice.crypto.acceptMasterKey(bob.userId, (await bob.crypto.getIdentity(bob.userId)).masterKey);
    expect(await alice.devicesOf(bob, false)).toMatchObject([{ trust: "cross-signed" }]);
  });

  it("only delays the repair of a session with a device that it lacks", async () => {
    const phone = await Peer.create(server, bob.userId, { deviceId: "PHONE" });
    expect(codesOf(await alice.receive(phone.junkFor(alice)))).toHaveLength(1);
    await alice.crypto.flush();
    expect(await alice.owed()).toEqual([]);

    pass(2 * DAY);
    await phone.crypto.flush();
    await alice.restart();
    for (const repairs of [1, 0]) {
      await alice.devicesOf(bob);
      await alice.crypto.flush();
      expect(alice.sent("sendToDevice").filter(({ messages }) => messages[bob.userId].PHONE)).toHaveLength(repairs);
      pass(2 * DAY);
    }
  });

  it("is fetched again when a device that is owed a repair keeps having no keys", async () => {
    await alice.receive(bob.junkFor(alice));
    server.logout(bob.userId, bob.deviceId);
    for (let flushes = 0; flushes < 5; flushes++) {
      pass(2 * MINUTE);
      await alice.crypto.flush();
    }
    expect(await alice.owed()).toEqual([]);
    expect(alice.warnings).toMatchObject([{ code: "GAVE_UP", userIds: [bob.userId] }]);
  });
});
