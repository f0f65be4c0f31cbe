// Run by run.sh. Arguments: output folder, the Python with matrix-nio, the mautrix-go client.
import "fake-indexeddb/auto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { brotliCompressSync } from "node:zlib";
import Olm from "@matrix-org/olm";
import { IndexedDBCryptoStore } from "matrix-js-sdk/lib/crypto/store/indexeddb-crypto-store.js";
import { LocalStorageCryptoStore } from "matrix-js-sdk/lib/crypto/store/localStorage-crypto-store.js";
import { logger } from "matrix-js-sdk/lib/logger.js";
import { LocalStorage } from "node-localstorage";
import { meetContacts } from "./contacts.mjs";
import { hydrogen } from "./hydrogen.mjs";
import { dumpDatabase } from "../../../test/support/migrate/indexeddb.mjs";
import { jsSdk } from "./js-sdk.mjs";
import { withClient } from "./process.mjs";
import { DEVICE, USER } from "./scenario.mjs";

const [output, python, mautrix] = process.argv.slice(2);
const scratch = mkdtempSync(join(tmpdir(), "client-stores-"));
const folder = () => mkdtempSync(join(scratch, "store-"));
const pickleKey = "old pickle key";

/** Bytes are tagged, so that a test can put them back as they were. */
function tagged(_, value) {
  const isBytes = value instanceof Uint8Array || value instanceof ArrayBuffer;
  return isBytes ? { $type: value.constructor.name, $bytes: [...new Uint8Array(value)] } : value;
}

function save(name, value) {
  mkdirSync(output, { recursive: true });
  writeFileSync(join(output, `${name}.json.br`), brotliCompressSync(JSON.stringify(value, tagged)));
}

await Olm.init();
globalThis.Olm = Olm;
logger.disableAll();

{
  const known = await meetContacts(await jsSdk(new IndexedDBCryptoStore(indexedDB, "matrix-js-sdk:crypto"), pickleKey));
  save("js-sdk-indexeddb", { pickleKey, ...known, ...(await dumpDatabase("matrix-js-sdk:crypto")) });
}
{
  const storage = new LocalStorage(folder());
  const known = await meetContacts(await jsSdk(new LocalStorageCryptoStore(storage), pickleKey));
  const keys = Array.from({ length: storage.length }, (_, i) => storage.key(i));
  save("js-sdk-localstorage", {
    pickleKey,
    ...known,
    dump: Object.fromEntries(keys.map((key) => [key, storage.getItem(key)])),
  });
}
{
  const client = await hydrogen("1234", new LocalStorage(folder()));
  const known = await meetContacts(client);
  client.close();
  save("hydrogen", { ...known, ...(await dumpDatabase("hydrogen_session_1234")) });
}

/** `argsFor` is given the folder, all of whose files are kept. */
async function recordFolder(name, command, argsFor) {
  const store = folder();
  const known = await withClient(command, argsFor(store), ["publishKeys", "sign", "meet"], meetContacts);
  const files = readdirSync(store).map((file) => [file, readFileSync(join(store, file), "hex")]);
  save(name, { pickleKey, ...known, files: Object.fromEntries(files) });
}

const nio = (kind) => (store) => [join(import.meta.dirname, "nio_client.py"), store, USER, DEVICE, pickleKey, kind];
await recordFolder("nio-default-store", python, nio("DefaultStore"));
await recordFolder("nio-sqlite-store", python, nio("SqliteStore"));
await recordFolder("mautrix", mautrix, (store) => [
  "sqlite3",
  `file:${store}/mautrix.db?_foreign_keys=on`,
  "",
  DEVICE,
  pickleKey,
]);

rmSync(scratch, { recursive: true });
