// Two of matrix-js-sdk's OlmDevices, one on compat and one on libolm, talk, swap libraries over their stores, and go on.
import assert from "node:assert/strict";
import { test } from "node:test";
import Libolm from "@matrix-org/olm";
import Compat from "../../../dist/compat.js";
import { importTool } from "../../support/tools/index.mjs";

const { OlmDevice } = await importTool("matrix-js-sdk/lib/crypto/OlmDevice.js");
const { MemoryCryptoStore } = await importTool("matrix-js-sdk/lib/crypto/store/memory-crypto-store.js");
const { logger } = await importTool("matrix-js-sdk/lib/logger.js");

logger.disableAll();
await Promise.all([Libolm.init(), Compat.init()]);

const ROOM = "!room:example.org";

/** The SDK looks its library up in a global, so each call sets that first, and must end before the next begins. */
async function start(library, store) {
  const device = new OlmDevice(store);
  const client = new Proxy(device, {
    get(_, name) {
      if (typeof device[name] !== "function") return device[name];
      return async (...args) => {
        globalThis.Olm = library;
        try {
          return await device[name](...args);
        } finally {
          delete globalThis.Olm;
        }
      };
    },
  });
  await client.init({ pickleKey: "pickle key 🔑" });
  assert.ok(await client.getUtility((utility) => utility instanceof library.Utility));
  return client;
}

async function connect(from, to, key) {
  const outbound = await from.createOutboundSession(to.deviceCurve25519Key, key);
  const { type, body } = await from.encryptMessage(to.deviceCurve25519Key, outbound, "hello");
  const inbound = await to.createInboundSession(from.deviceCurve25519Key, type, body);
  assert.deepEqual(inbound, { payload: "hello", session_id: outbound });
  assert.ok(await to.matchesSession(from.deviceCurve25519Key, outbound, type, body));
  return outbound;
}

async function publish(device) {
  await device.generateOneTimeKeys(2);
  await device.generateFallbackKey();
  const lists = [await device.getOneTimeKeys(), await device.getFallbackKey()];
  await device.markKeysAsPublished();
  return lists.flatMap(({ curve25519 }) => Object.values(curve25519));
}

const send = async (from, to, id, text) => ({ text, ...(await from.encryptMessage(to.deviceCurve25519Key, id, text)) });

async function receive(to, from, id, { text, type, body }) {
  assert.equal(await to.decryptMessage(from.deviceCurve25519Key, id, type, body), text);
  await assert.rejects(to.decryptMessage(from.deviceCurve25519Key, id, type, body), { message: "OLM.BAD_MESSAGE_MAC" });
}

/** Shares a new Megolm session over Olm, from its second message on. */
async function shareRoomKey(from, to, olmId) {
  const id = await from.createOutboundGroupSession();
  const early = await from.encryptGroupMessage(id, "before you joined");
  const { key } = await from.getOutboundGroupSessionKey(id);
  await receive(to, from, olmId, await send(from, to, olmId, key));
  await to.addInboundGroupSession(
    ROOM,
    from.deviceCurve25519Key,
    [],
    id,
    key,
    { ed25519: from.deviceEd25519Key },
    false,
  );
  return { id, early };
}

const read = (to, from, id, body) => to.decryptGroupMessage(ROOM, from.deviceCurve25519Key, id, body, `$${body}`, 1);

async function talk(from, to, olmId, room) {
  for (const text of ["", "Grüße 🔑", "x".repeat(5000)]) {
    await receive(to, from, olmId, await send(from, to, olmId, text));
    const body = await from.encryptGroupMessage(room.id, text);
    assert.equal((await read(to, from, room.id, body)).result, text);
  }
  await assert.rejects(read(to, from, room.id, room.early), { message: "OLM.UNKNOWN_MESSAGE_INDEX" });
  const signature = await from.sign("keys");
  await to.verifySignature(from.deviceEd25519Key, "keys", signature);
  await assert.rejects(to.verifySignature(from.deviceEd25519Key, "key", signature), { message: "OLM.BAD_MESSAGE_MAC" });
}

const stores = [new MemoryCryptoStore(), new MemoryCryptoStore()];
const before = [await start(Compat, stores[0]), await start(Libolm, stores[1])];
const published = [await publish(before[0]), await publish(before[1])];

/** What each sender leaves behind at the swap. */
const sides = [];

test("a device on compat and one on libolm talk", async () => {
  for (const [i, from] of before.entries()) {
    const to = before[1 - i];
    const olmId = await connect(from, to, published[1 - i][0]);
    const late = await send(from, to, olmId, "overtaken");
    const room = await shareRoomKey(from, to, olmId);
    await talk(from, to, olmId, room);
    await receive(from, to, olmId, await send(to, from, olmId, "reply"));
    sides.push({ olmId, late, room, history: await from.encryptGroupMessage(room.id, "history") });
  }
});

test("they go on after swapping libraries over their stores", async () => {
  assert.equal(sides.length, 2);
  const after = [await start(Libolm, stores[0]), await start(Compat, stores[1])];
  for (const [i, { olmId, late, room, history }] of sides.entries()) {
    const [from, to] = [after[i], after[1 - i]];
    assert.equal(from.deviceEd25519Key, before[i].deviceEd25519Key);
    // The SDK keeps the pickles of outbound group sessions in the device, not in the store.
    from.outboundGroupSessionStore = before[i].outboundGroupSessionStore;

    await receive(to, from, olmId, late);
    assert.equal((await read(to, from, room.id, history)).result, "history");
    await talk(from, to, olmId, room);

    const [spent, unused, fallback] = published[1 - i];
    await assert.rejects(connect(from, to, spent), { message: "OLM.BAD_MESSAGE_KEY_ID" });
    for (const key of [unused, fallback, (await publish(to))[0]]) {
      const id = await connect(from, to, key);
      await talk(from, to, id, await shareRoomKey(from, to, id));
    }
  }
});
