import { afterEach, expect, test, vi } from "vitest";
import { seededRandom } from "../../support/libolm.mjs";
import { b64, flip, LOW_ORDER_KEYS } from "../../support/pairs.mjs";
import { expectRefusal, HOUR, newDevice, oneTimeKey, open, peer, recordsOf, write } from "../../support/device.mjs";

afterEach(() => vi.useRealTimers());

/** Begins a session with `bob`, whose side of it is returned. */
async function establish(device, bob, index) {
  const id = await device.createOutboundSession(bob.key, bob.oneTimeKeys[index]);
  const first = await device.encryptMessage(bob.key, id, "first");
  const session = bob.accept(first);
  expect([first.type, session.decrypt(0, first.body), session.session_id()]).toEqual([0, "first", id]);
  return { id, session };
}

test("talks with libolm both ways and out of order, restarting at every turn", async () => {
  const [{ device, store }, bob] = [await newDevice(), peer(1)];
  const { id, session } = await establish(device, bob, 0);
  for (let turn = 0; turn < 4; turn++) {
    const [late, early] = [session.encrypt(`late ${turn}`), session.encrypt(`early ${turn}`)];
    expect(await device.receiveMessage(bob.key, early)).toMatchObject({
      sessionId: id,
      plaintext: { text: `early ${turn}` },
    });
    const restarted = await open(store);
    const reply = await restarted.encryptMessage(bob.key, id, "réponse");
    expect([reply.type, session.decrypt(1, reply.body)]).toEqual([1, "réponse"]);
    expect((await restarted.decryptMessage(bob.key, id, 1, late.body)).text).toBe(`late ${turn}`);
    await expectRefusal(store, "MESSAGE_KEY_UNAVAILABLE", () => device.receiveMessage(bob.key, late));
  }
});

test("takes several pre-key messages of one session, and spends the key with the first genuine one", async () => {
  const [{ device, store }, alice] = [await newDevice(), peer()];
  const key = await oneTimeKey(device);
  const session = alice.sessionTo(device, key);
  const [first, second] = [session.encrypt("1"), session.encrypt("2")];
  await expectRefusal(store, "BAD_MESSAGE_MAC", () => device.createInboundSession(alice.key, 0, flip(first.body, -1)));

  const commits = store.commits;
  const { plaintext, sessionId } = await device.createInboundSession(alice.key, 0, second.body);
  expect([plaintext.text, sessionId, store.commits - commits]).toEqual(["2", session.session_id(), 1]);
  expect(await device.getOneTimeKeys()).toEqual({ curve25519: {} });
  expect(await device.matchesSession(alice.key, sessionId, 0, first.body)).toBe(true);
  expect((await device.receiveMessage(`${alice.key}=`, first)).plaintext.text).toBe("1");

  const other = alice.sessionTo(device, key).encrypt("again");
  expect(await device.matchesSession(alice.key, sessionId, 0, other.body)).toBe(false);
  await expectRefusal(store, "BAD_MESSAGE_KEY_ID", () => device.receiveMessage(alice.key, other));
  await expectRefusal(store, "BAD_MESSAGE_KEY_ID", () => device.createInboundSession(alice.key, 0, first.body));
});

test("a message counts only as its sender's", async () => {
  const [{ device, store }, alice, mallory] = [await newDevice(), peer(), peer()];
  const session = alice.sessionTo(device, await oneTimeKey(device));
  const message = session.encrypt("mine");
  await expectRefusal(store, "IDENTITY_KEY_MISMATCH", () => device.receiveMessage(mallory.key, message));
  await expectRefusal(store, "IDENTITY_KEY_MISMATCH", () => device.createInboundSession(mallory.key, 0, message.body));
  const { sessionId } = await device.receiveMessage(alice.key, message);
  const { body } = session.encrypt("next");
  await expectRefusal(store, "UNKNOWN_SESSION", () => device.decryptMessage(mallory.key, sessionId, 0, body));
  await expectRefusal(store, "UNKNOWN_SESSION", () => device.encryptMessage(mallory.key, sessionId, "x"));
  await expectRefusal(store, "IDENTITY_KEY_MISMATCH", () =>
    device.decryptMessage(alice.key, sessionId, 0, flip(body, 80)),
  );
});

test("sends on the session that last received or was created, whatever the clock says", async () => {
  const [{ device, store }, bob] = [await newDevice(), peer(3)];
  expect(await device.getSessionIdForDevice(bob.key)).toBe(null);
  vi.setSystemTime(10 * HOUR);
  const [a, b, c] = [await establish(device, bob, 0), await establish(device, bob, 1), await establish(device, bob, 2)];
  expect(await device.getSessionIdForDevice(bob.key)).toBe(c.id);
  vi.setSystemTime(HOUR);
  const message = a.session.encrypt("on the oldest");
  await expectRefusal(store, "BAD_MESSAGE_MAC", () =>
    device.receiveMessage(bob.key, { type: 1, body: flip(message.body, -1) }),
  );
  expect((await device.receiveMessage(bob.key, message)).sessionId).toBe(a.id);
  await device.encryptMessage(bob.key, b.id, "sending does not count");
  expect(await device.getSessionInfoForDevice(bob.key)).toEqual([
    { sessionId: a.id, hasReceivedMessage: true, lastReceivedMessageTs: HOUR },
    { sessionId: c.id, hasReceivedMessage: false, lastReceivedMessageTs: 10 * HOUR },
    { sessionId: b.id, hasReceivedMessage: false, lastReceivedMessageTs: 10 * HOUR },
  ]);
  await device.receiveMessage(bob.key, b.session.encrypt("x"));
  await expectRefusal(store, "MESSAGE_KEY_UNAVAILABLE", () => device.receiveMessage(bob.key, message));
});

test("keeps the 32 sessions most recently used with a device", async () => {
  const [{ device, store }, bob] = [await newDevice(), peer(1)];
  const inUse = await establish(device, bob, 0);
  const ids = [];
  for (let i = 0; i < 40; i++) {
    ids.unshift(await device.createOutboundSession(bob.key, bob.oneTimeKeys[0]));
    if (i % 13 === 0) await device.receiveMessage(bob.key, inUse.session.encrypt("still here"));
  }
  expect(await device.getSessionIdsForDevice(bob.key)).toEqual([inUse.id, ...ids.slice(0, 31)]);
  expect(await recordsOf(store, "olm/")).toHaveLength(32);
});

test("a damaged session costs no other with that device", async () => {
  const [{ device, store }, bob] = [await newDevice(), peer(2)];
  const lost = await establish(device, bob, 0);
  const [{ key, value }] = await recordsOf(store, "olm/");
  await write(store, [[key, value.subarray(0, -1)]]);
  const { session } = await establish(device, bob, 1);
  expect((await device.receiveMessage(bob.key, session.encrypt("intact"))).plaintext.text).toBe("intact");
  await expectRefusal(store, "STORE_CORRUPTED", () => device.receiveMessage(bob.key, lost.session.encrypt("x")));
});

test("a damaged record is named, and deleting it as documented lets the peer be reached again", async () => {
  for (const prefix of ["peer/", "olm/"]) {
    const [{ device, store }, bob] = [await newDevice(), peer(2)];
    await establish(device, bob, 0);
    const [{ key, value }] = await recordsOf(store, prefix);
    await write(store, [[key, value.subarray(0, -1)]]);
    await expect(device.getSessionInfoForDevice(bob.key)).rejects.toThrow(`"${key}"`);
    await write(store, [[key, null]]);
    expect(await device.getSessionIdForDevice(bob.key)).toBe(null);
    const { id, session } = await establish(device, bob, 1);
    expect((await device.receiveMessage(bob.key, session.encrypt("again"))).plaintext.text).toBe("again");
    expect((await device.getSessionInfoForDevice(bob.key))[0].sessionId).toBe(id);
  }
});

test("refuses what it cannot use", async () => {
  const [{ device, store }, bob] = [await newDevice(), peer(1)];
  const { session } = await establish(await open(), bob, 0);
  const normal = session.encrypt("x");
  await expectRefusal(store, "UNKNOWN_SESSION", () => device.receiveMessage(bob.key, normal));
  await expectRefusal(store, "UNKNOWN_SESSION", () => device.matchesSession(bob.key, "__proto__", 1, normal.body));
  await expectRefusal(store, "BAD_MESSAGE_FORMAT", () => device.createInboundSession(bob.key, 1, normal.body));
  await expectRefusal(store, "INVALID_ARGUMENT", () => device.receiveMessage(bob.key, { type: 2, body: "" }));
  await expectRefusal(store, "INVALID_ARGUMENT", () => device.encryptMessage(bob.key, "id", {}));
  await expectRefusal(store, "INVALID_KEY", () => device.createOutboundSession(bob.key, b64(LOW_ORDER_KEYS[2])));
  await expectRefusal(store, "INVALID_KEY", () => device.getSessionIdsForDevice("AAAA"));
});

test("a random source that repeats itself cannot reset a session", async () => {
  const [{ device, store }, bob] = [await newDevice({ random: (length) => seededRandom(1)(length) }), peer(1)];
  await device.createOutboundSession(bob.key, bob.oneTimeKeys[0]);
  await expectRefusal(store, "NO_SECURE_RANDOM", () => device.createOutboundSession(bob.key, bob.oneTimeKeys[0]));
  await device.createOutboundGroupSession();
  await expectRefusal(store, "NO_SECURE_RANDOM", () => device.createOutboundGroupSession());
});

test("takes a payload as it was at the call, and leaves it alone", async () => {
  const [{ device }, bob] = [await newDevice(), peer(1)];
  const { id, session } = await establish(device, bob, 0);
  const payload = Buffer.from("abc");
  const sent = device.encryptMessage(bob.key, id, payload);
  payload.write("xyz");
  expect([session.decrypt(0, (await sent).body), String(payload)]).toEqual(["abc", "xyz"]);
});
