// Runs the bot: against a homeserver if HOMESERVER is set, and otherwise in memory, with you as the other member.
//
//   HOMESERVER, ACCESS_TOKEN  A login that no other client has used.
//   PICKLE_KEY                Encrypts the database. Make it once, with `openssl rand -base64 32`. It is not decoded.
//   DATABASE                  The SQLite file, by default bot.db. It needs Node 22.13 or later, or better-sqlite3@12.
//   SYNC                      classic (the default) or sliding. Keep to one for each database.
//   OPERATOR                  The one user who may verify the bot, which then shows the emoji in the terminal.
//   RECOVERY_KEY              Cross-signs a new login and reads the old messages. Without it, the bot sets a new account
//                             up, and writes this key to bot.db.recovery-key.
//
// Having nobody to ask, the bot logs a changed master key and accepts it. A client must leave that to its user.
import { appendFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { runBot } from "./bot.mjs";
import { httpTransport } from "./http-transport.mjs";
import { MemoryHomeserver } from "./memory-homeserver.mjs";
import { findSqlite, openStorage } from "./storage.mjs";
import { classicSync, slidingSync } from "./sync.mjs";
import { verifyInTerminal } from "./verify.mjs";

const { HOMESERVER, ACCESS_TOKEN, PICKLE_KEY, RECOVERY_KEY, OPERATOR } = process.env;
const { DATABASE = "bot.db", SYNC = "classic" } = process.env;
const API = "/_matrix/client/v3";
const Database = findSqlite();
const stop = new AbortController();
const { signal } = stop;
const log = (line) => console.log(`[bot] ${line}`);

async function openCrypto(request, store, pickleKey, options) {
  const { user_id, device_id } = await request({ method: "GET", path: `${API}/account/whoami` });
  const device = await OlmDevice.open({ store, pickleKey });
  const onWarning = ({ code, message }) => log(`Warning ${code}: ${message}`);
  return MatrixCrypto.open({ device, userId: user_id, deviceId: device_id, request, onWarning, ...options });
}

function keepRecoveryKey(key) {
  const file = `${DATABASE}.recovery-key`;
  appendFileSync(file, `${key}\n`, { mode: 0o600, flush: true });
  log(`The account's recovery key is the last line of ${file}: move it to a safe place`);
}

async function overHttp() {
  if (!ACCESS_TOKEN || !PICKLE_KEY) throw new Error("Set ACCESS_TOKEN and PICKLE_KEY as well as HOMESERVER");
  if (SYNC !== "classic" && SYNC !== "sliding") throw new Error("SYNC must be classic or sliding");
  if (!Database) throw new Error("The bot needs SQLite: use Node 22.13 or later, or npm install better-sqlite3@12");
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => stop.abort());
  const request = httpTransport({ homeserver: HOMESERVER, accessToken: ACCESS_TOKEN, signal, log });
  const database = new Database(DATABASE);
  const { store, progress } = await openStorage(database);
  const onVerificationRequest = OPERATOR ? verifyInTerminal({ userId: OPERATOR, stop: signal, log }) : undefined;
  const crypto = await openCrypto(request, store, PICKLE_KEY, { onVerificationRequest });
  const sync = SYNC === "sliding" ? slidingSync : classicSync;
  await runBot({ crypto, request, progress, recoveryKey: RECOVERY_KEY, keepRecoveryKey, signal, log, sync });
  database.close();
}

async function inMemory() {
  const server = new MemoryHomeserver();
  const pickleKey = globalThis.crypto.getRandomValues(new Uint8Array(32));
  const { store, progress } = Database
    ? await openStorage(new Database(":memory:"))
    : { store: new MemoryStore(), progress: { load() {}, save() {} } };
  const request = server.login("@bot:memory", "BOT", signal);
  const crypto = await openCrypto(request, store, pickleKey);
  await crypto.flush();
  const you = chat(server.login("@you:memory", "LAPTOP"), pickleKey).finally(() => stop.abort());
  await Promise.all([runBot({ crypto, request, progress, keepRecoveryKey() {}, signal, log }), you]);
}

/** The other side: sends each line typed, and prints the answer. */
async function chat(request, pickleKey) {
  const crypto = await openCrypto(request, new MemoryStore(), pickleKey);
  await crypto.flush();
  const encryption = { algorithm: "m.megolm.v1.aes-sha2" };
  const body = { invite: ["@bot:memory"], initial_state: [{ type: "m.room.encryption", content: encryption }] };
  const { room_id: roomId } = await request({ method: "POST", path: `${API}/createRoom`, body });
  const room = `${API}/rooms/${roomId}`;
  while (!(await request({ method: "GET", path: `${room}/joined_members` })).joined["@bot:memory"]) {
    await new Promise((resolve) => setTimeout(resolve, 10));
  }

  console.log("Type a message, or Ctrl-D to leave.");
  let since = "0";
  for await (const line of createInterface({ input: process.stdin })) {
    const message = { msgtype: "m.text", body: line.slice(0, 5000) };
    const options = { members: ["@bot:memory"], encryption };
    const { content } = await crypto.encryptRoomEvent(roomId, "m.room.message", message, options);
    await request({ method: "PUT", path: `${room}/send/m.room.encrypted/${since}`, body: content });
    console.log(`The server sees: ${content.ciphertext.slice(0, 60)}...`);

    let event;
    while (!event) {
      const sync = await request({ method: "GET", path: `${API}/sync?timeout=30000&since=${since}` });
      await crypto.receiveSync(sync);
      since = sync.next_batch;
      event = sync.rooms.join[roomId]?.timeline.events.find(({ sender }) => sender !== crypto.userId);
    }
    const answer = await crypto.decryptRoomEvent(roomId, event);
    console.log(`${event.sender} (${answer.trust}): ${answer.content.body}`);
  }
}

await (HOMESERVER ? overHttp() : inMemory()).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
