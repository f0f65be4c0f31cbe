// Builds input that libolm would never write, from the specifications' formulas. libolm is the judge of it.
import { createCipheriv, createHash, createHmac, hkdfSync } from "node:crypto";
import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, numberToBytesLE } from "@noble/curves/utils.js";

export const bytesOf = (base64) => Buffer.from(base64, "base64");
export const toBase64 = (bytes) => Buffer.from(bytes).toString("base64").replace(/=+$/, "");
export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const hmac = (key, data) => createHmac("sha256", key).update(Buffer.from(data)).digest();
export const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
export const edit = (base64, change) => toBase64(change(bytesOf(base64)));

/** With the low bit of one byte inverted. A negative offset counts from the end. */
export const flip = (base64, offset) => edit(base64, (bytes) => bytes.with(offset, bytes.at(offset) ^ 1));

const varint = (value) => (value < 128 ? [value] : [128 | (value % 128), ...varint(Math.floor(value / 128))]);
export const field = (tag, value) =>
  typeof value === "number" ? join([tag], varint(value)) : join([tag], varint(value.length), value);

export const pkcs7 = (bytes) => join(bytes, Buffer.alloc(16 - (bytes.length % 16), 16 - (bytes.length % 16)));

/** The cipher and MAC that `secret` gives. `encrypt` adds no padding. */
export function envelope(secret, info) {
  const keys = Buffer.from(hkdfSync("sha256", secret, Buffer.alloc(0), info, 80));
  return {
    encrypt: (blocks) => createCipheriv("aes-256-cbc", keys.subarray(0, 32), keys.subarray(64)).update(blocks),
    withMac: (bytes) => join(bytes, hmac(keys.subarray(32, 64), bytes).subarray(0, 8)),
  };
}

/** Last blocks that break PKCS #7. libolm reads the final byte alone, so it accepts all but the last. */
export const BAD_PADDING = {
  "padding-of-zero": join("fifteen letters", [0]),
  "padding-bytes-differ": join("hello, world", [1, 2, 3, 4]),
  "padding-longer-than-a-block": join("fifteen letters", Buffer.alloc(17, 17)),
};
export const PADDING_PAST_START = join("fifteen letters", [200]);

/** Curve25519 points of order 1, 2, 4 and 8, with which every key agrees on zero. */
export const LOW_ORDER_KEYS = {
  zero: Buffer.alloc(32),
  one: join([1], Buffer.alloc(31)),
  "order-8": Buffer.from("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800", "hex"),
};

const { Point } = ed25519;
const L = Point.Fn.ORDER;
const hashToScalar = (...parts) =>
  bytesToNumberLE(
    createHash("sha512")
      .update(join(...parts))
      .digest(),
  ) % L;

/** RFC 8032 signing from an expanded key, where the nonce and the point R may be chosen. */
export function sign({ publicKey, expandedKey }, message, { nonce, offset = Point.ZERO } = {}) {
  const r = nonce ?? hashToScalar(expandedKey.subarray(32), message);
  const R = Point.BASE.multiplyUnsafe(r).add(offset).toBytes();
  const a = bytesToNumberLE(expandedKey.subarray(0, 32));
  return join(R, numberToBytesLE((r + hashToScalar(R, publicKey, message) * a) % L, 32));
}

/** The same signature with the group order added to S. */
export const addOrder = (signature) =>
  join(signature.subarray(0, 32), numberToBytesLE(bytesToNumberLE(signature.subarray(32)) + L, 32));

/** An R off by this passes the equation with the cofactor, and not the one without. */
export const ORDER_2 = Point.fromBytes(join([0xec], Buffer.alloc(30, 0xff), [0x7f]));

export const IDENTITY = Buffer.from(Point.ZERO.toBytes());
/** The identity again, with the field's prime added to y. */
export const NON_CANONICAL_IDENTITY = join([0xee], Buffer.alloc(30, 0xff), [0x7f]);
/** R = B and S = 1 satisfy the equation for any message if the key is the identity. */
export const UNIVERSAL_SIGNATURE = join(Point.BASE.toBytes(), numberToBytesLE(1n, 32));
/** y = 2 has no x on the curve. */
export const NOT_A_POINT = join([2], Buffer.alloc(31));
