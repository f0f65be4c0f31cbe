import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, it } from "vitest";
import { bundleForBrowser, startChromium } from "../../../support/runtimes/chromium.mjs";
import { afterwardsOf, fixture } from "../../../support/migrate/clients.js";

let browser, tab;
beforeAll(async () => {
  const main = await bundleForBrowser(fileURLToPath(new URL("chromium-tab.mjs", import.meta.url)));
  browser = await startChromium({ "/main.js": main });
  tab = await browser.newTab();
});
afterAll(() => browser?.close());

async function migrateInTab({ name, dump, afterwards: { schema, pickleKey, olm, megolm } }) {
  const { OlmDevice, migrate, IndexedDbStore, dumpDatabase, restoreDatabase } = globalThis;
  if (schema) await restoreDatabase(schema, dump);
  else Object.assign(localStorage, dump);
  const to = { store: await IndexedDbStore.open(name), pickleKey: "new" };
  await migrate({ ...(schema ? { indexedDb: schema.name } : { localStorage }), pickleKey }, to);
  const device = await OlmDevice.open(to);
  const read = [];
  for (const { senderKey, type, body } of olm) read.push(await device.receiveMessage(senderKey, { type, body }));
  for (const { roomId, sessionId, body } of megolm)
    read.push(await device.decryptGroupMessage(roomId, sessionId, body, null));
  const source = schema ? (await dumpDatabase(schema.name)).dump : { ...localStorage };
  return { texts: read.map(({ plaintext }) => plaintext.text), source };
}

it.each(["js-sdk-indexeddb", "js-sdk-localstorage", "hydrogen"])("migrates %s into IndexedDB", async (name) => {
  const [dump, afterwards] = [fixture(name), afterwardsOf(name)];
  expect(await tab.evaluate(migrateInTab, { name, dump, afterwards })).toEqual({
    texts: [...afterwards.olm, ...afterwards.megolm].map(({ plaintext }) => plaintext),
    source: dump,
  });
});

it("does not create a database by looking for it", async () => {
  const { code, names } = await tab.evaluate(async () => ({
    code: await globalThis.migrate({ indexedDb: "absent" }, {}).catch((error) => error.code),
    names: (await indexedDB.databases()).map(({ name }) => name),
  }));
  expect(code).toBe("UNKNOWN_SOURCE");
  expect(names).not.toContain("absent");
});
