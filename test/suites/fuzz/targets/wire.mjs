// Parsers that need no key: base64, UTF-8, varints, the five wire formats, parts and the command's input.
import assert from "node:assert/strict";
import * as codec from "olm-ts/codec";
import { Collator, split } from "olm-ts/parts";
import { CommandError } from "../../../../src/cli/command.js";
import { cleanBase64, decodeText } from "../../../../src/cli/input.js";
import { describeWire, unrecognised } from "../../../../src/cli/wire.js";
import { decodeUtf8, encodeUtf8, utf8Length } from "../../../../src/encoding/utf8.js";
import { toBase64 } from "../../../support/core/forge.mjs";
import { assertSameBytes, atomically, attempt } from "../checks.mjs";
import { Input, joinPieces, pieces } from "../input.mjs";
import { recorded } from "../seeds.mjs";

const olm = recorded(/^session\.decrypt|createInboundSession/, "body");
const megolm = recorded(/^inbound\.decrypt/, "body");
const keys = [...recorded(/fromSessionKey/, "sessionKey"), ...recorded(/fromExport/, "exported")];
const texts = [olm[0], megolm[0], keys[0], keys.at(-1)].map(toBase64);
const utf16 = (bytes) => bytes.toString("utf16le");

/** What decodes must encode, and then decode to the same fields. Decoding leaves its input alone. */
const format = (name, seeds) => ({
  seeds,
  run(bytes) {
    const given = new Uint8Array(bytes);
    for (const options of [{ version: 1 }, { version: 2 }]) {
      const fields = (decoded) => ({ ...decoded, authenticated: undefined, signed: undefined });
      const decoded = attempt(() => codec[`decode${name}`](given, options));
      if (!decoded) continue;
      const encoded = codec[`encode${name}`](decoded, options);
      assert(encoded.length <= given.length);
      assert.deepEqual(fields(codec[`decode${name}`](encoded, options)), fields(decoded));
    }
    assertSameBytes(given, bytes);
  },
});

export const cases = {
  base64: {
    seeds: [...texts, "AA==", "AAA=", Buffer.from("AAAA", "utf16le")],
    run(bytes) {
      assert.equal(codec.toBase64(bytes), toBase64(bytes));
      for (const text of [bytes.toString("latin1"), utf16(bytes)]) {
        const expected = Buffer.from(text, "base64");
        const isValid = text === toBase64(expected) || text === expected.toString("base64");
        const decoded = attempt(() => codec.fromBase64(text));
        assert.equal(decoded !== undefined, isValid);
        if (decoded) assertSameBytes(decoded, expected);
      }
    },
  },
  "UTF-8": {
    seeds: ["\ufeffa\0é€😀", Buffer.from("a😀\ud800", "utf16le")],
    run(bytes) {
      assert.equal(decodeUtf8(bytes), new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes));
      assertSameBytes(encodeUtf8(utf16(bytes)), new TextEncoder().encode(utf16(bytes)));
      assert.equal(utf8Length(utf16(bytes)), Buffer.byteLength(utf16(bytes)));
    },
  },
  varint: {
    seeds: [[0], [255, 255, 255, 255, 15]],
    run(bytes) {
      const decoded = attempt(() => codec.decodeVarint(bytes));
      if (!decoded) return;
      const exact = bytes.subarray(0, decoded.end).reduceRight((sum, byte) => sum * 128n + BigInt(byte & 127), 0n);
      assert.equal(BigInt(decoded.value), exact);
      assert.equal(codec.decodeVarint(codec.encodeVarint(decoded.value)).value, decoded.value);
    },
  },
  "normal message": format("NormalMessage", olm),
  "pre-key message": format("PreKeyMessage", olm),
  "Megolm message": format("MegolmMessage", megolm),
  "session key": format("SessionKey", keys),
  "session export": format("SessionExport", keys),
  parts: {
    seeds: [split(texts[1], 60), split(megolm[0], 40), split("", 20)].map(joinPieces),
    run(bytes) {
      let [now, dropped] = [0, 0];
      const collator = new Collator({ maxBytes: 3000, maxAgeMs: 10, now: () => now, onDrop: () => dropped++ });
      for (const piece of pieces(bytes, 40)) {
        now++;
        collator.expire();
        const part = piece[0] === 1 ? piece : piece.toString("latin1");
        atomically(
          () => `${collator.bytes} ${dropped}`,
          () => collator.add(part),
        );
        assert(collator.bytes >= 0 && collator.bytes <= 3000);
      }
      now = Infinity;
      collator.expire();
      assert.equal(collator.bytes, 0);
    },
  },
  "split and joined": {
    seeds: [[30, 1, ...olm[0]]],
    run(bytes) {
      const input = new Input(bytes.subarray(0, 300));
      const [size, turn] = [input.byte(), input.byte()];
      const parts = attempt(() => split(input.rest, size));
      if (!parts) return;
      const collator = new Collator();
      const results = parts.map((_, i) => collator.add(parts[(i + turn) % parts.length]));
      assertSameBytes(results.pop(), input.rest);
      assert(results.every((result) => result === undefined));
    },
  },
  "the command's input": {
    seeds: texts.flatMap((text) => [`${text}\r\n`, `"${text}",`, Buffer.from(`\ufeff“${text}”`, "utf16le")]),
    run(bytes) {
      let value;
      try {
        value = cleanBase64(decodeText(bytes) ?? "");
      } catch (error) {
        if (error instanceof CommandError) return;
        throw error;
      }
      assert.match(value, /^[A-Za-z0-9+/]+$/);
      const decoded = attempt(() => codec.fromBase64(value));
      if (decoded) attempt(() => describeWire(decoded) ?? unrecognised(decoded));
    },
  },
};
