import * as codec from "olm-ts/codec";
import { describe, expect, test } from "vitest";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { b64, libolmAccount, libolmGroup, unb64 } from "../../support/pairs.mjs";

const alice = libolmAccount();
const bob = libolmAccount(1);
const session = new Olm.Session();
session.create_outbound(alice.account, bob.identity.curve25519, bob.keys[0]);
for (let i = 0; i < 200; i++) session.encrypt("");
const preKey = unb64(session.encrypt("seventeen bytes..").body);
const normal = codec.decodePreKeyMessage(preKey).message.slice();

const { theirs: group, sessionKey: firstKey } = libolmGroup();
for (let i = 0; i < 300; i++) group.encrypt("");
const sessionKey = unb64(group.session_key());
const megolm = unb64(group.encrypt("hello"));
const inbound = new Olm.InboundGroupSession();
inbound.create(firstKey);
const sessionExport = unb64(inbound.export_session(300));

const formats = [
  ["pre-key message", preKey, codec.decodePreKeyMessage, codec.encodePreKeyMessage],
  ["normal message", normal, codec.decodeNormalMessage, codec.encodeNormalMessage],
  ["Megolm message", megolm, codec.decodeMegolmMessage, codec.encodeMegolmMessage],
  ["session key", sessionKey, codec.decodeSessionKey, codec.encodeSessionKey],
  ["session export", sessionExport, codec.decodeSessionExport, codec.encodeSessionExport],
];

describe.each(formats)("libolm's %s", (_, bytes, decode, encode) => {
  test("encodes back to the same bytes", () => {
    expect(encode(decode(bytes))).toEqual(bytes);
  });

  test("decodes to views, not copies", () => {
    const views = Object.values(decode(bytes)).filter((field) => typeof field !== "number");
    expect(views.length).toBeGreaterThan(1);
    for (const view of views) expect(view.buffer).toBe(bytes.buffer);
  });

  test("cut anywhere, is refused with an offset", () => {
    for (let length = 0; length < bytes.length; length++) {
      expect(errorOf(() => decode(bytes.subarray(0, length))).message).toMatch(/offset \d+/);
    }
  });

  test("with any other version byte, is refused", () => {
    for (const version of [0, 1, 2, 3, 4, 255].filter((other) => other !== bytes[0])) {
      expect(errorOf(() => decode(Uint8Array.of(version, ...bytes.subarray(1)))).message).toContain(`byte ${version}`);
    }
  });

  test("is not encoded from a field of the wrong type or size", () => {
    const fields = decode(bytes);
    delete fields.authenticated;
    delete fields.signed;
    for (const [name, value] of Object.entries(fields)) {
      const isFixed = !["ciphertext", "message", "index"].includes(name);
      for (const bad of ["text", undefined, -1, ...(isFixed ? [value.subarray(1), Uint8Array.of(...value, 0)] : [])]) {
        const error = errorOf(() => encode({ ...fields, [name]: bad }));
        expect(error).toMatchObject({ code: "INVALID_ARGUMENT", message: expect.stringContaining(name) });
      }
    }
    expect(codeOf(() => encode(null))).toBe("INVALID_ARGUMENT");
    expect(codeOf(() => decode(b64(bytes)))).toBe("INVALID_ARGUMENT");
  });
});

test("the fields are those that libolm put in", () => {
  const outer = codec.decodePreKeyMessage(preKey);
  expect([b64(outer.identityKey), b64(outer.oneTimeKey)]).toEqual([alice.identity.curve25519, bob.keys[0]]);
  expect(codec.decodeNormalMessage(normal)).toMatchObject({
    index: 200,
    ciphertext: { length: 32 },
    mac: { length: 8 },
  });

  const utility = new Olm.Utility();
  const message = codec.decodeMegolmMessage(megolm);
  expect(message).toMatchObject({ index: 300, ciphertext: { length: 16 }, mac: { length: 8 } });
  utility.ed25519_verify(group.session_id(), message.signed.slice(), b64(message.signature));

  const key = codec.decodeSessionKey(sessionKey);
  utility.ed25519_verify(group.session_id(), key.signed.slice(), b64(key.signature));
  expect(key).toMatchObject(codec.decodeSessionExport(sessionExport));
  expect([key.index, b64(key.signingKey)]).toEqual([300, group.session_id()]);
});

describe("fields", () => {
  const decode = (...fields) => codec.decodeMegolmMessage(Uint8Array.of(3, ...fields, ...new Uint8Array(72)));
  const BODY = [0x12, 1, 7];

  test.each([
    ["in any order", [...BODY, 0x08, 5]],
    ["repeated, the last winning", [0x08, 9, 0x12, 0, 0x08, 5, ...BODY]],
    ["with a padded varint", [0x08, 0x85, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0, ...BODY]],
    ["among unknown ones", [0x18, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f, 0x08, 5, 0xa2, 0x01, 2, 0x08, 9, ...BODY]],
    ["with an over-long tag taken as unknown", [0x08, 5, 0x88, 0x00, 9, ...BODY]],
  ])("are read %s", (_, fields) => {
    expect(decode(...fields)).toMatchObject({ index: 5, ciphertext: Uint8Array.of(7) });
  });

  test.each([
    [BODY, "message index at offset 4 is missing"],
    [[0x08, 5], "ciphertext at offset 3 is missing"],
    [[], "message index at offset 1 is missing"],
    [[0x08, 0x80, 0x80, 0x80, 0x80, 0x10, ...BODY], "message index at offset 2 is above 2^32 - 1"],
    [[...BODY, 0x08, 0x80], "message index at offset 5 is cut short"],
    [[0x08, ...Array(10).fill(0x80), 0, ...BODY], "message index at offset 2 is longer than 10 bytes"],
    [[0x08, 5, 0x12, 2, 7], "ciphertext at offset 3 claims 2 bytes, but 1 remain"],
    [[0x08, 5, ...BODY, 0x1a, 0xff, 0xff, 0xff, 0xff, 0x0f], "unknown field at offset 6 claims 4294967295 bytes"],
    [[0x08, 5, ...BODY, 0x1d, 0, 0, 0, 0], "unknown field at offset 6 has wire type 5"],
  ])("%j: %s", (fields, message) => {
    const error = errorOf(() => decode(...fields));
    expect(error).toMatchObject({ code: "BAD_MESSAGE_FORMAT", message: expect.stringContaining(message) });
  });

  test.each([31, 33])("a key of %i bytes is refused", (length) => {
    const field = (tag, size) => [tag, size, ...new Uint8Array(size)];
    const message = Uint8Array.of(3, ...field(0x0a, length), 0x10, 0, ...field(0x22, 16), ...new Uint8Array(8));
    expect(errorOf(() => codec.decodeNormalMessage(message)).message).toContain(`key at offset 1 has ${length} bytes`);
    for (const odd of [0x0a, 0x12, 0x1a]) {
      const fields = [0x0a, 0x12, 0x1a, 0x22].flatMap((tag) => field(tag, tag === odd ? length : 32));
      expect(errorOf(() => codec.decodePreKeyMessage(Uint8Array.of(3, ...fields))).message).toContain(
        `${length} bytes`,
      );
    }
  });
});

test("version 2 has version byte 4 and a 32-byte MAC, and is read only when asked for", () => {
  const mac = new Uint8Array(32).fill(9);
  for (const [, bytes, decode, encode] of formats.slice(1, 3)) {
    const encoded = encode({ ...decode(bytes), mac }, { version: 2 });
    expect([encoded[0], encoded.length]).toEqual([4, bytes.length + 24]);
    expect(decode(encoded, { version: 2 }).mac).toEqual(mac);
    expect(codeOf(() => decode(encoded))).toBe("BAD_MESSAGE_VERSION");
    expect(codeOf(() => decode(encoded, { version: 3 }))).toBe("INVALID_ARGUMENT");
  }
});

test("a session key or export with bytes after it is refused", () => {
  expect(codeOf(() => codec.decodeSessionKey(Uint8Array.of(...sessionKey, 0)))).toBe("BAD_SESSION_KEY");
  expect(codeOf(() => codec.decodeSessionExport(Uint8Array.of(...sessionExport, 0)))).toBe("BAD_SESSION_KEY");
});

describe("varints", () => {
  // 150 and 300 are the examples of the Protocol Buffers encoding guide.
  test.each([
    [0, "00"],
    [127, "7f"],
    [128, "8001"],
    [150, "9601"],
    [300, "ac02"],
    [2 ** 14, "808001"],
    [2 ** 31, "8080808008"],
    [2 ** 32 - 1, "ffffffff0f"],
  ])("%i is %s", (value, hex) => {
    expect(Buffer.from(codec.encodeVarint(value)).toString("hex")).toBe(hex);
    expect(codec.decodeVarint(Buffer.from(hex, "hex"))).toEqual({ value, end: hex.length / 2 });
    expect(codec.decodeVarint(Buffer.from(`ff${hex}ff`, "hex"), 1)).toEqual({ value, end: hex.length / 2 + 1 });
  });

  test.each([-1, 1.5, 2 ** 32, NaN, "1", 1n])("%s is not encoded", (value) => {
    expect(codeOf(() => codec.encodeVarint(value))).toBe("INVALID_ARGUMENT");
  });

  test("nothing is read past the end", () => {
    expect(codeOf(() => codec.decodeVarint(Uint8Array.of(1), 1))).toBe("BAD_MESSAGE_FORMAT");
    expect(codeOf(() => codec.decodeVarint(Uint8Array.of(1), -1))).toBe("INVALID_ARGUMENT");
  });
});
