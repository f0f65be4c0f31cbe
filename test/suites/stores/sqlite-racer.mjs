// Usage: sqlite-racer.mjs DRIVER FILE ID. One of four processes that meet, then open the same new file, ten times over.
import { existsSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { times } from "../../support/stores/shorthands.mjs";
import { put } from "../../support/stores/contract.mjs";
import { sqliteDriver } from "./sqlite-driver.mjs";

const [driver, file, id] = process.argv.slice(2);
const connect = await sqliteDriver(driver);
for (let round = 0; round < 10; round++) {
  const marks = times(4, (racer) => `${file}${round}.ready${racer}`);
  writeFileSync(marks[id], "");
  for (let waited = 0; !marks.every(existsSync); waited++) {
    if (waited > 60_000) throw new Error("The other racers did not arrive");
    await setTimeout(1);
  }
  await put(await SqliteStore.open(connect(file + round)), { [id]: id });
}
