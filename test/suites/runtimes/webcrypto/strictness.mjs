// Input on which the browsers' WebCrypto differs, made from the specifications' formulas. Our verdict must not.
import assert from "node:assert/strict";
import { hkdfSync, randomBytes } from "node:crypto";
import { beforeEach, describe, test } from "node:test";
import { FpIsSquare } from "@noble/curves/abstract/modular.js";
import { ed25519, x25519 } from "@noble/curves/ed25519.js";
import { BAD_BODIES, envelope, hmac } from "../../../support/core/envelope.mjs";
import { addOrder, field, join, NOT_A_POINT, toBase64, uint32 } from "../../../support/core/forge.mjs";
import { craft, P, Point, referenceVerify, SMALL_ORDER, toBytes } from "../../../support/crypto/ed25519-reference.mjs";
import { signedText } from "../../../support/homeserver/common.mjs";
import { NO_CALLS } from "./engines.mjs";
import { ROOM } from "./people.mjs";

const TEXT = "sixteen letters.";
const goodBody = (keys) => keys.encrypt(Buffer.from(TEXT));
const gives = (result) => ({ result, nobleCalls: NO_CALLS });
const refuses = (code) => ({ code, nobleCalls: NO_CALLS });

const TOP_BIT = 1n << 255n;
const eitherTopBit = (coordinates) => coordinates.flatMap((u) => [u, u | TOP_BIT]).map(toBytes);
/** A point's u is (1 + y) / (1 - y), and the identity has none. P - 1 is on the twist; P and P + 1 are 0 and 1 again. */
const LOW_ORDER_KEYS = eitherTopBit([
  ...new Set(
    SMALL_ORDER.filter(({ y }) => y !== 1n).map(({ y }) => Point.Fp.div(Point.Fp.add(1n, y), Point.Fp.sub(1n, y))),
  ),
  ...[P - 1n, P, P + 1n],
]);
/** RFC 7748 has these accepted: the base point, a point of the twist, the base point plus P, and the largest u. */
const UNUSUAL_KEYS = eitherTopBit([9n, 2n, P + 9n, TOP_BIT - 1n]);

/** The first message of an Olm session with `to`, as the arguments of `receiveMessage`. It is made with `to`'s secrets. */
function preKeyMessage(to, bodyOf, baseKey = x25519.keygen().publicKey) {
  const [identityKey, ratchetKey] = [x25519.keygen().publicKey, x25519.keygen().publicKey];
  const secret = join(
    x25519.getSharedSecret(to.fallback.secretKey, identityKey),
    x25519.getSharedSecret(to.identity.secretKey, baseKey),
    x25519.getSharedSecret(to.fallback.secretKey, baseKey),
  );
  const chainKey = Buffer.from(hkdfSync("sha256", secret, Buffer.alloc(0), "OLM_ROOT", 64)).subarray(32);
  const keys = envelope(hmac(chainKey, [1]), "OLM_KEYS");
  const message = keys.withMac(join([3], field(0x0a, ratchetKey), field(0x10, 0), field(0x22, bodyOf(keys))));
  const publicKeys = [field(0x0a, to.fallback.publicKey), field(0x12, baseKey), field(0x1a, identityKey)];
  return [toBase64(identityKey), { type: 0, body: toBase64(join([3], ...publicKeys, field(0x22, message))) }];
}

function megolmSession() {
  const [ratchet, { secretKey, publicKey }] = [randomBytes(128), ed25519.keygen()];
  const signed = (bytes) => toBase64(join(bytes, ed25519.sign(bytes, secretKey)));
  const keys = envelope(ratchet, "MEGOLM_KEYS");
  return {
    id: toBase64(publicKey),
    key: signed(join([2], uint32(0), ratchet, publicKey)),
    message: (bodyOf) => signed(keys.withMac(join([3], field(0x08, 0), field(0x12, bodyOf(keys))))),
  };
}

/** Points of the curve with y = 3 and with a small x. WebKitGTK's verifier crashes on such a key. */
function shortPoints() {
  const { Fp } = Point;
  for (let x = 1n; ; x++) {
    const ySquared = Fp.div(1n + x * x, Fp.sub(1n, Fp.mul(Point.CURVE().d, x * x)));
    if (FpIsSquare(Fp, ySquared)) return [Point.fromBytes(toBytes(3n)), Point.fromAffine({ x, y: Fp.sqrt(ySquared) })];
  }
}

/** Pairs of an Ed25519 key and a function that signs, on which verifiers are known to disagree. */
function disputedSigners() {
  const [a, r] = [0x1234567n, 0x7654321n];
  const [A, R] = [Point.BASE.multiply(a), Point.BASE.multiply(r)];
  const signer = (a, key, r, point) => [key, (message) => craft(a, key, r, point.toBytes(), message).signature];
  const [key, sign] = signer(a, A.toBytes(), r, R);
  return [
    [key, sign],
    [key, (message) => addOrder(sign(message))],
    signer(0n, toBytes(P + 1n), r, R),
    signer(0n, NOT_A_POINT, r, R),
    ...shortPoints().flatMap((point) => [signer(0n, point.toBytes(), r, R), signer(a, key, r, point)]),
    ...SMALL_ORDER.flatMap((T) => [
      signer(0n, T.toBytes(), r, R),
      signer(a, key, 0n, T),
      signer(a, key, r, R.add(T)),
      // Whether the equation holds turns on the hash modulo 8, and so on whether a verifier reduces the hash first.
      ...SMALL_ORDER.map((U) => signer(a, A.add(T).toBytes(), r, R.add(U))),
    ]),
  ];
}

export function testStrictness(page) {
  const call = (...parameters) => page().call("/webcrypto.js", ...parameters);
  const onDevice = (...parameters) => call("onDevice", ...parameters);

  describe("OlmDevice", () => {
    let device;
    beforeEach(async () => {
      const { identityKey, fallbackKey, draws } = await call("newDevice");
      const pairs = draws.map((draw) => x25519.keygen(Uint8Array.from(draw)));
      const pairOf = (key) => pairs.find(({ publicKey }) => toBase64(publicKey) === key);
      device = { identityKey, identity: pairOf(identityKey), fallback: pairOf(fallbackKey) };
    });

    for (const [fault, badBody] of BAD_BODIES) {
      test(`refuses an Olm message with ${fault}`, async () => {
        const receive = (bodyOf) => onDevice("receiveMessage", ...preKeyMessage(device, bodyOf));
        assert.deepEqual(await receive(badBody), refuses("BAD_MESSAGE_PADDING"));
        assert.deepEqual(await receive(goodBody), gives(TEXT));
      });

      test(`refuses a Megolm message with ${fault}`, async () => {
        const { id, key, message } = megolmSession();
        await onDevice("addInboundGroupSession", ROOM, device.identityKey, id, key, {}, { origin: "direct" });
        const decrypt = (bodyOf) => onDevice("decryptGroupMessage", ROOM, id, message(bodyOf), null);
        assert.deepEqual(await decrypt(badBody), refuses("BAD_MESSAGE_PADDING"));
        assert.deepEqual(await decrypt(goodBody), gives(TEXT));
      });
    }

    test("refuses every spelling of a low-order Curve25519 key", async () => {
      const honest = toBase64(x25519.keygen().publicKey);
      for (const key of LOW_ORDER_KEYS.map(toBase64)) {
        assert.deepEqual(await onDevice("createOutboundSession", key, honest), refuses("INVALID_KEY"), key);
        assert.deepEqual(await onDevice("createOutboundSession", honest, key), refuses("INVALID_KEY"), key);
      }
    });

    test("takes a Curve25519 key that is not canonical, or is on the twist, as RFC 7748 says", async () => {
      for (const key of UNUSUAL_KEYS) {
        const message = preKeyMessage(device, goodBody, key);
        assert.deepEqual(await onDevice("receiveMessage", ...message), gives(TEXT), toBase64(key));
      }
    });
  });

  test("MatrixCrypto accepts just the device keys whose signature is valid by the strict rules", async () => {
    const [listed, valid] = [{}, []];
    for (const [index, [key, sign]] of disputedSigners().entries()) {
      const userId = `@user${index}:example.org`;
      const keys = { "curve25519:D": toBase64(toBytes(BigInt(9 + index))), "ed25519:D": toBase64(key) };
      const device = { user_id: userId, device_id: "D", algorithms: ["m.olm.v1.curve25519-aes-sha2"], keys };
      const message = Buffer.from(signedText(device));
      const signature = sign(message);
      listed[userId] = { D: { ...device, signatures: { [userId]: { "ed25519:D": toBase64(signature) } } } };
      if (referenceVerify(key, message, signature)) valid.push(userId);
    }
    assert.ok(valid.length > 0);
    assert.deepEqual((await call("acceptedUsers", listed)).sort(), valid.sort());
  });
}
