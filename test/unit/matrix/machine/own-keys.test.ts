import { Account } from "olm-ts";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";
import { HOUR, MEGOLM, OLM } from "../../../support/matrix/accounts.js";
import { copyOf, deviceKeysOf, network, newKey, pass, Peer, sessionOf, signWith, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"], new Homeserver())));

const onServer = (peer) => server.device(peer.userId, peer.deviceId);
const warned = (peer) => peer.warnings.splice(0).map(({ code }) => code);
const report = (peer, count) => peer.crypto.receiveSync({ device_one_time_keys_count: { signed_curve25519: count } });
const post = (peer, path, body) => peer.forward({ method: "POST", path: `/_matrix/client/v3/${path}`, body });

it("sends the same bytes at each try, even on a platform that randomises its signatures", async () => {
  let count = 0;
  vi.spyOn(alice.device, "sign").mockImplementation(async () => `signature ${++count}`);
  alice.sent("keys/upload");
  await report(alice, 45);
  alice.fail("keys/upload");
  await expect(alice.crypto.flush()).rejects.toThrow("connection lost");
  expect(await alice.store.list("json/matrix-signed-keys/", { limit: 2 })).toHaveLength(1);
  alice.heal();
  await alice.crypto.flush();
  const [first, second] = alice.sent("keys/upload");
  expect(Object.keys(first.one_time_keys)).toHaveLength(5);
  expect([second, count]).toEqual([first, 5]);
  expect(await alice.store.list("json/matrix-signed-keys/", { limit: 2 })).toEqual([]);
});

describe("an empty store on a login that has keys", () => {
  it("is refused before any upload, each time, with what to do", async () => {
    const before = structuredClone(onServer(alice));
    const second = await Peer.create(server, alice.userId);
    await report(second, 0);
    for (const call of [() => second.crypto.flush(), () => second.crypto.crossSign(createCrossSigningKeys())]) {
      expect(await rejection(call())).toMatchObject({
        code: "DEVICE_KEYS_CHANGED",
        message: expect.stringContaining("log in again"),
      });
    }
    expect(second.sent("upload")).toEqual([]);
    expect(await second.device.getOneTimeKeys()).toEqual({ curve25519: {} });
    expect(onServer(alice)).toEqual(before);
  });

  it("does not take a server that failed to answer for one with no keys", async () => {
    const second = await Peer.create(server, alice.userId);
    server.unreachable.add("test");
    expect(await rejectionCode(second.crypto.flush())).toBe("BAD_RESPONSE");
    expect(second.sent("upload")).toEqual([]);
  });

  it.each([
    [
      "another Curve25519 key",
      (peer, keys) => peer.sign({ ...keys, keys: { ...keys.keys, "curve25519:NEW": newKey() } }),
    ],
    ["no signature of ours", (_, keys) => ({ ...keys, algorithms: [OLM] })],
    [
      "our Curve25519 key under another signing key",
      (peer, keys) => {
        const other = Account.create();
        const pair = { ...keys.keys, "ed25519:NEW": other.identityKeys.ed25519 };
        return deviceKeysOf(other, peer.userId, "NEW", { keys: pair });
      },
    ],
  ])("does not adopt keys with %s", async (_, forge) => {
    const peer = await Peer.create(server, alice.userId, { deviceId: "NEW" });
    await post(peer, "keys/upload", { device_keys: await forge(peer, await keysOf(peer, [OLM, MEGOLM])) });
    expect(await rejectionCode(peer.crypto.flush())).toBe("DEVICE_KEYS_CHANGED");
  });
});

function keysOf(peer, algorithms) {
  const { userId, deviceId, device } = peer;
  const keys = {
    [`curve25519:${deviceId}`]: device.deviceCurve25519Key,
    [`ed25519:${deviceId}`]: device.deviceEd25519Key,
  };
  return peer.sign({ user_id: userId, device_id: deviceId, algorithms, keys });
}

it("keeps the server's copy of our keys, and its cross-signature, for a device that came from mautrix-go", async () => {
  const secrets = createCrossSigningKeys();
  await alice.crypto.crossSign(secrets);
  const moved = await Peer.create(server, alice.userId, { deviceId: "MOVED" });
  const keys = await keysOf(moved, [MEGOLM, OLM]);
  await post(moved, "keys/upload", { device_keys: keys });
  const signed = await signWith(secrets["m.cross_signing.self_signing"], alice.userId, keys);
  await post(moved, "keys/signatures/upload", { [alice.userId]: { MOVED: signed } });

  await moved.crypto.flush();
  expect(moved.sent("keys/upload").filter((body) => body.device_keys)).toEqual([]);
  expect(onServer(moved).oneTimeKeys.size).toBe(50);
  expect(await bob.devicesOf(alice)).toMatchObject([{}, { deviceId: "MOVED", trust: "cross-signed" }]);
  await moved.crypto.crossSign(secrets);

  await moved.crypto.sendToDevice([bob], "org.example.ping", {});
  const [{ content }] = (await bob.fetchSync()).to_device.events;
  const { plaintext } = await bob.device.receiveMessage(content.sender_key, Object.values(content.ciphertext)[0]);
  expect(JSON.parse(plaintext.text).sender_device_keys).toEqual(signed);
  expect(await moved.owed()).toEqual([]);
  expect(warned(moved)).toEqual([]);
});

it("attaches no signature that was made for another copy of our keys", async () => {
  await alice.crypto.crossSign(createCrossSigningKeys());
  const keys = await alice.republish({ algorithms: [MEGOLM, OLM] });
  await alice.devicesOf(alice);
  await alice.crypto.sendToDevice([bob], "org.example.ping", {});
  expect((await bob.sync()).events).toMatchObject([{ device: { trust: "unsigned" } }]);
  expect(onServer(alice).keys).toEqual(keys);
});

describe("a store restored from an old copy", () => {
  async function restore() {
    const copy = await copyOf(alice.store);
    await report(alice, 45);
    await alice.crypto.flush();
    alice.store = copy;
    await alice.restart();
    await report(alice, 45);
  }
  const opaque = (request, forward) => forward(request).catch(() => Promise.reject(new Error("It failed")));

  it("publishes new keys under ids far ahead, and says so", async () => {
    await restore();
    onServer(alice).fallbackKey = undefined;
    await alice.crypto.flush();
    expect(alice.warnings).toMatchObject([{ code: "STORE_RESTORED", message: expect.stringContaining("old copy") }]);
    const ids = [...onServer(alice).oneTimeKeys.keys()].map((id) =>
      Buffer.from(id.split(":")[1], "base64").readUInt32BE(),
    );
    expect(ids.map((id) => id > 250_000 && id < 600_000)).toEqual(Array(50).fill(true));
    expect(alice.sent("keys/claim")).toHaveLength(56);
    expect(onServer(alice).fallbackKey).toBeDefined();
    expect(await alice.owed()).toEqual([]);
  });

  it("publishes them even if the old keys cannot be claimed, or never run out", async () => {
    await restore();
    alice.fail("keys/claim");
    await expect(alice.crypto.flush()).rejects.toThrow("connection lost");
    await alice.crypto.flush();
    expect(onServer(alice).oneTimeKeys.size).toBe(105);

    pass(HOUR);
    await restore();
    alice.sent("keys/claim");
    alice.tamper("keys/claim", () => ({
      one_time_keys: { [alice.userId]: { DEVICE: { "signed_curve25519:1": {} } } },
    }));
    await alice.crypto.flush();
    expect([alice.sent("keys/claim").length, await alice.owed()]).toEqual([100, []]);
  });

  it("does so at the second flush if the transport hides the status", async () => {
    await restore();
    alice.intercept = opaque;
    await expect(alice.crypto.flush()).rejects.toThrow("It failed");
    await alice.crypto.flush();
    expect(warned(alice)).toEqual(["STORE_RESTORED"]);
  });

  it("sends on no session from before", async () => {
    const before = await alice.say("before", [bob]);
    pass(1);
    await restore();
    await alice.crypto.flush();
    alice.sent("keys/claim");
    const after = await alice.say("after", [bob]);
    expect(sessionOf(after)).not.toBe(sessionOf(before));
    expect(alice.sent("keys/claim")).toHaveLength(1);
    await alice.crypto.sendToDevice([bob], "org.example.ping", {});
    expect(sessionOf(await alice.say("again", [bob]))).toBe(sessionOf(after));
    expect(alice.sent("keys/claim")).toEqual([]);
    expect((await bob.read(after)).content.body).toBe("after");

    pass(-HOUR);
    await alice.crypto.sendToDevice([bob], "org.example.ping", {});
    expect(alice.sent("keys/claim")).toEqual([]);
  });

  it("sends on no session from before even if a message arrives on it, as one that the server replays would", async () => {
    await alice.say("before", [bob]);
    await bob.sync();
    const [first, second] = [await bob.olmEvent(alice, {}), await bob.olmEvent(alice, {})];
    await alice.receive(first);
    await alice.crypto.sendToDevice([bob], "org.example.ping", {});
    const copy = await copyOf(alice.store);
    await alice.crypto.sendToDevice([bob], "org.example.ping", {});
    await bob.sync();
    alice.store = copy;
    await alice.restart();
    pass(1);
    await restore();
    await alice.crypto.flush();

    expect((await alice.receive(second)).events).toHaveLength(1);
    await alice.crypto.sendToDevice([bob], "org.example.pong", {});
    expect(await bob.sync()).toMatchObject({ events: [{ type: "org.example.pong" }], failures: [] });
    alice.requests = [];
    await alice.receive(await bob.olmEvent(alice, {}));
    await alice.crypto.sendToDevice([bob], "org.example.ping", {});
    expect(alice.sent("keys/claim")).toEqual([]);
  });

  it("is concluded at most once an hour, so that a server cannot use up our key ids", async () => {
    alice.refuse("keys/upload", "one_time_keys");
    await report(alice, 45);
    for (let i = 0; i < 3; i++) await expect(alice.crypto.flush()).rejects.toThrow("refused");
    expect(warned(alice)).toEqual(["STORE_RESTORED"]);
    pass(HOUR);
    await expect(alice.crypto.flush()).rejects.toThrow("refused");
    expect(warned(alice)).toEqual(["STORE_RESTORED"]);
  });

  it("is not concluded from a rate limit, an outage, or a refused fallback key", async () => {
    await alice.crypto.receiveSync({ pos: "1", extensions: { e2ee: { device_unused_fallback_key_types: [] } } });
    alice.refuse("keys/upload", "one_time_keys");
    await expect(alice.crypto.flush()).rejects.toThrow("refused");
    await report(alice, 45);
    for (const facts of [{ status: 429 }, { status: 401 }, { errcode: "M_LIMIT_EXCEEDED" }]) {
      alice.refuse("keys/upload", "one_time_keys", facts);
      await expect(alice.crypto.flush()).rejects.toThrow("refused");
    }
    alice.fail("keys/upload");
    await expect(alice.crypto.flush()).rejects.toThrow("connection lost");
    expect(warned(alice)).toEqual([]);
    expect(await alice.crypto.owedWork()).toMatchObject([{ kind: "own-keys", attempts: 5, userIds: [] }]);
  });
});

describe("a server that is wrong about us", () => {
  it("is sent our keys again, with the cross-signature and the fallback key, if it has lost them", async () => {
    await alice.crypto.crossSign(createCrossSigningKeys());
    const { fallbackKey } = onServer(alice);
    Object.assign(onServer(alice), { keys: undefined, fallbackKey: undefined, oneTimeKeys: new Map() });
    await alice.devicesOf(alice);
    await alice.crypto.flush();
    expect(warned(alice)).toEqual(["OWN_KEYS_MISSING"]);
    expect(onServer(alice)).toMatchObject({ fallbackKey, oneTimeKeys: { size: 50 } });
    expect(Object.keys(onServer(alice).keys.signatures[alice.userId])).toHaveLength(2);
  });

  it("is reported, and not overwritten, if it shows other keys", async () => {
    onServer(alice).keys = await deviceKeysOf(Account.create(), alice.userId, alice.deviceId);
    await alice.devicesOf(alice);
    alice.sent("upload");
    await alice.crypto.flush();
    expect(warned(alice)).toEqual(["OWN_KEYS_REPLACED"]);
    expect(alice.sent("upload")).toEqual([]);
    expect(await alice.owed()).toEqual([]);
  });

  it("is only asked again if one list left us out", async () => {
    alice.showDevices(alice.userId, {});
    await alice.devicesOf(alice);
    alice.heal();
    alice.requests = [];
    await alice.crypto.flush();
    expect(alice.requests.map(({ path }) => path)).toEqual(["/_matrix/client/v3/keys/query"]);
    expect(warned(alice)).toEqual([]);
  });
});

it("reports one-time keys that are evicted", async () => {
  const { created } = await alice.device.generateOneTimeKeys(4945);
  await alice.device.markKeysAsPublished(Object.values(created));
  await report(alice, 45);
  expect(warned(alice)).toEqual([]);
  await report(alice, 42);
  expect(alice.warnings).toMatchObject([{ code: "ONE_TIME_KEYS_EVICTED", message: expect.stringMatching(/^3 /) }]);
});

it("publishes keys that were made through the device, and takes no reply without counts as a confirmation", async () => {
  await alice.device.generateOneTimeKeys(2);
  await report(alice, 50);
  alice.tamper("keys/upload", () => ({}));
  expect(await rejectionCode(alice.crypto.flush())).toBe("BAD_RESPONSE");
  expect(Object.keys((await alice.device.getOneTimeKeys()).curve25519)).toHaveLength(2);
  alice.heal();
  await alice.crypto.flush();
  expect(await alice.device.getOneTimeKeys()).toEqual({ curve25519: {} });
});
