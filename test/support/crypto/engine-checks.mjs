// What every engine must do, with no test runner, so that Bun and Deno can be held to it too.
import assert from "node:assert/strict";
import { createCipheriv, createHash, hkdfSync } from "node:crypto";

const hex = (text) => new Uint8Array(Buffer.from(text, "hex"));
const ascii = (text) => new Uint8Array(Buffer.from(text));
const filled = (length, byte) => new Uint8Array(length).fill(byte);
const counting = (from, length) => Uint8Array.from({ length }, (_, i) => from + i);

let draws = 0;
/** Seeded bytes, as a view at an odd offset into a larger buffer. */
function bytes(length) {
  const block = (i) => createHash("sha512").update(`${draws} ${i}`).digest();
  draws++;
  const blocks = Array.from({ length: (length >> 6) + 2 }, (_, i) => block(i));
  return new Uint8Array(Buffer.concat(blocks)).subarray(3, 3 + length);
}

function expand(seed) {
  const expandedKey = new Uint8Array(createHash("sha512").update(seed).digest());
  expandedKey[0] &= 248;
  expandedKey[31] = (expandedKey[31] & 63) | 64;
  return expandedKey;
}

export const checkStandards = {
  async "FIPS 180-4 (SHA-2)"(engine) {
    assert.deepEqual(
      engine.sha256(ascii("abc")),
      hex("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
    );
    assert.deepEqual(
      engine.sha512([ascii("a"), ascii(""), ascii("bc")]),
      hex(
        "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a" +
          "2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f",
      ),
    );
  },
  async "RFC 4231 (HMAC), cases 1 and 6"(engine) {
    assert.deepEqual(
      engine.hmacSha256(filled(20, 0x0b), ascii("Hi There")),
      hex("b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"),
    );
    assert.deepEqual(
      engine.hmacSha256(filled(131, 0xaa), ascii("Test Using Larger Than Block-Size Key - Hash Key First")),
      hex("60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54"),
    );
  },
  async "RFC 5869 (HKDF), cases 1 and 3"(engine) {
    assert.deepEqual(
      engine.hkdfSha256(filled(22, 0x0b), counting(0, 13), counting(0xf0, 10), 42),
      hex("3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf34007208d5b887185865"),
    );
    assert.deepEqual(
      engine.hkdfSha256(filled(22, 0x0b), undefined, filled(0), 42),
      hex("8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d9d201395faa4b61a96c8"),
    );
  },
  async "NIST SP 800-38A (AES-256-CBC), F.2.5"(engine) {
    const key = hex("603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4");
    const plaintext = hex("6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51");
    const ciphertext = await engine.aesCbcEncrypt(key, counting(0, 16), plaintext);
    assert.deepEqual(ciphertext.slice(0, -16), hex("f58c4c04d6e5f1ba779eabfb5f7bfbd69cfc4e967edb808d679f777bc6702c7d"));
    assert.deepEqual(await engine.aesCbcDecrypt(key, counting(0, 16), ciphertext), plaintext);
  },
  async "RFC 7748 (X25519), section 6.1"(engine) {
    const privateKey = hex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a");
    const publicKey = await engine.x25519PublicKey(privateKey);
    assert.deepEqual(publicKey, hex("8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"));
    assert.deepEqual(
      await engine.x25519(
        { privateKey, publicKey },
        hex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f"),
      ),
      hex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742"),
    );
  },
  async "RFC 8032 (Ed25519), test 2, with and without the seed"(engine) {
    const secret = hex("4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb");
    for (const seed of [secret, undefined]) {
      const key = { expandedKey: expand(secret), seed };
      const publicKey = await engine.ed25519PublicKey(key);
      assert.deepEqual(publicKey, hex("3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c"));
      assert.deepEqual(
        await engine.ed25519Sign({ ...key, publicKey }, hex("72")),
        hex(
          "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da" +
            "085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
        ),
      );
    }
  },
};

/** Undefined for a refusal, which only these two may give. */
async function resultOf(engine, method, parameters) {
  try {
    return await engine[method](...parameters);
  } catch (error) {
    if (method === "x25519" || (method === "aesCbcDecrypt" && error.code === "BAD_MESSAGE_PADDING")) return undefined;
    throw error;
  }
}

/** Calls each engine twice, wiping the first result. Asserts equal plain results and untouched arguments. */
async function agree(engines, method, ...parameters) {
  const [before, results] = [structuredClone(parameters), []];
  for (const engine of engines) {
    (await resultOf(engine, method, parameters))?.fill(0);
    results.push(await resultOf(engine, method, parameters));
  }
  const [first, second] = results;
  assert.deepEqual(second, first);
  assert.deepEqual(parameters, before);
  if (first) assert.equal(Object.getPrototypeOf(first), Uint8Array.prototype);
  return first;
}

const lengths = [0, 1, 15, 16, 17, 31, 32, 33, 55, 56, 63, 64, 65, 111, 112, 127, 128, 129, 300, 511, 512, 5000];
const P = (1n << 255n) - 19n;
const coordinate = (value) => hex(value.toString(16).padStart(64, "0")).reverse();

export const checkEngines = {
  async "hashes and HMAC, at the edges of their blocks"(...engines) {
    for (const length of lengths) {
      await agree(engines, "sha256", bytes(length));
      await agree(engines, "sha512", [bytes(32), bytes(length)]);
      for (const keyLength of [0, 32, 64, 65]) await agree(engines, "hmacSha256", bytes(keyLength), bytes(length));
    }
  },
  async "HKDF, with an empty secret, a long label and the longest output too"(...engines) {
    for (const length of [...lengths, 8160]) {
      for (const salt of [undefined, bytes(0), bytes(32), bytes(100)]) {
        const [secret, info] = [bytes(length % 200), bytes(length % 1000)];
        const found = await agree(engines, "hkdfSha256", secret, salt, info, length);
        if (secret.length === 0 || length === 0) assert.equal(found.length, length);
        else assert.deepEqual(found, new Uint8Array(hkdfSync("sha256", secret, salt ?? "", info, length)));
      }
    }
  },
  async "AES-CBC, and on refusing partial blocks"(...engines) {
    for (const length of lengths) {
      const [key, iv, plaintext] = [bytes(32), bytes(16), bytes(length)];
      const ciphertext = await agree(engines, "aesCbcEncrypt", key, iv, plaintext);
      assert.deepEqual(await agree(engines, "aesCbcDecrypt", key, iv, ciphertext), plaintext);
      for (const end of [0, 1, -1]) {
        assert.equal(await agree(engines, "aesCbcDecrypt", key, iv, ciphertext.subarray(0, end)), undefined);
      }
    }
  },
  async "every padding, right and wrong"(...engines) {
    const [key, iv] = [bytes(32), bytes(16)];
    const decrypt = async (padded) => {
      const ciphertext = createCipheriv("aes-256-cbc", key, iv).setAutoPadding(false).update(padded);
      return agree(engines, "aesCbcDecrypt", key, iv, new Uint8Array(ciphertext));
    };
    for (let last = 0; last < 256; last++) {
      const valid = last >= 1 && last <= 16;
      assert.deepEqual(await decrypt(filled(32, last)), valid ? filled(32 - last, last) : undefined);
      if (valid && last > 1) assert.equal(await decrypt(filled(32, last).fill(0, 32 - last, 33 - last)), undefined);
    }
  },
  async "X25519 with unclamped private keys and any 32 bytes for the peer's"(...engines) {
    const peers = [P + 2n, (1n << 255n) - 1n, (1n << 255n) + 9n, 2n].map(coordinate);
    for (const privateKey of [filled(32, 0), filled(32, 255), bytes(32), bytes(32), bytes(32)]) {
      const publicKey = await agree(engines, "x25519PublicKey", privateKey);
      for (const theirs of [...peers, bytes(32)])
        assert.ok(await agree(engines, "x25519", { privateKey, publicKey }, theirs));
      // As read from a pickle: never seen before, and with a public key that nothing has checked.
      assert.ok(await agree(engines, "x25519", { privateKey: privateKey.slice(), publicKey: bytes(32) }, bytes(32)));
    }
  },
  async "a private key that has been wiped since its last use"(...engines) {
    const [privateKey, seed, theirs] = [bytes(32), bytes(32), bytes(32)];
    const ours = { privateKey, publicKey: await agree(engines, "x25519PublicKey", privateKey) };
    const signingKey = { seed, expandedKey: expand(seed) };
    signingKey.publicKey = await agree(engines, "ed25519PublicKey", signingKey);
    for (const secret of [privateKey, seed, signingKey.expandedKey]) secret.fill(0);
    await agree(engines, "x25519", ours, theirs);
    await agree(engines, "ed25519Sign", signingKey, theirs);
  },
  async "refusing every X25519 point of low order"(...engines) {
    const order8 = [
      0x00b8495f16056286fdb1329ceb8d09da6ac49ff1fae35616aeb8413b7c7aebe0n,
      0x57119fd0dd4e22d8868e1c58c45c44045bef839c55b1d0b1248c50a3bc959c5fn,
    ];
    const privateKey = bytes(32);
    const ours = { privateKey, publicKey: await agree(engines, "x25519PublicKey", privateKey) };
    for (const u of [0n, 1n, P - 1n, P, P + 1n, ...order8]) {
      for (const top of [0n, 1n << 255n])
        assert.equal(await agree(engines, "x25519", ours, coordinate(u | top)), undefined);
    }
  },
  async "Ed25519 keys and signatures"(...engines) {
    for (const length of lengths) {
      const seed = bytes(32);
      const secret = { seed, expandedKey: expand(seed) };
      const publicKey = await agree(engines, "ed25519PublicKey", secret);
      await agree(engines, "ed25519Sign", { ...secret, publicKey }, bytes(length));
      await agree(engines, "ed25519Sign", { ...secret, publicKey, seed: seed.slice() }, bytes(length));
    }
  },
};
