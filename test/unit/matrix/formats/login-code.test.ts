// The layouts of MSC4108 and MSC4388.
import { expect, it } from "vitest";
import { decodeLoginCode, encodeLoginCode } from "../../../../src/matrix/formats/login-code.js";
import { refusalOf } from "../../../support/matrix/rejection.js";

const key = Buffer.alloc(32, 7);
const publicKey = key.toString("base64").slice(0, 43);
const text = (value) => Buffer.concat([Buffer.of(value.length >> 8, value.length), Buffer.from(value, "latin1")]);
const bytesOf = (start, ...texts) => new Uint8Array(Buffer.concat([Buffer.from(start), key, ...texts.map(text)]));
const [URL1, LONG] = ["https://example.org/", `https://example.org/${"x".repeat(300)}/`];
const MSC4388 = "IO_ELEMENT_MSC4388\x03";

it.each([
  [{ msc: 4108, isSignedIn: false, rendezvousUrl: LONG }, bytesOf("MATRIX\x02\x03", LONG)],
  [{ msc: 4108, isSignedIn: true, rendezvousUrl: URL1, serverName: "s" }, bytesOf("MATRIX\x02\x04", URL1, "s")],
  [
    { msc: 4388, isSignedIn: false, rendezvousId: "id", baseUrl: URL1 },
    bytesOf(`${MSC4388}\0`, "id", URL1.slice(0, -1)),
  ],
  [
    { msc: 4388, isSignedIn: true, rendezvousId: "", baseUrl: `${URL1}a//b/` },
    bytesOf(`${MSC4388}\x01`, "", `${URL1}a//b/`),
  ],
])("writes and reads a login code, and refuses it cut short", (facts, bytes) => {
  const code = { ...facts, publicKey };
  expect([encodeLoginCode(code), decodeLoginCode(bytes)]).toEqual([bytes, code]);
  expect(refusalOf(() => decodeLoginCode(bytes.subarray(0, -1)))).toMatch(/^BAD_MESSAGE_FORMAT.*cut short/);
});

it.each([
  [bytesOf("MATRIX\x01\x03", URL1), /^BAD_MESSAGE_FORMAT.*version/],
  [bytesOf("MATRIX\x02\x02", URL1), /^BAD_MESSAGE_FORMAT.*intent/],
  [bytesOf("MATRIX\x02\x05", URL1), /^BAD_MESSAGE_FORMAT.*intent/],
  [bytesOf("MATRIX\x02\x04", URL1, "\xff"), /^BAD_MESSAGE_FORMAT.*UTF-8/],
  [bytesOf("MATRIX\x02\x03", "/relative"), /^INVALID_ARGUMENT.*absolute/],
])("refuses a faulty login code", (bytes, fault) => {
  expect(refusalOf(() => decodeLoginCode(bytes))).toMatch(fault);
});

it("writes only a true key, and texts whose length fits in 16 bits", () => {
  const write = (length, facts) => () =>
    encodeLoginCode({ msc: 4108, isSignedIn: false, publicKey, rendezvousUrl: "x".repeat(length), ...facts });
  expect(write(0xffff)()).toHaveLength(42 + 0xffff);
  expect(refusalOf(write(0x10000))).toMatch(/65535/);
  expect(refusalOf(write(1, { publicKey: "short" }))).toMatch(/The key/);
});
