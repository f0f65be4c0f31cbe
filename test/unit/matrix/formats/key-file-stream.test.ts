import { Readable } from "node:stream";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import fc from "fast-check";
import { decryptKeyFile, decryptKeyFileStream, encryptKeyFileStream } from "olm-ts/matrix";
import { describe, expect, it, vi } from "vitest";
import { decryptKeyFileSync, encryptKeyFileSync } from "../../../../src/matrix/formats/blocking.js";
import { EntryReader } from "../../../../src/matrix/formats/key-file/entries.js";
import { collect, group } from "../../../support/device.mjs";
import { codeOf } from "../../../support/errors.mjs";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";

await sdk.initAsync();
const entry = group().entry();
// Enough for four segments.
const keys = Array.from({ length: 400 }, (_, i) => ({ ...entry, room_id: `!zimmer-ü${i}:example.org` }));
const rustFile = (list) => sdk.OlmMachine.encryptExportedRoomKeys(JSON.stringify(list), "pass", 10);
const rustKeys = (text) => JSON.parse(sdk.OlmMachine.decryptExportedRoomKeys(text, "pass"));
const file = Buffer.from(rustFile(keys));
const FEW_ROUNDS = { rounds: 100_000 };

function* chunked(bytes, length) {
  for (let start = 0; start < bytes.length; start += length) yield bytes.subarray(start, start + length);
}
const read = (open, passphrase = "pass") => collect(decryptKeyFileStream(open, passphrase));
const alteredAt = (offset) => Buffer.from(file).fill(file[offset] === 65 ? "B" : "A", offset, offset + 1);

/** What was released, and the error that ended it. */
async function readUntilRefused(...passes) {
  const released = [];
  const error = await rejection(
    (async () => {
      for await (const key of decryptKeyFileStream(() => [passes.shift()], "pass")) released.push(key);
    })(),
  );
  return { released, code: error.code, message: error.message };
}

describe("reading a key file as a stream", () => {
  it.each([
    ["a Node stream", () => Readable.from(chunked(file, 1000))],
    ["a web stream", () => new Blob([file]).stream()],
    ["a promise of one chunk", async () => [file]],
  ])("gives matrix-sdk-crypto-wasm's keys from %s", async (_, open) => {
    expect(await read(open)).toMatchObject(keys);
  });

  it("does not mind where chunks end, nor that the passes differ in it", async () => {
    const lengths = [4099, 70_001];
    expect(await read(() => chunked(file, lengths.shift()))).toMatchObject(keys);
    const noted = `Schlüssel 🔑\n${rustFile([entry]).replace(/.{7}/g, "$&\u200b\u00a0")}\n— Alice`;
    for (const bytes of [Buffer.from(noted), Buffer.from(`\ufeff${rustFile([entry])}`, "utf16le")]) {
      for (const length of [1, 2, 3, 5]) expect(await read(() => chunked(bytes, length))).toMatchObject([entry]);
    }
  });

  it.each([-2, -1, 0, 1, 37])("reads a list that is %i bytes longer than a segment", async (extra) => {
    for (const segments of [1, 2]) {
      const list = ["x".repeat(segments * 2 ** 16 + extra - 4)];
      const bytes = Buffer.from(encryptKeyFileSync(JSON.stringify(list), "pass", 1));
      const lengths = [bytes.length, 97];
      expect(await read(() => chunked(bytes, lengths.shift()))).toEqual(list);
    }
  });

  it("names the same faults in any chunks", async () => {
    const small = rustFile([entry]);
    for (const [text, cause] of [
      [small + small, /more than one/],
      [small.slice(0, 300) + small, /more than one/],
      [small.replace(/\n(.{8})/, "\n$1AA=="), /not base64/],
      [`${small.slice(0, 300)}… (cut)`, /no "-----END/],
    ]) {
      for (const length of [1, 4, 1000]) {
        expect((await rejection(read(() => chunked(Buffer.from(text), length)))).message).toMatch(cause);
      }
    }
  });

  it("releases nothing from a file whose end was altered or cut off", async () => {
    expect(await readUntilRefused(alteredAt(file.length - 200))).toMatchObject({
      released: [],
      code: "BAD_PASSPHRASE",
    });
    expect(await readUntilRefused(file.subarray(0, -200))).toMatchObject({ released: [], code: "BAD_KEY_FILE" });
  });

  it("releases only keys of the file that passed the MAC, if it changes afterwards", async () => {
    const changed = { code: "BAD_KEY_FILE", message: expect.stringMatching(/changed while/) };
    const base64 = file.toString().split("\n").slice(1, -1).join("").replace(/-.*/, "");
    const bytes = Buffer.from(base64, "base64");
    const armoured = (...parts) =>
      Buffer.from(file.toString().replace(/\n[^-]+/, `\n${Buffer.concat(parts).toString("base64")}\n`));
    for (const second of [alteredAt(200), Buffer.from(rustFile(keys)), Buffer.alloc(0)]) {
      expect(await readUntilRefused(file, second)).toEqual({ released: [], ...changed });
    }
    for (const second of [alteredAt(file.length - 200), file.subarray(0, -200), armoured(bytes, bytes)]) {
      const { released, ...error } = await readUntilRefused(file, second);
      expect(error).toEqual(changed);
      expect(released.length).toBeGreaterThan(0);
      expect(released).toMatchObject(keys.slice(0, released.length));
    }
    // The IV comes from the first pass.
    const passes = [file, armoured(Buffer.from(bytes).fill(0, 17, 33))];
    expect(await read(() => [passes.shift()])).toMatchObject(keys);
  });

  it("closes the source when its reader stops, and passes on the source's error", async () => {
    const streams = [];
    const open = () => streams[streams.push(Readable.from(chunked(file, 1000))) - 1];
    for await (const key of decryptKeyFileStream(open, "pass")) if (key) break;
    expect(streams.map(({ destroyed }) => destroyed)).toEqual([true, true]);
    const sources = [[file]];
    await expect(read(() => sources.shift() ?? Promise.reject(new Error("unplugged")))).rejects.toThrow("unplugged");
  });

  it("refuses arguments of the wrong kind, and an entry too large to hold", async () => {
    for (const open of [file, () => file, () => ["text"]])
      expect(await rejectionCode(read(open))).toBe("INVALID_ARGUMENT");
    expect(await rejectionCode(read(() => [file], null))).toBe("INVALID_ARGUMENT");
    const reader = new EntryReader();
    reader.read(Buffer.from(`["${"x".repeat(9_999_999)}`));
    expect(codeOf(() => reader.read(Buffer.from("x")))).toBe("LIMIT_EXCEEDED");
  });

  it("takes a copy of a whole file at once", async () => {
    const bytes = Buffer.from(file);
    const reading = decryptKeyFile(bytes, "pass");
    bytes.fill(0);
    expect(await reading).toMatchObject(keys);
  });
});

describe("the list in a key file", () => {
  function split(text, length) {
    const reader = new EntryReader();
    const entries = [...chunked(Buffer.from(text), length)].flatMap((chunk) => reader.read(new Uint8Array(chunk)));
    reader.end();
    return entries;
  }

  it("is what JSON.parse gives, wherever it is cut", () => {
    const tricky = fc.string({ unit: fc.constantFrom(...'"\\,[]{}é🔑 ') });
    const list = fc.array(fc.oneof(fc.jsonValue({ maxDepth: 3 }), tricky, fc.dictionary(tricky, tricky)));
    const property = fc.property(list, fc.nat(2), fc.integer({ min: 1, max: 40 }), (value, indent, length) => {
      const text = JSON.stringify(value, null, indent);
      expect(split(` ${text}\r\n`, length)).toEqual(JSON.parse(text));
      expect(split(`{\t"sessions" : ${text} }`, length)).toEqual(JSON.parse(text));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it.each([
    "",
    "{}",
    "[",
    "[1",
    "[1,]",
    "[,1]",
    "[1,,2]",
    "[1 2]",
    "[}",
    "[}{]",
    "[[}]",
    "[1]]",
    "[1]}",
    "[1],[2]",
    '["]',
  ])("is refused if it reads %j", (text) => {
    for (const length of [1, 2, 100]) expect(codeOf(() => split(text, length))).toBe("BAD_KEY_FILE");
  });

  it.each(['{"sessions":[]', '{"sessions":[]}}', '{"ses sions":[]}'])("is refused in the frame %j", (text) => {
    expect(codeOf(() => split(text, 1))).toBe("BAD_KEY_FILE");
  });
});

describe("writing a key file as a stream", () => {
  it("gives a file that matrix-sdk-crypto-wasm reads, taking keys no faster than it is written", async () => {
    let taken = 0;
    const [chunks, takenAtWrite] = [[], []];
    function* source() {
      for (const key of keys) yield (taken++, key);
    }
    const write = async (chunk) => {
      const before = taken;
      await new Promise(setImmediate);
      expect(taken).toBe(before);
      chunks.push(chunk);
      takenAtWrite.push(taken);
    };
    await encryptKeyFileStream(source(), "pass", write, FEW_ROUNDS);
    expect(takenAtWrite[0]).toBeLessThan(keys.length / 2);
    const text = Buffer.concat(chunks).toString();
    expect(text).toMatch(
      /^-----BEGIN MEGOLM SESSION DATA-----\n([\w+/]{96}\n)+([\w+/=]{4}){0,24}\n?-----END MEGOLM SESSION DATA-----\n$/,
    );
    expect(rustKeys(text)).toMatchObject(keys);
  });

  it("leaves a file that does not open if the keys fail", async () => {
    const chunks = [];
    const writing = encryptKeyFileStream([...keys, null], "pass", (chunk) => chunks.push(chunk), FEW_ROUNDS);
    expect(await rejectionCode(writing)).toBe("INVALID_ARGUMENT");
    expect((await rejection(read(() => chunks))).message).toMatch(/cut off/);
    expect(await rejectionCode(encryptKeyFileStream(keys, "pass"))).toBe("INVALID_ARGUMENT");
  });
});

it("exchanges files with matrix-sdk-crypto-wasm synchronously", () => {
  expect(rustKeys(encryptKeyFileSync(JSON.stringify([entry]), "pass", 10))).toMatchObject([entry]);
  expect(JSON.parse(decryptKeyFileSync(rustFile([entry]), "pass"))).toMatchObject([entry]);
  expect(codeOf(() => decryptKeyFileSync(rustFile([entry]), "wrong"))).toBe("BAD_PASSPHRASE");
  expect(codeOf(() => decryptKeyFileSync(rustFile([]).replace(/\n.{8}/, "\n"), "pass"))).toBe("BAD_KEY_FILE");
});

it("stretches the passphrase itself where the platform refuses, as hosted Cloudflare Workers do", async () => {
  const refusal = new DOMException(
    "Pbkdf2 failed: iteration counts above 100000 are not supported",
    "NotSupportedError",
  );
  const deriveBits = vi.spyOn(crypto.subtle, "deriveBits").mockRejectedValue(refusal);
  try {
    expect(await decryptKeyFile(file, "pass")).toMatchObject(keys);
    expect(deriveBits).toHaveBeenCalledOnce();
  } finally {
    deriveBits.mockRestore();
  }
});
