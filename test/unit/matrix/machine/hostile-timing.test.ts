// Faults that need something to happen in the middle of a call.
import { Account } from "olm-ts";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { deviceKeysOf, MINUTE, network, pass, useFakeClock } from "./support.js";

useFakeClock();
let alice, bob, mallory;
beforeEach(async () => ({ alice, bob, mallory } = await network(["alice", "bob", "mallory"])));

it("begins no session with a stranger who lists Bob's key, if Bob first writes during the claim", async () => {
  const bobsKey = bob.device.deviceCurve25519Key;
  await mallory.republish({ keys: { ...mallory.deviceKeys.keys, "curve25519:DEVICE": bobsKey } });
  await alice.receive(mallory.junkFor(alice, bobsKey));
  alice.tamper("keys/claim", async () => {
    await bob.crypto.sendToDevice([alice], "org.example.ping", {});
    await alice.sync();
  });
  await alice.crypto.flush();
  alice.heal();
  expect((await bob.read(await alice.say("hi", [bob]))).content.body).toBe("hi");
  expect(await alice.device.getSessionIdsForDevice(bobsKey)).toHaveLength(1);
});

describe("a member who never keeps still", () => {
  /** Runs `act` during each of Alice's requests, but for those that it causes. */
  function duringEachRequest(act, show = () => {}) {
    let isBusy = false;
    alice.intercept = async (request, forward) => {
      const reply = await forward(request);
      if (reply.device_keys?.[mallory.userId]) await show(reply.device_keys[mallory.userId]);
      if (isBusy) return reply;
      isBusy = true;
      await act();
      isBusy = false;
      return reply;
    };
  }
  const announceChange = () => alice.crypto.receiveSync({ device_lists: { changed: [mallory.userId] } });
  async function expectBobToRead() {
    const event = await alice.say("hi", [bob, mallory]);
    expect((await bob.read(event)).content.body).toBe("hi");
    return event;
  }

  it("stops no event by outdating their list during each query", async () => {
    duringEachRequest(() => alice.crypto.receiveSync({ device_lists: { left: [mallory.userId] } }));
    const event = await expectBobToRead();
    expect(alice.skipped).toEqual([{ userId: mallory.userId, code: "UNKNOWN_DEVICE" }]);
    expect((await mallory.read(event)).content.body).toBe("hi");
  });

  it("stops no event by showing another device each time", async () => {
    let count = 0;
    duringEachRequest(announceChange, async (devices) => {
      const deviceId = `NEW${count++}`;
      devices[deviceId] = await deviceKeysOf(Account.create(), mallory.userId, deviceId);
    });
    await expectBobToRead();
  });

  it("stops no event by asking for the key again each time", async () => {
    await mallory.read(await alice.say("first", [mallory]));
    duringEachRequest(async () => alice.receive(await mallory.olmEvent(alice, { type: "m.dummy" })));
    await expectBobToRead();
  });

  it("is still left out if blocked late in the call, and a later event goes by the newest list", async () => {
    let count = 0;
    duringEachRequest(async () => {
      await alice.crypto.receiveSync({ device_lists: { left: [mallory.userId] } });
      if (alice.requests.at(-1).path.includes("sendToDevice") && count++ === 0) {
        await alice.crypto.setDeviceTrust(mallory, "blocked");
      }
    });
    expect(await rejectionCode(mallory.read(await expectBobToRead()))).toBe("UNKNOWN_SESSION");
    alice.showDevices(mallory.userId, {});
    await expectBobToRead();
    expect(alice.skipped).toEqual([]);
  });
});

it("loses no event that waited, if the store does not say whether it took the sync that gave it", async () => {
  alice.tamper("keys/query", () => ({ failures: { test: {} } }));
  await alice.receive(await bob.olmEvent(alice, { content: { n: 1 } }));
  alice.heal();
  pass(MINUTE);
  await alice.crypto.flush();

  const commit = alice.store.commit.bind(alice.store);
  vi.spyOn(alice.store, "commit").mockImplementationOnce(async (change) => {
    await commit(change);
    throw new Error("connection lost");
  });
  expect(await rejectionCode(alice.receive())).toBe("STORE_OUTCOME_UNKNOWN");
  expect((await alice.receive()).events).toMatchObject([{ content: { n: 1 }, repeated: true }]);
  expect((await alice.receive()).events).toEqual([]);
});
