// Accounts and sessions move between olm-ts and each peer, in mid-conversation, through each format the peer has.
import assert from "node:assert/strict";
import { beforeEach, describe, test } from "node:test";
import {
  connect,
  connectAccounts,
  deliver,
  exchange,
  move,
  post,
  publishKey,
  readPost,
  send,
} from "../../support/peers/conversation.mjs";
import { PICKLE_KEY } from "../../support/peers/peer.mjs";
import { idNumber, openJson } from "../../support/core/pickle-plaintext.mjs";
import { ours, warnings } from "./ours.mjs";
import { newIds, peers, signsValidly } from "./support.mjs";

const { vodozemac, "goolm 0.18.0": goolm18, "goolm 0.21.1": goolm21, "goolm 0.23.2": goolm23 } = peers;

beforeEach(() => void warnings.splice(0));

async function moveAccount(from, to, format) {
  const before = await from.createAccount();
  const keys = [await publishKey(before), await publishKey(before, "fallback"), await publishKey(before, "fallback")];
  const usedIds = await newIds(before, 3);
  const unpublished = Object.values(await before.call("oneTimeKeys")).sort();

  const after = await move(before, to, format);
  assert.deepEqual(await after.call("identityKeys"), await before.call("identityKeys"));
  assert.deepEqual(Object.values(await after.call("oneTimeKeys")).sort(), unpublished);
  assert.deepEqual(await after.call("fallbackKey"), {});
  for (const key of [...keys, ...unpublished]) await connectAccounts(await from.createAccount(), after, key);
  // goolm-facts.mjs shows both exceptions with libolm's own pickles.
  assert.equal(await signsValidly(after), to !== goolm18);
  const reusesLastId = format === "libolm" && [goolm18, goolm21, goolm23].includes(to);
  assert.equal((await newIds(after, 1))[0] > Math.max(...usedIds), !reusesLastId);
}

/** Moves Bob's session with and without a sender chain, and Alice's before she has had an answer. */
async function moveSession(from, to, format, version) {
  // These two lose the skipped keys of any pickle in libolm's format.
  const held = format === "libolm" && [goolm18, goolm21].includes(to) ? 0 : 3;
  for (const hasSenderChain of [false, true]) {
    const [alice, bob] = await connect(from, from, version);
    const late = await send(alice, bob, held);
    await exchange(alice, bob, 2);
    if (hasSenderChain) await send(bob, alice);
    const moved = await move(bob, to, format);
    assert.equal(await moved.call("id"), await alice.call("id"));
    await exchange(alice, moved, 1);
    // Newest first: goolm up to 0.21 panics on any other order, in its own sessions too.
    for (const message of late.reverse()) await deliver(moved, message);
    await exchange(alice, moved, 6);
  }
  const [alice, bob] = await connect(from, from, version);
  const moved = await move(alice, to, format);
  assert.equal((await moved.call("encrypt", { text: "lost" })).type, 0);
  await send(moved, bob);
  await exchange(moved, bob, 1);
}

async function moveDamagedSession(goolm) {
  for (const hasSenderChain of [false, true]) {
    const [alice, bob] = await connect(goolm, goolm);
    const [late] = await send(alice, bob, 1);
    if (hasSenderChain) await send(bob, alice);
    const moved = await move(bob, ours, "libolm");
    assert.deepEqual(warnings.splice(0), ["RATCHET_KEYS_LOST"]);
    await assert.rejects(deliver(moved, late), { name: "OlmError" });
    await send(alice, moved);
    await exchange(alice, moved, 3);
  }
}

async function moveGroupSessions(from, to, format, version) {
  const outbound = await from.createGroupSession(version);
  const inbound = await from.fromSessionKey(await outbound.call("sessionKey"), version);
  const early = await post(outbound);
  await readPost(inbound, await post(outbound), 1);

  const movedInbound = await move(inbound, to, format);
  await readPost(movedInbound, early, 0);
  await readPost(movedInbound, await post(outbound), 2);
  // goolm 0.18 cannot sign with an expanded key.
  if (to !== goolm18) await readPost(inbound, await post(await move(outbound, to, format)), 3);
}

for (const peer of Object.values(peers)) {
  for (const format of peer.formats) {
    for (const [from, to] of [
      [ours, peer],
      [peer, ours],
    ]) {
      describe(`${from.name} to ${to.name}, in the ${format} format`, () => {
        test("an account", () => moveAccount(from, to, format));
        // Of libolm's format, vodozemac writes accounts only.
        if (from === vodozemac && format === "libolm") return;
        for (const version of format === "vodozemac" ? [1, 2] : [1]) {
          test(`group sessions, version ${version}`, () => moveGroupSessions(from, to, format, version));
          if (format === "libolm" && [goolm18, goolm21].includes(from)) {
            test("an Olm session without its ratchet keys", () => moveDamagedSession(from));
          } else {
            test(`an Olm session, version ${version}`, () => moveSession(from, to, format, version));
          }
        }
      });
    }
  }
}

test("vodozemac reads all of a full session, and writes back what it was given", async () => {
  const [alice, bob] = await connect(vodozemac, ours);
  const late = await exchange(alice, bob, 5, 40);
  const there = await move(bob, vodozemac, "vodozemac");
  assert.equal(await there.pickle("vodozemac"), await bob.pickle("vodozemac"));
  for (const message of late) await deliver(there, message);
});

test("a session that vodozemac took from libolm drops its oldest chain first", async () => {
  for (const hasSenderChain of [false, true]) {
    const [alice, bob] = await connect(vodozemac, peers["python-olm"]);
    const late = await exchange(alice, bob, 5, 1);
    if (hasSenderChain) await send(bob, alice);
    const moved = await move(await move(bob, vodozemac, "libolm"), ours, "vodozemac");
    await exchange(alice, moved, 1);
    await assert.rejects(deliver(moved, late[0]), { name: "OlmError" });
    for (const message of late.slice(1)) await deliver(moved, message);
  }
});

test("an old goolm's 7 chains and 60 skipped keys all stay usable", async () => {
  const [alice, bob] = await connect(vodozemac, goolm23);
  const late = await exchange(alice, bob, 6, 10);
  for (const format of goolm23.formats) {
    const moved = await move(bob, ours, format);
    await assert.rejects(moved.pickle("vodozemac"), { code: "UNSUPPORTED_BY_FORMAT" });
    for (const message of late) await deliver(moved, message);
  }
});

test("the peers write back the JSON that they were given", async () => {
  const account = await ours.createAccount();
  await publishKey(account, "fallback");
  await newIds(account, 12);
  const [alice, bob] = await connect(ours, ours);
  await exchange(alice, bob, 2, 2);
  const outbound = await ours.createGroupSession();
  const inbound = await ours.fromSessionKey(await outbound.call("sessionKey"));
  for (const object of [account, alice, bob, outbound, inbound]) {
    for (const [peer, format] of [
      [vodozemac, "vodozemac"],
      [goolm23, "goolm-json"],
    ]) {
      const back = await (await move(object, peer, format)).pickle(format);
      assert.deepEqual(openJson(back), openJson(await object.pickle(format)));
    }
  }
});

test("a damaged session that goolm has read and stored again is refused", async () => {
  const [, bob] = await connect(goolm21, goolm21);
  await assert.rejects(move(await move(bob, goolm21, "libolm"), ours, "libolm"), /lost its last chain/);
});

test("goolm reads 101 one-time keys from JSON and cuts them down later, as the warning says", async () => {
  const account = await ours.createAccount();
  await newIds(account, 101);
  const moved = await move(account, goolm23, "goolm-json");
  assert.deepEqual(warnings, ["GOOLM_WOULD_TRIM"]);
  const count = async () => Object.keys(await moved.call("oneTimeKeys")).length;
  assert.equal(await count(), 101);
  await moved.call("generateOneTimeKeys", { count: 1 });
  assert.equal(await count(), 100);
});

test("a dehydrated device moves to vodozemac and from it", async () => {
  for (const [from, to] of [
    [ours, vodozemac],
    [vodozemac, ours],
  ]) {
    const before = await from.createAccount();
    const keys = [await publishKey(before), await publishKey(before), await publishKey(before, "fallback")];
    const after = await to.rehydrate(await before.call("dehydrate", { key: PICKLE_KEY }));
    assert.deepEqual(await after.call("identityKeys"), await before.call("identityKeys"));
    for (const key of keys) await connectAccounts(await from.createAccount(), after, key);
  }
});

test("one account tours every peer and format, twice, and no key id comes again", async () => {
  const tour = [
    [vodozemac, "vodozemac", "libolm"],
    [goolm21, "goolm-json", "libolm"],
    [peers["python-olm"], "libolm", "libolm"],
    [vodozemac, "libolm", "vodozemac"],
    [goolm23, "goolm-json", "goolm-json"],
    [peers["goolm 0.33.0"], "libolm", "libolm"],
  ];
  const offered = { oneTimeKeys: [], fallbackKey: [] };
  async function publish(account) {
    await account.call("generateOneTimeKeys", { count: 2 });
    await account.call("generateFallbackKey");
    const oneTimeKeys = Object.values(await account.call("oneTimeKeys"));
    for (const [op, ids] of Object.entries(offered)) ids.push(...Object.keys(await account.call(op)).map(idNumber));
    await account.call("markKeysAsPublished");
    // Once the keys are spent, only the counters remember their ids.
    for (const key of oneTimeKeys) await connectAccounts(await ours.createAccount(), account, key);
  }

  let account = await ours.createAccount();
  for (const [peer, there, back] of [...tour, ...tour]) {
    await publish(account);
    const away = await move(account, peer, there);
    await publish(away);
    account = await move(away, ours, back);
  }
  assert.deepEqual([new Set(offered.oneTimeKeys).size, new Set(offered.fallbackKey).size], [48, 24]);
  assert.ok(await signsValidly(account));
});
