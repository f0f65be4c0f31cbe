// A matrix-js-sdk bot that echoes encrypted messages, and keeps its keys in SQLite. It needs Node 22.15 or later.
// Run it with HOMESERVER, ACCESS_TOKEN and STORE_KEY (32 random bytes in base64), from the folder for its database.
import { registerHooks } from "node:module";
import { DatabaseSync } from "node:sqlite";
import { configure } from "olm-ts/matrix-sdk-crypto";
import { SqliteStore } from "olm-ts/stores/sqlite";

// With an override in package.json, this hook is not needed, and js-sdk can be imported as usual.
const WASM = "@matrix-org/matrix-sdk-crypto-wasm";
registerHooks({ resolve: (name, context, next) => next(name === WASM ? "olm-ts/matrix-sdk-crypto" : name, context) });
const { createClient } = await import("matrix-js-sdk");

const database = new DatabaseSync("bot.db");
configure({ openStore: (namespace) => SqliteStore.open(database, { namespace }) });

const login = { baseUrl: process.env.HOMESERVER, accessToken: process.env.ACCESS_TOKEN };
const { user_id: userId, device_id: deviceId } = await createClient(login).whoami();
const client = createClient({ ...login, userId, deviceId });
await client.initRustCrypto({ storageKey: Buffer.from(process.env.STORE_KEY, "base64") });

client.on("Room.myMembership", (room, membership) => {
  if (membership === "invite") client.joinRoom(room.roomId).catch(console.error);
});

// js-sdk hands over recent messages again at each start, so the bot notes which ones it has answered.
database.exec("CREATE TABLE IF NOT EXISTS answered (event_id TEXT PRIMARY KEY)");
const isNew = (event) => database.prepare("INSERT OR IGNORE INTO answered VALUES (?)").run(event.getId()).changes > 0;

async function answer(event) {
  const { msgtype, body } = event.getContent();
  if (msgtype !== "m.text" || event.getSender() === userId || !isNew(event)) return;
  await ready;
  await client.sendNotice(event.getRoomId(), `You said: ${body}`);
}

// It fires again for a message whose key comes late.
client.on("Event.decrypted", (event) => answer(event).catch(console.error));
client.on("Room.timeline", (event) => client.decryptEventIfNeeded(event));

const ready = new Promise((resolve) => client.on("sync", (state) => state === "PREPARED" && resolve()));
await client.startClient();
await ready;
console.log(`Ready as ${userId}, with the key ${(await client.getCrypto().getOwnDeviceKeys()).ed25519}`);
