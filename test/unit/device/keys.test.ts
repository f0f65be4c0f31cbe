import { afterEach, describe, expect, test, vi } from "vitest";
import { replenishKeys, retireOldFallbackKey, withAccount } from "../../../src/device/olm/account.js";
import { noteImportedHandshake } from "../../../src/device/olm/receive.js";
import { sessionRecordKey } from "../../../src/device/olm/sessions.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { Olm } from "../../support/libolm.mjs";
import { b64, flip, unb64 } from "../../support/pairs.mjs";
import {
  codeOfRejection,
  expectRefusal,
  HOUR,
  newDevice,
  oneTimeKey,
  onlyKey,
  open,
  peer,
  publishFallbackKey,
  recordsOf,
  write,
} from "../../support/device.mjs";

afterEach(() => vi.useRealTimers());

const pass = (milliseconds) => vi.setSystemTime(Date.now() + milliseconds);
const greet = (device, key, alice = peer()) =>
  device.receiveMessage(alice.key, alice.sessionTo(device, key).encrypt("hi"));

/** What a sync does to the fallback key. Says whether it made a new one. */
const refreshByAge = (device) =>
  device[INTERNAL]().transact(async (tx) => {
    await retireOldFallbackKey(tx);
    return (await replenishKeys(tx, 0, "not-used")).unpublished === 1;
  });

test("signs as libolm verifies, and verifies", async () => {
  const { device } = await newDevice();
  const signature = await device.sign("text");
  new Olm.Utility().ed25519_verify(device.deviceEd25519Key, "text", signature);
  await device.verifySignature(device.deviceEd25519Key, "text", signature);
  expect(await codeOfRejection(device.verifySignature(device.deviceEd25519Key, "other", signature))).toBe(
    "BAD_SIGNATURE",
  );
  expect(await device.maxNumberOfOneTimeKeys()).toBe(100);
});

describe("one-time keys", () => {
  test("are stored before they are offered, and offered until marked", async () => {
    const { device, store } = await newDevice();
    const { created, evicted } = await device.generateOneTimeKeys(3);
    expect([Object.keys(created).sort(), evicted]).toEqual([["AAAAAQ", "AAAAAg", "AAAAAw"], {}]);
    const restarted = await open(store);
    expect(await restarted.getOneTimeKeys()).toEqual({ curve25519: created });
    await restarted.markKeysAsPublished([`${created.AAAAAQ}=`, created.AAAAAg]);
    expect(await device.getOneTimeKeys()).toEqual({ curve25519: { AAAAAw: created.AAAAAw } });
  });

  test("that another tab made meanwhile are not marked", async () => {
    const { device, store } = await newDevice();
    await device.generateOneTimeKeys(2);
    const offered = await device.getOneTimeKeys();
    const later = await oneTimeKey(await open(store));
    await device.markKeysAsPublished(offered);
    expect(onlyKey(await device.getOneTimeKeys())).toBe(later);
  });

  test("never share an id, across tabs, fallback keys and spent keys", async () => {
    const { device, store } = await newDevice();
    await greet(device, await oneTimeKey(device));
    await device.generateFallbackKey();
    const tabs = [device, await open(store), await open(store)];
    const results = await Promise.all([...tabs, ...tabs].map((tab) => tab.generateOneTimeKeys(2)));
    const ids = results.flatMap(({ created }) =>
      Object.keys(created).map((id) => Buffer.from(id, "base64").readUInt32BE()),
    );
    expect(ids.sort((a, b) => a - b)).toEqual([3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]);
    expect((await device.getOneTimeKeys()).curve25519).toEqual(
      Object.assign({}, ...results.map(({ created }) => created)),
    );
  });

  test("are kept up to 5,000, and then the oldest are evicted and reported", async () => {
    const { device, store } = await newDevice();
    const [oldest, second] = [await oneTimeKey(device), await oneTimeKey(device)];
    expect((await device.generateOneTimeKeys(4998)).evicted).toEqual({});
    expect((await device.generateOneTimeKeys(1)).evicted).toEqual({ AAAAAQ: oldest });
    await expectRefusal(store, "BAD_MESSAGE_KEY_ID", () => greet(device, oldest));
    expect((await greet(device, second)).plaintext.text).toBe("hi");
  });

  test("refuse bad arguments", async () => {
    const { device, store } = await newDevice();
    await expectRefusal(store, "LIMIT_EXCEEDED", () => device.generateOneTimeKeys(5001));
    await expectRefusal(store, "INVALID_ARGUMENT", () => device.generateOneTimeKeys(-1));
    await expectRefusal(store, "INVALID_ARGUMENT", () => device.markKeysAsPublished());
    await expectRefusal(store, "INVALID_KEY", () => device.markKeysAsPublished(["AAAAAQ"]));
    expect(await device.generateOneTimeKeys(0)).toEqual({ created: {}, evicted: {} });
  });
});

describe("a fallback key", () => {
  test("is offered until marked, and survives use", async () => {
    const { device } = await newDevice();
    expect(await device.getFallbackKey()).toEqual({ curve25519: {} });
    expect(await device.generateFallbackKey()).toBe(true);
    const offered = await device.getFallbackKey();
    expect(await device.generateFallbackKey()).toBe(false);
    expect(await device.getFallbackKey()).toEqual(offered);
    await device.markKeysAsPublished(offered);
    expect(await device.getFallbackKey()).toEqual({ curve25519: {} });
    for (let i = 0; i < 2; i++) expect((await greet(device, onlyKey(offered))).plaintext.text).toBe("hi");
  });

  test("outlasts quick rotations, until an hour after its successor was published", async () => {
    const { device, store } = await newDevice();
    const first = await publishFallbackKey(device);
    await device.generateFallbackKey();
    pass(5 * HOUR);
    const second = onlyKey(await device.getFallbackKey());
    await device.markKeysAsPublished([second]);
    pass(HOUR - 1);
    await device.markKeysAsPublished([second]);
    expect(await (await open(store)).generateFallbackKey()).toBe(false);
    await greet(device, first);
    pass(1);
    await device.generateOneTimeKeys(0);
    await expectRefusal(store, "BAD_MESSAGE_KEY_ID", () => greet(device, first));
    expect(await device.generateFallbackKey()).toBe(true);
    // The server hands it out until its successor is published.
    await device.forgetOldFallbackKey();
    await greet(device, second);
    await device.markKeysAsPublished(await device.getFallbackKey());
    await device.forgetOldFallbackKey();
    await expectRefusal(store, "BAD_MESSAGE_KEY_ID", () => greet(device, second));
  });

  test("outlasts a clock that lags by up to a week, and is not kept for good by one that was far ahead", async () => {
    const { device } = await newDevice();
    pass(0);
    const previous = await publishFallbackKey(device);
    await publishFallbackKey(device);
    pass(-7 * 24 * HOUR);
    expect(await device.generateFallbackKey()).toBe(false);
    expect((await greet(device, previous)).plaintext.text).toBe("hi");
    pass(-1);
    expect(await refreshByAge(device)).toBe(true);
  });

  test("still opens what was sent while the device was offline", async () => {
    const { device, store } = await newDevice();
    const previous = await publishFallbackKey(device);
    await publishFallbackKey(device);
    pass(1000 * HOUR);
    const restarted = await open(store);
    for (let i = 0; i < 2; i++) expect((await greet(restarted, previous)).plaintext.text).toBe("hi");
  });

  test("is refreshed by age, not by use", async () => {
    const { device } = await newDevice();
    const refresh = () => refreshByAge(device);
    pass(0);
    expect(await refresh()).toBe(true);
    const key = onlyKey(await device.getFallbackKey());
    await device.markKeysAsPublished([key]);
    await greet(device, key);
    pass(7 * 24 * HOUR - 1);
    await greet(device, await oneTimeKey(device));
    expect(await refresh()).toBe(false);
    pass(1);
    expect(await refresh()).toBe(true);
  });
});

describe("a fallback key's pre-key message", () => {
  // The version byte, then three keys of 32 bytes, each after a tag and a length.
  const [BASE_KEY_END, IDENTITY_KEY_END] = [68, 102];
  const respell = ({ body }, offset = BASE_KEY_END) => ({ type: 0, body: flip(body, offset, 0x80) });

  async function delivered() {
    const { device, store } = await newDevice();
    const [alice, key] = [peer(), await publishFallbackKey(device)];
    const session = alice.sessionTo(device, key);
    const message = session.encrypt("once");
    const { sessionId } = await device.receiveMessage(alice.key, message);
    return { device, store, alice, key, session, message, sessionId };
  }

  test("never overwrites the live session", async () => {
    const { device, store, alice, session, message, sessionId } = await delivered();
    const send = async (text) => session.decrypt(1, (await device.encryptMessage(alice.key, sessionId, text)).body);
    await send("before");
    await expectRefusal(store, "REPLAYED_MESSAGE", () => device.createInboundSession(alice.key, 0, message.body));
    await expectRefusal(store, "MESSAGE_KEY_UNAVAILABLE", () => device.receiveMessage(alice.key, message));
    expect(await send("after")).toBe("after");
  });

  test("does not decrypt again after its session was pruned", async () => {
    const { device, store, alice, key, message, sessionId } = await delivered();
    for (let i = 0; i < 32; i++) await greet(device, key, alice);
    expect(await device.getSessionIdsForDevice(alice.key)).not.toContain(sessionId);
    const restarted = await open(store);
    await expectRefusal(store, "REPLAYED_MESSAGE", () => restarted.receiveMessage(alice.key, message));
  });

  test("does not decrypt again with bit 255 of its base key or identity key flipped", async () => {
    const { device, store, alice, message } = await delivered();
    await expectRefusal(store, "REPLAYED_MESSAGE", () => device.receiveMessage(alice.key, respell(message)));
    const respelt = respell(message, IDENTITY_KEY_END);
    const sender = b64(unb64(respelt.body).subarray(IDENTITY_KEY_END - 31, IDENTITY_KEY_END + 1));
    await expectRefusal(store, "REPLAYED_MESSAGE", () => device.receiveMessage(sender, respelt));
  });

  test("decrypts in only one of two tabs that race", async () => {
    const { device, store, alice, key } = await delivered();
    const [message, tab] = [alice.sessionTo(device, key).encrypt("raced"), await open(store)];
    const results = await Promise.allSettled([
      device.receiveMessage(alice.key, message),
      tab.receiveMessage(alice.key, respell(message)),
    ]);
    expect(results.map((result) => result.reason?.code ?? "ok").sort()).toEqual(["REPLAYED_MESSAGE", "ok"]);
  });

  test("is known as used when its session was imported", async () => {
    const { device, store, alice, message, sessionId } = await delivered();
    await write(
      store,
      (await recordsOf(store, "handshake/")).map(({ key }) => [key, null]),
    );
    await expectRefusal(store, "REPLAYED_MESSAGE", () => device.createInboundSession(alice.key, 0, message.body));
    await device[INTERNAL]().transact(async (tx) => {
      const session = await tx.get(sessionRecordKey(tx, alice.key, sessionId));
      await withAccount(tx, ({ state }) => noteImportedHandshake(tx, state, session));
    });
    await expectRefusal(store, "REPLAYED_MESSAGE", () => device.receiveMessage(alice.key, respell(message)));
  });
});
