// The inputs that fuzzing starts from: what real implementations wrote into the vectors.
import { readdirSync, readFileSync } from "node:fs";
import { open } from "../../support/core/pickle-plaintext.mjs";

export const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

const files = readdirSync("vectors")
  .filter((name) => name.endsWith(".json"))
  .sort()
  .map((name) => readJson(`vectors/${name}`));

const steps = files.flatMap(({ vectors = [] }) => vectors.flatMap((vector) => vector.steps));

export const stepsOf = (op) => steps.filter((step) => op.test(step.op));
export const dataOf = (data) => (typeof data === "string" ? Buffer.from(data) : Buffer.from(data.base64, "base64"));

/** One for each length and beginning, since the rest is mostly keys. */
function distinct(list) {
  const short = list.filter((bytes) => bytes.length < 12_000);
  return [...new Map(short.map((bytes) => [`${bytes.length} ${bytes.toString("hex", 0, 4)}`, bytes])).values()];
}

/** The bytes in one base64 argument of these operations. */
export const recorded = (op, argument) => distinct(stepsOf(op).map((step) => Buffer.from(step[argument], "base64")));

/** The plaintexts of the pickles of one kind, in every format and version. */
export function picklePlaintexts(kind) {
  const old = files
    .flatMap(({ fixtures = [] }) => fixtures)
    .filter((fixture) => fixture.kind.startsWith(kind.replace("pkDecryption", "pk")));
  const sealed = [...stepsOf(new RegExp(`^${kind}\\.unpickle`)), ...old];
  return distinct(
    sealed.flatMap(({ pickle, key }) => {
      try {
        return [open(pickle, dataOf(key))];
      } catch {
        // A vector about a wrong key.
        return [];
      }
    }),
  );
}
