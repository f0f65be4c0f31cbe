// Follows docs/guides/bot.md in order, with the program put together from the page as it says.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { after, test } from "node:test";
import { samples } from "../../support/samples.mjs";
import { eventually } from "../../support/synapse/processes.mjs";
import { login, register } from "../../support/synapse/synapse.mjs";
import { Client, createRoom, roomPath } from "./clients.mjs";

const url = process.env.SYNAPSE_URL;
const [basic, recovery, verification, ...others] = samples("homeserver").map(({ code }) => code);
assert.deepEqual(others, []);
const complete = basic
  .replace("// Recovery goes here.", () => recovery)
  .replace("// Verification goes here.", () => verification);

const project = mkdtempSync(join(tmpdir(), "olm-ts-guide-"));
after(() => rmSync(project, { recursive: true }));
const driver = dirname(createRequire(import.meta.url).resolve("better-sqlite3/package.json"));
mkdirSync(join(project, "node_modules"));
symlinkSync(process.cwd(), join(project, "node_modules/olm-ts"));
symlinkSync(driver, join(project, "node_modules/better-sqlite3"));

function newFolder() {
  const folder = mkdtempSync(join(project, "bot-"));
  writeFileSync(join(folder, "store.key"), randomBytes(32));
  return folder;
}

/** Runs the program until the test ends, and resolves once it is ready. */
async function start(t, code, cwd, { accessToken }, settings) {
  writeFileSync(join(cwd, "bot.mjs"), code);
  const env = { HOMESERVER: url, ACCESS_TOKEN: accessToken, ...settings };
  const child = spawn(process.execPath, ["bot.mjs"], { cwd, env });
  const exited = once(child, "exit");
  t.after(() => (child.kill("SIGKILL"), exited));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
  function hasPrinted(text) {
    assert.equal(child.exitCode, null, output);
    return output.includes(text);
  }
  await eventually("the bot to be ready", () => hasPrinted("Ready as"));
  return { hasPrinted, type: (line) => child.stdin.write(`${line}\n`) };
}

const [account, folder] = [await register(url, "guide"), newFolder()];
const operator = await Client.open(await register(url, "operator"));
await operator.crypto.setUpRecovery({ keepSigningKeys: true });
const roomId = await createRoom(operator.request, [account.userId]);

/** Says something, and gives the bot's answer, decrypted. */
async function ask(text) {
  await operator.sync();
  await operator.crypto.getDevices([account.userId], { refresh: true });
  await operator.say(roomId, text, [account.userId]);
  return eventually("the answer", async () => {
    const events = (await operator.sync()).reply.rooms?.join?.[roomId]?.timeline.events ?? [];
    const event = events.find(({ sender, type }) => sender === account.userId && type === "m.room.encrypted");
    return event && operator.read(roomId, event);
  });
}

test("the bot joins and answers", async (t) => {
  await start(t, basic, folder, account);
  const members = () => operator.request({ method: "GET", path: roomPath(roomId, "joined_members") });
  await eventually("the bot to join", async () => (await members()).joined[account.userId]);
  const { content, trust } = await ask("one");
  assert.deepEqual([content.body, trust], ["You said: one", "unsigned"]);
});

test("with recovery it is cross-signed, and its operator can verify it", async (t) => {
  const bot = await start(t, complete, folder, account, { OPERATOR: operator.userId });
  await operator.crypto.getIdentity(account.userId, { refresh: true });
  let shown;
  const compare = ({ emoji }) => ((shown = emoji.map(({ description }) => description).join(", ")), true);
  const verified = operator.crypto.verify(account.userId, { roomId, compare });
  const until = (what, check) => eventually(what, async () => (await operator.sync(), check()));
  await until("the same emoji on both sides", () => shown && bot.hasPrinted(shown));
  bot.type("Yes");
  await until("the bot to finish", () => bot.hasPrinted("Verified"));
  await until("the bot's identity to be verified", async () => {
    return (await operator.crypto.getIdentity(account.userId)).status === "verified";
  });
  assert.ok((await verified).masterKey);
  const { content, trust } = await ask("two");
  assert.deepEqual([content.body, trust], ["You said: two", "cross-signed"]);
});

test("a restart keeps the recovery key, and a new login without it is told to set it", async (t) => {
  const recoveryKey = readFileSync(join(folder, "recovery-key.txt"), "utf8");
  assert.equal((await start(t, complete, folder, account)).hasPrinted("set RECOVERY_KEY"), false);
  assert.equal(readFileSync(join(folder, "recovery-key.txt"), "utf8"), recoveryKey);
  const other = await start(t, complete, newFolder(), await login(url, account.userId));
  await eventually("the advice", () => other.hasPrinted("set RECOVERY_KEY"));
});

test("a new login with the recovery key reads the old messages, and is verified", async (t) => {
  const RECOVERY_KEY = readFileSync(join(folder, "recovery-key.txt"), "utf8");
  const bot = await start(t, complete, newFolder(), await login(url, account.userId), { RECOVERY_KEY });
  await eventually("an old message", () => bot.hasPrinted("(unknown): two"));
  const { content, device } = await ask("three");
  assert.deepEqual([content.body, device.verified], ["You said: three", true]);
});
