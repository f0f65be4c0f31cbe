// What this library assumes about goolm's pickles, asked of each release. No code of ours takes part.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { connect, deliver, exchange, move, send } from "../../support/peers/conversation.mjs";
import { open, openAccount, openJson, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { newIds, peers, signsValidly } from "./support.mjs";

const libolm = peers["python-olm"];
const [v18, v21, v23, current] = Object.values(peers).filter((peer) => peer.implementation === "goolm");
const older = [v18, v21, v23];
const each = (releases, name, check) => releases.forEach((goolm) => test(`${goolm.name} ${name}`, () => check(goolm)));
const skippedIndices = async (session) => openSession(await session.pickle("libolm")).skippedIndices;

describe("goolm's pickle keys and JSON", () => {
  each(older, "refuses an empty key for JSON", async (goolm) => {
    await assert.rejects((await goolm.createAccount()).pickle("goolm-json", ""), /no key/);
  });

  each([current], "has no JSON pickles, and refuses an empty key", async (goolm) => {
    const account = await goolm.createAccount();
    await assert.rejects(account.pickle("goolm-json"), /missing method/);
    await assert.rejects(account.pickle("libolm", ""), /no key/);
  });
});

describe("goolm's signing keys", () => {
  each([v18], "stores the seed and the public key, with which libolm signs invalidly", async (goolm) => {
    const account = await goolm.createAccount();
    const { publicKey, privateKey } = openAccount(await account.pickle("libolm"));
    assert.deepEqual(privateKey.subarray(32), publicKey);
    assert.ok(!(await signsValidly(await move(account, libolm, "libolm"))));
  });

  each([v18], "signs invalidly with an expanded key", async (goolm) => {
    assert.ok(!(await signsValidly(await move(await libolm.createAccount(), goolm, "libolm"))));
  });

  each([v21, v23, current], "stores the expanded key, and clamps it on use", async (goolm) => {
    const account = await goolm.createAccount();
    assert.ok(await signsValidly(await move(account, libolm, "libolm")));
    const { plaintext, privateKey } = openAccount(await account.pickle("libolm"));
    privateKey[0] |= 7;
    assert.ok(await signsValidly(await goolm.unpickle("Account", "libolm", seal(plaintext))));
  });
});

describe("goolm's key ids", () => {
  each(older, "starts at 0, and uses libolm's last id a second time", async (goolm) => {
    assert.deepEqual(await newIds(await goolm.createAccount(), 2), [0, 1]);
    const account = await libolm.createAccount();
    assert.deepEqual(await newIds(account, 2), [1, 2]);
    assert.deepEqual(await newIds(await move(account, goolm, "libolm"), 1), [2]);
  });

  each([current], "counts as libolm does", async (goolm) => {
    assert.deepEqual(await newIds(await goolm.createAccount(), 2), [1, 2]);
    const account = await libolm.createAccount();
    await newIds(account, 2);
    assert.deepEqual(await newIds(await move(account, goolm, "libolm"), 1), [3]);
  });

  each([current], "refuses an account with more than 100 one-time keys", async (goolm) => {
    const account = await peers.vodozemac.createAccount();
    await account.call("generateOneTimeKeys", { count: 101 });
    await assert.rejects(move(account, goolm, "libolm"), /too many one-time keys/);
  });
});

describe("goolm's Olm sessions", () => {
  each([v18, v21], "writes zeros in place of the other side's ratchet keys", async (goolm) => {
    const [alice, bob] = await connect(libolm, goolm);
    await send(alice, bob, 1);
    const { chains, skipped } = openSession(await bob.pickle("libolm"));
    assert.deepEqual(
      [...chains, ...skipped].map((entry) => entry.subarray(36)),
      [Buffer.alloc(32), Buffer.alloc(32)],
    );
    await assert.rejects(send(alice, await move(bob, libolm, "libolm")), /BAD_MESSAGE_MAC/);
  });

  each([v18, v21], "misreads the index of a skipped key in libolm's format", async (goolm) => {
    const [alice, bob] = await connect(libolm, libolm);
    const [late] = await send(alice, bob, 1);
    await assert.rejects(deliver(await move(bob, goolm, "libolm"), late), /message key not found/);
  });

  each([v18, v21], "panics on using a skipped key that is not its newest", async (goolm) => {
    const [alice, bob] = await connect(libolm, goolm);
    await assert.rejects(deliver(bob, (await send(alice, bob, 2))[0]), /index out of range/);
  });

  each([v23], "lists skipped keys oldest first, until a removal reorders them", async (goolm) => {
    const [alice, bob] = await connect(libolm, goolm);
    const late = await send(alice, bob, 4);
    assert.deepEqual(await skippedIndices(bob), [1, 2, 3, 4]);
    await deliver(bob, late[0]);
    assert.deepEqual(await skippedIndices(bob), [4, 2, 3]);
  });

  each([current], "lists skipped keys newest first, and keeps 5 chains and 40 keys", async (goolm) => {
    const [alice, bob] = await connect(libolm, goolm);
    await send(alice, bob, 4);
    assert.deepEqual(await skippedIndices(bob), [4, 3, 2, 1]);
    await exchange(alice, bob, 6, 10);
    const { chains, skipped } = openSession(await bob.pickle("libolm"));
    assert.deepEqual([chains.length, skipped.length], [5, 40]);
  });

  each(older, "keeps any number of chains and skipped keys", async (goolm) => {
    const [alice, bob] = await connect(libolm, goolm);
    await exchange(alice, bob, 6, 10);
    const { ratchet } = openJson(await bob.pickle("goolm-json"));
    assert.deepEqual([ratchet.receiver_chains.length, ratchet.skipped_message_keys.length], [7, 60]);
  });
});

describe("the current goolm reading libolm's format", () => {
  test("reads the versions that libolm reads, and has no error of its own for account 1", async () => {
    const { fixtures } = JSON.parse(readFileSync(new URL("../../../vectors/old-pickles.json", import.meta.url)));
    const kinds = {
      account: "Account",
      session: "Session",
      inbound: "InboundGroupSession",
      outbound: "OutboundGroupSession",
    };
    for (const { kind, key, pickle, expected } of fixtures.filter(({ kind }) => kind !== "pk_decryption")) {
      const reading = current.unpickle(kinds[kind.split("_")[0]], "libolm", seal(open(pickle, key)));
      await (expected.error ? assert.rejects(reading, /unknown.*version/i) : reading);
    }
  });

  test("ignores trailing bytes and fallback keys past the second", async () => {
    const account = await libolm.createAccount();
    await account.call("generateFallbackKey");
    await account.call("generateFallbackKey");
    const { plaintext, fallbackAt } = openAccount(await account.pickle("libolm"));
    plaintext[fallbackAt] = 3;
    const parts = [plaintext.subarray(0, -4), Buffer.alloc(69, 7), plaintext.subarray(-4), Buffer.from("extra")];
    const read = await current.unpickle("Account", "libolm", seal(Buffer.concat(parts)));
    assert.deepEqual(await read.call("fallbackKey"), await account.call("fallbackKey"));
    assert.deepEqual(await newIds(read, 1), [3]);
  });
});
