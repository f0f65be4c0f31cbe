// Usage: host.mjs ours|theirs. A process that runs clients on one back end, as its parent tells it to.
import "fake-indexeddb/auto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire, registerHooks } from "node:module";
import { DatabaseSync } from "node:sqlite";
import { format } from "node:util";

const isOurs = process.argv[2] === "ours";
const drivers = createRequire(new URL("../../../support/databases/", import.meta.url));
const older = createRequire(new URL("../../../support/tools/", import.meta.url));

if (isOurs) {
  const url = new URL("../../../../dist/matrix-sdk-crypto.js", import.meta.url).href;
  registerHooks({
    resolve: (name, context, next) => next(name === "@matrix-org/matrix-sdk-crypto-wasm" ? url : name, context),
  });
  // Node's own fetch parses HTTP in WebAssembly, which it compiles at its first request.
  const server = createServer((_, response) => response.end()).listen(0, "127.0.0.1");
  await once(server, "listening");
  await fetch(`http://127.0.0.1:${server.address().port}`);
  server.close();
  delete globalThis.WebAssembly;
}

const backEnd = await import("@matrix-org/matrix-sdk-crypto-wasm");
const sdk = await import("matrix-js-sdk");
const { logger } = await import("matrix-js-sdk/lib/logger.js");
const { Client, eventually, quietLogger } = await import("./client.mjs");
logger.disableAll();
// js-sdk's legacy stores, and all of js-sdk 36, log past any logger of ours.
for (const level of ["log", "debug", "info", "warn", "error"]) console[level] = () => undefined;

const log = process.env.VERBOSE
  ? (level, words) => process.stderr.write(`${format(process.argv[2], level, ...words)}\n`)
  : undefined;
const legacyStore = ({ IndexedDBCryptoStore }, login) =>
  new IndexedDBCryptoStore(indexedDB, `legacy ${login.deviceId}`);

class NodeClient extends Client {
  #legacy;

  async start(login, { sqlite, postgres, wasLegacy, ...options } = {}) {
    if (sqlite) {
      const { SqliteStore } = await import("../../../../dist/stores/sqlite.js");
      backEnd.configure({ openStore: (namespace) => SqliteStore.open(new DatabaseSync(sqlite), { namespace }) });
    } else if (postgres) {
      const { PostgresStore } = await import("../../../../dist/stores/postgres.js");
      const pool = new (drivers("pg").Pool)(postgres);
      backEnd.configure({ openStore: (namespace) => PostgresStore.open(pool, { namespace }) });
    }
    const legacy = wasLegacy && { cryptoStore: legacyStore(sdk, login), pickleKey: "a pickle key" };
    return super.start(login, { ...options, ...legacy, logger: quietLogger(log) });
  }

  /** The WebAssembly package holds its database open until the objects that js-sdk never frees are collected. */
  logOut(prefix) {
    const timer = isOurs || !prefix ? undefined : setInterval(globalThis.gc, 1000);
    return super.logOut(prefix).finally(() => clearInterval(timer));
  }

  deleteStore(name) {
    return backEnd.deleteStore(name);
  }

  async databases() {
    return (await indexedDB.databases()).map(({ name }) => name);
  }

  /** Runs matrix-js-sdk 36 on libolm's build without WebAssembly, with an identity and a backup of its own. */
  async startLegacy({ homeserver, password, ...login }) {
    globalThis.Olm = older("@matrix-org/olm/olm_legacy.js");
    await globalThis.Olm.init();
    // js-sdk refuses to load twice.
    delete globalThis.__js_sdk_entrypoint;
    const legacy = await import(older.resolve("matrix-js-sdk"));
    const options = { cryptoStore: legacyStore(legacy, login), pickleKey: "a pickle key", logger: quietLogger() };
    const client = (this.#legacy = legacy.createClient({ baseUrl: homeserver, ...login, ...options }));
    await client.initLegacyCrypto();
    client.setGlobalErrorOnUnknownDevices(false);
    // It uploads one-time keys only after a sync has come back.
    await client.startClient({ pollTimeout: 500 });
    await eventually(
      "one-time keys",
      async () => (await client.uploadKeysRequest({})).one_time_key_counts.signed_curve25519,
    );
    const auth = { type: "m.login.password", identifier: { type: "m.id.user", user: login.userId }, password };
    await client.getCrypto().bootstrapCrossSigning({ authUploadDeviceSigningKeys: (send) => send(auth) });
    return client.getCrypto().getOwnDeviceKeys();
  }

  async legacyJoin(roomId) {
    await this.#legacy.joinRoom(roomId);
    await eventually("encryption", () => this.#legacy.isRoomEncrypted(roomId));
  }

  /** Answers the event once it can read it, and stops. */
  async legacyAnswer(roomId, eventId, body) {
    await eventually(
      "the message",
      () => this.#legacy.getRoom(roomId).findEventById(eventId)?.getContent().msgtype === "m.text",
    );
    const { event_id } = await this.#legacy.sendTextMessage(roomId, body);
    this.#legacy.stopClient();
    return event_id;
  }
}

const clients = new Map();
process.on("message", async ({ id, client, method, parameters }) => {
  if (!clients.has(client)) clients.set(client, new NodeClient());
  try {
    process.send({ id, result: await clients.get(client)[method](...parameters) });
  } catch (error) {
    process.send({ id, error: error.stack ?? String(error) });
  }
});
// js-sdk leaves requests running when it is stopped, and they then meet a closed machine, on either back end.
process.on("unhandledRejection", (error) => {
  if (!/null pointer passed to rust|MatrixClient has been stopped/.test(error?.message)) throw error;
});
process.on("disconnect", () => process.exit());
process.send({ hasWebAssembly: "WebAssembly" in globalThis });
