// Restoring a large backup over HTTP into SQLite, while the device goes on sending.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { BackupKey } from "olm-ts/matrix";
import { duration, table } from "../../support/measure.mjs";
import { roomKeys, SESSIONS } from "./room-keys.mjs";

const COUNT = 100_000;
const REPLIES = { stream: "A stream", json: "Parsed JSON" };
const script = fileURLToPath(new URL("restore-run.mjs", import.meta.url));

export default async function measure() {
  const key = BackupKey.create();
  const sessions = Object.fromEntries([...roomKeys(SESSIONS)].map((it) => [it.session_id, key.encryptEntry(it)]));
  const room = JSON.stringify({ sessions });
  function* body() {
    for (let i = 0; i < COUNT / SESSIONS; i++) yield `${i === 0 ? '{"rooms":{' : ","}"!room${i}:example.org":${room}`;
    yield "}}";
  }
  const server = createServer((_, response) => Readable.from(body()).pipe(response)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const rows = [];
  try {
    for (const [reply, label] of Object.entries(REPLIES)) {
      const args = [script, `http://127.0.0.1:${server.address().port}`, key.secret(), reply, COUNT];
      const result = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
      const times = [result.milliseconds, result.medianSend, result.slowestSend].map(duration);
      rows.push([label, ...times, `${Math.round(result.peakBytes / 1e6)} MB`]);
    }
  } finally {
    server.close();
  }
  const head = ["The transport gives", "Time", "Median send", "Slowest send", "Peak memory"];
  return `${table(head, ...rows)}

Each row is one run, in a process of its own, of \`backup.restore()\` for ${COUNT.toLocaleString("en")} keys, from \`fetch\` into a
new SQLite file. A room event falls due every 20 ms meanwhile, and is timed from then until it is encrypted.`;
}
