// Any number of exported room keys, a store to put them in, and a device that sends meanwhile.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { median, now } from "../../support/measure.mjs";

export const SESSIONS = 2000;
const SEND_INTERVAL = 20;

const b64 = (bytes) => Buffer.from(bytes).toString("base64").replace(/=+$/, "");

// Making a key costs more than importing it, so the same ones recur in different rooms: each is a record of its own.
const entries = Array.from({ length: SESSIONS }, () => {
  const publicKey = Buffer.from(
    generateKeyPairSync("ed25519").publicKey.export({ type: "spki", format: "der" }),
  ).subarray(-32);
  return {
    algorithm: "m.megolm.v1.aes-sha2",
    sender_key: b64(randomBytes(32)),
    session_id: b64(publicKey),
    session_key: b64(Buffer.concat([Buffer.of(1, 0, 0, 0, 0), randomBytes(128), publicKey])),
    sender_claimed_keys: { ed25519: b64(randomBytes(32)) },
    forwarding_curve25519_key_chain: [],
  };
});

export function* roomKeys(count) {
  for (let i = 0; i < count; i++)
    yield { room_id: `!room${Math.floor(i / SESSIONS)}:example.org`, ...entries[i % SESSIONS] };
}

export function newSqliteStore(path) {
  const Database = createRequire(new URL("../../support/databases/package.json", import.meta.url))("better-sqlite3");
  return SqliteStore.open(new Database(path));
}

/** Runs `work`, with a `send` falling due at each interval until it ends. */
export async function whileSending(work, send) {
  const [sends, start] = [[], now()];
  let milliseconds;
  const working = work().finally(() => (milliseconds = now() - start));
  while (milliseconds === undefined) {
    const due = now() + SEND_INTERVAL;
    await sleep(SEND_INTERVAL);
    await send();
    sends.push(now() - due);
  }
  const peakBytes = process.resourceUsage().maxRSS * 1024;
  return { result: await working, milliseconds, medianSend: median(sends), slowestSend: Math.max(...sends), peakBytes };
}
