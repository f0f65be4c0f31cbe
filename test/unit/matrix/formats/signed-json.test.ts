import { PkSigning } from "olm-ts";
import { canonicalJson, signJson, verifyJson } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { codeOf } from "../../../support/errors.mjs";

describe("canonicalJson", () => {
  it.each([
    // From the specification's appendix.
    ["{}", "{}"],
    ['{ "b": "2", "a": "1" }', '{"a":"1","b":"2"}'],
    ['{ "本": 2, "日": 1 }', '{"日":1,"本":2}'],
    ['{ "a": "\\u65E5" }', '{"a":"日"}'],
    ['{ "a": null }', '{"a":null}'],
    // What Python's canonicaljson gives where JavaScript's habits differ.
    ['{ "a": -0, "b": 10000000000 }', '{"a":0,"b":10000000000}'],
    ['{ "9": 1, "10": [true, {"z": 0, "": 0}] }', '{"10":[true,{"":0,"z":0}],"9":1}'],
    ['{ "😀": 1, "\\uff5e": 2, "😀a": 3, "😁": 4 }', '{"～":2,"😀":1,"😀a":3,"😁":4}'],
    [
      '{ "__proto__": {"toJSON": 1}, "a": "\\u001f\\n\\u007f\\/" }',
      '{"__proto__":{"toJSON":1},"a":"\\u001f\\n\u007f/"}',
    ],
  ])("encodes %s", (input, expected) => {
    expect(canonicalJson(JSON.parse(input))).toBe(expected);
  });

  it("refuses what has no canonical form", () => {
    const cycle = {};
    cycle.self = cycle;
    const deep = JSON.parse("[".repeat(101) + "]".repeat(101));
    const values = [1.5, 2 ** 53, NaN, 1n, undefined, [undefined], Array(1), "\ud800", { "a\udc00": 1 }, new Map()];
    for (const value of [...values, cycle, deep]) expect(codeOf(() => canonicalJson(value))).toBe("BAD_JSON");
  });
});

describe("signed JSON", () => {
  const key = PkSigning.fromSeed(Buffer.from("YJDBA9Xnr2sVqXD9Vj7XVUnmFZcZrlw8Md7kMW+3XA1", "base64"));
  const sign = (object) => signJson(object, key, "domain", "ed25519:1");
  const verify = (object) => verifyJson(object, key.publicKey, "domain", "ed25519:1");

  it.each([
    [{}, "K8280/U9SSy9IVtjBuVeLr+HpOB4BQFWbg+UZaADMtTdGYI7Geitb76LTrr5QV/7Xg4ahLwYGYZzuHGZKM5ZAQ"],
    [{ one: 1, two: "Two" }, "KqmLSbO39/Bzb0QIYE82zqLwsA+PDzYIpIRA2sRQ4sL53+sN6/fpNSoqE7BP7vBZhG6kYdD13EIMJpvhJI+6Bw"],
  ])("gives the specification's signature of %j", async (object, signature) => {
    expect(await sign(Object.freeze(object))).toEqual({
      ...object,
      signatures: { domain: { "ed25519:1": signature } },
    });
  });

  it("covers all but `unsigned`, and keeps other signatures", async () => {
    const signed = await sign({
      one: 1,
      unsigned: { age: 1.5 },
      signatures: { domain: { old: "a" }, other: { b: "c" } },
    });
    expect(signed.signatures).toMatchObject({ domain: { old: "a" }, other: { b: "c" } });
    verify({ ...signed, unsigned: "anything" });
    expect(codeOf(() => verify({ ...signed, one: 2 }))).toBe("BAD_SIGNATURE");
    expect(codeOf(() => verify(JSON.parse(`{"__proto__":1,${JSON.stringify(signed).slice(1)}`)))).toBe("BAD_SIGNATURE");
    expect(codeOf(() => verify({ one: 1 }))).toBe("BAD_SIGNATURE");
    expect(codeOf(() => verify([]))).toBe("BAD_JSON");
  });

  it("treats __proto__ as a name like any other", async () => {
    const signed = await signJson({}, key, "__proto__", "__proto__");
    verifyJson(JSON.parse(JSON.stringify(signed)), key.publicKey, "__proto__", "__proto__");
    expect(codeOf(() => verifyJson({ signatures: {} }, key.publicKey, "constructor", "name"))).toBe("BAD_SIGNATURE");
  });
});
