// One conversation, in order: each step builds on the ones before it.
import assert from "node:assert/strict";
import { randomBytes, randomUUID } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { PkSigning } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { decryptKeyFile, encryptKeyFile } from "olm-ts/matrix";
import { httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { RustClient } from "../../support/rust-sdk/rust-client.mjs";
import { Client, createRoom } from "./clients.mjs";
import { eventually, startBot, startNio } from "../../support/synapse/processes.mjs";
import { limitRate, login, register } from "../../support/synapse/synapse.mjs";
import { importTool } from "../../support/tools/index.mjs";

const API = "/_matrix/client/v3";
const folder = mkdtempSync(join(tmpdir(), "olm-ts-homeserver-"));
const DATABASE = join(folder, "bot.db");
const text = (body) => ({ msgtype: "m.text", body });
const { SYNAPSE_URL } = process.env;
let account, bot, rust, nio, roomId, members, recoveryKey;

const inRoom = (...parts) => [API, "rooms", ...[roomId, ...parts].map(encodeURIComponent)].join("/");
const post = (content) =>
  rust.request({ method: "PUT", path: inRoom("send", "m.room.encrypted", randomUUID()), body: content });
const rustSends = async (content) => post(await rust.shareAndEncrypt(roomId, members, content));
const botEvents = () => rust.timeline.filter((e) => e.sender === account.userId && e.type === "m.room.encrypted");

/** The Rust client is as strict as it can be: it reads only what a cross-signed device sent. */
const rustReads = (body) =>
  eventually(`the Rust client to read "${body}"`, async () => {
    await rust.sync(200);
    for (const event of botEvents().reverse()) {
      const decrypted = await rust.decrypt(roomId, event, sdk.TrustRequirement.CrossSigned).catch(() => undefined);
      if (decrypted?.content.body === body) return { event, content: decrypted.content };
    }
    return undefined;
  });

const nioTimeline = [];
const nioReads = (body) =>
  eventually(`matrix-nio to read "${body}"`, async () => {
    nioTimeline.push(...(await nio.call("sync")));
    return nioTimeline.find(({ sender, content }) => sender === account.userId && content.body === body);
  });
const bothRead = (body) => Promise.all([rustReads(body), nioReads(body)]);

before(async () => {
  const [alice, bob] = [await register(SYNAPSE_URL, "alice"), await register(SYNAPSE_URL, "bob")];
  account = await register(SYNAPSE_URL, "bot");
  nio = startNio(process.env.PYTHON, bob, folder);
  bot = await startBot(account, { DATABASE });
  recoveryKey = readFileSync(`${DATABASE}.recovery-key`, "utf8").trim();
  assert.equal(statSync(`${DATABASE}.recovery-key`).mode & 0o077, 0);
  assert.ok(!bot.log.join().includes(recoveryKey));
  rust = await RustClient.open(alice.userId, alice.deviceId, httpTransport(alice));
  await rust.bootstrapCrossSigning();
  await nio.call("sync");

  members = [alice.userId, bob.userId, account.userId];
  roomId = await createRoom(rust.request, members.slice(1));
  await nio.call("join", roomId);
  await eventually("everyone to join", async () => {
    const { joined } = await rust.request({ method: "GET", path: inRoom("joined_members") });
    return Object.keys(joined).length === 3;
  });
  await rust.sync();
  await rust.track(members);
  await nio.call("sync");
});

after(async () => {
  await Promise.all([bot?.stop("SIGKILL"), nio?.stop("SIGKILL")]);
  rmSync(folder, { recursive: true, force: true });
});

test("matrix-sdk-crypto-wasm sees the bot's device as cross-signed", async () => {
  assert.equal((await rust.device(account.userId, account.deviceId)).isCrossSignedByOwner(), true);
});

test("the bot reads each client, and both read the bot", async () => {
  await rustSends(text("hello from Rust 🦀"));
  const [{ event }] = await bothRead("You said: hello from Rust 🦀");
  assert.doesNotMatch(JSON.stringify(event), /You said/);
  await nio.call("send", roomId, text("hello from nio"));
  await bothRead("You said: hello from nio");
});

test("an attachment goes from each client to the bot, and back to both", async () => {
  const files = { "rust.bin": randomBytes(300_001), "nio.bin": randomBytes(70_003) };
  const encrypted = sdk.Attachment.encrypt(files["rust.bin"]);
  const upload = await rust.request({
    method: "POST",
    path: "/_matrix/media/v3/upload",
    body: encrypted.encryptedData,
  });
  const file = { ...JSON.parse(encrypted.mediaEncryptionInfo), url: upload.content_uri };
  await rustSends({ msgtype: "m.file", body: "rust.bin", file });
  const nioFile = await nio.call("upload", files["nio.bin"].toString("hex"));
  await nio.call("send", roomId, { msgtype: "m.file", body: "nio.bin", file: nioFile });

  for (const [name, bytes] of Object.entries(files)) {
    const [{ content }, nioEvent] = await bothRead(`Copy of ${name}`);
    const path = content.file.url.replace("mxc://", "/_matrix/client/v1/media/download/");
    const download = await rust.request({ method: "GET", path, binary: true });
    assert.ok(
      bytes.equals(sdk.Attachment.decrypt(new sdk.EncryptedAttachment(download, JSON.stringify(content.file)))),
    );
    assert.equal(await nio.call("download", nioEvent.content.file), bytes.toString("hex"));
  }
});

test("the bot is killed, and carries on with the same sessions", async () => {
  const earlier = botEvents().at(-1);
  await bot.stop("SIGKILL");
  await rustSends(text("while you were away"));
  await nio.call("send", roomId, text("me too"));
  bot = await startBot(account, { DATABASE });
  const [{ event }] = await bothRead("You said: while you were away");
  await bothRead("You said: me too");
  assert.equal(event.content.session_id, earlier.content.session_id);
});

test("a key that arrives after its message, and after another restart, opens it", async () => {
  await rust.machine.invalidateGroupSession(new sdk.RoomId(roomId));
  const heldBack = await rust.prepareRoomKey(roomId, members);
  const { event_id } = await post(await rust.encrypt(roomId, text("early")));
  await bot.logged(`Waiting for the key of ${event_id}`);
  assert.equal(await bot.stop("SIGTERM"), 0);
  bot = await startBot(account, { DATABASE });
  for (const outgoing of heldBack) await rust.send(outgoing);
  await bothRead("You said: early");
});

test("the bot waits out Synapse's rate limit, and answers each message once", async () => {
  await limitRate(account);
  const useAllowance = () =>
    fetch(SYNAPSE_URL + inRoom("send", "org.example.filler", randomUUID()), {
      method: "PUT",
      headers: { authorization: `Bearer ${account.accessToken}` },
      body: "{}",
    });
  const bodies = [];
  await eventually("the bot to meet the rate limit", async () => {
    await Promise.all(Array.from({ length: 6 }, useAllowance));
    bodies.push(`burst ${bodies.length}`);
    await rustSends(text(bodies.at(-1)));
    return bot.log.some((line) => line.includes(": 429 "));
  });
  for (const body of bodies) await bothRead(`You said: ${body}`);
  const answers = await Promise.all(botEvents().map(async (e) => (await rust.decrypt(roomId, e)).content.body));
  assert.deepEqual(answers, [...new Set(answers)]);
});

test("key export files pass to and from matrix-nio", async () => {
  const path = join(folder, "keys.txt");
  await nio.call("export_keys", path, "pässphrase");
  const device = await OlmDevice.open({ store: new MemoryStore(), pickleKey: "another device" });
  await device.importRoomKeys(await decryptKeyFile(readFileSync(path), "pässphrase"));
  const { session_id, ciphertext } = botEvents()[0].content;
  assert.match((await device.decryptGroupMessage(roomId, session_id, ciphertext, null)).plaintext.text, /from Rust/);

  await rust.machine.invalidateGroupSession(new sdk.RoomId(roomId));
  const content = await rust.shareAndEncrypt(roomId, [rust.userId], text("not for nio"));
  const event = { ...botEvents()[0], sender: rust.userId, content };
  assert.ok((await nio.call("decrypt", roomId, event)).error);
  const keys = JSON.parse(await rust.machine.exportRoomKeys(({ sessionId }) => sessionId === content.session_id));
  writeFileSync(path, await encryptKeyFile(keys, "passphrase", { rounds: 100_000 }));
  await nio.call("import_keys", path, "passphrase");
  assert.deepEqual(await nio.call("decrypt", roomId, event), { content: text("not for nio") });
});

test("a member who leaves can read no more, even if given the ciphertext", async () => {
  const earlier = botEvents().at(-1);
  await nio.call("leave", roomId);
  members = members.filter((userId) => userId !== nio.userId);
  await rustSends(text("just us now"));
  const { event } = await rustReads("You said: just us now");
  await nio.call("sync");
  assert.notEqual(event.content.session_id, earlier.content.session_id);
  assert.match((await nio.call("decrypt", roomId, event)).error, /no session found/);
  assert.match((await nio.call("decrypt", roomId, earlier)).content.body, /^You said: burst/);
});

test("a device that is removed while its owner is out of the room reads no more once they are back", async () => {
  const carol = await Client.open(await register(SYNAPSE_URL, "carol"));
  const phone = await Client.open(await login(SYNAPSE_URL, carol.userId));
  /** Makes the bot's sync end, so that a change of membership is not in one with a message, which would reveal it. */
  const botSyncs = async () => {
    const { length } = bot.log;
    const body = { messages: { [account.userId]: { [account.deviceId]: {} } } };
    await rust.request({ method: "PUT", path: `${API}/sendToDevice/m.room_key/${randomUUID()}`, body });
    await eventually("the bot to sync", () => bot.log.slice(length).some((line) => line.includes("Refused")));
  };
  const carolJoins = async () => {
    await rust.request({ method: "POST", path: inRoom("invite"), body: { user_id: carol.userId } });
    await carol.request({ method: "POST", path: inRoom("join"), body: {} });
    await botSyncs();
  };
  const botSays = async (body) => {
    await rustSends(text(body));
    return (await rustReads(`You said: ${body}`)).event;
  };
  await carolJoins();
  assert.equal((await phone.read(roomId, await botSays("with Carol"))).content.body, "You said: with Carol");

  await carol.request({ method: "POST", path: inRoom("leave"), body: {} });
  await botSyncs();
  await botSays("without Carol");
  await phone.request({ method: "POST", path: `${API}/logout`, body: {} });
  await botSyncs();
  // Synapse drops messages for a device that is gone. One that comes back under its id shows what the bot sent it.
  const eavesdropper = httpTransport(await login(SYNAPSE_URL, carol.userId, phone.deviceId));
  await carolJoins();
  const event = await botSays("Carol is back");
  assert.equal((await carol.read(roomId, event)).content.body, "You said: Carol is back");
  // With another timeout than its first sync, to which Synapse would repeat its reply.
  await phone.crypto.receiveSync(await eavesdropper({ method: "GET", path: `${API}/sync?timeout=1` }));
  await assert.rejects(phone.crypto.decryptRoomEvent(roomId, event), { code: "UNKNOWN_SESSION" });
  await carol.request({ method: "POST", path: inRoom("leave"), body: {} });
});

test("without its database, a new login with the recovery key is cross-signed and reads the old messages", async () => {
  const masterKey = async () => JSON.parse((await rust.machine.getIdentity(new sdk.UserId(account.userId))).masterKey);
  const { keys } = await masterKey();
  const old = await rustSends(text("before the loss"));
  const { event } = await rustReads("You said: before the loss");
  const key = [roomId, event.content.session_id].map(encodeURIComponent).join("/");
  const backedUp = () => httpTransport(account)({ method: "GET", path: `${API}/room_keys/keys/${key}?version=1` });
  await eventually("the key to be backed up", () => backedUp().catch(() => undefined));
  await bot.stop("SIGTERM");
  for (const suffix of ["", "-wal", "-shm"]) rmSync(DATABASE + suffix, { force: true });

  account = await login(SYNAPSE_URL, account.userId);
  bot = await startBot(account, { DATABASE, RECOVERY_KEY: recoveryKey });
  await bot.logged(`Read ${old.event_id} from history: ${"before the loss".length} characters`);
  await eventually("the new device to be cross-signed", async () => {
    await rust.sync(200);
    return (await rust.device(account.userId, account.deviceId))?.isCrossSignedByOwner();
  });
  assert.deepEqual((await masterKey()).keys, keys);
  await rustSends(text("hello, second device"));
  await rustReads("You said: hello, second device");
});

test("matrix-js-sdk opens the bot's secret storage with its recovery key", async () => {
  const jsSdk = (file) => importTool(`matrix-js-sdk/lib/${file}.js`);
  const { ServerSideSecretStorageImpl } = await jsSdk("secret-storage");
  const key = (await jsSdk("crypto-api/recovery-key")).decodeRecoveryKey(recoveryKey);
  const request = httpTransport(account);
  const read = (type) => request({ method: "GET", path: `${API}/user/${account.userId}/account_data/${type}` });
  const storage = new ServerSideSecretStorageImpl(
    { getAccountDataFromServer: read },
    { getSecretStorageKey: async ({ keys }) => [Object.keys(keys)[0], key] },
  );
  const [, description] = await storage.getKey();
  assert.equal(await storage.checkKey(key, description), true);
  const { publicKey } = PkSigning.fromSeed(Buffer.from(await storage.get("m.cross_signing.master"), "base64"));
  const { masterKey } = await rust.machine.getIdentity(new sdk.UserId(account.userId));
  assert.deepEqual(Object.values(JSON.parse(masterKey).keys), [publicKey]);
});
