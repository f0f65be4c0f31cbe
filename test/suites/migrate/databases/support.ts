import { createHash } from "node:crypto";
import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "better-sqlite3";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { onTestFinished } from "vitest";
import { recordedFile } from "../../../support/migrate/rust-sdk.js";
import { afterwardsOf, expectToGoOn, fixturePath, libolmRoomKeys } from "../../../support/migrate/clients.js";

/** Removed when the test ends. */
export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), "olm-ts-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A fixture, alone in a folder, after any SQL statements. */
export function copyOf(name, sql?) {
  const path = join(newFolder(), name);
  copyFileSync(fixturePath(name), path);
  if (sql) new Database(path).exec(sql).close();
  return path;
}

export const RUST_FILE = "matrix-sdk-crypto.sqlite3";

/** A recorded store of the Rust SDK, in a folder of its own. */
export function rustFolder(name) {
  const folder = newFolder();
  for (const file of readdirSync(fixturePath("rust-sdk")).filter((file) => file.startsWith(`${name}.sqlite3`))) {
    const stem = file.replace(/\.br$/, "");
    writeFileSync(join(folder, stem.replace(`${name}.sqlite3`, RUST_FILE)), recordedFile(stem));
  }
  return folder;
}

/** Differs if any file in the folder comes, goes or is written to. */
export const stateOf = (folder) =>
  readdirSync(folder).map((name) => {
    const path = join(folder, name);
    return [name, statSync(path).mtimeMs, createHash("sha256").update(readFileSync(path)).digest("hex")];
  });

export async function withStore(path, work, options?) {
  const database = new Database(path, { fileMustExist: true });
  try {
    return await work(await SqliteStore.open(database, options));
  } finally {
    database.close();
  }
}

export const expectFileToGoOn = (path, name, options?) =>
  withStore(path, (store) => expectToGoOn(store, afterwardsOf(name)), options);

/** Adds room keys of real libolm to a mautrix-go database, and gives them. */
export function addRoomKeys(database, count) {
  const { pickleKey, peer } = afterwardsOf("mautrix");
  const keys = libolmRoomKeys(count, pickleKey);
  const insert = database.prepare(`INSERT INTO crypto_megolm_inbound_session
    (account_id, session_id, sender_key, room_id, session) VALUES ('', ?, ?, ?, ?)`);
  database.transaction(() => {
    for (const { sessionId, roomId, pickle } of keys)
      insert.run(sessionId, peer.curve25519, roomId, Buffer.from(pickle));
  })();
  return keys;
}
