// Verification against the Rust SDK, with us in each role.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { RustPeer } from "../../support/rust-sdk/rust-peer.mjs";
import { Client, createRoom, roomPath } from "./clients.mjs";
import { eventually, startBot } from "../../support/synapse/processes.mjs";
import { login, register } from "../../support/synapse/synapse.mjs";

const url = process.env.SYNAPSE_URL;
const openRust = (account) => RustPeer.open(account.userId, account.deviceId, httpTransport(account));
const isAsked = (rust, userId) =>
  rust.machine
    .getVerificationRequests(new sdk.UserId(userId))
    .some((flow) => flow.phase() === sdk.VerificationRequestPhase.Requested);

/** Our client and a Rust one: of two users in a room, or of one user, with the identity on the side that is `old`. */
async function meet(old) {
  const account = await register(url, "ours");
  const requests = [];
  const ours = await Client.open(account, { onVerificationRequest: (request) => requests.push(request) });
  const rust = await openRust(await (old ? login(url, account.userId) : register(url, "rust")));
  if (old !== "rust") await ours.crypto.crossSign(createCrossSigningKeys(), { keepSigningKeys: true });
  if (old !== "ours") await rust.bootstrapCrossSigning();
  if (!old) {
    rust.roomId = await createRoom(rust.request, [ours.userId]);
    await ours.request({ method: "POST", path: roomPath(rust.roomId, "join"), body: {} });
  }
  await rust.turn();
  await rust.send(rust.machine.queryKeysForUsers([new sdk.UserId(ours.userId)]));
  await rust.track([ours.userId]);

  const until = (what, check) =>
    eventually(what, async () => {
      await Promise.all([ours.sync(), rust.turn()]);
      await rust.onTurn?.();
      return check();
    });
  /** Brings both to the point where they have agreed. `outcome` gets our `keys` or `error`. */
  async function agree(weAsk, prompts, roomId) {
    const outcome = {};
    const follow = (promise) =>
      promise.then(
        (keys) => (outcome.keys = keys),
        (error) => (outcome.error = error),
      );
    if (weAsk) {
      follow(ours.crypto.verify(rust.userId, { ...prompts, roomId }));
      await until("the Rust SDK to be asked", () => isAsked(rust, ours.userId));
      await rust.accept(ours.userId);
    } else {
      await (roomId
        ? rust.askInRoom(ours.userId)
        : old
          ? rust.askOwnDevices()
          : rust.askDevice(ours.userId, ours.deviceId));
      await until("us to be asked", () => requests.length > 0);
      follow(requests.pop().accept(prompts));
    }
    return outcome;
  }
  /** Both sides count the other as verified, by signatures that the server holds. */
  const trustEachOther = () =>
    until("both sides to trust each other", async () => {
      const [identity, device] = [await rust.identity(ours.userId), await rust.device(ours.userId, ours.deviceId)];
      const theirs = (await ours.crypto.getDevices([rust.userId])).find(({ deviceId }) => deviceId === rust.deviceId);
      const { status } = await ours.crypto.getIdentity(rust.userId);
      return (
        identity.isVerified() &&
        device.isCrossSignedByOwner() &&
        status === "verified" &&
        theirs.trust === "cross-signed"
      );
    });
  return { ours, rust, until, agree, trustEachOther };
}

const CASES = [
  { name: "another user in a room", inRoom: true },
  { name: "another user's device" },
  { name: "our new login", old: "ours" },
  { name: "our old login", old: "rust" },
];

for (const { name, old, inRoom } of CASES) {
  for (const weAsk of [true, false]) {
    const side = weAsk ? "we ask" : "they ask";
    test(`emoji with ${name}, when ${side}`, async () => {
      const { ours, rust, until, agree, trustEachOther } = await meet(old);
      let shown;
      const compare = ({ emoji, decimals }) => Boolean((shown = { emoji, decimals }));
      const outcome = await agree(weAsk, { compare }, inRoom ? rust.roomId : undefined);
      // It starts before it has seen our start, so the two cross.
      if (weAsk) await rust.startSas();
      rust.onTurn = () => rust.method && rust.acceptSas();
      await until("both codes", () => shown && rust.method?.emoji());
      assert.deepEqual(shown, rust.code);
      await rust.confirmSas();
      await until("the end", () => outcome.error ?? (outcome.keys && rust.flow.isDone()));
      const masterKey = old === "ours" ? undefined : (await ours.crypto.getIdentity(rust.userId)).masterKey;
      const deviceKey = rust.machine.identityKeys.ed25519.toBase64();
      assert.deepEqual(outcome, { keys: { userId: rust.userId, deviceId: rust.deviceId, deviceKey, masterKey } });
      await trustEachOther();
    });

    if (!old && !inRoom) continue;
    test(`a QR code that ${weAsk ? "we" : "they"} show, with ${name}`, async () => {
      const { rust, until, agree, trustEachOther } = await meet(old);
      let ourCode, scan;
      const prompts = {
        compare: () => false,
        showQrCode: ({ bytes }) => (ourCode = bytes),
        confirmScan: () => true,
        scanQrCode: () => new Promise((resolve) => (scan = resolve)),
      };
      const outcome = await agree(weAsk, prompts, inRoom ? rust.roomId : undefined);
      await until("both to be ready", () => ourCode && rust.flow.isReady());
      if (weAsk) await rust.scanQrCode(ourCode);
      else {
        scan(await rust.showQrCode());
        await until("our scan to arrive", () => rust.method.hasBeenScanned());
        await rust.confirmScan();
      }
      await until("the end", () => outcome.error ?? (outcome.keys && rust.flow.isDone()));
      assert.deepEqual(
        [outcome.error, !outcome.keys.deviceKey, !outcome.keys.masterKey],
        [undefined, old !== "ours", old === "ours"],
      );
      await trustEachOther();
    });
  }
}

test("a mismatch on either side ends both, and verifies nothing", async () => {
  const { ours, rust, until, agree } = await meet();
  for (const weRefuse of [true, false]) {
    const outcome = await agree(true, { compare: () => !weRefuse }, rust.roomId);
    rust.onTurn = async () => {
      if (rust.method) await rust.acceptSas();
      if (!weRefuse && rust.method?.emoji()) await rust.send(rust.method.cancelWithCode("m.mismatched_sas"));
    };
    await until("both to cancel", () => outcome.error && rust.flow.isCancelled());
    assert.deepEqual(
      [outcome.error.reason, rust.flow.cancelInfo.cancelCode()],
      ["m.mismatched_sas", "m.mismatched_sas"],
    );
  }
  assert.equal((await ours.crypto.getDevices([rust.userId]))[0].verified, false);
  assert.equal((await rust.device(ours.userId, ours.deviceId)).isVerified(), false);
});

test("the example bot is verified by emoji once its operator says yes in the terminal", async (t) => {
  const folder = mkdtempSync(join(tmpdir(), "olm-ts-verification-"));
  const [account, owner] = [await register(url, "bot"), await register(url, "owner")];
  const bot = await startBot(account, { DATABASE: join(folder, "bot.db"), OPERATOR: owner.userId });
  t.after(() => bot.stop("SIGKILL").finally(() => rmSync(folder, { recursive: true })));
  const [rust, stranger] = [await openRust(owner), await openRust(await register(url, "stranger"))];
  const until = (client, what, check) => eventually(what, () => client.turn().then(check));

  await stranger.track([account.userId]);
  await stranger.askDevice(account.userId, account.deviceId);
  await until(stranger, "the bot to decline a stranger", () => stranger.flow.isCancelled());

  await rust.bootstrapCrossSigning();
  rust.roomId = await createRoom(rust.request, [account.userId]);
  await until(rust, "the bot to join", async () => {
    return (await rust.request({ method: "GET", path: roomPath(rust.roomId, "joined_members") })).joined[
      account.userId
    ];
  });
  await rust.track([account.userId]);
  const members = [owner.userId, account.userId];
  for (const answer of ["no", "yes"]) {
    bot.log.length = 0;
    // Typed before the question, so it must not count.
    bot.type("yes");
    // Element encrypts its request, and sends the rest in the clear.
    await rust.askInRoom(account.userId, async (content) => [
      "m.room.encrypted",
      await rust.shareAndEncrypt(rust.roomId, members, content),
    ]);
    await until(rust, "the emoji", async () => rust.method && (await rust.acceptSas(), rust.method.emoji()));
    await bot.logged(rust.code.emoji.map(({ symbol, description }) => `${symbol} ${description}`).join(", "));
    await rust.confirmSas();
    await bot.logged("Type yes");
    bot.type(answer);
    await until(rust, "the end", () => (answer === "yes" ? rust.flow.isDone() : rust.flow.isCancelled()));
    await bot.logged(answer === "yes" ? `Verified ${owner.userId}` : "The codes did not match");
    assert.equal((await rust.device(account.userId, account.deviceId)).isLocallyTrusted(), answer === "yes");
  }
  await until(rust, "the bot's identity to be verified", async () =>
    (await rust.identity(account.userId)).isVerified(),
  );
  assert.equal(await bot.stop("SIGTERM"), 0);
});
