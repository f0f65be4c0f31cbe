// The example bot and the guides' programs talk to a client on the WebAssembly package, before and after a restart.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import { startHost, startServer } from "./support/hosts.mjs";
import { fromRoot, Project, sampleWith } from "./support/project.mjs";

const [server, host] = await Promise.all([startServer(), startHost("theirs")]);
after(() => Promise.all([server.stop(), host.kill()]));
const logIn = server.users();
const login = await logIn("alice");
const alice = host.client(login);
await alice.start(login);

const project = new Project({
  "bot.mjs": readFileSync(fromRoot("docs/examples/js-sdk-bot/bot.mjs")),
  "hello.mjs": sampleWith("ROOM_ID"),
  "store.key": randomBytes(32),
  "hook.mjs": sampleWith("registerHooks"),
  "matrix.mjs": sampleWith("expo-sqlite"),
  "app.mjs": `import { logOut, say, start } from "./matrix.mjs";
    const [url, user, password, roomId, text] = process.argv.slice(2);
    const client = await start(url, user, password);
    console.log("RESULT", client.getDeviceId(), (await say(client, roomId, text)).event_id);
    if (text === "goodbye") await logOut(client);
    process.exit();`,
  "node_modules/expo-sqlite/index.js": `exports.openDatabaseSync = (name) => {
    const database = new (require("node:sqlite").DatabaseSync)(name);
    return { getAllSync: (sql, parameters) => database.prepare(sql).all(...parameters) };
  };`,
  "node_modules/expo-secure-store/index.js": `const fs = require("node:fs");
    exports.getItemAsync = async (name) => (fs.existsSync(name) ? fs.readFileSync(name, "utf8") : null);
    exports.deleteItemAsync = async (name) => fs.rmSync(name);
    exports.setItemAsync = async (name, value) => fs.writeFileSync(name, value);`,
}).withPackages();

test("the example bot answers, and keeps its keys across a restart", async (t) => {
  const bot = await logIn("bot");
  const env = {
    ...process.env,
    HOMESERVER: server.url,
    ACCESS_TOKEN: bot.accessToken,
    STORE_KEY: randomBytes(32).toString("base64"),
  };
  async function startBot() {
    const child = spawn("node", ["bot.mjs"], { cwd: project.folder, env, stdio: ["ignore", "pipe", "ignore"] });
    t.after(() => child.kill("SIGKILL"));
    for await (const line of createInterface({ input: child.stdout })) {
      if (!line.startsWith("Ready as")) continue;
      setImmediate(() => child.stdout.resume());
      return { line, kill: () => child.kill("SIGKILL") && once(child, "exit") };
    }
    throw new Error("The bot has stopped");
  }

  const first = await startBot();
  await alice.published(bot.userId, bot.deviceId);
  const room = await alice.createRoom([bot.userId]);
  await alice.sees(room, bot.userId, "join");
  await alice.send(room, "one");
  assert.deepEqual(await alice.messagesFrom(room, bot.userId, 1), ["You said: one"]);
  await first.kill();
  await alice.send(room, "two");
  assert.equal((await startBot()).line, first.line);
  assert.deepEqual(await alice.messagesFrom(room, bot.userId, 2), ["You said: one", "You said: two"]);
});

async function joinAlice(name) {
  const user = await logIn(name);
  const room = await alice.createRoom([user.userId]);
  const headers = { authorization: `Bearer ${user.accessToken}` };
  await fetch(`${server.url}/_matrix/client/v3/join/${encodeURIComponent(room)}`, {
    method: "POST",
    headers,
    body: "{}",
  });
  return { user, room };
}

test("the matrix-js-sdk guide's program sends an encrypted message, on each start", async () => {
  const { user, room } = await joinAlice("hello");
  const env = { HOMESERVER: server.url, ACCESS_TOKEN: user.accessToken, ROOM_ID: room };
  for (const expected of [["Hello"], ["Hello", "Hello"]]) {
    assert.match(await project.run("node", ["--import", "./hook.mjs", "hello.mjs"], env), /^Sent with .*olm-ts/m);
    assert.deepEqual(await alice.messagesFrom(room, user.userId, expected.length), expected);
  }
});

test("the React Native guide's program keeps its device while it has both its keys and its login", async () => {
  const { user, room } = await joinAlice("phone");
  /** Starts the app, which sends `text`, and gives its device id. */
  async function send(text) {
    const args = ["--import", "./hook.mjs", "app.mjs", server.url, user.userId, user.password, room, text];
    const [, deviceId, eventId] = /^RESULT (\S+) (\S+)$/m.exec(await project.run("node", args));
    const { body, wireType } = await alice.read(room, eventId);
    assert.deepEqual([body, wireType], [text, "m.room.encrypted"]);
    return deviceId;
  }
  const first = await send("first start");
  assert.equal(await send("second start"), first);

  for (const suffix of ["", "-wal", "-shm"]) rmSync(project.at(`keys.db${suffix}`), { force: true });
  const second = await send("without its keys");
  assert.notEqual(second, first);

  const { accessToken } = JSON.parse(readFileSync(project.at("session"), "utf8")).login;
  const headers = { authorization: `Bearer ${accessToken}` };
  await fetch(`${server.url}/_matrix/client/v3/logout`, { method: "POST", headers });
  await assert.rejects(send("logged out elsewhere"), /M_UNKNOWN_TOKEN/);
  assert.ok(![first, second].includes(await send("goodbye")));
  assert.equal(existsSync(project.at("session")), false);
});
