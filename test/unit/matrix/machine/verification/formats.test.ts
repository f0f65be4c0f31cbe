import { describe, expect, it } from "vitest";
import { emojiAt } from "../../../../../src/matrix/formats/verification/emoji.js";
import { readVerificationEvent, roomRequestContent } from "../../../../../src/matrix/formats/verification/events.js";
import { decodeQrCode, encodeQrCode } from "../../../../../src/matrix/formats/verification/qr-code.js";
import { errorOf } from "../../../../support/errors.mjs";

// flows-interop.test.ts compares each row with the Rust SDK's.
it("no two emoji look or sound alike", () => {
  const rows = emojiAt(Array.from({ length: 64 }, (_, index) => index));
  const distinct = (name, pattern) =>
    new Set(rows.map((row) => row[name]).filter((text) => pattern.test(text ?? ""))).size;
  expect([
    rows.length,
    distinct("symbol", /^\p{Extended_Pictographic}\ufe0f?$/u),
    distinct("description", /^[A-Z][a-z]/),
  ]).toEqual([64, 64, 64]);
});

describe("a QR code", () => {
  const run = (first, length) => Buffer.from(Array.from({ length }, (_, i) => first + i));
  const base64 = (bytes) => bytes.toString("base64").replace("=", "");
  const bytesOf = ({ head = "4d415452495802", mode = 0, id = Buffer.from("$ABCD"), secret = run(0x20, 8) }) =>
    new Uint8Array(
      Buffer.concat([
        Buffer.from(head, "hex"),
        Buffer.of(mode, id.length >> 8, id.length),
        id,
        run(0, 32),
        run(0x10, 32),
        secret,
      ]),
    );

  it.each([
    [0, "other-user", "$ABCD"],
    [1, "master-key-trusted", "é".repeat(150)],
    [2, "master-key-untrusted", ""],
  ])("in mode %i has the specification's layout", (number, mode, flowId) => {
    const bytes = bytesOf({ mode: number, id: Buffer.from(flowId) });
    const code = decodeQrCode(bytes);
    const [firstKey, secondKey] = [base64(run(0, 32)), base64(run(0x10, 32))];
    expect(code).toEqual({ mode, flowId, firstKey, secondKey, secret: new Uint8Array(run(0x20, 8)) });
    expect(encodeQrCode(code)).toEqual(bytes);
    bytes.fill(0);
    expect(code.secret[0]).toBe(0x20);
  });

  it("may fill the largest symbol", () => {
    expect(decodeQrCode(bytesOf({ secret: Buffer.alloc(2953 - 79) })).secret).toHaveLength(2874);
  });

  it.each([
    [{ head: "4d415452495902" }, /begin with MATRIX/],
    [{ head: "4d415452495803" }, /version 2/],
    [{ mode: 3 }, /mode/],
    [{ secret: run(0, 7) }, /cut short/],
    [{ secret: Buffer.alloc(2954 - 79) }, /longer than 2953/],
    [{ id: Buffer.of(0xff) }, /UTF-8/],
  ])("is refused with %o", (parts, message) => {
    const error = errorOf(() => decodeQrCode(bytesOf(parts)));
    expect([error.code, error.message]).toEqual(["BAD_QR_CODE", expect.stringMatching(message)]);
  });
});

describe("a verification event", () => {
  const sender = "@bob:test";
  const key = (content) => ({ type: "m.key.verification.key", sender, content });
  const inRoom = { roomId: "!room:test" };
  const relation = { rel_type: "m.reference", event_id: "$1" };

  it("is told apart from other events", () => {
    const request = { sender, event_id: "$1", content: { msgtype: "m.key.verification.request", transaction_id: "t" } };
    expect(readVerificationEvent({ ...request, type: "m.room.message" })).toBeUndefined();
    expect(readVerificationEvent({ ...request, type: "m.key.verification.request" }, inRoom)).toBeUndefined();
    expect(readVerificationEvent({ type: "m.room.message", content: { msgtype: "m.text" } }, inRoom)).toBeUndefined();
    expect(readVerificationEvent({ ...request, type: "m.key.verification.other" })).toBeUndefined();
    expect(readVerificationEvent(null)).toBeUndefined();
  });

  it("takes its flow from the field that fits the way it came", () => {
    const event = key({ transaction_id: "t", "m.relates_to": relation });
    expect(readVerificationEvent(event)).toMatchObject({ kind: "key", sender, flowId: "t", roomId: undefined });
    expect(readVerificationEvent(event, inRoom)).toMatchObject({ flowId: "$1", ...inRoom });
  });

  it("is copied", () => {
    const event = key({ transaction_id: "t", key: "before" });
    const { content } = readVerificationEvent(event);
    event.content.key = "after";
    expect(content.get("key")).toBe("before");
  });

  it("is from the device that encrypted it", () => {
    const read = (content) => readVerificationEvent(key({ transaction_id: "t", ...content }), { deviceId: "B" });
    expect([read({}).deviceId, read({ from_device: "B" }).deviceId, read({ from_device: 1 }).deviceId]).toEqual([
      "B",
      "B",
      "B",
    ]);
    expect(errorOf(() => read({ from_device: "C" }))).toMatchObject({
      code: "SENDER_MISMATCH",
      message: expect.stringMatching(/device/),
    });
  });

  it("has at most 8,192 characters", () => {
    const sized = (length) => key({ transaction_id: "t", p: "x".repeat(length - 29) });
    expect(readVerificationEvent(sized(8192)).flowId).toBe("t");
    expect(errorOf(() => readVerificationEvent(sized(8193))).code).toBe("EVENT_TOO_LARGE");
  });

  it.each([
    [key(null), undefined, "content"],
    [key({}), undefined, "transaction_id"],
    [{ ...key({ transaction_id: "t" }), sender: 1 }, undefined, "sender"],
    [key({ transaction_id: "t" }), inRoom, "m.relates_to.rel_type"],
    [key({ "m.relates_to": { ...relation, rel_type: "m.replace" } }), inRoom, "m.reference"],
    [key({ "m.relates_to": { ...relation, event_id: "" } }), inRoom, "m.relates_to.event_id"],
  ])("is refused if it names no flow: %j", (event, origin, name) => {
    const error = errorOf(() => readVerificationEvent(event, origin));
    expect([error.code, error.message]).toEqual(["BAD_EVENT", expect.stringContaining(name)]);
    expect(error.message).toContain("verification");
  });

  it("that asks in a room has a text for clients that cannot verify", () => {
    expect(roomRequestContent({ userId: sender, deviceId: "B" }, "@alice:test", ["m.sas.v1"])).toEqual({
      msgtype: "m.key.verification.request",
      body: expect.stringContaining(sender),
      from_device: "B",
      methods: ["m.sas.v1"],
      to: "@alice:test",
    });
  });
});
