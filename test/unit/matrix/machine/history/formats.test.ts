import { encryptAttachment } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { readEventsPage } from "../../../../../src/matrix/formats/dehydrated-device.js";
import {
  readBundle,
  readBundledKey,
  readBundleFile,
  readUnsharedKey,
} from "../../../../../src/matrix/formats/key-bundle.js";
import { newKey } from "../support.js";
import { MEGOLM, ROOM } from "../../../../support/matrix/accounts.js";
import { bundledKey } from "./support.js";

const refusal = (code) => expect.objectContaining({ code });
const { info } = await encryptAttachment(new Uint8Array(1));

describe("a bundle's file", () => {
  it.each(["mxc://example.org/a_B-9", "mxc://a-1.example:8448/x", "mxc://[2001:db8::1]:80/x", "mxc://192.0.2.1/x"])(
    "may lie at %s",
    (url) => {
      expect(readBundleFile({ ...info, url })).toEqual({ url, info });
    },
  );

  it.each([
    "https://example.org/x",
    "xmxc://example.org/x",
    "mxc://../x",
    "mxc://example.org/..",
    "mxc://example.org/a/../../logout",
    "mxc://example.org/x?y",
    "mxc://example.org/x\n",
    "mxc://example.org/%2e",
    "mxc://example.org:port/x",
    "mxc://example.org:123456/x",
    "mxc://[../]/x",
    "mxc://example.org/",
    `mxc://example.org/${"x".repeat(512)}`,
    7,
  ])("may not lie at %j", (url) => {
    expect(() => readBundleFile({ ...info, url })).toThrow(refusal("BAD_ATTACHMENT"));
  });

  it("keeps nothing that decrypting does not need", () => {
    const padded = { ...info, junk: "x", key: { ...info.key, junk: "x" }, hashes: { ...info.hashes, md5: "x" } };
    expect(readBundleFile({ ...padded, url: "mxc://a/b" }).info).toEqual(info);
  });

  it.each([
    [{ v: "v1" }, "UNSUPPORTED_ALGORITHM"],
    [{ iv: "AAAA" }, "BAD_ATTACHMENT"],
    [{ key: { ...info.key, k: "AAAA" } }, "BAD_ATTACHMENT"],
    [{ hashes: {} }, "BAD_ATTACHMENT"],
  ])("is refused with %j", (change, code) => {
    expect(() => readBundleFile({ ...info, url: "mxc://a/b", ...change })).toThrow(refusal(code));
  });
});

describe("a bundle", () => {
  it("may lack either list", () => {
    expect(readBundle('{"withheld":[1]}')).toEqual({ keys: [], withheld: [1] });
    expect(readBundle('{"room_keys":[2]}')).toEqual({ keys: [2], withheld: [] });
  });

  it.each(["", "[]", "null", '{"room_keys":{}}', '{"withheld":null}'])("is not %j", (text) => {
    expect(() => readBundle(text)).toThrow(refusal("BAD_ATTACHMENT"));
  });

  it.each([",", "[", "{"])("is not even parsed if it has too many of %s", (character) => {
    expect(() => readBundle(character.repeat(2_500_000))).toThrow(refusal("BAD_ATTACHMENT"));
    expect(() => readBundle(character.repeat(2_500_001))).toThrow(refusal("LIMIT_EXCEEDED"));
  });

  it("holds at most 250,000 entries", () => {
    const of = (count) => JSON.stringify({ room_keys: Array(count - 9).fill(0), withheld: Array(9).fill(0) });
    expect(readBundle(of(250_000)).withheld).toHaveLength(9);
    expect(() => readBundle(of(250_001))).toThrow(refusal("LIMIT_EXCEEDED"));
  });
});

describe("a bundle's key", () => {
  const { entry, content } = bundledKey();

  it("is forwarded and may be shared, and keeps only the claim to an Ed25519 key", () => {
    const { ed25519 } = entry.sender_claimed_keys;
    const key = readBundledKey(ROOM, { ...entry, sender_claimed_keys: { ed25519, other: newKey() } });
    expect(key).toMatchObject({ roomId: ROOM, senderKey: entry.sender_key, origin: "forwarded", sharedHistory: true });
    expect(key.keysClaimed).toEqual({ ed25519 });
    expect(readBundledKey(ROOM, { ...entry, sender_claimed_keys: {} }).keysClaimed).toEqual({});
  });

  it.each([
    ["algorithm", "m.megolm.v2.aes-sha2", "UNSUPPORTED_ALGORITHM"],
    ["room_id", "!other:test", "ROOM_MISMATCH"],
    ["session_id", newKey(), "SESSION_ID_MISMATCH"],
    ["session_key", content.session_key, "BAD_ATTACHMENT"],
    ["sender_key", "AAAA", "BAD_ATTACHMENT"],
    ["sender_claimed_keys", { ed25519: "AAAA" }, "BAD_ATTACHMENT"],
  ])("is refused for its %s", (name, value, code) => {
    expect(() => readBundledKey(ROOM, { ...entry, [name]: value })).toThrow(refusal(code));
  });
});

describe("a key that a bundle leaves out", () => {
  const notice = { algorithm: MEGOLM, room_id: ROOM, session_id: newKey(), sender_key: newKey() };

  it.each(["m.history_not_shared", "io.element.msc4268.history_not_shared", "m.unauthorised"])("has %s", (code) => {
    const expected = { roomId: ROOM, sessionId: notice.session_id, senderKey: notice.sender_key };
    expect(readUnsharedKey(ROOM, { ...notice, code })).toEqual(expected);
  });

  it("cannot speak for the key's author, or another room", () => {
    expect(() => readUnsharedKey(ROOM, { ...notice, code: "m.blacklisted" })).toThrow(refusal("BAD_ATTACHMENT"));
    expect(() => readUnsharedKey("!b:test", { ...notice, code: "m.unauthorised" })).toThrow(refusal("ROOM_MISMATCH"));
  });
});

describe("a page of a dehydrated device's events", () => {
  it.each([
    [{ events: [1], next_batch: "d1" }, "d1"],
    [{ events: [1] }, undefined],
    [{ events: [1], next_batch: null }, undefined],
    [{ events: [], next_batch: "d1" }, undefined],
  ])("%j is followed by %s", (page, next) => {
    expect(readEventsPage(page)).toEqual({ events: page.events, next });
  });

  it.each([{}, { events: {} }, { events: [1], next_batch: 7 }])("is not %j", (page) => {
    expect(() => readEventsPage(page)).toThrow(refusal("BAD_RESPONSE"));
  });
});
