// close() zeroes only what a device holds. So a secret that is found after it is one that some call left behind.
import { randomFillSync } from "node:crypto";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { changePickleKey, copyDevice } from "olm-ts/migrate";
import { describe, expect, test, vi } from "vitest";
import { MemoryWatch } from "../../support/secrets/memory-watch.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { flip } from "../../support/pairs.mjs";
import { codeOfRejection, collect, oneTimeKey, publishFallbackKey, ROOM } from "../../support/device.mjs";

const KEY = "a pickle key of thirty-two bytes";
const TEXT = "a plaintext that is two blocks long, and more";

/** Runs `work`, closes every device that it opened, and expects no secret to be left. */
async function expectNothingLeft(work) {
  const watch = new MemoryWatch();
  const [devices, drawn] = [[], []];
  let opened = 0;
  const sourceOf = (seed) => {
    const stream = seededRandom(seed);
    return (length) => {
      drawn.push(stream(length));
      // Nonces are drawn many at a time, and are public.
      if (length <= 128) watch.know(`${length} random bytes`, drawn.at(-1));
      return drawn.at(-1);
    };
  };
  const open = async (store = new MemoryStore(), options = {}) => {
    devices.push(await OlmDevice.open({ store, pickleKey: KEY, random: sourceOf(opened++), ...options }));
    return devices.at(-1);
  };
  // The arrays of a caller's source are the caller's to wipe, as is a decrypted plaintext.
  const read = ({ plaintext }) => {
    expect(plaintext.text).toBe(TEXT);
    plaintext.bytes.fill(0);
  };
  watch.know("a plaintext", Buffer.from(TEXT));
  await watch.until(() => work({ open, read, watch }));
  for (const bytes of drawn) bytes.fill(0);
  expect(watch.leftovers, "the watch sees the devices' own secrets").not.toEqual([]);
  for (const device of devices) await device.close();
  expect(watch.leftovers).toEqual([]);
}

async function olmScene({ open }, keyOf = oneTimeKey) {
  const [alice, bob] = [await open(), await open()];
  const id = await alice.createOutboundSession(bob.deviceCurve25519Key, await keyOf(bob));
  const write = (from, to) => from.encryptMessage(to.deviceCurve25519Key, id, TEXT);
  const pass = async (from, to) => to.receiveMessage(from.deviceCurve25519Key, await write(from, to));
  return { alice, bob, id, write, pass };
}

async function megolmScene({ open }, count) {
  const [sender, reader] = [await open(), await open()];
  const room = { roomId: ROOM };
  const id = await sender.createOutboundGroupSession(room);
  const { key } = await sender.getOutboundGroupSessionKey(id, room);
  const messages = [];
  for (let i = 0; i < count; i++) messages.push(await sender.encryptGroupMessage(id, TEXT, room));
  const add = (origin = "direct", sessionId = id) =>
    reader.addInboundGroupSession(ROOM, sender.deviceCurve25519Key, sessionId, key, {}, { origin });
  const decrypt = (index, event = null) => reader.decryptGroupMessage(ROOM, id, messages[index], event);
  return { sender, reader, add, decrypt };
}

describe("a device leaves no secret behind", () => {
  test("when it makes keys, and is opened again", () =>
    expectNothingLeft(async ({ open }) => {
      const store = new MemoryStore();
      const device = await open(store);
      await oneTimeKey(device);
      await publishFallbackKey(device);
      await (await open(store)).getOneTimeKeys();
    }));

  test("when its key is changed, it notices, and it is copied", () =>
    expectNothingLeft(async ({ open, watch }) => {
      const [store, pickleKey] = [new MemoryStore(), "a second key of thirty-two bytes"];
      const device = await open(store);
      for (let i = 0; i < 2; i++) await changePickleKey({ store, pickleKey: KEY }, pickleKey);
      await changePickleKey({ store, pickleKey }, KEY);
      await device.getOneTimeKeys();
      const draws = vi.spyOn(crypto, "getRandomValues").mockImplementation((bytes) => {
        randomFillSync(bytes);
        if (bytes.length === 32) watch.know("the copy's sealing key", bytes);
      });
      await copyDevice({ store, pickleKey: KEY }, { store: new MemoryStore(), pickleKey }).finally(() =>
        draws.mockRestore(),
      );
    }));

  test("when it stores a record larger than the usual buffer", () =>
    expectNothingLeft(async ({ open }) => (await open()).generateOneTimeKeys(70)));

  test("when two open one empty store at once", () =>
    expectNothingLeft(({ open }) => {
      const store = new MemoryStore();
      return Promise.all([open(store), open(store)]);
    }));

  test("when it cannot be opened", () =>
    expectNothingLeft(async ({ open }) => {
      const store = new MemoryStore();
      await open(store);
      expect(await codeOfRejection(open(store, { pickleKey: "another key, of thirty-two bytes" }))).toBe(
        "BAD_PICKLE_KEY",
      );
      const [{ key }] = await store.list("account", { limit: 1 });
      await store.commit({ conditions: new Map(), writes: new Map([[key, null]]) });
      expect(await codeOfRejection(open(store))).toBe("STORE_CORRUPTED");
    }));

  test.each([
    ["one-time", oneTimeKey],
    ["fallback", publishFallbackKey],
  ])("in a conversation begun on a %s key", (_, keyOf) =>
    expectNothingLeft(async (tools) => {
      const { alice, bob, pass } = await olmScene(tools, keyOf);
      for (const [from, to] of [
        [alice, bob],
        [alice, bob],
        [bob, alice],
        [alice, bob],
      ]) {
        tools.read(await pass(from, to));
      }
      await bob.getSessionInfoForDevice(alice.deviceCurve25519Key);
    }),
  );

  test("after a replayed handshake and a forged message", () =>
    expectNothingLeft(async (tools) => {
      const { alice, bob, write } = await olmScene(tools, publishFallbackKey);
      const { body } = await write(alice, bob);
      tools.read(await bob.createInboundSession(alice.deviceCurve25519Key, 0, body));
      expect(await codeOfRejection(bob.createInboundSession(alice.deviceCurve25519Key, 0, body))).toBe(
        "REPLAYED_MESSAGE",
      );
      const forged = { type: 1, body: flip((await write(bob, alice)).body, -1) };
      expect(await codeOfRejection(alice.receiveMessage(bob.deviceCurve25519Key, forged))).toBe("BAD_MESSAGE_MAC");
    }));

  test("when it reads a room's messages in any order, and a replay", () =>
    expectNothingLeft(async (tools) => {
      const { add, decrypt } = await megolmScene(tools, 19);
      await add();
      for (const index of [3, 18, 9, 0]) tools.read(await decrypt(index));
      tools.read(await decrypt(5, { id: "$first", timestamp: 1 }));
      expect(await codeOfRejection(decrypt(5, { id: "$second", timestamp: 1 }))).toBe("REPLAYED_MESSAGE");
    }));

  test("when a room key is refused, improved while in use, and given again", () =>
    expectNothingLeft(async (tools) => {
      const { add, decrypt } = await megolmScene(tools, 2);
      expect(await codeOfRejection(add("direct", "another id"))).toBe("SESSION_ID_MISMATCH");
      await add("file");
      tools.read(await decrypt(1));
      expect([await add(), await add()]).toEqual(["improved", "kept"]);
      tools.read(await decrypt(0));
    }));

  test("when room keys are exported and imported, also one too large to cache", () =>
    expectNothingLeft(async (tools) => {
      const { sender, reader, decrypt } = await megolmScene(tools, 1);
      const [key] = await collect(sender.exportRoomKeys());
      const chain = Array(30).fill(sender.deviceCurve25519Key);
      await reader.importRoomKeys([{ ...key, forwarding_curve25519_key_chain: chain }]);
      tools.read(await decrypt(0));
    }));

  test("when an import is aborted", () =>
    expectNothingLeft(async (tools) => {
      const { sender, reader } = await megolmScene(tools, 0);
      const [key] = await collect(sender.exportRoomKeys());
      const signal = { aborted: false };
      function* keys() {
        yield key;
        signal.aborted = true;
        yield key;
      }
      expect(await codeOfRejection(reader.importRoomKeys(keys(), { signal }))).toBe("ABORTED");
    }));
});
