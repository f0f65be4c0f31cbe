// States that only some peers make. The notes in record.mjs say what each shows.
import {
  connect,
  deliver,
  encrypt,
  exchange,
  move,
  nextText,
  post,
  publishKey,
  send,
} from "../../test/support/peers/conversation.mjs";
import { PICKLE_KEY } from "../../test/support/peers/peer.mjs";
import { openAccount } from "../../test/support/core/pickle-plaintext.mjs";
import { preKeyMessage } from "./scenarios.mjs";

export async function unclampedKey(script, { peer }) {
  // One hash in 32 happens to be clamped already.
  for (;;) {
    const account = await peer.createAccount();
    if ((openAccount(await account.pickle("libolm")).privateKey[0] & 7) === 0) continue;
    await script.unpickle(account, "libolm");
    return script.sign(account, nextText());
  }
}

export async function repeatedId(script, { peer, libolm }) {
  const original = await libolm.createAccount();
  const published = await publishKey(original);
  const account = await move(original, peer, "libolm");
  await account.call("generateOneTimeKeys", { count: 1 });
  const [unpublished] = Object.values(await account.call("oneTimeKeys"));
  await script.unpickle(account, "libolm");
  for (const key of [published, unpublished])
    await script.accept(account, ...(await preKeyMessage(peer, account, key)));
}

export async function lostRatchetKey(script, { peer }) {
  const [alice, bob] = await connect(peer, peer);
  // Old goolm finds a skipped key by its index alone, so this one must not share it with the overtaken message.
  await send(alice, bob);
  await send(alice, bob, 1);
  await exchange(alice, bob, 2);
  await script.unpickle(bob, "libolm");
  const overtaken = await encrypt(alice);
  await script.decrypt(bob, await encrypt(alice));
  await script.decrypt(bob, overtaken);
}

export async function manyChains(script, { peer, format, chains, held }) {
  const [alice, bob] = await connect(peer, peer);
  const late = await send(alice, bob, held);
  await exchange(alice, bob, chains - 1, held);
  await script.unpickle(bob, format);
  for (const message of [late.at(-1), late[0]]) await script.decrypt(bob, message);
}

export async function takenFromLibolm(script, { peer, libolm }) {
  const [alice, original] = await connect(peer, libolm);
  const late = await exchange(alice, original, 3, 2);
  await send(original, alice);
  const bob = await move(original, peer, "libolm");
  await script.unpickle(bob, "vodozemac");
  await deliver(alice, await script.encrypt(bob, nextText()));
  for (const message of [await encrypt(alice), ...late]) await script.decrypt(bob, message);
}

export async function expandedKey(script, { peer, libolm }) {
  const session = await move(await libolm.createGroupSession(), peer, "libolm");
  await script.unpickle(session, "vodozemac", { again: true });
  await script.ask(session, "id");
  await script.encrypt(session, nextText());
}

export async function otherVersion(script, { peer, version }) {
  const sender = await peer.createGroupSession(3 - version);
  const sessionKey = await sender.call("sessionKey");
  const session = await peer.fromSessionKey(sessionKey, version);
  script.add(session, "fromSessionKey", { sessionKey, ...(version === 2 && { version }) });
  await script.decrypt(session, await post(sender), "BAD_MESSAGE_VERSION");
}

export async function dehydrated(script, { peer }) {
  const original = await peer.createAccount();
  const keys = [await publishKey(original), await publishKey(original), await publishKey(original, "fallback")];
  const device = await original.call("dehydrate", { key: PICKLE_KEY });
  const account = await peer.rehydrate(device);
  script.add(account, "rehydrate", { ...device, key: PICKLE_KEY });
  await script.ask(account, "identityKeys");
  await script.sign(account, nextText());
  await script.ask(account, "oneTimeKeys");
  for (const key of keys) await script.accept(account, ...(await preKeyMessage(peer, account, key)));
}
