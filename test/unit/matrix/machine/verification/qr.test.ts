import { describe, expect, it } from "vitest";
import { decodeQrCode } from "../../../../../src/matrix/formats/verification/qr-code.js";
import { errorOf } from "../../../../support/errors.mjs";
import { expectCancelled } from "./expectations.js";
import { changed, deliver, keyOf, kinds, pair, ready } from "../../../../support/matrix/verification-pair.mjs";

const UNTRUSTED = { trustedMasterKey: undefined };
const shown = (party) => decodeQrCode(party.flow.showQrCode().bytes);
const onlyKey = ({ userId, deviceId, ed25519, masterKey }, name) => ({
  userId,
  deviceId,
  [name]: name === "deviceKey" ? ed25519 : masterKey,
});

/** By mode: the set-up in which `a` shows it, its two keys, and what `a` and `b` then verify. */
const MODES = [
  ["other-user", {}, (a, b) => [a.masterKey, b.masterKey], "masterKey", "masterKey"],
  [
    "master-key-trusted",
    { ownUser: true, bBelieves: UNTRUSTED },
    (a, b) => [a.masterKey, b.ed25519],
    "deviceKey",
    "masterKey",
  ],
  [
    "master-key-untrusted",
    { ownUser: true, aBelieves: UNTRUSTED },
    (a) => [a.ed25519, a.masterKey],
    "masterKey",
    "deviceKey",
  ],
];

describe.each(MODES)("a QR code of mode %s", (mode, options, keysOf, byShower, byScanner) => {
  it("verifies one key on each side, once the showing user confirms", () => {
    const { a, b } = ready(options);
    const code = shown(a);
    const [firstKey, secondKey] = keysOf(a, b);
    expect(code).toMatchObject({ mode, flowId: a.flow.flowId, firstKey, secondKey, secret: { length: 16 } });
    expect([a.flow.confirm(), a.flow.method.stage]).toEqual([[], "shown"]);
    const start = b.flow.scanQrCode(code);
    const secret = Buffer.from(code.secret).toString("base64").replaceAll("=", "");
    expect(start.map(({ content }) => content)).toEqual([
      { from_device: "B", method: "m.reciprocate.v1", secret, transaction_id: code.flowId },
    ]);
    expect([b.flow.confirm(), b.flow.scanQrCode(code), b.flow.method.stage]).toEqual([[], [], "reciprocated"]);
    expect([a.take(b, start), a.flow.method.stage, a.flow.verified]).toEqual([[], "scanned", undefined]);
    const done = a.flow.confirm();
    expect([kinds(done), a.flow.method.stage, a.flow.phase]).toEqual([["done"], "confirmed", "ready"]);
    expect([b.take(a, done), b.flow.verified]).toEqual([[], onlyKey(a, byScanner)]);
    expect([a.take(b, b.flow.finish(true)), a.flow.verified]).toEqual([[], onlyKey(b, byShower)]);
    expect(Buffer.from(code.secret).toString("base64")).toContain(secret);
  });

  it.each(["firstKey", "secondKey"])("is refused with another %s", (name) => {
    const { a, b } = ready(options);
    const reason = name === "firstKey" ? /for them/ : /for us/;
    expectCancelled(b, b.flow.scanQrCode({ ...shown(a), [name]: keyOf("the server's") }), "m.key_mismatch", reason);
  });

  it("is refused from the wrong kind of user", () => {
    const { b } = ready({ ownUser: !options.ownUser });
    expectCancelled(b, b.flow.scanQrCode({ ...shown(ready(options).a), flowId: b.flow.flowId }), "m.user_mismatch");
  });
});

describe("QR verification", () => {
  it.each([
    { aBelieves: UNTRUSTED },
    { aBelieves: { theirMasterKey: undefined } },
    { ownUser: true, aBelieves: { ...UNTRUSTED, theirMasterKey: undefined } },
    { bMethods: ["m.sas.v1", "m.qr_code.show.v1"] },
    { methods: ["m.sas.v1", "m.qr_code.scan.v1"] },
  ])("has no code to show with %j", (options) => {
    const { a } = ready(options);
    const { changes } = a;
    expect([a.flow.showQrCode(), a.flow.method, a.changes]).toEqual([undefined, undefined, changes]);
  });

  it.each([
    [{}, true],
    [{ ownUser: true, aBelieves: UNTRUSTED }, true],
    [{ aBelieves: UNTRUSTED }, false],
    [{ aBelieves: { theirMasterKey: undefined } }, false],
    [{ bMethods: ["m.sas.v1", "m.qr_code.scan.v1"] }, false],
  ])("with %j can scan: %s", (options, canScan) => {
    expect(ready(options).a.flow.canScanQrCode).toBe(canScan);
  });

  it("proves nothing with a code that was only shown", () => {
    const code = ready().a.flow.showQrCode();
    expect([code.confirm(), code.proved, code.expectsDone]).toEqual([[], undefined, false]);
  });

  it("has no code before the request is accepted", () => {
    const { a, b } = pair();
    b.take(a, a.ask(b));
    expect([a.flow.showQrCode(), b.flow.showQrCode(), b.flow.scanQrCode({ flowId: b.flow.flowId })]).toEqual([
      undefined,
      undefined,
      [],
    ]);
  });

  it("shows one code, announces it once, and wipes its secret at the end", () => {
    const { a } = ready();
    const { changes } = a;
    const code = a.flow.showQrCode();
    expect([a.flow.showQrCode() === code, a.flow.method === code, a.changes]).toEqual([true, true, changes + 1]);
    a.flow.cancel();
    expect(decodeQrCode(code.bytes).secret).toEqual(new Uint8Array(16));
  });

  it.each([{}, { ownUser: true, aBelieves: UNTRUSTED }])(
    "never confirms a master key on the server's word: %j",
    (options) => {
      const { a, b } = ready({ ...options, bBelieves: UNTRUSTED });
      expectCancelled(b, b.flow.scanQrCode(shown(a)), "m.key_mismatch", /cannot vouch/);
    },
  );

  it("goes on after the code of another verification was scanned", () => {
    const { a, b } = ready();
    expect(errorOf(() => b.flow.scanQrCode({ ...shown(a), flowId: "other" }))).toMatchObject({ code: "BAD_QR_CODE" });
    expect(kinds(b.flow.scanQrCode(shown(a)))).toEqual(["start"]);
  });

  it.each([
    ["A".repeat(22), "m.key_mismatch"],
    ["", "m.key_mismatch"],
    ["!", "m.invalid_message"],
  ])("refuses the secret %j", (secret, code) => {
    const { a, b } = ready();
    expectCancelled(a, a.take(b, changed(b.flow.scanQrCode(shown(a)), { secret })), code, /secret/);
  });

  it("refuses a scan of a code that we never showed, and a `done` before the scan", () => {
    const first = ready();
    const start = first.b.forge("start", { from_device: "B", method: "m.reciprocate.v1", secret: "" });
    expectCancelled(first.a, first.a.take(first.b, start), "m.unexpected_message", /no QR code/);
    const { a, b } = ready();
    shown(a);
    expectCancelled(a, a.take(b, b.forge("done")), "m.unexpected_message");
  });

  it("keeps a `done` that comes before our user's word, and trusts nothing until then", () => {
    const { a, b } = ready();
    a.take(b, b.flow.scanQrCode(shown(a)), b.forge("done"));
    expect([a.flow.phase, a.flow.finish(true)]).toEqual(["ready", []]);
    expect([kinds(a.flow.confirm()), a.flow.phase, a.flow.finish(true)]).toEqual([["done"], "checked", []]);
  });

  it("refuses messages of SAS after a scan", () => {
    const { a, b } = ready();
    a.take(b, b.flow.scanQrCode(shown(a)));
    expectCancelled(a, a.take(b, b.forge("key", { key: keyOf("any") })), "m.unexpected_message");
  });

  it("gives way to SAS until the code is scanned", () => {
    const { a, b } = ready();
    shown(a);
    shown(b);
    a.take(b, b.flow.startSas());
    deliver(a, b, a.flow.acceptSas());
    expect([a.flow.method.stage, b.flow.method.stage]).toEqual(["comparing", "comparing"]);
  });

  it("ends when a scan crosses a start of SAS", () => {
    const { a, b } = ready();
    const [scan, sas] = [b.flow.scanQrCode(shown(a)), a.flow.startSas()];
    expectCancelled(a, a.take(b, scan), "m.unexpected_message");
    expectCancelled(b, b.take(a, sas), "m.unexpected_message");
  });

  it("ends when a start of an unknown method crosses our scan", () => {
    const { a, b } = ready();
    a.flow.scanQrCode(shown(b));
    expectCancelled(
      a,
      a.take(b, b.forge("start", { from_device: "B", method: "org.example" })),
      "m.unexpected_message",
    );
  });

  it("goes on with the smaller id's scan when both scan at once", () => {
    const { a, b } = ready();
    const [ofA, ofB] = [shown(a), shown(b)];
    const [fromA, fromB] = [a.flow.scanQrCode(ofB), b.flow.scanQrCode(ofA)];
    expect([a.take(b, fromB), b.take(a, fromA), a.flow.method.stage, b.flow.method.stage]).toEqual([
      [],
      [],
      "reciprocated",
      "scanned",
    ]);
    a.take(b, b.flow.confirm());
    b.take(a, a.flow.finish(true));
    expect([a.flow.verified.masterKey, b.flow.verified.masterKey]).toEqual([b.masterKey, a.masterKey]);
  });
});
