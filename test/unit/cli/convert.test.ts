import { existsSync, readFileSync, statSync } from "node:fs";
import { Account } from "olm-ts";
import { expect, test } from "vitest";
import { accountLayouts } from "../../../src/pickle/layouts.js";
import { readPickle } from "../../../src/pickle/pickle.js";
import { accountSecrets } from "../../../src/state/account.js";
import { SecretFinder } from "../../support/secrets/secret-finder.mjs";
import { Olm, seededRandom } from "../../support/libolm.mjs";
import { vectorNamed } from "../../support/core/vector-files.mjs";
import { cli, cliJson, expectFailure, fileWith, newPath } from "../../support/cli.mjs";

/** A pickle under the empty key, and what libolm made of it under another. */
function recorded(kind) {
  const [{ pickle }, , { key, result }] = vectorNamed(`libolm/pickle/${kind}-key-empty`).steps;
  return { input: pickle, newKey: key, expected: result };
}
const convert = (format, input, from, to) =>
  cliJson(["convert", "--to", format], { input, env: { OLM_PICKLE_KEY: from, OLM_NEW_PICKLE_KEY: to } });

const { input, newKey, expected } = recorded("account");
const env = { OLM_PICKLE_KEY: "" };
const TO_LIBOLM = ["convert", "--to", "libolm"];
const KEY_32 = "k".repeat(32);

test.each(["account", "session", "outbound", "inbound", "pkDecryption"])(
  "a new key gives the very pickle that libolm writes: %s",
  async (kind) => {
    const { input, newKey, expected } = recorded(kind);
    const result = await cli(TO_LIBOLM, { input, env: { ...env, OLM_NEW_PICKLE_KEY: newKey } });
    expect(result).toMatchObject({ code: 0, stdout: `${expected}\n`, stderr: "" });
  },
);

test.each(["session", "outbound", "inbound"])("through every format and back loses nothing: %s", async (kind) => {
  const { input, newKey, expected } = recorded(kind);
  const first = await convert("vodozemac", input, "", KEY_32);
  const second = await convert("goolm-json", first.pickle, KEY_32);
  const third = await convert("libolm", second.pickle, KEY_32, newKey);
  expect([first.from, second.from, third.from]).toEqual(["libolm", "vodozemac", "goolm-json"]);
  expect(third.pickle).toBe(expected);
});

test("it warns of what real libolm then trims", async () => {
  const account = Account.create({ random: seededRandom("trim") });
  account.generateOneTimeKeys(101);
  const { pickle, warnings } = await convert("libolm", account.pickle("key"), "key");
  expect(warnings).toEqual([{ code: "LIBOLM_WOULD_TRIM", message: expect.stringContaining("100 of these 101") }]);
  const real = new Olm.Account();
  real.unpickle("key", pickle);
  expect(Object.keys(JSON.parse(real.one_time_keys()).curve25519)).toHaveLength(100);

  const plain = await cli(TO_LIBOLM, { input: pickle, env: { OLM_PICKLE_KEY: "key" } });
  expect(plain).toMatchObject({
    code: 0,
    stdout: `${pickle}\n`,
    stderr: expect.stringMatching(/^olm-ts: warning: .+\n$/),
  });
});

test("what cannot be converted is refused with the reason, and no file is made", async () => {
  const output = newPath();
  const attempt = (input, key) =>
    cli(["convert", "--to", "vodozemac", "--output", output], { input, env: { ...env, OLM_NEW_PICKLE_KEY: key } });
  expectFailure(await attempt(input, "short"), 1, /needs a key of 32 bytes/);
  expectFailure(await attempt(recorded("pkDecryption").input, KEY_32), 1, /cannot hold/);
  const { sessionKey } = vectorNamed("libolm/megolm/message-empty").steps[0];
  expectFailure(await attempt(sessionKey, KEY_32), 1, /Only pickles .* megolm-session-key/);
  expect(existsSync(output)).toBe(false);
});

test("--output makes a private file, and never replaces one", async () => {
  const output = newPath();
  const options = { input, env: { ...env, OLM_NEW_PICKLE_KEY: newKey } };
  expect(await cli([...TO_LIBOLM, "--output", output], options)).toMatchObject({ code: 0, stdout: "" });
  expect(readFileSync(output, "utf8")).toBe(`${expected}\n`);
  if (process.platform !== "win32") expect(statSync(output).mode & 0o777).toBe(0o600);

  const source = fileWith(input);
  expectFailure(await cli([...TO_LIBOLM, source, "--output", source], options), 1, /already exists/);
  expect(readFileSync(source, "utf8")).toBe(input);
});

test("a new key in a file is its line of text, and any doubt is told", async () => {
  const withFile = (contents) => cliJson([...TO_LIBOLM, "--new-key-file", fileWith(contents)], { input, env });
  expect(await withFile(newKey)).toMatchObject({ pickle: expected, warnings: [] });
  const doubt = (text) => [{ code: "AMBIGUOUS_KEY", message: expect.stringContaining(text) }];
  expect(await withFile(`${newKey}\r\n`)).toMatchObject({
    pickle: expected,
    warnings: doubt("without its line break"),
  });
  expect(await withFile(`${newKey} \n`)).toMatchObject({ warnings: doubt("with the white space") });
  expect(await withFile("")).toMatchObject({ pickle: input, warnings: [{ code: "EMPTY_KEY" }] });

  const binary = Buffer.from(`fffe${"a1b2".repeat(15)}`, "hex");
  const real = new Olm.Account();
  real.unpickle("", input);
  expect(await withFile(binary)).toMatchObject({
    pickle: real.pickle(new Uint8Array(binary)),
    warnings: doubt("byte for byte"),
  });
  const random = Buffer.from(`8000${"a1b2".repeat(15)}`, "hex");
  expect(await withFile(random)).toMatchObject({ pickle: real.pickle(new Uint8Array(random)), warnings: [] });
  const latin1 = Buffer.from("clé secrète", "latin1");
  expect(await withFile(latin1)).toMatchObject({
    pickle: real.pickle(new Uint8Array(latin1)),
    warnings: doubt("byte for byte"),
  });

  for (const text of ["clé secrète", "пятнадцать букв", "秘密の鍵 🔑"]) {
    const marked = Buffer.from(`\ufeff${text}`, "utf16le");
    for (const file of [marked, Buffer.from(marked).swap16()]) {
      expect(await withFile(file)).toMatchObject({
        pickle: real.pickle(text),
        warnings: doubt("as one line of UTF-8"),
      });
    }
  }
});

test("--ask-new-key asks twice", async () => {
  const args = [...TO_LIBOLM, "--ask-new-key"];
  expect(await cliJson(args, { input, answers: ["", newKey, newKey] })).toMatchObject({ pickle: expected });
  expectFailure(await cli(args, { input, answers: ["", newKey, "a slip"] }), 1, /entries .* differ/);
  expectFailure(await cli(args, { input, env }), 2, /OLM_NEW_PICKLE_KEY/);
});

test("a key that the terminal could not decode is refused, since its bytes are lost", async () => {
  const answers = ["gr\ufffd\ufffde", "gr\ufffd\ufffde"];
  expectFailure(await cli([...TO_LIBOLM, "--ask-new-key"], { input, env, answers }), 2, /not UTF-8 text/);
});

test("neither key nor anything in the pickle is printed in clear, whether it succeeds, warns or fails", async () => {
  const [oldKey, otherKey] = ["Zq7#pV2!xK9&mW4%", " hT5@bN8*cR3^dF6$gJ1(kL0)sX7+yU2"];
  const account = Account.create({ random: seededRandom("convert") });
  account.generateOneTimeKeys(2);
  const input = account.pickle(oldKey);
  const finder = new SecretFinder();
  finder.add(oldKey, otherKey, ...accountSecrets(readPickle(accountLayouts, input, oldKey)));
  const codes = new Set();
  for (const format of ["libolm", "vodozemac", "goolm-json"]) {
    for (const answers of [
      [oldKey, otherKey, otherKey],
      [oldKey, oldKey, oldKey],
      [oldKey, otherKey, oldKey],
      [otherKey],
    ]) {
      const args = ["convert", "--to", format, "--ask-new-key", "--json"];
      const { code, stdout, stderr, questions } = await cli(args, { input, answers });
      codes.add(code);
      expect(finder.find([stdout, stderr, ...questions].join("\n"))).toBeUndefined();
    }
  }
  expect(codes).toEqual(new Set([0, 1]));
});
