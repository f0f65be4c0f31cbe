// Identities, secrets, key requests and who gets room keys, against the Rust SDK, with us in each role.
import assert from "node:assert/strict";
import { before, describe, test } from "node:test";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { RustPeer } from "../../support/rust-sdk/rust-peer.mjs";
import { API, Client, createRoom, ENCRYPTION, postEncrypted, roomPath, text } from "./clients.mjs";
import { eventually } from "../../support/synapse/processes.mjs";
import { login, PASSWORD, register } from "../../support/synapse/synapse.mjs";

const url = process.env.SYNAPSE_URL;
const BACKUP = "m.megolm_backup.v1";
const user = (userId) => new sdk.UserId(userId);
const openRust = (account) => RustPeer.open(account.userId, account.deviceId, httpTransport(account));
const refresh = (rust, ...peers) => rust.send(rust.machine.queryKeysForUsers(peers.map(({ userId }) => user(userId))));
const outcomeOf = (promise, describe) => promise.then(() => "read", describe);
const ourFault = ({ code, reason }) => [code, reason].join(" ").trim();
const theirFault = ({ code, withheldCode }) => [sdk.DecryptionErrorCode[code], withheldCode].join(" ").trim();

/** Turns both sync loops until `check` holds. */
const until = (ours, rust, what, check) =>
  eventually(what, async () => {
    await Promise.all([ours.sync(), rust.turn()]);
    return check();
  });

async function keysOf(rust) {
  const keys = await rust.machine.exportCrossSigningKeys();
  return {
    "m.cross_signing.master": keys?.masterKey,
    "m.cross_signing.self_signing": keys?.self_signing_key,
    "m.cross_signing.user_signing": keys?.userSigningKey,
  };
}

async function deviceOf(ours, { userId, deviceId }) {
  return (await ours.crypto.getDevices([userId], { refresh: true })).find((device) => device.deviceId === deviceId);
}

/** Two logins of one account, of which the `old` one has made the identity. */
async function twoLogins(old, options) {
  const account = await register(url, "both");
  const [ours, rust] = await Promise.all([Client.open(account, options), login(url, account.userId).then(openRust)]);
  if (old === "ours") await ours.crypto.crossSign(createCrossSigningKeys(), { keepSigningKeys: true });
  else await rust.bootstrapCrossSigning();
  await Promise.all([ours.sync(), rust.turn()]);
  await Promise.all([deviceOf(ours, rust), refresh(rust, rust)]);
  return { ours, rust };
}

async function verifyByEmoji(ours, rust) {
  let hasEnded = false;
  const verified = ours.crypto.verify(ours.userId, { compare: () => true }).finally(() => (hasEnded = true));
  await until(ours, rust, "the request", () => rust.machine.getVerificationRequests(user(ours.userId)).length > 0);
  await rust.accept(ours.userId);
  await until(ours, rust, "the emoji", async () => rust.method && (await rust.acceptSas(), rust.method.emoji()));
  await rust.confirmSas();
  await until(ours, rust, "the end", () => hasEnded && rust.flow.isDone());
  await verified;
}

describe("one user's devices", { concurrency: true }, () => {
  test("each side takes the private keys that the other made, and signs the other's device", async () => {
    const first = await twoLogins("ours");
    await first.rust.machine.importCrossSigningKeys(
      ...Object.values(await first.ours.crypto.crossSigning.exportKeys()),
    );
    assert.equal((await first.rust.identity(first.rust.userId)).isVerified(), true);
    await first.ours.crypto.crossSigning.signDevice(await deviceOf(first.ours, first.rust));
    await refresh(first.rust, first.rust);
    assert.equal((await first.rust.device(first.rust.userId, first.rust.deviceId)).isCrossSigningTrusted(), true);

    const { ours, rust } = await twoLogins("rust");
    await rust.send(await (await rust.device(ours.userId, ours.deviceId)).verify());
    assert.equal((await deviceOf(ours, ours)).trust, "cross-signed");
    assert.equal((await ours.crypto.getIdentity(ours.userId)).status, "unverified");
    await ours.crypto.crossSign(await keysOf(rust), { keepSigningKeys: true });
    assert.deepEqual(await ours.crypto.crossSigning.exportKeys(), await keysOf(rust));
    assert.equal((await deviceOf(ours, rust)).verified, true);
  });

  test("its new login is given our secrets once it is verified, and not before", async () => {
    const { ours, rust } = await twoLogins("ours", { shareSecrets: true });
    const { key } = await ours.crypto.backup.create();
    assert.equal(await rust.machine.requestMissingSecretsIfNeeded(), true);
    await rust.flush();
    const { reply } = await ours.sync();
    assert.equal(reply.to_device.events.filter(({ type }) => type === "m.secret.request").length, 4);
    assert.deepEqual(await rust.sync(), []);

    await verifyByEmoji(ours, rust);
    const inbox = () => rust.machine.getSecretsFromInbox(BACKUP);
    await until(ours, rust, "the secrets", async () => {
      return (await inbox()).size > 0 && Object.values(await keysOf(rust)).every(Boolean);
    });
    assert.deepEqual(await keysOf(rust), await ours.crypto.crossSigning.exportKeys());
    assert.deepEqual([...(await inbox())], [key.secret()]);
  });

  test("our new login is given its secrets, and later the pushed key of a new backup", async () => {
    const { ours, rust } = await twoLogins("rust", { shareSecrets: true });
    async function createBackup() {
      const key = sdk.BackupDecryptionKey.createRandomKey();
      const { algorithm, publicKeyBase64: public_key } = key.megolmV1PublicKey;
      const body = { algorithm, auth_data: { public_key } };
      const { version } = await rust.request({ method: "POST", path: `${API}/room_keys/version`, body });
      await rust.machine.saveBackupDecryptionKey(key, version);
    }
    const hasBackup = async () => (await ours.crypto.backup.status()).enabled;
    await createBackup();
    await verifyByEmoji(ours, rust);
    await until(ours, rust, "the secrets", async () => (await ours.crypto.crossSigning.hasKeys()) && hasBackup());
    assert.deepEqual(await ours.crypto.crossSigning.exportKeys(), await keysOf(rust));

    await createBackup();
    assert.equal(await hasBackup(), false);
    await rust.machine.pushSecretToVerifiedDevices(BACKUP);
    await until(ours, rust, "the pushed key", hasBackup);
  });

  test("each side forwards a room key to the other once both are verified, and not before", async () => {
    const { ours, rust } = await twoLogins("rust", { keyRequests: true });
    const roomId = await createRoom(ours.request, []);
    const fromUs = async (body) => {
      await ours.crypto.discardRoomKey(roomId);
      return ours.say(roomId, body, [], { shareWith: () => false });
    };
    const theyRead = (event) => outcomeOf(rust.decrypt(roomId, event), theirFault);
    await (await rust.device(ours.userId, ours.deviceId)).setLocalTrust(sdk.LocalTrust.Verified);
    const early = await fromUs("too early");
    assert.equal(await theyRead(early), "MissingRoomKey");
    await rust.flush();
    assert.deepEqual(
      (await ours.sync()).failures.map(({ error }) => ourFault(error)),
      ["TRUST_REQUIRED unverified"],
    );

    await ours.crypto.setDeviceTrust(rust, "verified");
    const event = await fromUs("ours");
    await until(ours, rust, "our key", async () => (await theyRead(event)) === "read");
    assert.equal(await theyRead(early), "MissingRoomKey");

    const theirs = await postEncrypted(rust.request, roomId, await rust.shareAndEncrypt(roomId, [], text("theirs")));
    const weRead = () => ours.crypto.decryptRoomEvent(roomId, theirs);
    assert.equal(await outcomeOf(weRead(), ourFault), "UNKNOWN_SESSION");
    await until(ours, rust, "their key", async () => (await outcomeOf(weRead(), ourFault)) === "read");
    const { content, origin, trust } = await weRead();
    assert.deepEqual([content, origin, trust], [text("theirs"), "forwarded", "unknown"]);
  });
});

describe("two users, each with a signed and an unsigned device", () => {
  const STRATEGIES = {
    all: () => sdk.CollectStrategy.allDevices(),
    "all-unless-verified-user-problem": () => sdk.CollectStrategy.errorOnUnverifiedUserProblem(),
    "cross-signed": () => sdk.CollectStrategy.identityBasedStrategy(),
    verified: () => sdk.CollectStrategy.onlyTrustedDevices(),
  };
  let ours, rust, roomId;

  before(async () => {
    const [we, they] = await Promise.all([register(url, "ours"), register(url, "rust")]);
    const open = (account) => Client.open(account, { encryptedState: true });
    ours = await Promise.all([open(we), login(url, we.userId).then(open)]);
    rust = await Promise.all([openRust(they), login(url, they.userId).then(openRust)]);
    await Promise.all([
      ours[0].crypto.crossSign(createCrossSigningKeys(), { keepSigningKeys: true }),
      rust[0].bootstrapCrossSigning(),
    ]);
    // Else the strategies would stop at our own second devices.
    await ours[0].crypto.setDeviceTrust(await deviceOf(ours[0], ours[1]), "ignored");
    roomId = await createRoom(ours[0].request, [they.userId]);
    await rust[0].request({ method: "POST", path: roomPath(roomId, "join"), body: {} });
    for (const client of rust) await client.track([we.userId]);
    await refresh(rust[0], we, they);
  });

  async function theyShare(sender, strategy) {
    const [room, members] = [() => new sdk.RoomId(roomId), () => [user(ours[0].userId)]];
    const claim = await sender.machine.getMissingSessions(members());
    if (claim) await sender.send(claim);
    await sender.machine.invalidateGroupSession(room());
    const settings = Object.assign(new sdk.EncryptionSettings(), { sharingStrategy: STRATEGIES[strategy]() });
    for (const outgoing of await sender.machine.shareRoomKey(room(), members(), settings)) await sender.send(outgoing);
  }

  async function theySay(sender, strategy) {
    await theyShare(sender, strategy);
    return postEncrypted(sender.request, roomId, await sender.encrypt(roomId, text(strategy)));
  }

  /** Both sides must do as expected: "fails", or for the signed and the unsigned device "read" or a withheld code. */
  async function bothShare(expected) {
    for (const [strategy, outcome] of Object.entries(expected)) {
      await ours[0].crypto.discardRoomKey(roomId);
      const [fromUs, fromThem] = await Promise.allSettled([
        ours[0].say(roomId, strategy, [rust[0].userId], { strategy }),
        theySay(rust[0], strategy),
      ]);
      if (outcome === "fails") {
        assert.deepEqual([fromUs.reason?.code, fromThem.status], ["TRUST_REQUIRED", "rejected"], strategy);
        continue;
      }
      assert.deepEqual([fromUs.reason, fromThem.reason], [undefined, undefined], strategy);
      const outcomes = await Promise.all([
        ...rust.map((to) =>
          outcomeOf(
            to.sync().then(() => to.decrypt(roomId, fromUs.value)),
            (error) => error.withheldCode,
          ),
        ),
        ...ours.map((to) => outcomeOf(to.read(roomId, fromThem.value), (error) => error.reason)),
      ]);
      assert.deepEqual(outcomes, [...outcome, ...outcome], strategy);
    }
  }

  /** What comes of reading an event from the signed and from the unsigned device. */
  async function weRead(requireTrust) {
    const events = await Promise.all(rust.map((sender) => theySay(sender, "all")));
    await ours[0].sync();
    return Promise.all(
      events.map((event) => outcomeOf(ours[0].crypto.decryptRoomEvent(roomId, event, { requireTrust }), ourFault)),
    );
  }

  test("while neither has verified the other, both sides share keys alike, and show why not", () =>
    bothShare({
      all: ["read", "read"],
      "all-unless-verified-user-problem": ["read", "read"],
      "cross-signed": ["read", "m.unverified"],
      verified: ["m.unverified", "m.unverified"],
    }));

  test("a required trust refuses the unsigned device, on either side", async () => {
    assert.deepEqual(await weRead("cross-signed"), ["read", "TRUST_REQUIRED unsigned"]);
    assert.deepEqual(await weRead("verified"), ["TRUST_REQUIRED unverified", "TRUST_REQUIRED unsigned"]);
    const events = await Promise.all(ours.map((sender) => sender.say(roomId, "hello", [rust[0].userId])));
    await rust[0].sync();
    const read = (event) => outcomeOf(rust[0].decrypt(roomId, event, sdk.TrustRequirement.CrossSigned), theirFault);
    assert.deepEqual(await Promise.all(events.map(read)), ["read", "UnsignedSenderDevice"]);
  });

  test("each side reads the other's encrypted state, but not under another state key", async () => {
    const put = async ({ request }, stateKey, body) => {
      const { event_id } = await request({
        method: "PUT",
        path: roomPath(roomId, "state", "m.room.encrypted", stateKey),
        body,
      });
      return request({ method: "GET", path: roomPath(roomId, "event", event_id) });
    };
    const levels = { method: "GET", path: roomPath(roomId, "state", "m.room.power_levels") };
    await ours[0].request({ ...levels, method: "PUT", body: { ...(await ours[0].request(levels)), state_default: 0 } });

    const options = { members: [rust[0].userId], encryption: ENCRYPTION, stateKey: "a:b" };
    const { content, stateKey } = await ours[0].crypto.encryptRoomEvent(
      roomId,
      "m.room.topic",
      { topic: "ours" },
      options,
    );
    const fromUs = await put(ours[0], stateKey, content);
    await rust[0].sync();
    const read = await rust[0].decrypt(roomId, fromUs);
    assert.deepEqual([read.type, read.state_key, read.content], ["m.room.topic", "a:b", { topic: "ours" }]);
    await assert.rejects(rust[0].decrypt(roomId, { ...fromUs, state_key: "m.room.topic:" }));

    const sealed = await rust[0].machine.encryptStateEvent(
      new sdk.RoomId(roomId),
      "m.room.name",
      "",
      '{"name":"theirs"}',
    );
    const fromThem = await put(rust[0], "m.room.name:", JSON.parse(sealed));
    await assert.rejects(ours[0].read(roomId, { ...fromThem, state_key: "m.room.name:x" }), { reason: "state-key" });
    const event = await ours[0].read(roomId, fromThem);
    assert.deepEqual([event.type, event.stateKey, event.content], ["m.room.name", "", { name: "theirs" }]);
  });

  test("once each has signed the other, an unsigned device stops one strategy, until it is blocked", async () => {
    await ours[0].crypto.crossSigning.signUser(await ours[0].crypto.getIdentity(rust[0].userId));
    await rust[0].send(await (await rust[0].identity(ours[0].userId)).verify());
    await refresh(rust[0], ours[0]);
    assert.deepEqual(await weRead("verified"), ["read", "TRUST_REQUIRED unsigned"]);
    await bothShare({ "all-unless-verified-user-problem": "fails", verified: ["read", "m.unverified"] });

    await ours[0].crypto.setDeviceTrust(rust[1], "blocked");
    await (await rust[0].device(ours[1].userId, ours[1].deviceId)).setLocalTrust(sdk.LocalTrust.BlackListed);
    await bothShare({ "all-unless-verified-user-problem": ["read", "m.blacklisted"] });
  });

  test("a signature on a user counts on the other implementation too", async () => {
    const theirsOfOurs = await openRust(await login(url, ours[0].userId));
    await refresh(theirsOfOurs, ours[0], rust[0]);
    await theirsOfOurs.machine.importCrossSigningKeys(...Object.values(await ours[0].crypto.crossSigning.exportKeys()));
    assert.equal((await theirsOfOurs.identity(rust[0].userId)).isVerified(), true);

    const oursOfTheirs = await Client.open(await login(url, rust[0].userId));
    assert.equal((await oursOfTheirs.crypto.getIdentity(ours[0].userId)).status, "unverified");
    await oursOfTheirs.crypto.crossSign(await keysOf(rust[0]));
    assert.equal((await oursOfTheirs.crypto.getIdentity(ours[0].userId)).status, "verified");
  });

  test("new identities break both verifications, and stop sending until they are withdrawn", async () => {
    const authOf = ({ userId }) => ({
      type: "m.login.password",
      identifier: { type: "m.id.user", user: userId },
      password: PASSWORD,
    });
    await ours[0].crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: authOf(ours[0]) });
    const requests = await rust[0].machine.bootstrapCrossSigning(true);
    const body = { ...JSON.parse(requests.uploadSigningKeysRequest.body), auth: authOf(rust[0]) };
    await rust[0].request({ method: "POST", path: `${API}/keys/device_signing/upload`, body });
    await rust[0].send(requests.uploadSignaturesRequest);
    await refresh(rust[0], ours[0], rust[0]);
    assert.equal((await ours[0].crypto.getIdentity(rust[0].userId, { refresh: true })).status, "verification-broken");
    assert.equal((await rust[0].identity(ours[0].userId)).hasVerificationViolation(), true);
    await bothShare({ "cross-signed": "fails" });

    await ours[0].crypto.withdrawVerification(rust[0].userId);
    await (await rust[0].identity(ours[0].userId)).withdrawVerification();
    await bothShare({ all: ["read", "m.blacklisted"] });
  });
});
