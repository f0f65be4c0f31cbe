// What the device does side by side, ahead of time, or with keys that it keeps. libolm is on the other end.
import { engine } from "#engine";
import { verifySignature } from "olm-ts";
import { afterEach, describe, expect, test, vi } from "vitest";
import { withRehearsal } from "../../../src/device/olm/rehearsal.js";
import { receiveMessage } from "../../../src/device/olm/receive.js";
import { encryptMessages } from "../../../src/device/olm/send.js";
import { sessionRecordKey } from "../../../src/device/olm/sessions.js";
import { heldSeedsOf } from "../../../src/device/open-device.js";
import { readMessage } from "../../../src/olm/message.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { oneTimeKey, open, peer, publishFallbackKey } from "../../support/device.mjs";
import { Olm } from "../../support/libolm.mjs";
import { MemoryWatch } from "../../support/secrets/memory-watch.mjs";

afterEach(() => vi.restoreAllMocks());

const transact = (device, work) => device[INTERNAL]().transact(work);

test("messages of one batch on one session each get a key of their own", async () => {
  const [device, peers] = [await open(), [peer(1), peer(1)]];
  const ids = await Promise.all(peers.map(({ key, oneTimeKeys }) => device.createOutboundSession(key, oneTimeKeys[0])));
  const order = [0, 1, 0, 0, 1];
  const [missing, ...messages] = await transact(device, (tx) =>
    encryptMessages(tx, [
      { key: sessionRecordKey(tx, peers[0].key, "no such session"), plaintext: new Uint8Array(0) },
      ...order.map((who, i) => ({
        key: sessionRecordKey(tx, peers[who].key, ids[who]),
        plaintext: Uint8Array.of(48 + i),
      })),
    ]),
  );
  expect(missing.code).toBe("UNKNOWN_SESSION");
  messages.push(await device.encryptMessage(peers[0].key, ids[0], "5"));
  const sessions = peers.map((each, who) => each.accept(messages[who]));
  const texts = [...order, 0].map((who, i) => sessions[who].decrypt(messages[i].type, messages[i].body));
  expect(texts).toEqual(["0", "1", "2", "3", "4", "5"]);
});

describe("rehearsed messages", () => {
  const from = (sender, message) => ({ theirKey: sender.key, message: readMessage(message) });

  /** Each message's text or refusal, and how many exchanges were made once they were being taken in. */
  async function takeIn(device, messages, expected = messages, looked = []) {
    const [results, spies] = [[], []];
    await transact(device, (tx) =>
      withRehearsal(
        tx,
        new Map(expected.toReversed().map(({ theirKey, message }) => [theirKey, message])),
        async (plaintext) => looked.push(Buffer.from(plaintext.buffer).toString()),
        async () => {
          spies.push(vi.spyOn(engine, "x25519").mockClear(), vi.spyOn(crypto.subtle, "deriveBits"));
          for (const { theirKey, message } of messages) {
            const received = tx.savepoint(() => receiveMessage(tx, theirKey, message));
            results.push(
              await received.then(
                ({ plaintext }) => plaintext.text,
                ({ code }) => code,
              ),
            );
          }
        },
      ),
    );
    return { results, late: spies.flatMap((spy) => spy.mock.calls).length };
  }

  test("serve new sessions and new chains, and are wiped", async () => {
    const [device, [a, b, c]] = [await open(), [peer(), peer(), peer(1)]];
    const first = a.sessionTo(device, await oneTimeKey(device));
    const second = b.sessionTo(device, await publishFallbackKey(device));
    const answered = c.accept(
      await device.encryptMessage(c.key, await device.createOutboundSession(c.key, c.oneTimeKeys[0]), ""),
    );
    const ours = await device.encryptMessage(c.key, await device.getSessionIdForDevice(c.key), "");
    answered.decrypt(ours.type, ours.body);
    const messages = [
      from(a, first.encrypt("a1")),
      from(a, first.encrypt("a2")),
      from(b, second.encrypt("b")),
      from(c, answered.encrypt("c1")),
      from(c, answered.encrypt("c2")),
    ];
    const [watch, looked] = [new MemoryWatch(), []];
    await watch.until(async () => {
      expect(await takeIn(device, messages, messages, looked)).toEqual({
        results: ["a1", "a2", "b", "c1", "c2"],
        late: 0,
      });
      await device.close();
    });
    expect(looked.sort()).toEqual(["a1", "b", "c1"]);
    expect(watch.leftovers).toEqual([]);
  });

  test("leave none to be made in turn, and change no result", async () => {
    const outcomes = [];
    for (const isAhead of [true, false]) {
      const [device, [a, b]] = [await open(), [peer(), peer()]];
      const key = await oneTimeKey(device);
      const genuine = from(a, a.sessionTo(device, key).encrypt("first"));
      const forged = {
        ...genuine,
        message: { type: 0, bytes: genuine.message.bytes.with(-1, genuine.message.bytes.at(-1) ^ 1) },
      };
      const junk = [0, 1].map((type) => ({ ...genuine, message: { type, bytes: new Uint8Array(3) } }));
      const messages = [forged, genuine, from(b, b.sessionTo(device, key).encrypt("too late")), genuine, ...junk];
      outcomes.push(await takeIn(device, messages, isAhead ? messages : []));
      vi.restoreAllMocks();
    }
    const results = [
      "BAD_MESSAGE_MAC",
      "first",
      "BAD_MESSAGE_KEY_ID",
      "MESSAGE_KEY_UNAVAILABLE",
      "BAD_MESSAGE_VERSION",
      "BAD_MESSAGE_VERSION",
    ];
    expect(outcomes).toEqual([
      { results, late: 0 },
      { results, late: 6 },
    ]);
  });
});

test("a signature that was asked for before closing is made with the key intact", async () => {
  const device = await open();
  const [signature] = await Promise.all([device.sign("text"), device.close()]);
  new Olm.Utility().ed25519_verify(device.deviceEd25519Key, "text", signature);
  expect(() => verifySignature(device.deviceEd25519Key, "other", signature)).toThrow();
});

test("the seeds of the last 32 sessions are kept, and wiped on eviction, deletion and closing", async () => {
  const [device, seeds] = [await open(), new Map()];
  const held = await transact(device, heldSeedsOf);
  for (let i = 0; i < 33; i++) {
    const id = await device.createOutboundGroupSession();
    await device.encryptGroupMessage(id, "");
    seeds.set(id, held.get(id));
  }
  const ids = [...seeds.keys()];
  const wiped = () => ids.filter((id) => seeds.get(id).every((byte) => byte === 0));
  expect(wiped()).toEqual([ids[0]]);
  await device.deleteOutboundGroupSession(ids[5]);
  expect(wiped()).toEqual([ids[0], ids[5]]);

  const theirs = new Olm.InboundGroupSession();
  theirs.create((await device.getOutboundGroupSessionKey(ids[0])).key);
  expect(theirs.decrypt(await device.encryptGroupMessage(ids[0], "still signs")).plaintext).toBe("still signs");
  await device.close();
  expect(wiped()).toEqual(ids);
});
