// Real matrix-js-sdk on our entry and on the WebAssembly package, through Synapse, each in each role.
// BACK_ENDS=theirs,theirs shows that a failure is not the test's own.
import assert from "node:assert/strict";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { startHost, startServer } from "./support/hosts.mjs";
import { compareEmoji, meet, say, SHIELDS, verifyByEmoji, verifyByQrCode } from "./support/scenes.mjs";

const names = (process.env.BACK_ENDS ?? "ours,theirs").split(",");
const [server, ...hosts] = await Promise.all([startServer(), ...names.map(startHost)]);
after(async () => {
  await Promise.all(hosts.map((host) => host.kill()));
  server.stop();
});

async function start(host, login, options) {
  const client = host.client(login);
  return Object.assign(client, await client.start(login, options));
}

/** Gives `device(host, name)`, which logs in. Users are the test's own, and their clients stop with it. */
function world(t) {
  const logIn = server.users();
  async function device(host, name, options) {
    const client = await start(host, await logIn(name), options);
    t.after(() => client.stop());
    return client;
  }
  async function signedDevice(host, name) {
    const client = await device(host, name);
    await client.setUpCrossSigning();
    return client;
  }
  return { logIn, device, signedDevice };
}

async function verifyInRoom(room, asker, other, verify) {
  await asker.seesDevice(other.userId, other.deviceId, { signedByOwner: true });
  await other.acceptVerification(await asker.requestVerification("requestVerificationDM", other.userId, room));
  await verify(asker, other);
  await asker.seesUser(other.userId, { verified: true });
  await other.seesUser(asker.userId, { verified: true });
}

/** In each, `a` and `b` are the two back ends. */
const scenarios = {
  async "messages, edits and files"({ device }, a, b) {
    const [alice, bob] = await Promise.all([device(a, "alice"), device(b, "bob")]);
    const room = await meet(alice, bob);
    const first = await say(alice, room, "Hello, Bøb 🦀", bob, alice);
    await say(bob, room, "Hello, Alice", alice);
    assert.deepEqual((await bob.read(room, first)).shield, SHIELDS.unsignedDevice);

    const edit = {
      "m.new_content": { msgtype: "m.text", body: "Edited" },
      "m.relates_to": { rel_type: "m.replace", event_id: first },
    };
    await alice.send(room, { msgtype: "m.text", body: "* Edited", ...edit });
    assert.equal(await bob.readEdited(room, first), "Edited");

    const bytes = Array.from({ length: 5000 }, (_, i) => (i * 7) % 256);
    const { file } = await bob.read(room, await alice.sendFile(room, bytes));
    assert.deepEqual(await bob.download(file), bytes);
  },

  async "cross-signing, emoji in a room, and then an identity reset"({ signedDevice }, a, b) {
    const [alice, bob] = await Promise.all([signedDevice(a, "alice"), signedDevice(b, "bob")]);
    const room = await meet(alice, bob);
    assert.deepEqual((await bob.read(room, await say(alice, room, "Signed"))).shield, SHIELDS.none);
    await say(bob, room, "Signed too", alice);

    await bob.acceptVerification(await alice.requestVerification("requestVerificationDM", bob.userId, room));
    await compareEmoji(bob, alice);
    for (const outcome of await Promise.all([alice.answerEmoji("mismatch"), bob.answerEmoji()]))
      assert.match(outcome, /m\.mismatched_sas/);
    await alice.seesUser(bob.userId, { known: true, verified: false });
    // A sync in between, which is when the WebAssembly package forgets an ended verification.
    await say(bob, room, "Once more", alice);
    await verifyInRoom(room, alice, bob, verifyByEmoji);

    await bob.resetIdentity();
    await alice.seesUser(bob.userId, { verified: false, wasVerified: true, needsUserApproval: true });
    await say(alice, room, "Is that you?", bob);
    await alice.crypto("withdrawVerificationRequirement", bob.userId);
    await alice.seesUser(bob.userId, { verified: false, wasVerified: false, needsUserApproval: false });
    await say(bob, room, "It is", alice);
  },

  async "withheld keys, until a QR code is scanned"({ signedDevice }, a, b) {
    const [alice, bob] = await Promise.all([signedDevice(a, "alice"), signedDevice(b, "bob")]);
    const room = await meet(alice, bob);
    await alice.sendOnlyToVerifiedDevices(true);
    await bob.cannotRead(room, await alice.send(room, "Not for Bob"), "MEGOLM_KEY_WITHHELD_FOR_UNVERIFIED_DEVICE");
    await say(bob, room, "I cannot read that", alice);
    await verifyInRoom(room, alice, bob, verifyByQrCode);
    await alice.crypto("forceDiscardSession", room);
    await say(alice, room, "For Bob", bob);
  },

  async "a new device is verified, gets the secrets, and restores the backup"({ device, signedDevice }, a, b) {
    const old = await signedDevice(a, "alice");
    await old.setUpRecovery();
    const room = await old.createRoom();
    const earlier = await say(old, room, "Before the new devices");
    assert.equal(await old.backedUp(), 1);

    for (const verify of [verifyByEmoji, verifyByQrCode, (first, second) => verifyByQrCode(second, first)]) {
      const fresh = await device(b, "alice");
      await fresh.cannotRead(room, earlier, "HISTORICAL_MESSAGE");
      await old.seesDevice(fresh.userId, fresh.deviceId);
      await fresh.seesDevice(old.userId, old.deviceId, { signedByOwner: true });
      await old.acceptVerification(await fresh.requestVerification("requestOwnUserVerification"));
      await verify(fresh, old);
      await fresh.hasAllSecrets();
      await fresh.seesDevice(fresh.userId, fresh.deviceId, { crossSigningVerified: true });
      assert.equal((await fresh.crypto("restoreKeyBackup")).total, 1);
      const { body, shield } = await fresh.read(room, earlier);
      assert.deepEqual([body, shield], ["Before the new devices", SHIELDS.notGuaranteed]);
      await fresh.logOut();
    }
  },

  async "secret storage, and a dehydrated device"({ device, signedDevice }, a, b) {
    const [old, bob] = await Promise.all([signedDevice(a, "alice"), signedDevice(b, "bob")]);
    const recoveryKey = await old.setUpRecovery();
    await old.crypto("startDehydration");
    const room = await meet(old, bob);
    const backedUp = await say(bob, room, "While Alice has a device", old);
    await old.backedUp();
    await bob.seesDevice(old.userId, await old.dehydratedDeviceId(), { signedByOwner: true });
    await old.logOut();
    await bob.crypto("forceDiscardSession", room);
    const missed = await say(bob, room, "While she has none");

    const fresh = await device(b, "alice");
    await fresh.recover(recoveryKey);
    assert.equal(await fresh.crypto("isCrossSigningReady"), true);
    await bob.seesDevice(fresh.userId, fresh.deviceId, { signedByOwner: true });
    await fresh.crypto("restoreKeyBackup");
    assert.equal((await fresh.read(room, backedUp)).body, "While Alice has a device");
    await fresh.cannotRead(room, missed, "HISTORICAL_MESSAGE");
    await fresh.crypto("startDehydration");
    assert.equal((await fresh.read(room, missed)).body, "While she has none");
  },

  async "key export and import"({ device }, a, b) {
    const old = await device(a, "alice");
    const room = await old.createRoom();
    const earlier = await say(old, room, "Exported");
    const fresh = await device(b, "alice");
    await fresh.cannotRead(room, earlier, "HISTORICAL_MESSAGE_NO_KEY_BACKUP");
    await fresh.crypto("importRoomKeysAsJson", await old.crypto("exportRoomKeysAsJson"));
    const { body, shield } = await fresh.read(room, earlier);
    assert.deepEqual([body, shield], ["Exported", SHIELDS.notGuaranteed]);
  },

  async "history on invitation"({ signedDevice }, a, b) {
    const [alice, bob] = await Promise.all([signedDevice(a, "alice"), signedDevice(b, "bob")]);
    const room = await alice.createRoom();
    const earlier = await say(alice, room, "Before Bob");
    await alice.invite(room, bob.userId);
    await bob.join(room);
    const { body, forwarder } = await bob.read(room, earlier);
    assert.deepEqual([body, forwarder], ["Before Bob", alice.userId]);
  },

  async "upgrading the libolm store of matrix-js-sdk 36, and logging out"({ logIn, device }, a, b) {
    const [login, bob] = await Promise.all([logIn("alice"), device(b, "bob")]);
    const legacy = a.client(login);
    const keys = await legacy.startLegacy(login);
    const room = await bob.createRoom([login.userId]);
    await legacy.legacyJoin(room);
    await bob.sees(room, login.userId, "join");
    const question = await bob.send(room, "To libolm");
    const answer = await legacy.legacyAnswer(room, question, "From libolm");
    assert.equal((await bob.read(room, answer)).body, "From libolm");

    const prefix = login.deviceId;
    const alice = await start(a, login, {
      wasLegacy: true,
      crypto: { cryptoDatabasePrefix: prefix, storagePassword: "a password" },
    });
    assert.deepEqual(alice.keys, keys);
    assert.equal(await alice.crypto("isCrossSigningReady"), true);
    assert.equal((await alice.read(room, question)).body, "To libolm");
    assert.equal((await alice.read(room, answer)).body, "From libolm");
    // A new room key, over the Olm session that libolm began.
    await bob.crypto("forceDiscardSession", room);
    await say(bob, room, "To the upgraded device", alice);
    await say(alice, room, "From the upgraded device", bob);

    const stores = async () => (await alice.databases()).filter((name) => name.startsWith(prefix));
    assert.ok((await stores()).includes(`${prefix}::matrix-sdk-crypto`));
    await alice.logOut(prefix);
    assert.deepEqual(await stores(), []);
  },
};

test("our side is ours, and has no WebAssembly", async (t) => {
  const alice = await world(t).device(hosts[0], "alice");
  assert.deepEqual(
    [alice.version.includes("olm-ts"), hosts[0].hasWebAssembly],
    [names[0] === "ours", names[0] !== "ours"],
  );
});

// The clients spend much of their time waiting for one another, and for js-sdk's timers.
describe("through Synapse", { concurrency: 4 }, () => {
  for (const [name, scenario] of Object.entries(scenarios)) {
    for (const [a, b] of names[0] === names[1]
      ? [[0, 1]]
      : [
          [0, 1],
          [1, 0],
        ]) {
      test(`${name} (${names[a]} first)`, (t) => scenario(world(t), hosts[a], hosts[b]));
    }
  }
});

describe("restarting", { concurrency: 2 }, () => {
  const { OLM_TS_PG_PORT: port, OLM_TS_PG_PASSWORD: password } = process.env;
  const databases = {
    SQLite: { sqlite: join(server.folder, "keys.db") },
    PostgreSQL: { postgres: { host: "127.0.0.1", port, user: "postgres", password } },
  };
  for (const [name, database] of Object.entries(databases)) {
    test(`a killed process comes back from ${name} as the same verified device`, async (t) => {
      const { logIn, signedDevice } = world(t);
      const options = { ...database, crypto: { storageKey: Array(32).fill(7) } };
      const [login, bob, ...processes] = await Promise.all([
        logIn("alice"),
        signedDevice(hosts[1], "bob"),
        startHost("ours"),
        startHost("ours"),
      ]);
      t.after(() => Promise.all(processes.map((host) => host.kill())));
      const before = await start(processes[0], login, options);
      await before.setUpCrossSigning();
      const room = await meet(before, bob);
      const earlier = await say(bob, room, "Before the restart", before);
      await say(before, room, "Hello", bob);
      await verifyInRoom(room, before, bob, verifyByEmoji);
      await processes[0].kill();
      await bob.crypto("forceDiscardSession", room);
      const missed = await bob.send(room, "During the restart");

      const alice = await start(processes[1], login, options);
      assert.deepEqual(alice.keys, before.keys);
      assert.equal(await alice.crypto("isCrossSigningReady"), true);
      await alice.seesUser(bob.userId, { verified: true });
      assert.equal((await alice.read(room, earlier)).body, "Before the restart");
      assert.equal((await alice.read(room, missed)).body, "During the restart");
      assert.deepEqual((await bob.read(room, await say(alice, room, "Back", bob))).shield, SHIELDS.none);

      // The store outlives js-sdk's logout, and is of no use to the next login until it is deleted.
      await alice.logOut();
      const next = await logIn("alice");
      await assert.rejects(start(processes[1], next, options), /another user or device/);
      await alice.deleteStore("matrix-js-sdk");
      assert.notDeepEqual((await start(processes[1], next, options)).keys, before.keys);
    });
  }
});
