// Every record that 0.2.0 stored is read whole. The fixtures come from vectors/recorders/own-stores.
import "olm-ts/matrix";
import "olm-ts/matrix-sdk-crypto";
import { readFileSync } from "node:fs";
import { describe, expect, it, vi } from "vitest";
import * as megolmRecords from "../../../../src/device/megolm/records.js";
import * as olmRecords from "../../../../src/device/olm/records.js";
import { records } from "../../../../src/matrix/machine/records/declare.js";
import { Database } from "../../../../src/storage/database.js";
import { stretchPassphrase, withoutSalt } from "../../../../src/storage/passphrase.js";
import { jsonRecords, withEncoded } from "../../../../src/storage/record-type.js";
import { loadFixture } from "../../../support/matrix/recorded-store.mjs";

// This finds every kind that the machine declares, exported or not.
vi.mock("../../../../src/matrix/machine/records/declare.js", { spy: true });
const matrixTypes = records.mock.results
  .map(({ value }) => value)
  .filter(({ prefix }) => prefix !== "json/matrix-owed/");
const binaryTypes = Object.values({ ...olmRecords, ...megolmRecords }).filter(({ prefix }) => prefix);
const types = [...binaryTypes, ...matrixTypes];
const kindOf = ({ prefix }) => prefix.replace(/^json\/matrix-|\/$/g, "");

const FIXTURES = ["matrix-crypto-0.2.0", "drop-in-0.2.0", "held-back-0.2.0"];

/** Gives the names of the fixture's records, and `scan`, which reads those of a type. */
async function open(name) {
  const { store, records, pickleKey, passphrase } = await loadFixture(name);
  const key = passphrase ? await stretchPassphrase(store, passphrase) : new TextEncoder().encode(pickleKey);
  const database = await Database.open(withoutSalt(store), key);
  async function scan(type) {
    const found = [];
    for await (const record of database.scan(type)) found.push(record);
    return found;
  }
  return { names: [...records.keys()], scan };
}

describe.each(FIXTURES)("%s", (name) => {
  it("has no record that no kind reads", async () => {
    const { names, scan } = await open(name);
    const read = name.startsWith("drop-in") ? ["header", "passphrase"] : ["header"];
    for (const type of types) read.push(...(await scan(type)).map((record) => record.name));
    expect(read.sort()).toEqual(names.sort());
  });

  it("loses no field of a Matrix record", async () => {
    const { scan } = await open(name);
    for (const type of matrixTypes) {
      const rewritten = (await scan(type)).map(({ name, value }) => ({ name, value: JSON.parse(type.write(value)) }));
      expect(rewritten, type.prefix).toEqual(await scan({ ...jsonRecords(""), prefix: type.prefix }));
    }
  });

  it("loses no byte of the other records", async () => {
    const { scan } = await open(name);
    for (const type of binaryTypes) {
      const rewritten = (await scan(type)).map(({ value }) => withEncoded(type.write(value), (bytes) => [...bytes]));
      let next = 0;
      function read(reader) {
        const bytes = [...reader.bytes(rewritten[next++].length, "plaintext")];
        reader.end();
        return bytes;
      }
      expect(rewritten, type.prefix).toEqual((await scan({ ...type, read })).map(({ value }) => value));
    }
  });
});

it("holds every kind but two between the fixtures", async () => {
  const names = [];
  for (const name of FIXTURES) names.push(...(await loadFixture(name)).records.keys());
  const missing = types.filter(({ prefix }) => !names.some((name) => name.startsWith(prefix)));
  // The first marks an unfinished import. Only 0.1.0 writes the second, and its fixture has one.
  expect(missing.map(kindOf)).toEqual(["migration", "wedged"]);
});

it("knows just the kinds that the manual lists", () => {
  const page = readFileSync(new URL("../../../../docs/reference/formats.md", import.meta.url), "utf8");
  const [kinds, owed] = page.split("### Matrix records")[1].split("\n### ")[0].split("Owed work lies under");
  const firstColumn = (text) => text.match(/^\|[^|]+/gm).flatMap((cell) => cell.match(/(?<=`)[\w-]+(?=`)/g) ?? []);
  const listed = [...firstColumn(kinds), ...firstColumn(owed).map((kind) => `owed/${kind}`)];
  expect(matrixTypes.map(kindOf).sort()).toEqual(listed.sort());
});
