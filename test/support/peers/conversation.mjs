// The steps of a conversation between any two peers, each checked as it is taken.
import assert from "node:assert/strict";

let sent = 0;

/** A text that no earlier message had, with characters of one to four bytes. */
export const nextText = () => `message ${++sent}: é ✓ 🔑`;

export async function encrypt(session) {
  const text = nextText();
  return { text, message: await session.call("encrypt", { text }) };
}

export async function deliver(session, { text, message }) {
  assert.equal(await session.call("decrypt", message), text);
}

/** Delivers one message, after `held` earlier ones that are not delivered but returned. */
export async function send(from, to, held = 0) {
  const late = [];
  while (late.length < held) late.push(await encrypt(from));
  await deliver(to, await encrypt(from));
  return late;
}

export async function post(outbound) {
  const text = nextText();
  return { text, message: { body: await outbound.call("encrypt", { text }) } };
}

export async function readPost(inbound, { text, message }, index) {
  assert.deepEqual(await inbound.call("decrypt", message), { text, index });
}

/** Makes and publishes one key, `"oneTime"` or `"fallback"`, and returns its public half. */
export async function publishKey(account, kind = "oneTime") {
  await account.call(kind === "oneTime" ? "generateOneTimeKeys" : "generateFallbackKey", { count: 1 });
  const [key] = Object.values(await account.call(kind === "oneTime" ? "oneTimeKeys" : "fallbackKey"));
  await account.call("markKeysAsPublished");
  return key;
}

export const identityKey = async (account) => (await account.call("identityKeys")).curve25519;

/** Starts a session on Bob's `key` and delivers its first message. Returns Alice's session and Bob's. */
export async function connectAccounts(alice, bob, key, version) {
  const outbound = await alice.createOutboundSession(await identityKey(bob), key, version);
  const { text, message } = await encrypt(outbound);
  assert.equal(message.type, 0);
  const inbound = await bob.createInboundSession(await identityKey(alice), message, version);
  assert.equal(inbound.text, text);
  assert.equal(await inbound.session.call("id"), await outbound.call("id"));
  return [outbound, inbound.session];
}

/** The same between new accounts. */
export async function connect(alicePeer, bobPeer, version) {
  const bob = await bobPeer.createAccount();
  return connectAccounts(await alicePeer.createAccount(), bob, await publishKey(bob), version);
}

/** Gives Bob `count` more receiver chains, each with `held` skipped keys, and returns the messages they open. */
export async function exchange(alice, bob, count, held = 0) {
  const late = [];
  for (let round = 0; round < count; round++) {
    await send(bob, alice);
    late.push(...(await send(alice, bob, held)));
  }
  return late;
}

/** The object as `peer` reads it from a pickle in `format`. */
export async function move(object, peer, format) {
  return peer.unpickle(object.kind, format, await object.pickle(format));
}
