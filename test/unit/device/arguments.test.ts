// A wrong argument is refused by name, and nothing is written.
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { MemoryStore, OlmDevice, PendingMessages } from "olm-ts/device";
import { changePickleKey, copyDevice } from "olm-ts/migrate";
import { expect, test } from "vitest";
import { newDevice, rejection, ROOM } from "../../support/device.mjs";

const KEY = "A".repeat(43);
const group = OutboundGroupSession.create();
const [id, sessionKey] = [group.id, group.sessionKey()];
const body = group.encrypt("text");
const entry = {
  room_id: ROOM,
  sender_key: KEY,
  session_id: id,
  session_key: InboundGroupSession.fromSessionKey(sessionKey).exportAt(0),
};

/** Adds a room key with one of the six arguments replaced. */
const add = (place, value) => (device) =>
  device.addInboundGroupSession(
    ...Object.assign([ROOM, KEY, id, sessionKey, {}, { origin: "direct" }], { [place]: value }),
  );
const read = (event) => (device) => device.decryptGroupMessage(ROOM, id, body, event);
const pending = (options) => new PendingMessages({ onDrop() {}, ...options });
const hold = (change, options) => () => pending(options).add({ roomId: ROOM, sessionId: id, body, ...change });
const empty = { store: new MemoryStore(), pickleKey: "key" };

test.each([
  [/^options must be an object/, () => OlmDevice.open()],
  [/^The pickle key must be/, () => OlmDevice.open({ pickleKey: 1 })],
  [/^The pickle key is empty/, () => OlmDevice.open({ pickleKey: "" })],
  [/^The count must be/, (device) => device.generateOneTimeKeys(-1)],
  [/^A device stores 5000 one-time keys, not 5001/, (device) => device.generateOneTimeKeys(5001)],
  [/^The published keys must be an array/, (device) => device.markKeysAsPublished("key")],
  [/^A published key/, (device) => device.markKeysAsPublished(["short"])],
  [/^Their identity key/, (device) => device.getSessionIdsForDevice("short")],
  [/^Their identity key/, (device) => device.createOutboundSession("short", KEY)],
  [/^Their one-time key/, (device) => device.createOutboundSession(KEY, "short")],
  [/^The session id must be/, (device) => device.encryptMessage(KEY, 1, "text")],
  [/^The payload must be/, (device) => device.encryptMessage(KEY, id, 1)],
  [/^There is no Olm session of that id/, (device) => device.encryptMessage(KEY, id, "text")],
  [/^There is no outbound group session.*roomId/, (device) => device.encryptGroupMessage(id, "text")],
  [/^options.roomId must be/, (device) => device.createOutboundGroupSession({})],
  [/^The room id must be/, add(0, 1)],
  [/^The sender key/, add(1, "short")],
  [/^The session key belongs to another/, add(2, `${id}A`)],
  [/^The session key belongs to another/, add(2, `${id}==`)],
  [/^The session key must be/, add(3, 1)],
  [/^The claimed keys must be/, add(4, "key")],
  [/^A claimed key must be/, add(4, { ed25519: 1 })],
  [/^The origin must be "own"/, add(5, { origin: ["direct"] })],
  [/^The room id must be/, (device) => device.decryptGroupMessage(1, id, body, null)],
  [/^The event must be { id, timestamp }/, read(undefined)],
  [/^The event's timestamp must be a finite/, read({ id: "$1", timestamp: NaN })],
  [/^The event's id must be/, read({ timestamp: 1 })],
  [/^The room keys must be an array/, (device) => device.importRoomKeys(1)],
  [/^options.origin must be "file" or "backup"/, (device) => device.importRoomKeys([], { origin: "direct" })],
  [/abort/, (device) => device.importRoomKeys([], { signal: { aborted: true } })],
  [/abort/, (device) => device.exportRoomKeys({ signal: { aborted: true } }).next()],
  [/closed/, async (device) => (await device.close(), device.importRoomKeys([]))],
  [/^options.onDrop must be a function/, () => new PendingMessages({})],
  [/^options.highMark must be a number from 0 to 1/, () => pending({ highMark: "1" })],
  [/^options.lowMark must be below/, () => pending({ highMark: 1, lowMark: 1 })],
  [/^The message must be/, () => pending().add(null)],
  [/^The room id must be/, hold({ roomId: 1 })],
  [/^The message's body must be/, hold({ body: 1 })],
  [/^What options.sizeOf returns must be a whole/, hold({}, { sizeOf: () => 0.5 })],
  [/^The source must be/, () => copyDevice(null, empty)],
  [/^The target must be/, () => copyDevice(empty, null)],
  [/^The store must be an object with get/, () => copyDevice(empty, { store: {} })],
  [/abort/, () => copyDevice(empty, empty, { signal: { aborted: true } })],
  [/^The store and its key must be/, () => changePickleKey(null, "key")],
  [/^The pickle key must be/, (_, store) => changePickleKey({ store, pickleKey: "key" }, 1)],
  [/^The pickle key is empty/, (_, store) => changePickleKey({ store, pickleKey: "key" }, "")],
])("says %s", async (pattern, call) => {
  const { device, store } = await newDevice();
  const { commits } = store;
  expect((await rejection((async () => call(device, store))())).message).toMatch(pattern);
  expect(store.commits).toBe(commits);
});

test("an import names the fault of each entry that it refuses, in order", async () => {
  const { device } = await newDevice();
  const chain = (links) => ({ ...entry, forwarding_curve25519_key_chain: links });
  const entries = [
    chain([null, undefined, KEY]),
    { ...entry, sender_key: `${"B".repeat(42)}A` },
    1,
    { algorithm: "other" },
    chain(KEY),
    chain([1]),
  ];
  expect((await device.importRoomKeys(entries)).refused.map(({ message }) => message)).toEqual(
    [
      /another sender/,
      /^A room key must be/,
      /algorithm must be/,
      /^The forwarding chain/,
      /^A key in the forwarding/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect((await device.exportRoomKeys().next()).value.forwarding_curve25519_key_chain).toEqual([KEY]);
});

test("held messages may fill their limit exactly, and those of two keys stay apart", () => {
  const queue = pending({ maxBytes: 5, sizeOf: ({ body }) => body.length });
  for (const [sessionId, text] of [
    ["a", "12345"],
    ["b", ""],
  ])
    queue.add({ roomId: ROOM, sessionId, body: text });
  expect(["c", "a", "b"].map((sessionId) => queue.release(ROOM, sessionId).length)).toEqual([0, 1, 1]);
});
