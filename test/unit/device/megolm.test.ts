import { describe, expect, test } from "vitest";
import { cachedKeyCount, MAX_CACHED_KEYS } from "../../../src/device/megolm/room-key-cache.js";
import { seededRandom } from "../../support/libolm.mjs";
import { flip } from "../../support/pairs.mjs";
import {
  collect,
  expectRefusal,
  group,
  newDevice,
  open,
  peer,
  readerOf,
  recordsOf,
  ROOM,
} from "../../support/device.mjs";

const event = (id, timestamp = 1) => ({ id, timestamp });

test("libolm reads what it sends, from where the key was shared", async () => {
  const { device, store } = await newDevice();
  const id = await device.createOutboundGroupSession();
  const early = await device.encryptGroupMessage(id, "early");
  expect((await device.getOutboundGroupSessionKey(id)).chainIndex).toBe(1);
  const reader = await readerOf(device, id);
  expect(reader.session_id()).toBe(id);
  expect(reader.decrypt(await (await open(store)).encryptGroupMessage(id, "late"))).toEqual({
    plaintext: "late",
    message_index: 1,
  });
  expect(() => reader.decrypt(early)).toThrow("UNKNOWN_MESSAGE_INDEX");
  await device.deleteOutboundGroupSession(id);
  await expectRefusal(store, "UNKNOWN_SESSION", () => device.encryptGroupMessage(id, "x"));
});

describe("an outbound session made for a room", () => {
  const room = { roomId: ROOM };

  test("serves that room alone, until it is deleted", async () => {
    const { device, store } = await newDevice();
    const [id, unbound] = [await device.createOutboundGroupSession(room), await device.createOutboundGroupSession()];
    const refused = async (sessionId, options) => {
      await expectRefusal(store, "UNKNOWN_SESSION", () => device.encryptGroupMessage(sessionId, "x", options));
      await expectRefusal(store, "UNKNOWN_SESSION", () => device.getOutboundGroupSessionKey(sessionId, options));
      await expectRefusal(store, "UNKNOWN_SESSION", () => device.deleteOutboundGroupSession(sessionId, options));
    };
    for (const other of [undefined, { roomId: "!other:example.org" }, { roomId: "" }]) await refused(id, other);
    await refused(unbound, room);
    for (const odd of [{}, { roomId: undefined }, ROOM, null]) {
      await expectRefusal(store, "INVALID_ARGUMENT", () => device.createOutboundGroupSession(odd));
    }

    const [reader, options] = [await readerOf(device, id, room), { ...room }];
    const sending = device.encryptGroupMessage(id, "here", options);
    options.roomId = "changed by the caller";
    expect(reader.decrypt(await sending).plaintext).toBe("here");
    await (await open(store)).deleteOutboundGroupSession(id, room);
    await refused(id, room);
    expect((await device.decryptGroupMessage(ROOM, id, await sending, null)).plaintext.text).toBe("here");
  });

  test("is bound to this device as its sender, in the commit that makes it", async () => {
    const [{ device, store }, mallory] = [await newDevice(), peer()];
    const commits = store.commits;
    const id = await device.createOutboundGroupSession(room);
    expect(store.commits - commits).toBe(1);
    const { key } = await device.getOutboundGroupSessionKey(id, room);
    await expectRefusal(store, "SENDER_MISMATCH", () =>
      device.addInboundGroupSession(ROOM, mallory.key, id, key, mallory.claimed, { origin: "direct" }),
    );
    const body = await device.encryptGroupMessage(id, "mine", room);
    expect(await device.decryptGroupMessage(ROOM, id, body, null)).toMatchObject({
      senderKey: device.deviceCurve25519Key,
      keysClaimed: { ed25519: device.deviceEd25519Key },
      origin: "own",
    });
  });
});

test("reads libolm's history forwards, backwards and at random", async () => {
  const [device, theirs] = [await open(), group(300)];
  await theirs.add(device, "direct", theirs.sessionKeys[3]);
  const forwards = Array.from({ length: 297 }, (_, i) => i + 3);
  const random = Array.from(seededRandom("history")(100), (byte) => 3 + Math.floor(byte * 1.15));
  for (const index of [...forwards, ...forwards.reverse(), ...random]) {
    expect((await theirs.read(device, index)).plaintext.text).toBe(String(index));
  }
});

describe("a room key", () => {
  test.each(["own", "direct", "forwarded", "backup", "file"])(
    "reports its sender and the origin %s",
    async (origin) => {
      const [{ device, store }, theirs] = [await newDevice(), group(1)];
      expect(await theirs.add(device, origin)).toBe("added");
      (await theirs.read(device, 0)).keysClaimed.ed25519 = "changed by the caller";
      for (const reader of [device, await open(store)]) {
        expect(await theirs.read(reader, 0)).toEqual({
          plaintext: { text: "0", bytes: Uint8Array.of(48) },
          messageIndex: 0,
          senderKey: theirs.sender.key,
          keysClaimed: theirs.sender.claimed,
          origin,
        });
      }
    },
  );

  test("is bound to its room and its id", async () => {
    const [{ device, store }, theirs, other] = [await newDevice(), group(2), group(1)];
    await theirs.add(device, "direct", theirs.sessionKeys[1]);
    expect(await device.decryptGroupMessage("!other:example.org", theirs.id, theirs.messages[1], null)).toBe(null);
    expect((await device.decryptGroupMessage(ROOM, `${theirs.id}=`, theirs.messages[1], null)).messageIndex).toBe(1);
    await expectRefusal(store, "UNKNOWN_MESSAGE_INDEX", () => theirs.read(device, 0, event("$a")));
    await expectRefusal(store, "SESSION_ID_MISMATCH", () => other.add(device, "direct", theirs.sessionKeys[0]));
    await expectRefusal(store, "BAD_SIGNATURE", () =>
      device.decryptGroupMessage(ROOM, theirs.id, other.messages[0], event("$a")),
    );
  });

  test("is trusted only if signed, and needs an origin", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group()];
    await expectRefusal(store, "BAD_SESSION_KEY", () => theirs.add(device, "direct", theirs.exportAt(0)));
    await expectRefusal(store, "BAD_SIGNATURE", () => theirs.add(device, "direct", flip(theirs.sessionKeys[0], 9)));
    for (const origin of [undefined, "constructor"])
      await expectRefusal(store, "INVALID_ARGUMENT", () => theirs.add(device, origin));
  });
});

describe("two copies of a room key", () => {
  test.each([
    [0, 1],
    [1, 0],
  ])("give the lower index and the higher trust, in the order %i, %i", async (...order) => {
    const [device, theirs] = [await open(), group(3)];
    const copies = [
      () => theirs.add(device, "direct", theirs.sessionKeys[2]),
      () => theirs.add(device, "forwarded", theirs.exportAt(0)),
    ];
    expect([await copies[order[0]](), await copies[order[1]]()]).toEqual(["added", "improved"]);
    expect([await copies[0](), await copies[1]()]).toEqual(["kept", "kept"]);
    expect(await theirs.read(device, 0)).toMatchObject({ plaintext: { text: "0" }, origin: "direct" });
  });

  test("that disagree leave the trusted one, whichever came first", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(2)];
    const addFalse = () => theirs.add(device, "backup", flip(theirs.exportAt(0), 130));
    await addFalse();
    await expectRefusal(store, "BAD_MESSAGE_MAC", () => theirs.read(device, 1, event("$a")));
    expect(await theirs.add(device, "direct", theirs.sessionKeys[1])).toBe("improved");
    await expectRefusal(store, "BAD_SESSION_KEY", addFalse);
    expect(await theirs.read(device, 1)).toMatchObject({ plaintext: { text: "1" }, origin: "direct" });
  });

  test("that disagree and are both untrusted leave the signed one, or else the first", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(1)];
    await theirs.add(device, "file", flip(theirs.exportAt(0), 130));
    await expectRefusal(store, "BAD_SESSION_KEY", () => theirs.add(device, "backup", flip(theirs.exportAt(0), 131)));
    expect(await theirs.add(device, "forwarded")).toBe("improved");
    expect((await theirs.read(device, 0)).origin).toBe("forwarded");
  });

  // Index 256 discards the last part of the ratchet, so a false one there still leads to the true ratchet.
  test.each([
    [0, 1],
    [1, 0],
  ])("do not let a false start borrow a later key's signature, in the order %i, %i", async (...order) => {
    const [device, theirs] = [await open(), group(257)];
    const copies = [
      () => theirs.add(device, "direct", theirs.sessionKeys[256]),
      () => theirs.add(device, "forwarded", flip(theirs.exportAt(0), 130)),
    ];
    for (const i of order) await copies[i]();
    expect((await theirs.read(device, 256)).plaintext.text).toBe("256");
    expect(await theirs.add(device, "direct", theirs.sessionKeys[5])).toBe("improved");
    for (const index of [5, 256]) expect((await theirs.read(device, index)).plaintext.text).toBe(String(index));
  });

  test("that name different senders are refused, unless only the new one is trusted", async () => {
    const [{ device, store }, theirs, mallory] = [await newDevice(), group(2), peer()];
    await theirs.add(device, "forwarded", theirs.exportAt(0), { from: mallory });
    await expectRefusal(store, "SENDER_MISMATCH", () => theirs.add(device, "backup", theirs.exportAt(0)));
    expect(await theirs.add(device, "direct", theirs.sessionKeys[1])).toBe("improved");
    for (const from of [mallory, { key: theirs.sender.key, claimed: mallory.claimed }]) {
      for (const origin of ["direct", "file"]) {
        await expectRefusal(store, "SENDER_MISMATCH", () => theirs.add(device, origin, undefined, { from }));
      }
    }
    expect(await theirs.read(device, 0)).toMatchObject({
      senderKey: theirs.sender.key,
      keysClaimed: theirs.sender.claimed,
    });
  });

  test.each([
    ["file", "improved"],
    ["direct", "kept"],
  ])("fill in a missing claim only at equal trust: %s", async (origin, outcome) => {
    const [device, theirs] = [await open(), group(1)];
    await theirs.add(device, origin, undefined, { from: { key: theirs.sender.key, claimed: {} } });
    expect(await theirs.add(device, "backup")).toBe(outcome);
    expect((await theirs.read(device, 0)).keysClaimed).toEqual(outcome === "kept" ? {} : theirs.sender.claimed);
  });

  test("are seen merged at once by a tab that had read with the worse one", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(3)];
    await theirs.add(device, "forwarded", theirs.exportAt(1));
    for (const index of [1, 2]) expect((await theirs.read(device, index)).origin).toBe("forwarded");
    await theirs.add(await open(store), "direct");
    for (const index of [2, 0]) expect((await theirs.read(device, index)).origin).toBe("direct");
  });
});

describe("replay", () => {
  test("the same event decrypts again and another does not, after a restart or a better key too", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(2)];
    await theirs.add(device, "file", theirs.exportAt(1));
    await theirs.read(device, 1, event("$a"));
    await theirs.add(device, "direct");
    const restarted = await open(store);
    const commits = store.commits;
    for (const same of [event("$a"), null]) expect((await theirs.read(restarted, 1, same)).plaintext.text).toBe("1");
    expect(store.commits).toBe(commits);
    for (const other of [event("$b"), event("$a", 2)]) {
      await expectRefusal(store, "REPLAYED_MESSAGE", () => theirs.read(restarted, 1, other));
    }
  });

  test("the check is never left out by mistake", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(1)];
    await theirs.add(device, "direct");
    for (const odd of [undefined, {}, { id: "$a" }, { timestamp: 1 }, event("$a", NaN)]) {
      await expectRefusal(store, "INVALID_ARGUMENT", () =>
        device.decryptGroupMessage(ROOM, theirs.id, theirs.messages[0], odd),
      );
    }
  });

  test("of events that race, in one tab or two, one decrypts", async () => {
    const [{ device, store }, theirs] = [await newDevice(), group(1)];
    await theirs.add(device, "direct");
    const tab = await open(store);
    const results = await Promise.allSettled(
      [device, device, tab, tab].map((reader, i) => theirs.read(reader, 0, event(`$${i}`))),
    );
    expect(results.map((result) => result.reason?.code ?? "ok").sort()).toEqual([
      ...Array(3).fill("REPLAYED_MESSAGE"),
      "ok",
    ]);
  });
});

test("overlapping reads share commits, fail alone, and keep their place among other calls", async () => {
  const [{ device, store }, theirs] = [await newDevice(), group(150)];
  const [before, adding] = [theirs.read(device, 0), theirs.add(device, "direct")];
  const forged = device.decryptGroupMessage(ROOM, theirs.id, flip(theirs.messages[7], -1), event("$forged"));
  const commits = store.commits;
  const [refused, ...read] = await Promise.allSettled([
    forged,
    ...theirs.messages.map((_, i) => theirs.read(device, i, event(`$${i}`))),
  ]);
  expect([await before, await adding, refused.reason.code]).toEqual([null, "added", "BAD_SIGNATURE"]);
  expect(read.map(({ value }) => value.plaintext.text)).toEqual(theirs.messages.map((_, i) => String(i)));
  expect(store.commits - commits).toBe(3);
  expect(await recordsOf(store, "event/")).toHaveLength(150);
});

test("ids are only data", async () => {
  const [{ device, store }, theirs] = [await newDevice(), group(1)];
  const ids = [
    "",
    "__proto__",
    "constructor",
    "a/b",
    "a:b",
    "a\0b",
    '"',
    "\ud800",
    "\udc00",
    "\ufffd",
    "é😀",
    "x".repeat(100_000),
  ];
  const from = { key: theirs.sender.key, claimed: JSON.parse('{"__proto__": "a"}') };
  for (const room of ids) expect(await theirs.add(device, "direct", undefined, { room, from })).toBe("added");
  for (const [i, id] of ids.entries()) {
    const read = (eventId) => device.decryptGroupMessage(id, theirs.id, theirs.messages[0], event(eventId));
    await read(id);
    expect(Object.entries((await read(id)).keysClaimed)).toEqual([["__proto__", "a"]]);
    await expectRefusal(store, "REPLAYED_MESSAGE", () => read(ids[(i + 1) % ids.length]));
    expect(await device.decryptGroupMessage(ROOM, id, theirs.messages[0], null)).toBe(null);
  }
  expect(await device.decryptGroupMessage(`a/b${theirs.id[0]}`, theirs.id.slice(1), theirs.messages[0], null)).toBe(
    null,
  );
  expect((await collect(device.exportRoomKeys())).map((key) => key.room_id).sort()).toEqual([...ids].sort());
  await expectRefusal(store, "LIMIT_EXCEEDED", () =>
    theirs.add(device, "direct", undefined, { room: "x".repeat(2 ** 24) }),
  );
});

test("the cache of room keys is bounded, and closing empties a device's share", async () => {
  const [device, theirs] = [await open(), group(1)];
  const rooms = Array.from({ length: MAX_CACHED_KEYS + 20 }, (_, i) => `!${i}`);
  const entry = theirs.entry();
  await device.importRoomKeys(rooms.map((room_id) => ({ ...entry, room_id })));
  for (const room of [...rooms, rooms[0]]) {
    expect((await device.decryptGroupMessage(room, theirs.id, theirs.messages[0], null)).plaintext.text).toBe("0");
  }
  expect(cachedKeyCount()).toBe(MAX_CACHED_KEYS);
  await device.close();
  expect(cachedKeyCount()).toBe(0);
});
