// The fields of libolm's pickles, with the sizes that libolm writes, and the size limit around them.
import { Account, InboundGroupSession, OutboundGroupSession, PkDecryption, Session } from "olm-ts";
import { expect, test } from "vitest";
import { openPickle, sealPickle } from "../../../src/pickle/envelope.js";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { KEY } from "../../support/pairs.mjs";
import { libolmObjects } from "./libolm-objects.mjs";

const { account, session, outbound, inbound } = libolmObjects(1);
const decryption = new Olm.PkDecryption();
decryption.generate_key();

const plaintextOf = (object) => open(object.pickle(KEY), KEY);
const loggingSession = Buffer.concat([plaintextOf(session), Buffer.alloc(4)]).fill(0x80, 0, 1);

// prettier-ignore
test.each([
  ["account", Account, plaintextOf(account), {
    "signing key": 96, "identity key": 64, "one-time keys": 73, "fallback key count": 1, "fallback keys": 69,
    "key id counter": 4,
  }],
  ["session", Session, loggingSession, {
    "received flag": 1, "identity key": 32, "base key": 32, "one-time key": 32, "root key": 32, "sender chain": 104,
    "receiver chains": 72, "skipped keys": 72, "chain counter": 4,
  }],
  ["outbound group session", OutboundGroupSession, plaintextOf(outbound), { ratchet: 132, "signing key": 96 }],
  ["inbound group session", InboundGroupSession, plaintextOf(inbound), {
    "initial ratchet": 132, "latest ratchet": 132, "signing key": 32, "verified flag": 1,
  }],
  ["PkDecryption", PkDecryption, plaintextOf(decryption), { "key pair": 64 }],
])("a cut %s pickle names the field in which it ends", (kind, Class, plaintext, sizes) => {
  const errorFor = (bytes) => errorOf(() => Class.fromPickle(seal(bytes, KEY), KEY));
  let start = 4;
  for (const [field, size] of Object.entries(sizes)) {
    for (const length of [start, start + size - 1]) {
      expect(errorFor(plaintext.subarray(0, length)).message).toContain(`The ${kind} pickle ends inside its ${field},`);
    }
    start += size;
  }
  expect(start).toBe(plaintext.length);
  expect(errorFor(Buffer.concat([plaintext, Buffer.alloc(1)])).code).toBe("PICKLE_EXTRA_DATA");
  expect(errorFor(Buffer.from(plaintext).fill(9, 3, 4)).code).toBe("UNKNOWN_PICKLE_VERSION");
});

test("the warning says what libolm would trim from a session", () => {
  const plaintext = plaintextOf(session);
  const list = (count) => [Buffer.from([0, 0, 0, count]), ...Array(count).fill(plaintext.subarray(241, 309))];
  const full = Session.fromPickle(seal(Buffer.concat([plaintext.subarray(0, 237), ...list(6), ...list(41)]), KEY), KEY);
  const warnings = [];
  full.pickle(KEY, { onWarning: ({ message }) => warnings.push(message) });
  expect(warnings.join()).toMatch(/5 of these 6 receiver chains.*40 of these 41 skipped message keys/);
});

test("no pickle is written that is too long to be read", () => {
  const key = Uint8Array.of(1);
  // 12 MiB of ciphertext make 16 MiB of base64, with no room for the MAC. Padding adds a block to these bytes.
  const error = errorOf(() => sealPickle(new Uint8Array(12 * 2 ** 20 - 16), key));
  expect(error).toMatchObject({ code: "LIMIT_EXCEEDED", message: expect.stringMatching(/^The pickle .* 16777216/) });
  expect(codeOf(() => openPickle("A".repeat(2 ** 24), key))).toBe("CORRUPTED_PICKLE");
});
