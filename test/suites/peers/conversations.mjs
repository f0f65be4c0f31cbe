// olm-ts talks to each peer, on either side.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  connect,
  connectAccounts,
  deliver,
  encrypt,
  exchange,
  post,
  publishKey,
  readPost,
  send,
} from "../../support/peers/conversation.mjs";
import { Refusal } from "../../support/peers/peer.mjs";
import { ours } from "./ours.mjs";
import { peers } from "./support.mjs";

function conversations(from, to, version) {
  test("Olm: pre-key messages, ratchet steps, late messages and no replay", async () => {
    const [alice, bob] = await connect(from, to, version);
    const second = await encrypt(alice);
    assert.equal(second.message.type, 0);
    await deliver(bob, second);
    const late = await send(bob, alice, 5);
    await exchange(alice, bob, 3);
    assert.equal((await encrypt(alice)).message.type, 1);
    for (const message of late.reverse()) await deliver(alice, message);
    await assert.rejects(alice.call("decrypt", late[0].message));
  });

  test("Olm: a one-time key serves once", async () => {
    const bob = await to.createAccount();
    const key = await publishKey(bob);
    await connectAccounts(await from.createAccount(), bob, key, version);
    await assert.rejects(connectAccounts(await from.createAccount(), bob, key, version), /key/i);
  });

  test("Olm: a fallback key serves until it is replaced and forgotten", async () => {
    const bob = await to.createAccount();
    const use = async (key) => exchange(...(await connectAccounts(await from.createAccount(), bob, key, version)), 1);
    const previous = await publishKey(bob, "fallback");
    await use(previous);
    const current = await publishKey(bob, "fallback");
    await use(previous);
    await bob.call("forgetOldFallbackKey");
    await use(current);
    await assert.rejects(use(previous), /key/i);
  });

  test("Megolm: messages in any order, across a reseeding, and exports", async () => {
    const outbound = await from.createGroupSession(version);
    const sessionKey = await outbound.call("sessionKey");
    const sent = [];
    while (sent.length < 260) sent.push(await post(outbound));
    const read = (session, index) => readPost(session, sent[index], index);

    const inbound = await to.fromSessionKey(sessionKey, version);
    assert.equal(await inbound.call("id"), await outbound.call("id"));
    for (const index of [1, 259, 0, 256, 255]) await read(inbound, index);
    const back = await from.fromExport(await inbound.call("exportAt", { index: 255 }), version);
    for (const index of [257, 255]) await read(back, index);
    await assert.rejects(read(back, 254));
  });
}

for (const peer of Object.values(peers)) {
  for (const version of peer === peers.vodozemac ? [1, 2] : [1]) {
    describe(`olm-ts to ${peer.name}, version ${version}`, () => conversations(ours, peer, version));
    describe(`${peer.name} to olm-ts, version ${version}`, () => conversations(peer, ours, version));
  }

  test(`${peer.name} and olm-ts export the same ratchets far ahead`, async () => {
    const sessionKey = await (await peer.createGroupSession()).call("sessionKey");
    for (const index of [0x10000, 0x1000000, 0x01020304, 0x7fffffff]) {
      const exported = async (by) => (await by.fromSessionKey(sessionKey)).call("exportAt", { index });
      assert.equal(await exported(ours), await exported(peer));
    }
  });
}

test("a message cannot choose its session's version, on either side", async () => {
  for (const [from, to, refusal] of [
    [ours, peers.vodozemac, Refusal],
    [peers.vodozemac, ours, { code: "BAD_MESSAGE_VERSION" }],
  ]) {
    for (const version of [1, 2]) {
      const outbound = await from.createGroupSession(version);
      const inbound = await to.fromSessionKey(await outbound.call("sessionKey"), 3 - version);
      await assert.rejects(readPost(inbound, await post(outbound), 0), refusal);
    }
  }
});
