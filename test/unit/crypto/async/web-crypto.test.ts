// The asynchronous APIs on WebCrypto: Node's own, and Node's made to fail as browsers and polyfills do.
import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { ed25519, ED25519_TORSION_SUBGROUP } from "@noble/curves/ed25519.js";
import { getCryptoEngines } from "olm-ts/device";
import { afterEach, describe, expect, it, vi } from "vitest";
import { aesCtr } from "../../../../src/crypto/async/aes-ctr.js";
import { TimeSlice } from "../../../../src/crypto/async/time-slice.js";
import { verifySignatureAsync } from "../../../../src/crypto/async/verify.js";
import { engine as node } from "../../../../src/crypto/engines/node.js";
import { engine as portable } from "../../../../src/crypto/engines/portable.js";
import { runSync } from "../../../../src/crypto/procedure.js";
import { ed25519KeyPair } from "../../../../src/crypto/ed25519.js";
import { asyncEngine, cryptoWith, OPERATIONS } from "../../../support/crypto/async-engine.mjs";
import { checkEngines, checkStandards } from "../../../support/crypto/engine-checks.mjs";
import { b64 } from "../../../support/pairs.mjs";

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

const refuse = (name) => Promise.reject(new DOMException("Refused", name));
const spoilt = async (output) => Uint8Array.from(new Uint8Array(await output), (byte) => byte ^ 1).buffer;
const integerOf = (bytes) => BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`);
const bytesOf = (integer) => Buffer.from(integer.toString(16).padStart(64, "0"), "hex").reverse();

async function rawDecrypt({ iv }, key, data) {
  const cipher = createDecipheriv("aes-256-cbc", key.raw, iv).setAutoPadding(false);
  return new Uint8Array(Buffer.concat([cipher.update(data), cipher.final()]));
}
const keepingRaw = async (real, format, data, ...rest) => {
  const raw = format === "raw" && data.slice();
  return Object.assign(await real(format, data, ...rest), { raw });
};

/** RFC 8032's signature with a nonce of the signer's choosing, and `torsion` added to its R. */
function signWithNonce(seed, message, r, torsion = ed25519.Point.ZERO) {
  const { scalar, pointBytes } = ed25519.utils.getExtendedPublicKey(seed);
  const R = ed25519.Point.BASE.multiply(r).add(torsion).toBytes();
  const S = ed25519.Point.Fn.create(r + integerOf(node.sha512([R, pointBytes, message])) * scalar);
  return new Uint8Array([...R, ...bytesOf(S)]);
}

const everything = { x25519: "webcrypto", ed25519: "webcrypto", aesCbc: "webcrypto", aesCtr: "webcrypto" };
const without = (...names) => ({ ...everything, ...Object.fromEntries(names.map((name) => [name, "noble"])) });

const platforms = {
  "a whole WebCrypto": [{}, everything],
  "no WebCrypto": [undefined, without(...Object.keys(everything))],
  "no curves": [
    { importKey: (real, ...given) => (given[2].name.endsWith("25519") ? refuse("NotSupportedError") : real(...given)) },
    without("x25519", "ed25519"),
  ],
  "a wrong X25519": [{ deriveBits: (real, ...given) => spoilt(real(...given)) }, without("x25519")],
  "a wrong Ed25519": [{ sign: (real, ...given) => spoilt(real(...given)) }, without("ed25519")],
  "a wrong AES": [{ encrypt: (real, ...given) => spoilt(real(...given)) }, without("aesCbc", "aesCtr")],
  "a wrong AES decryption": [{ decrypt: (real, ...given) => spoilt(real(...given)) }, without("aesCbc")],
  "an X25519 that gives zeros for a low-order point": [
    { deriveBits: (real, ...given) => real(...given).catch(() => new ArrayBuffer(32)) },
    everything,
  ],
  "an AES that reads only the last byte of the padding": [
    {
      importKey: keepingRaw,
      async decrypt(_real, ...given) {
        const padded = await rawDecrypt(...given);
        return padded.slice(0, Math.max(0, padded.length - padded.at(-1))).buffer;
      },
    },
    everything,
  ],
  "an AES that takes a zero for padding, as WebKit's does": [
    {
      importKey: keepingRaw,
      async decrypt(real, ...given) {
        const padded = await rawDecrypt(...given);
        return padded.at(-1) === 0 ? padded.buffer : real(...given);
      },
    },
    everything,
  ],
};

describe.each(Object.entries(platforms))("with %s", (_name, [changes, engines]) => {
  const install = () => vi.stubGlobal("crypto", cryptoWith(changes));

  it("says which engines are in use", async () => {
    install();
    expect(await getCryptoEngines()).toEqual(engines);
  });

  it("gives the standards' results, and the bytes and refusals of node:crypto", async () => {
    install();
    for (const check of Object.values(checkStandards)) await check(asyncEngine);
    for (const [name, check] of Object.entries(checkEngines))
      if (!/^(hashes|HKDF)/.test(name)) await check(node, asyncEngine);
    const [key, counter, data] = [randomBytes(32), Buffer.alloc(16, 255), randomBytes(100)];
    expect(b64(await aesCtr(key, counter, data))).toBe(b64(createCipheriv("aes-256-ctr", key, counter).update(data)));
  });
});

/** The operations that fell to noble. */
async function nobleCallsIn(work) {
  const spies = OPERATIONS.map((name) => vi.spyOn(portable, name));
  await work();
  return OPERATIONS.filter((_, i) => spies[i].mock.calls.length > 0);
}

const filled = (length, byte) => new Uint8Array(length).fill(byte);
const keyOf = (seed) => runSync(ed25519KeyPair(seed));

describe("noble is kept away from a secret", () => {
  it("when a peer spells its key in a way that the platform refuses", async () => {
    const P = 2n ** 255n - 19n;
    const importKey = (real, ...given) =>
      given[0] === "raw" && given[2].name === "X25519" && integerOf(given[1]) >= P
        ? refuse("DataError")
        : real(...given);
    vi.stubGlobal("crypto", cryptoWith({ importKey }));
    const ours = { privateKey: filled(32, 7), publicKey: filled(32, 0) };
    const calls = await nobleCallsIn(async () => {
      for (const u of [P + 2n, P + 18n, 2n ** 255n + 9n, 2n ** 256n - 1n]) {
        const theirs = new Uint8Array(bytesOf(u));
        expect(await asyncEngine.x25519(ours, theirs)).toEqual(node.x25519(ours, theirs));
      }
    });
    expect(calls).toEqual([]);
  });

  it("when a ciphertext is spoilt, whatever the platform throws, and an empty one never reaches it", async () => {
    const decrypt = vi.fn((real, ...given) => real(...given).catch(() => Promise.reject(new Error("Bad decrypt"))));
    vi.stubGlobal("crypto", cryptoWith({ decrypt }));
    const calls = await nobleCallsIn(async () => {
      for (const length of [0, 15, 16]) {
        await expect(asyncEngine.aesCbcDecrypt(filled(32, 1), filled(16, 2), filled(length, 3))).rejects.toThrow();
      }
    });
    expect(calls).toEqual([]);
    expect(decrypt.mock.calls.map(([, , , data]) => data.length)).toEqual([64, 32]);
  });

  it("when the platform refuses a key that begins with a zero byte, as WebKit does", async () => {
    const importKey = (real, ...given) =>
      given[0] === "pkcs8" && given[1][16] === 0 ? refuse("DataError") : real(...given);
    vi.stubGlobal("crypto", cryptoWith({ importKey }));
    const secret = filled(32, 9).fill(0, 0, 1);
    const key = keyOf(secret);
    const calls = await nobleCallsIn(async () => {
      expect(await asyncEngine.x25519PublicKey(secret)).toEqual(node.x25519PublicKey(secret));
      expect(await asyncEngine.ed25519Sign(key, filled(3, 1))).toEqual(node.ed25519Sign(key, filled(3, 1)));
    });
    expect(calls).toEqual([]);
    expect(await asyncEngine.ed25519PublicKey(key)).toEqual(key.publicKey);
  });

  it("after one import of it has failed", async () => {
    let failures = 0;
    const importKey = (real, ...given) =>
      given[0] === "pkcs8" && failures-- > 0 ? refuse("OperationError") : real(...given);
    vi.stubGlobal("crypto", cryptoWith({ importKey }));
    await getCryptoEngines();
    const secret = filled(32, 9);
    failures = 1;
    expect(await asyncEngine.x25519PublicKey(secret)).toEqual(node.x25519PublicKey(secret));
    expect(await nobleCallsIn(() => asyncEngine.x25519PublicKey(secret))).toEqual([]);
  });

  it("when the platform randomises its signatures, as Apple's do", async () => {
    const sign = async (_real, _algorithm, key, message) => {
      const { d } = await crypto.subtle.exportKey("jwk", key);
      return signWithNonce(Buffer.from(d, "base64url"), message, 5n).buffer;
    };
    vi.stubGlobal("crypto", cryptoWith({ sign }));
    const [key, message] = [keyOf(filled(32, 4)), filled(3, 1)];
    const calls = await nobleCallsIn(async () => {
      expect(node.ed25519Verify(key.publicKey, message, await asyncEngine.ed25519Sign(key, message))).toBe(true);
    });
    expect(calls).toEqual([]);
  });
});

it("makes the same calls for good and bad padding, since a server can spoil a backup entry and time the restore", async () => {
  let calls = [];
  const noting = (name) => [name, (real, ...given) => real(...given).then((result) => (calls.push(name), result))];
  vi.stubGlobal("crypto", cryptoWith(Object.fromEntries(["importKey", "encrypt", "decrypt"].map(noting))));
  await getCryptoEngines();
  const [key, iv] = [filled(32, 1), filled(16, 2)];
  const good = node.aesCbcEncrypt(key, iv, filled(20, 3));
  const outcomes = [];
  for (const ciphertext of [good, good.with(15, good[15] ^ 1)]) {
    calls = [];
    outcomes.push([
      await asyncEngine.aesCbcDecrypt(key, iv, ciphertext).then(
        ({ length }) => length,
        () => "refused",
      ),
      calls,
    ]);
  }
  expect(outcomes).toEqual([20, "refused"].map((result) => [result, ["importKey", "encrypt", "decrypt"]]));
});

describe("noble answers", () => {
  it("for a key with no seed, or whose public half is not its seed's", async () => {
    const [key, other] = [keyOf(filled(32, 1)), keyOf(filled(32, 2))];
    for (const odd of [
      { ...key, seed: undefined },
      { ...key, publicKey: other.publicKey },
    ]) {
      expect(await asyncEngine.ed25519Sign(odd, filled(1, 7))).toEqual(node.ed25519Sign(odd, filled(1, 7)));
    }
  });

  it.each([
    ["throws as it does for bad padding", (output) => output.then(() => refuse("OperationError"))],
    ["gives too few bytes", async (output) => (await output).slice(1)],
  ])("when a platform that passed its test later %s", async (_name, fault) => {
    let isBroken = false;
    const failing = (real, ...given) => (isBroken ? fault(real(...given)) : real(...given));
    vi.stubGlobal("crypto", cryptoWith({ encrypt: failing, decrypt: failing, deriveBits: failing, sign: failing }));
    expect(await getCryptoEngines()).toEqual(everything);
    isBroken = true;
    for (const check of Object.values(checkStandards)) await check(asyncEngine);
    expect(await aesCtr(filled(32, 1), filled(16, 2), filled(5, 3))).toEqual(
      node.aesCtr(filled(32, 1), filled(16, 2), filled(5, 3)),
    );
  });
});

describe("a signature is checked as strictly", () => {
  const [seed, text] = [filled(32, 6), "message"];
  const [message, { publicKey }] = [new TextEncoder().encode(text), keyOf(seed)];
  const good = signWithNonce(seed, message, 3n);
  const identity = ed25519.Point.ZERO.toBytes();
  const forged = {
    "an altered one": [publicKey, good.map((byte, i) => (i === 40 ? byte ^ 1 : byte))],
    "S + L": [publicKey, [...good.slice(0, 32), ...bytesOf(integerOf(good.slice(32)) + ed25519.Point.Fn.ORDER)]],
    "a small-order key": [identity, [...ed25519.Point.BASE.toBytes(), ...bytesOf(1n)]],
    "an R with a torsion part": [
      publicKey,
      signWithNonce(seed, message, 3n, ed25519.Point.fromHex(ED25519_TORSION_SUBGROUP[1])),
    ],
  };
  const check = (key, signature) =>
    verifySignatureAsync(b64(key), text, b64(new Uint8Array(signature)), new TimeSlice());

  it("when an acceptance is remembered, which is for those very bytes and for the last 256 alone", async () => {
    const verify = vi.fn((real, ...given) => real(...given));
    vi.stubGlobal("crypto", cryptoWith({ verify }));
    const key = keyOf(filled(32, 8));
    const signed = (text) => [b64(key.publicKey), text, b64(node.ed25519Sign(key, new TextEncoder().encode(text)))];
    const callsFor = async (parts) => (
      verify.mockClear(),
      await verifySignatureAsync(...parts),
      verify.mock.calls.length
    );
    await verifySignatureAsync(...signed("first"));
    expect(await callsFor(signed("first"))).toBe(0);
    for (const forged of [signed("first").with(1, "other"), signed("first").with(0, b64(publicKey))]) {
      await expect(verifySignatureAsync(...forged)).rejects.toMatchObject({ code: "BAD_SIGNATURE" });
    }
    for (let i = 0; i < 256; i++) await verifySignatureAsync(...signed(`${i}`));
    expect([await callsFor(signed("0")), await callsFor(signed("first"))]).toEqual([0, 1]);
  });

  it.each([
    ["Node's", {}],
    ["none", undefined],
    ["one that accepts everything", { verify: () => true }],
    [
      "one that uses the cofactor",
      {
        importKey: keepingRaw,
        verify: (_real, _algorithm, key, signature, data) => ed25519.verify(signature, data, key.raw),
      },
    ],
    [
      "one that fails on all but its test",
      { verify: (real, ...given) => (given[3].length === 1 ? real(...given) : refuse("UnknownError")) },
    ],
  ])("whatever the platform's verifier: %s", async (_name, changes) => {
    vi.stubGlobal("crypto", cryptoWith(changes));
    await check(publicKey, good);
    for (const [name, parts] of Object.entries(forged)) {
      await expect(check(...parts), name).rejects.toMatchObject({ code: "BAD_SIGNATURE" });
    }
  });
});
