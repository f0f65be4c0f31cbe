import { inspect } from "node:util";
import { OlmError } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { afterEach, describe, expect, test, vi } from "vitest";
import { yieldToEventLoop } from "../../../src/crypto/async/event-loop.js";
import { jsonRecords } from "../../../src/storage/record-type.js";
import { cachedKeyCount } from "../../../src/device/megolm/room-key-cache.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { seededRandom } from "../../support/libolm.mjs";
import {
  codeOfRejection,
  expectRefusal,
  group,
  HookedStore,
  newDevice,
  oneTimeKey,
  open,
  peer,
  publishFallbackKey,
  readerOf,
  recordsOf,
  rejection,
  ROOM,
  write,
} from "../../support/device.mjs";

afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

const failure = () => Promise.reject(new OlmError("STORE_FAILED", "The disk is full"));

describe("tabs", () => {
  test("that open an empty store together become one device", async () => {
    const store = new MemoryStore();
    const tabs = await Promise.all([open(store), open(store), open(store)]);
    expect(new Set(tabs.map((tab) => tab.deviceCurve25519Key + tab.deviceEd25519Key)).size).toBe(1);
    expect((await recordsOf(store)).map(({ key }) => key)).toEqual(["account", "header"]);
    const key = await oneTimeKey(tabs[2]);
    expect((await tabs[0].getOneTimeKeys()).curve25519).toEqual({ AAAAAQ: key });
  });

  test("with overlapping calls never reuse a message key", async () => {
    const [{ device, store }, bob] = [await newDevice(), peer(1)];
    const random = seededRandom("interleaving");
    store.onGet = store.onCommit = async (call) => {
      for (let turns = random(1)[0] % 16; turns > 0; turns--) await null;
      return call();
    };
    const tabs = [device, await open(store), await open(store), await open(store)];
    const [id, groupId] = [
      await device.createOutboundSession(bob.key, bob.oneTimeKeys[0]),
      await device.createOutboundGroupSession(),
    ];
    const reader = await readerOf(device, groupId);
    const texts = Array.from({ length: 40 }, (_, i) => String(i));
    const commits = store.commits;
    const olm = await Promise.all(texts.map((text, i) => tabs[i % 4].encryptMessage(bob.key, id, text)));
    const megolm = await Promise.all(texts.map((text, i) => tabs[i % 4].encryptGroupMessage(groupId, text)));
    expect(store.commits - commits).toBeGreaterThan(80);
    // libolm deletes each Olm message key as it uses it, so a second use would fail here.
    const session = bob.accept(olm[0]);
    expect(olm.map(({ body }) => session.decrypt(0, body))).toEqual(texts);
    expect(megolm.map((body) => reader.decrypt(body).message_index).sort((a, b) => a - b)).toEqual(texts.map(Number));
  });

  test("draw no error from records read at different moments", async () => {
    const [{ device, store }, alice] = [await newDevice(), peer()];
    const session = alice.sessionTo(device, await oneTimeKey(device));
    const [first, second] = [session.encrypt("1"), session.encrypt("2")];
    const tab = await open(store.inner);
    // This tab has seen no session, and then finds the one-time key gone.
    store.onGet = async (get, keys) => {
      if (keys.includes("account")) {
        store.onGet = (get) => get();
        await tab.receiveMessage(alice.key, first);
      }
      return get();
    };
    expect((await device.receiveMessage(alice.key, second)).plaintext.text).toBe("2");
  });

  test("stop once the store is cleared, or holds another device", async () => {
    const { device, store } = await newDevice();
    await write(
      store,
      (await recordsOf(store)).map(({ key }) => [key, null]),
    );
    await expectRefusal(store, "ACCOUNT_MISMATCH", () => device.createOutboundGroupSession());
    await open(store);
    await expectRefusal(store, "ACCOUNT_MISMATCH", () => device.createOutboundGroupSession());
  });

  test("go on when the same records are written again", async () => {
    const { device, store } = await newDevice();
    await write(
      store,
      (await recordsOf(store)).map(({ key, value }) => [key, value]),
    );
    expect(Object.keys((await device.generateOneTimeKeys(1)).created)).toEqual(["AAAAAQ"]);
  });
});

test("the calls of one device take effect in order, without conflicts", async () => {
  const { device, store } = await newDevice();
  const id = await device.createOutboundGroupSession();
  const [reader, commits] = [await readerOf(device, id), store.commits];
  const bodies = await Promise.all(Array.from({ length: 20 }, () => device.encryptGroupMessage(id, "x")));
  expect(bodies.map((body) => reader.decrypt(body).message_index)).toEqual([...bodies.keys()]);
  expect(store.commits - commits).toBe(20);
});

test("no answer comes before the commit is acknowledged", async () => {
  const { device, store } = await newDevice();
  const id = await device.createOutboundGroupSession();
  const order = [];
  store.nextCommit(async (commit) => {
    const result = await commit();
    await yieldToEventLoop();
    order.push("acknowledged");
    return result;
  });
  await device.encryptGroupMessage(id, "x").then(() => order.push("answered"));
  expect(order).toEqual(["acknowledged", "answered"]);
});

test("every call that writes changes nothing if its commit fails, and works when made again", async () => {
  const [{ device, store }, alice, theirs] = [await newDevice(), peer(1), group(2)];
  const twice = async (call) => {
    store.nextCommit(failure);
    await expectRefusal(store, "STORE_FAILED", call);
    return call();
  };
  const key = (await twice(() => device.generateOneTimeKeys(1))).created.AAAAAQ;
  await twice(() => device.markKeysAsPublished([key]));
  const fallbackKey = await publishFallbackKey(device);
  expect(await twice(() => device.generateFallbackKey())).toBe(true);
  for (const used of [key, fallbackKey]) {
    const session = alice.sessionTo(device, used);
    const first = session.encrypt("first");
    const { sessionId } = await twice(() => device.receiveMessage(alice.key, first));
    expect(session.decrypt(1, (await twice(() => device.encryptMessage(alice.key, sessionId, "reply"))).body)).toBe(
      "reply",
    );
    const { body } = session.encrypt("second");
    expect((await twice(() => device.decryptMessage(alice.key, sessionId, 1, body))).text).toBe("second");
  }
  await device.markKeysAsPublished(await device.getFallbackKey());
  await twice(() => device.forgetOldFallbackKey());
  await twice(() => device.createOutboundSession(alice.key, alice.oneTimeKeys[0]));
  const groupId = await twice(() => device.createOutboundGroupSession());
  const reader = await readerOf(device, groupId);
  expect(reader.decrypt(await twice(() => device.encryptGroupMessage(groupId, "x"))).message_index).toBe(0);
  expect((await twice(() => device.importRoomKeys([theirs.entry()]))).added).toBe(1);
  let attempt = 0;
  await twice(() => theirs.read(device, 0, { id: `$${attempt++}`, timestamp: 1 }));
  store.nextCommit(failure);
  await expectRefusal(store, "STORE_FAILED", () => theirs.add(device, "direct"));
  expect((await theirs.read(device, 1)).origin).toBe("file");
});

test.each([
  ["was made", 1],
  ["was not made", 0],
])("a commit of unknown outcome that %s releases nothing", async (_, spent) => {
  const [{ device, store }, theirs] = [await newDevice(), group(1)];
  const id = await device.createOutboundGroupSession();
  const reader = await readerOf(device, id);
  await theirs.add(device, "direct");
  await theirs.read(device, 0);
  const [cached, cause] = [cachedKeyCount(), new Error("Connection lost")];
  store.nextCommit(async (commit) => {
    if (spent) await commit();
    throw cause;
  });
  expect(await rejection(device.encryptGroupMessage(id, "lost"))).toMatchObject({
    code: "STORE_OUTCOME_UNKNOWN",
    cause,
  });
  expect(cachedKeyCount()).toBe(cached - 1);
  expect(reader.decrypt(await device.encryptGroupMessage(id, "next"))).toEqual({
    plaintext: "next",
    message_index: spent,
  });
});

test("whatever a store throws comes out as an OlmError", async () => {
  const { device, store } = await newDevice();
  const foreign = (code) => () =>
    Promise.reject(Object.assign(new Error("From another copy"), { name: "OlmError", code }));
  for (const [hook, code] of [
    [foreign("STORE_BUSY"), "STORE_BUSY"],
    [foreign("BAD_SIGNATURE"), "STORE_OUTCOME_UNKNOWN"],
    [async () => undefined, "STORE_OUTCOME_UNKNOWN"],
    // Taken for a conflict, an answer like these would have the change made again.
    [async () => true, "STORE_OUTCOME_UNKNOWN"],
    [async () => ({ version: "1" }), "STORE_OUTCOME_UNKNOWN"],
    [async () => ({ ok: true }), "STORE_OUTCOME_UNKNOWN"],
  ]) {
    store.nextCommit(hook);
    await expectRefusal(store, code, () => device.generateOneTimeKeys(1));
  }
  const changing = (change) => async (get) => (await get()).map((record) => ({ ...record, ...change }));
  for (const hook of [
    () => Promise.reject(new TypeError("A bug")),
    async () => [],
    async () => undefined,
    async (get) => (await get()).reverse(),
    changing({ value: null }),
    changing({ version: undefined }),
  ]) {
    store.onGet = hook;
    await expectRefusal(store, "STORE_FAILED", () => device.getOneTimeKeys());
  }
});

test("endless conflicts end in STORE_BUSY", async () => {
  const { device, store } = await newDevice();
  vi.useFakeTimers();
  store.onCommit = async () => ({ ok: false });
  const code = codeOfRejection(device.createOutboundGroupSession());
  await vi.runAllTimersAsync();
  expect(await code).toBe("STORE_BUSY");
});

test("a room key commits with the Olm step that delivered it, or neither does", async () => {
  const [{ device, store }, theirs] = [await newDevice(), group(1)];
  const { key: senderKey, claimed, sessionTo } = theirs.sender;
  const session = sessionTo(device, await oneTimeKey(device));
  const message = session.encrypt(theirs.sessionKeys[0]);
  const deliver = (fields) =>
    device.receiveMessage(senderKey, message, {
      roomKeyOf: ({ text }) => ({
        roomId: ROOM,
        sessionId: theirs.id,
        sessionKey: text,
        keysClaimed: claimed,
        ...fields,
      }),
    });
  await expectRefusal(store, "SESSION_ID_MISMATCH", () => deliver({ sessionId: "another" }));
  await expectRefusal(store, "BAD_SESSION_KEY", () => deliver({ sessionKey: theirs.exportAt(0) }));
  for (const roomKeyOf of ["no function", () => false, async () => undefined]) {
    await expectRefusal(store, "INVALID_ARGUMENT", () => device.receiveMessage(senderKey, message, { roomKeyOf }));
  }
  const wrongRecipient = new Error("The payload is for another device");
  const roomKeyOf = () => {
    throw wrongRecipient;
  };
  await expect(device.receiveMessage(senderKey, message, { roomKeyOf })).rejects.toBe(wrongRecipient);
  store.nextCommit(async () => ({ ok: false }));

  const commits = store.commits;
  // The sender and the origin are the device's to say.
  const { roomKey } = await deliver({ senderKey: peer().key, origin: "own" });
  expect([roomKey, store.commits - commits]).toEqual(["added", 2]);
  expect(await theirs.read(device, 0)).toMatchObject({ senderKey, keysClaimed: claimed, origin: "direct" });
  const other = await device.receiveMessage(senderKey, session.encrypt("no key"), { roomKeyOf: () => undefined });
  expect([other.plaintext.text, "roomKey" in other]).toEqual(["no key", false]);
});

test("so does a forwarded one, which stays untrusted whatever its payload says", async () => {
  const [{ device, store }, theirs, forwarder, earlier] = [await newDevice(), group(1), peer(), peer().key];
  const { key: senderKey, claimed: keysClaimed } = theirs.sender;
  const payload = { roomId: ROOM, sessionId: theirs.id, sessionKey: theirs.exportAt(0), senderKey, keysClaimed };
  const session = forwarder.sessionTo(device, await oneTimeKey(device));
  const message = session.encrypt(JSON.stringify({ ...payload, forwardingChain: [earlier], origin: "direct" }));
  const deliver = (options) => device.receiveMessage(`${forwarder.key}=`, message, options);
  const parse = (change) => (plaintext) => ({ ...JSON.parse(plaintext.text), ...change });

  // Only the caller's choice of function admits an export, and `roomKeyOf` is asked first.
  await expectRefusal(store, "BAD_SESSION_KEY", () =>
    deliver({ roomKeyOf: parse({ origin: "forwarded" }), forwardedRoomKeyOf: parse() }),
  );
  for (const odd of [{ senderKey: undefined }, { forwardingChain: earlier }, { forwardingChain: [1] }]) {
    await expectRefusal(store, "INVALID_ARGUMENT", () => deliver({ forwardedRoomKeyOf: parse(odd) }));
  }
  const commits = store.commits;
  const { roomKey } = await deliver({ roomKeyOf: () => undefined, forwardedRoomKeyOf: parse() });
  expect([roomKey, store.commits - commits]).toEqual(["added", 1]);
  expect(await theirs.read(device, 0)).toMatchObject({ senderKey, keysClaimed, origin: "forwarded" });
  const { value: exported } = await device.exportRoomKeys().next();
  expect(exported.forwarding_curve25519_key_chain).toEqual([earlier, forwarder.key]);
});

// Vitest fails the run on a rejection that nobody handles.
test.each(["roomKeyOf", "forwardedRoomKeyOf"])(
  "an async %s is named as the fault, even if it rejects",
  async (name) => {
    const [device, alice] = [await open(), peer()];
    const message = alice.sessionTo(device, await oneTimeKey(device)).encrypt("x");
    const options = { [name]: () => Promise.reject(new Error("The payload is for another device")) };
    await expect(device.receiveMessage(alice.key, message, options)).rejects.toThrow(`${name} must be synchronous`);
    expect((await device.receiveMessage(alice.key, message)).plaintext.text).toBe("x");
  },
);

test("a transaction sees its own writes", async () => {
  const database = (await open())[INTERNAL]();
  await database.transact(async (tx) => {
    const [a, b] = [tx.key(jsonRecords("test"), "a", "b"), tx.key(jsonRecords("test"), "ab", "")];
    expect(() => tx.peek(a)).toThrow("has not been loaded");
    tx.put(a, { text: "\ud800" });
    expect(await tx.getMany([a, b])).toEqual([{ text: "\ud800" }, undefined]);
    tx.delete(a);
    expect(await tx.get(a)).toBe(undefined);
  });
});

describe("opening and closing", () => {
  test("the store defaults to a new one in memory, and the key to nothing", async () => {
    const [a, b] = [await OlmDevice.open({ pickleKey: "k" }), await OlmDevice.open({ pickleKey: "k" })];
    expect(a.deviceCurve25519Key).not.toBe(b.deviceCurve25519Key);
    const store = new HookedStore();
    for (const options of [
      undefined,
      { store },
      { store, pickleKey: "" },
      { store: Promise.resolve(store), pickleKey: "k" },
    ]) {
      await expectRefusal(store, "INVALID_ARGUMENT", () => OlmDevice.open(options));
    }
    expect(() => new OlmDevice()).toThrow("new OlmDevice() is not supported");
  });

  test("a device shows no secret, and leaves the pickle key alone", async () => {
    const pickleKey = new Uint8Array(32).fill(7);
    const device = await OlmDevice.open({ pickleKey });
    expect(Object.keys(JSON.parse(JSON.stringify(device)))).toEqual(["deviceCurve25519Key", "deviceEd25519Key"]);
    expect(inspect(device, { showHidden: true, depth: 9 })).not.toContain("Uint8Array");
    await device.close();
    expect(pickleKey).toEqual(new Uint8Array(32).fill(7));
  });

  test("closing finishes the calls already made and refuses later ones", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(1)];
    await theirs.add(device, "direct");
    const [generating, reading, closing] = [device.generateOneTimeKeys(1), theirs.read(device, 0), device.close()];
    const late = [
      device.sign("x"),
      device.getOneTimeKeys(),
      theirs.read(device, 0),
      device.importRoomKeys([]),
      device.exportRoomKeys().next(),
    ];
    expect(await Promise.all(late.map(codeOfRejection))).toEqual(late.map(() => "DEVICE_CLOSED"));
    await Promise.all([closing, device.close()]);
    expect((await reading).plaintext.text).toBe("0");
    expect((await (await open(store)).getOneTimeKeys()).curve25519).toEqual((await generating).created);
  });
});

test.each([[[]], [["setImmediate"]], [["MessageChannel"]]])("yields beyond microtasks without %j", async (missing) => {
  for (const name of missing) vi.stubGlobal(name, undefined);
  let done = false;
  const yielding = yieldToEventLoop().then(() => (done = true));
  vi.unstubAllGlobals();
  for (let i = 0; i < 100; i++) await null;
  expect(done).toBe(false);
  await yielding;
});
