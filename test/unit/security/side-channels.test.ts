// Nothing here is timed: V8 counts how often each block of code runs, and the counts must not depend on the secret.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { expect, test, vi } from "vitest";
import { engine as node } from "../../../src/crypto/engines/node.js";
import { engine as portable } from "../../../src/crypto/engines/portable.js";

vi.mock("@noble/ciphers/aes.js", () => ({
  cbc() {
    throw new Error("noble's AES was called");
  },
}));

test("the Node engine uses the platform's AES, where the portable one uses noble's", () => {
  const [key, iv, plaintext] = [32, 16, 5].map((length) => new Uint8Array(length).fill(7));
  expect(node.aesCbcDecrypt(key, iv, node.aesCbcEncrypt(key, iv, plaintext))).toEqual(plaintext);
  expect(() => portable.aesCbcEncrypt(key, iv, plaintext)).toThrow("noble's AES was called");
});

const folder = new URL("../../../src/encoding/", import.meta.url);

/** How many different sets of block counts each piece of work gives, over 256 secrets. In a process of its own. */
function countPaths() {
  const contents = `
    export * from "./base64.ts";
    export * from "./bytes.ts";
    export const equalWithEarlyExit = (a, b) => a.every((byte, i) => byte === b[i]);`;
  const stdin = { contents, resolveDir: fileURLToPath(folder) };
  const [{ text }] = buildSync({ stdin, bundle: true, globalName: "subject", write: false }).outputFiles;
  const script = `
    const session = new (require("node:inspector").Session)();
    session.connect();
    session.post("Profiler.enable");
    session.post("Profiler.startPreciseCoverage", { callCount: true, detailed: true });
    require("node:vm").runInThisContext(${JSON.stringify(text)}, { filename: "subject.js" });

    function countsOf(work) {
      let counts;
      session.post("Profiler.takePreciseCoverage");
      work();
      session.post("Profiler.takePreciseCoverage", (_, { result }) => {
        counts = JSON.stringify(result.find(({ url }) => url === "subject.js").functions.filter((f) => f.ranges[0].count));
      });
      return counts;
    }
    const secrets = Array.from({ length: 256 }, (_, n) => new Uint8Array(32).fill(n).fill(0, 0, n % 33));
    const paths = (work) => new Set(secrets.map((secret) => countsOf(() => work(secret)))).size;
    console.log(JSON.stringify({
      encode: paths((secret) => subject.encodeBase64(secret)),
      decode: paths((secret) => subject.decodeBase64(Buffer.from(secret).toString("base64"), "")),
      equal: paths((secret) => subject.equalBytes(secret, new Uint8Array(32))),
      earlyExit: paths((secret) => subject.equalWithEarlyExit(secret, new Uint8Array(32))),
    }));`;
  // Optimised code does not count the calls that it has inlined.
  return JSON.parse(
    execFileSync(process.execPath, ["--no-opt", "--no-maglev", "-"], { input: script, encoding: "utf8" }),
  );
}

test("base64 and comparison run the same code whatever the secret, unlike a comparison that exits early", () => {
  expect(countPaths()).toEqual({ encode: 1, decode: 1, equal: 1, earlyExit: 32 });
});

test("base64 indexes by position only", () => {
  const source = readFileSync(new URL("base64.ts", folder), "utf8");
  const indices = [...source.matchAll(/\[([^\]]*)\]|\.char(?:Code)?At\(([^)]*)\)/g)].map(
    (match) => match[1] ?? match[2],
  );
  expect(new Set(indices)).toEqual(new Set(["i", "i + 1", "i + 2", "i + 3", "written++"]));
});
