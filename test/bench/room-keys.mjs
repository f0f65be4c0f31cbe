// Any number of exported room keys, and a store to put them in.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { SqliteStore } from "olm-ts/stores/sqlite";

export const SESSIONS = 2000;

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
  const Database = createRequire(new URL("../stores/drivers/package.json", import.meta.url))("better-sqlite3");
  return SqliteStore.open(new Database(path));
}
