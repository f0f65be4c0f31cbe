// node key-file-run.mjs write|read|import FILE COUNT: streams a key file, and prints the time and the peak memory.
import assert from "node:assert";
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { OlmDevice } from "olm-ts/device";
import { decryptKeyFileStream, encryptKeyFileStream } from "olm-ts/matrix";
import { now } from "../../support/measure.mjs";
import { newSqliteStore, roomKeys } from "./room-keys.mjs";

const [task, path, count] = process.argv.slice(2);
const entries = () => decryptKeyFileStream(() => createReadStream(path), "a passphrase");
const tasks = {
  async write() {
    const file = await open(path, "wx");
    await encryptKeyFileStream(roomKeys(Number(count)), "a passphrase", (chunk) => file.appendFile(chunk));
    await file.close();
  },
  async read() {
    let read = 0;
    for await (const entry of entries()) if (entry.session_key) read++;
    assert.equal(read, Number(count));
  },
  async import() {
    const device = await OlmDevice.open({ store: await newSqliteStore(`${path}.db`), pickleKey: "a pickle key" });
    assert.equal((await device.importRoomKeys(entries())).added, Number(count));
  },
};

const start = now();
await tasks[task]();
console.log(JSON.stringify({ milliseconds: now() - start, peakBytes: process.resourceUsage().maxRSS * 1024 }));
