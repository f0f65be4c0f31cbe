// Run by run.sh. Arguments: output folder, the Pythons with the two matrix-nios, the mautrix-go client, a PostgreSQL address.
import "fake-indexeddb/auto";
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Olm from "@matrix-org/olm";
import { IndexedDBCryptoStore } from "matrix-js-sdk/lib/crypto/store/indexeddb-crypto-store.js";
import { LocalStorageCryptoStore } from "matrix-js-sdk/lib/crypto/store/localStorage-crypto-store.js";
import { logger } from "matrix-js-sdk/lib/logger.js";
import { LocalStorage } from "node-localstorage";
import { hydrogen } from "./hydrogen.mjs";
import { dumpDatabase } from "../../../test/support/migrate/indexeddb.mjs";
import { jsSdk } from "./js-sdk.mjs";
import { withClient } from "./process.mjs";
import { DEVICE, live, USER } from "./scenario.mjs";

const [output, oldPython, newPython, mautrix, postgres] = process.argv.slice(2);
const scratch = mkdtempSync(join(tmpdir(), "client-stores-"));
const folder = () => mkdtempSync(join(scratch, "store-"));
const save = (name, value) => writeFileSync(join(output, name), `${JSON.stringify(value, null, 1)}\n`);
const allOrigins = ["direct", "forwarded", "backup", "file"];
const pickleKey = "old pickle key";

await Olm.init();
globalThis.Olm = Olm;
logger.disableAll();

const liveIn = (command, args, origins, moreCalls = []) =>
  withClient(
    command,
    args,
    ["publishKeys", "receive", "send", "addRoomKey", "sendRoomMessage", ...moreCalls],
    (client) => live(client, { origins }),
  );

async function recordJsSdk(name, store, read) {
  const client = await jsSdk(store, pickleKey);
  const afterwards = await live(client, { origins: allOrigins });
  const { dump, schema } = await read();
  save(`${name}.json`, dump);
  save(`${name}.afterwards.json`, { client: "matrix-js-sdk 36.2.0", pickleKey, schema, ...afterwards });
  return client;
}

const name = "matrix-js-sdk:crypto";
const onIndexedDb = await recordJsSdk("js-sdk-indexeddb", new IndexedDBCryptoStore(indexedDB, name), () =>
  dumpDatabase(name),
);
save("js-sdk-indexeddb.export.json", await onIndexedDb.export());
const storage = new LocalStorage(folder());
await recordJsSdk("js-sdk-localstorage", new LocalStorageCryptoStore(storage), () => {
  const keys = Array.from({ length: storage.length }, (_, i) => storage.key(i));
  return { dump: Object.fromEntries(keys.map((key) => [key, storage.getItem(key)])) };
});

{
  // From localStorage, export() misses every session with a peer whose key holds a slash.
  const client = await jsSdk(new LocalStorageCryptoStore(new LocalStorage(folder())), pickleKey);
  const { peer, olm } = await live(client, { origins: [], slashes: false });
  save("js-sdk-localstorage.export.json", await client.export());
  save("js-sdk-localstorage.export.afterwards.json", { client: "matrix-js-sdk 36.2.0", peer, olm });
}

{
  const client = await hydrogen("1234", new LocalStorage(folder()));
  const afterwards = await live(client, { origins: ["direct", "backup"] });
  client.close();
  const { dump, schema } = await dumpDatabase("hydrogen_session_1234");
  save("hydrogen.json", dump);
  save("hydrogen.afterwards.json", {
    client: "hydrogen-view-sdk 0.3.1",
    pickleKey: "DEFAULT_KEY",
    schema,
    ...afterwards,
  });
}

for (const [version, python] of Object.entries({ "0.25.2": oldPython, "0.26.0": newPython })) {
  const store = folder();
  const args = [join(import.meta.dirname, "nio_client.py"), store, USER, DEVICE, pickleKey];
  const afterwards = await liveIn(python, args, ["direct", "forwarded", "file"]);
  copyFileSync(join(store, `${USER}_${DEVICE}.db`), join(output, `nio-${version}.db`));
  save(`nio-${version}.afterwards.json`, { client: `matrix-nio ${version}`, pickleKey, ...afterwards });
}

async function recordMautrix(name, driver, address, accountId) {
  const args = [driver, address, accountId, DEVICE, pickleKey];
  const afterwards = await liveIn(mautrix, args, allOrigins, ["readRoomEvent"]);
  save(`${name}.afterwards.json`, { client: "mautrix-go 0.33.0 (goolm)", pickleKey, accountId, ...afterwards });
}

const database = join(folder(), "mautrix.db");
await recordMautrix("mautrix", "sqlite3", `file:${database}?_journal_mode=WAL&_foreign_keys=on`, "");
copyFileSync(database, join(output, "mautrix.db"));

// Two bridges that share a database.
await recordMautrix("mautrix-postgres", "postgres", postgres, "first");
await recordMautrix("mautrix-postgres-second", "postgres", postgres, "second");
const dump = execFileSync("pg_dump", ["--inserts", "--no-owner", "--no-privileges", postgres], { encoding: "utf8" });
// Comments and psql's own commands are left out, so that any client can run the file.
writeFileSync(join(output, "mautrix-postgres.sql"), dump.replace(/^(--.*|\\.*|)\n/gm, ""));

rmSync(scratch, { recursive: true });
