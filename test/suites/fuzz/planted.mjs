// The harness's own tests: faults are planted in the bundle, never on disk, and the fuzzer must find them.
import { fuzz } from "./fuzz.mjs";

function expect(holds, what) {
  console.log(`${holds ? "ok" : "FAILED"}: ${what}`);
  if (!holds) process.exitCode = 1;
}

/** 24 bits in a row, tested in a way that the comparison hooks do not see: blind luck needs some 16 million tries. */
const turns = [...(0xd15ea5).toString(2)].map((bit, i) => `if (!((bytes[${i >> 3}] >> ${i & 7} & 1) ^ ${bit}))`);
const MAZE = {
  file: "src/entries/codec.ts",
  find: /export \{ decodeVarint, encodeVarint \} (from .*)/,
  replace: `import { decodeVarint as decode, encodeVarint } $1
    export { encodeVarint };
    export function decodeVarint(bytes) { ${turns.join(" ")} throw new Error("planted"); return decode(bytes); }`,
};

export async function checkGuidance() {
  const run = (guides, runs) => fuzz("wire", { fault: MAZE, only: "varint", maxLength: 4, guides, runs });
  const guided = await run(/entries\/codec/, 200_000);
  expect(guided.finding?.includes("planted"), `coverage leads to a hidden fault, in ${guided.executions} executions`);
  const blind = await run(/codec\/varint/, 2 * guided.executions);
  expect(blind.executions > guided.executions && !blind.finding, "without that file's counters, twice as many miss it");
}

/** By target: what goes wrong, the case that must notice, and the change to the source. */
const FAULTS = [
  ["wire", "base64 with spare bits is taken", "base64", "encoding/base64", / && spareBits === 0/, ""],
  ["sessions", "a MAC's last byte is ignored", "Olm", "encoding/bytes", /i < a\.length/, "i < a.length - 1"],
  ["sessions", "a refusal wipes the keys", "Olm", "olm/receive", /, sessionSecrets\(session\)\)/, ", [])"],
  [
    "pickles",
    "a list is not checked",
    "session as JSON",
    "pickle/json",
    /if \(!Array\.isArray\(this\.#value\)\).*/,
    "",
  ],
  ["verifier", "S may be L or more", undefined, "crypto/verifier/signatures", /\) < L \?/, ") >= 0n ?"],
  [
    "libolm",
    "the first of two fields wins",
    "Olm messages",
    "codec/fields",
    /if \(field\) /,
    "$&if (!this.#found.has(tag)) ",
  ],
  [
    "files",
    "rounds have no limit",
    "key file behind its MAC",
    "matrix/formats/symmetric",
    /if \(rounds <= MAX_ROUNDS\) /,
    "",
  ],
  ["records", "a parser's error gets out", "behind the seal", "storage/seal", /catch \{/g, "catch (e) { throw e;"],
  [
    "events",
    "any recipient will do",
    "Olm payload",
    "matrix/machine/olm/receiving/payload",
    /payload\.string\("recipient"\)/,
    "self.userId",
  ],
  [
    "verification",
    "a scanned key is not compared",
    "conversation",
    "matrix/machine/verification/methods/qr-method",
    /code\.firstKey !== pair\.theirs/,
    "false",
  ],
  ["history", "an address is not checked", "file", "matrix/formats/key-bundle", /!MEDIA_URL\.test\(url\)/, "false"],
  [
    "sharing",
    "an unverified device is believed",
    "event",
    "matrix/machine/trust/own-devices",
    /isPeer\(device\) && isDeviceVerified\(own, device\)/,
    "isPeer(device)",
  ],
  ["importers", "a list is not checked", "js-sdk-indexeddb", "migrate/fields", /!Array\.isArray\(value\) \|\| /, ""],
  ["migrations", "bytes may be missing", "the Rust SDK's records", "migrate/fields", /if \(result && /, "if ("],
];

export async function checkFaults() {
  for (const [name, what, only, file, find, replace] of FAULTS) {
    const fault = { file: `src/${file}.ts`, find, replace };
    const { finding, executions } = await fuzz(name, { fault, only, runs: 20_000 });
    // A bundle that does not start has a finding too, but no executions.
    expect(finding && executions > 0, `${name}: ${what}, after ${executions} executions (${finding?.split("\n")[0]})`);
  }
}
