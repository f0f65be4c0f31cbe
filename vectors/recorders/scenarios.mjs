// What is recorded from every peer, in each format that it writes.
import {
  connect,
  deliver,
  encrypt,
  exchange,
  identityKey,
  move,
  nextText,
  post,
  publishKey,
  send,
} from "../../test/support/peers/conversation.mjs";

/** A new device's first message to `key`, with the device's identity key. */
export async function preKeyMessage(peer, account, key, version) {
  const alice = await peer.createAccount();
  const session = await alice.createOutboundSession(await identityKey(account), key, version);
  return [await identityKey(alice), await encrypt(session)];
}

/** `idsFrom` is the peer that spells the key ids, where the format spells them otherwise than its writer. */
export async function account(script, { peer, format, version, again, idsFrom }) {
  const bob = await peer.createAccount();
  const keys = [await publishKey(bob), await publishKey(bob, "fallback")];
  await bob.call("generateOneTimeKeys", { count: 1 });
  await bob.call("generateFallbackKey");
  await bob.call("generateOneTimeKeys", { count: 2 });
  const speller = idsFrom ? await move(bob, idsFrom, format) : bob;
  const [[id, key]] = Object.entries(await speller.call("fallbackKey"));
  keys.push(key, Object.values(await bob.call("oneTimeKeys"))[0]);

  await script.unpickle(bob, format, { again });
  await script.ask(bob, "identityKeys");
  await script.sign(bob, nextText());
  await script.ask(speller, "oneTimeKeys");
  script.add(bob, "fallbackKey", { result: { id, key, published: false } });
  for (const key of keys) await script.accept(bob, ...(await preKeyMessage(peer, bob, key, version)), version);
  await script.accept(bob, ...(await preKeyMessage(peer, bob, keys[0], version)), version, "BAD_MESSAGE_KEY_ID");
}

export async function newAccount(script, { peer, format }) {
  const account = await peer.createAccount();
  await script.unpickle(account, format);
  await script.ask(account, "identityKeys");
  await script.sign(account, nextText());
  await script.ask(account, "oneTimeKeys");
}

export async function sessionUnanswered(script, { peer, format, version, again }) {
  const [alice, bob] = await connect(peer, peer, version);
  await script.unpickle(alice, format, { again });
  await script.ask(alice, "id");
  // goolm orders a pre-key message's fields in its own way.
  if (peer.implementation !== "goolm") await deliver(bob, await script.encrypt(alice, nextText()));
  await script.decrypt(alice, await encrypt(bob));
}

export async function sessionReceiving(script, { peer, format, version, again }) {
  const [alice, bob] = await connect(peer, peer, version);
  const late = await send(alice, bob, 3);
  await exchange(alice, bob, 2);
  await script.unpickle(bob, format, { again });
  await script.ask(bob, "id");
  await script.decrypt(bob, await encrypt(alice));
  for (const message of late.reverse()) await script.decrypt(bob, message);
  await script.decrypt(bob, late[0], "MESSAGE_KEY_UNAVAILABLE");
}

export async function sessionSending(script, { peer, format, version, again }) {
  const [alice, bob] = await connect(peer, peer, version);
  await exchange(alice, bob, 2);
  await send(bob, alice);
  await script.unpickle(bob, format, { again });
  await deliver(alice, await script.encrypt(bob, nextText()));
  const overtaken = await encrypt(alice);
  await script.decrypt(bob, await encrypt(alice));
  await script.decrypt(bob, overtaken);
}

export async function outbound(script, { peer, format, version, again }) {
  const session = await peer.createGroupSession(version);
  for (let index = 0; index < 255; index++) await post(session);
  await script.unpickle(session, format, { again });
  await script.ask(session, "id");
  await script.encrypt(session, nextText());
  await script.ask(session, "sessionKey");
  await script.encrypt(session, nextText());
}

export async function inbound(script, { peer, format, version, again }) {
  const sender = await peer.createGroupSession(version);
  const tooEarly = await post(sender);
  const session = await peer.fromSessionKey(await sender.call("sessionKey"), version);
  const early = await post(sender);
  await session.call("decrypt", (await post(sender)).message);
  await script.unpickle(session, format, { again });
  await script.ask(session, "id");
  await script.decrypt(session, await post(sender));
  await script.decrypt(session, early);
  await script.decrypt(session, tooEarly, "UNKNOWN_MESSAGE_INDEX");
  await script.ask(session, "exportAt", { index: 1 });
}

export async function sessionKey(script, { peer, version }) {
  const sender = await peer.createGroupSession(version);
  const sessionKey = await sender.call("sessionKey");
  const session = await peer.fromSessionKey(sessionKey, version);
  script.add(session, "fromSessionKey", { sessionKey, ...(version === 2 && { version }) });
  const first = await post(sender);
  await script.decrypt(session, await post(sender));
  await script.decrypt(session, first);
  for (const index of [0x100, 0x10000, 0x1000000, 0x01020304]) await script.ask(session, "exportAt", { index });
}
