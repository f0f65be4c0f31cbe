// What this library assumes about vodozemac's pickles, asked of vodozemac itself. No code of ours takes part.
import assert from "node:assert/strict";
import { createCipheriv, createDecipheriv } from "node:crypto";
import { describe, test } from "node:test";
import Olm from "@matrix-org/olm";
import { connect, connectAccounts, deliver, exchange, move, send } from "../../support/peers/conversation.mjs";
import { PICKLE_KEY } from "../../support/peers/peer.mjs";
import { open, openAccount, openJson, openSession, seal, sealJson } from "../../support/core/pickle-plaintext.mjs";
import { newIds, peers, signsValidly } from "./support.mjs";

const { vodozemac, "python-olm": libolm } = peers;
const jsonOf = async (object) => openJson(await object.pickle("vodozemac"));
const fromJson = (kind, json) => vodozemac.unpickle(kind, "vodozemac", sealJson(json));
const fromLibolm = (kind, plaintext) => vodozemac.unpickle(kind, "libolm", seal(plaintext));
const ratchetKeys = (json) => json.receiving_chains.inner.map((chain) => chain.ratchet_key);

describe("vodozemac's own format", () => {
  test("is compact JSON with no version, under a key of 32 bytes", async () => {
    const account = await vodozemac.createAccount();
    const text = open(await account.pickle("vodozemac")).toString();
    assert.equal(text, JSON.stringify(JSON.parse(text)));
    assert.doesNotMatch(text, /version/);
    await assert.rejects(account.pickle("vodozemac", "short"), /convert slice to array/);
  });

  test("counts one-time and fallback ids apart, and lists only unpublished public keys", async () => {
    const account = await vodozemac.createAccount();
    await account.call("generateFallbackKey");
    assert.deepEqual(Object.keys(await account.call("fallbackKey")), ["AAAAAAAAAAA"]);
    assert.deepEqual(await newIds(account, 2), [0, 1]);
    assert.deepEqual(await newIds(account, 1), [2]);
    const { one_time_keys: keys, fallback_keys: fallback } = await jsonOf(account);
    assert.deepEqual([keys.next_key_id, fallback.key_id], [3, 1]);
    assert.deepEqual([Object.keys(keys.public_keys), Object.keys(keys.private_keys)], [["2"], ["0", "1", "2"]]);
  });

  test("has ids and chain indices of more than 32 bits", async () => {
    const account = await jsonOf(await vodozemac.createAccount());
    account.one_time_keys.next_key_id = 2 ** 40;
    assert.deepEqual(await newIds(await fromJson("Account", account), 1), [2 ** 40]);
    const session = await jsonOf((await connect(vodozemac, vodozemac))[0]);
    session.sending_ratchet.symmetric_key_ratchet.index = 2 ** 40;
    assert.deepEqual(await jsonOf(await fromJson("Session", session)), session);
  });

  test("lists chains and skipped keys oldest first, and fails on more than 5 and 40", async () => {
    const [alice, bob] = await connect(vodozemac, vodozemac);
    await exchange(alice, bob, 6, 41);
    const json = await jsonOf(bob);
    const chains = json.receiving_chains.inner;
    assert.deepEqual(
      chains.map((chain) => chain.ratchet_count.Known),
      [4, 6, 8, 10, 12],
    );
    const skipped = chains[0].skipped_message_keys.inner;
    assert.deepEqual(
      skipped.map(({ index }) => index),
      Array.from({ length: 40 }, (_, i) => i + 1),
    );
    for (const list of [chains, skipped]) {
      list.push(structuredClone(list[1]));
      await assert.rejects(fromJson("Session", json), /invalid length/);
      list.pop();
    }
  });

  test("has no received flag and no latest Megolm ratchet", async () => {
    const [, bob] = await connect(vodozemac, vodozemac);
    assert.deepEqual(Object.keys(await jsonOf(bob)), ["session_keys", "sending_ratchet", "receiving_chains", "config"]);
    const outbound = await vodozemac.createGroupSession();
    const inbound = await vodozemac.fromSessionKey(await outbound.call("sessionKey"));
    const before = await jsonOf(inbound);
    await outbound.call("encrypt", { text: "first" });
    await inbound.call("decrypt", { body: await outbound.call("encrypt", { text: "second" }) });
    assert.deepEqual(await jsonOf(inbound), before);
  });

  test("does without config, ratchet_count and parent_ratchet_key, and ignores unknown members", async () => {
    const [alice, bob] = await connect(vodozemac, vodozemac);
    await send(bob, alice);
    const optional = ["config", "ratchet_count", "parent_ratchet_key"];
    const bare = JSON.parse(JSON.stringify(await jsonOf(bob), (k, v) => (optional.includes(k) ? undefined : v)));
    const restored = await fromJson("Session", { ...bare, unheard_of: 1 });
    assert.deepEqual((await jsonOf(restored)).config, { version: "V1" });
    await exchange(alice, restored, 2);
    const outbound = await vodozemac.createGroupSession();
    for (const group of [outbound, await vodozemac.fromSessionKey(await outbound.call("sessionKey"))]) {
      const json = await jsonOf(group);
      assert.deepEqual(await jsonOf(await fromJson(group.kind, { ...json, config: undefined })), json);
    }
  });

  test("takes key_id for next_key_id", async () => {
    const json = await jsonOf(await vodozemac.createAccount());
    json.one_time_keys = { key_id: 7, public_keys: {}, private_keys: {} };
    assert.deepEqual(await newIds(await fromJson("Account", json), 1), [7]);
  });
});

describe("vodozemac reading libolm's format", () => {
  test("reads only the newest version of each object", async () => {
    await Olm.init();
    const pk = new Olm.PkDecryption();
    pk.generate_key();
    const pkPickle = pk.pickle(PICKLE_KEY);
    assert.equal(await (await vodozemac.unpickle("PkDecryption", "libolm", pkPickle)).pickle("libolm"), pkPickle);

    const outbound = await libolm.createGroupSession();
    for (const [object, others] of [
      [await libolm.createAccount(), [1, 2, 3]],
      [(await connect(libolm, libolm))[0], [0x80000001]],
      [outbound, [2]],
      [await libolm.fromSessionKey(await outbound.call("sessionKey")), [1]],
    ]) {
      const plaintext = open(await object.pickle("libolm"));
      await fromLibolm(object.kind, plaintext);
      for (const version of others) {
        plaintext.writeUInt32BE(version);
        await assert.rejects(fromLibolm(object.kind, plaintext), /unsupported version/);
      }
    }
  });

  test("recomputes public keys, clamps the signing key on use and ignores trailing bytes", async () => {
    const account = await libolm.createAccount();
    const { plaintext, publicKey, privateKey, curvePublicKey } = openAccount(await account.pickle("libolm"));
    publicKey.fill(7);
    curvePublicKey.fill(7);
    privateKey[0] |= 7;
    const read = await fromLibolm("Account", Buffer.concat([plaintext, Buffer.from("extra")]));
    assert.deepEqual(await read.call("identityKeys"), await account.call("identityKeys"));
    assert.ok(await signsValidly(read));
  });

  test("ignores the received flag, drops skipped keys with no chain and refuses a session with no chain", async () => {
    const [alice, bob] = await connect(libolm, libolm);
    await send(alice, bob, 2);
    const { plaintext, chainsAt, skipped } = openSession(await bob.pickle("libolm"));
    plaintext[4] = 0;
    skipped[0].fill(7, 0, 32);
    const read = await fromLibolm("Session", plaintext);
    assert.equal((await jsonOf(read)).receiving_chains.inner[0].skipped_message_keys.inner.length, 1);
    assert.equal((await read.call("encrypt", { text: "hello" })).type, 1);
    const chainless = Buffer.concat([plaintext.subarray(0, chainsAt), Buffer.alloc(8)]);
    await assert.rejects(fromLibolm("Session", chainless), /valid Olm session/);
  });

  test("keeps libolm's order of chains, newest first", async () => {
    const [alice, bob] = await connect(libolm, libolm);
    const late = await exchange(alice, bob, 2, 1);
    const { chains } = openSession(await bob.pickle("libolm"));
    const imported = await move(bob, vodozemac, "libolm");
    const json = await jsonOf(imported);
    assert.deepEqual(
      ratchetKeys(json),
      chains.map((chain) => [...chain.subarray(0, 32)]),
    );
    assert.deepEqual(json.sending_ratchet.ratchet_key, ratchetKeys(json)[0]);
    for (const message of late) await deliver(imported, message);
  });

  test("goes on from the counter + 1", async () => {
    const account = await libolm.createAccount();
    assert.deepEqual(await newIds(account, 2), [1, 2]);
    assert.deepEqual(await newIds(await move(account, vodozemac, "libolm"), 1), [3]);
  });
});

describe("vodozemac writing libolm's format", () => {
  test("lists up to 5,000 keys oldest first, and stores the next id", async () => {
    const account = await vodozemac.createAccount();
    await account.call("generateOneTimeKeys", { count: 5001 });
    const { ids, counter } = openAccount(await account.pickle("libolm"));
    assert.deepEqual(
      ids,
      Array.from({ length: 5000 }, (_, i) => i + 1),
    );
    assert.equal(counter, 5001);
  });

  test("leaves the signing key unclamped, so that libolm signs invalidly", async () => {
    const json = await jsonOf(await vodozemac.createAccount());
    json.signing_key = { Normal: Array(32).fill(1) };
    const account = await fromJson("Account", json);
    const { privateKey } = openAccount(await account.pickle("libolm"));
    assert.ok(privateKey[0] & 7 || privateKey[31] >> 6 !== 1);
    assert.ok(!(await signsValidly(await move(account, libolm, "libolm"))));
  });
});

describe("vodozemac's dehydrated devices", () => {
  test("come back with ids from 0, all published, whatever bytes trail", async () => {
    const account = await vodozemac.createAccount();
    await newIds(account, 2);
    await account.call("generateFallbackKey");
    await account.call("generateFallbackKey");
    const [key] = Object.values(await account.call("fallbackKey"));
    const { pickle, nonce } = await account.call("dehydrate", { key: PICKLE_KEY });

    const parameters = ["chacha20-poly1305", PICKLE_KEY, Buffer.from(nonce, "base64"), { authTagLength: 16 }];
    const plaintext = createDecipheriv(...parameters).update(Buffer.from(pickle, "base64").subarray(0, -16));
    const cipher = createCipheriv(...parameters);
    const longer = Buffer.concat([
      cipher.update(plaintext),
      cipher.update("extra"),
      cipher.final(),
      cipher.getAuthTag(),
    ]);

    const restored = await vodozemac.rehydrate({ pickle: longer.toString("base64"), nonce });
    const { one_time_keys: keys, fallback_keys: fallback } = await jsonOf(restored);
    assert.deepEqual([keys.next_key_id, keys.public_keys, Object.keys(keys.private_keys)], [2, {}, ["0", "1"]]);
    assert.deepEqual([fallback.key_id, fallback.fallback_key.key_id, fallback.fallback_key.published], [1, 0, true]);
    await connectAccounts(await libolm.createAccount(), restored, key);
  });

  test("need the Ed25519 seed", async () => {
    const account = await move(await libolm.createAccount(), vodozemac, "libolm");
    await assert.rejects(account.call("dehydrate", { key: PICKLE_KEY }), /invalid|expanded|libolm/i);
  });
});
