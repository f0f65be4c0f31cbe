import { createCipheriv, createHmac, pbkdf2Sync } from "node:crypto";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { OutboundGroupSession, InboundGroupSession, Account } from "olm-ts";
import { decryptKeyFile, encryptKeyFile } from "olm-ts/matrix";
import { afterEach, describe, expect, it, vi } from "vitest";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";

await sdk.initAsync();
const PASSPHRASE = "pässphrase 🔑";
const session = InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey());
const { curve25519, ed25519 } = Account.create().identityKeys;
const key = {
  algorithm: "m.megolm.v1.aes-sha2",
  room_id: "!room:test",
  sender_key: curve25519,
  session_id: session.id,
  session_key: session.exportAt(),
  sender_claimed_keys: { ed25519 },
  forwarding_curve25519_key_chain: [],
};
const file = sdk.OlmMachine.encryptExportedRoomKeys(JSON.stringify([key]), PASSPHRASE, 10);
const [begin, ...rest] = file.trim().split("\n");
const end = rest.pop();
const base64 = rest.join("");
const bytes = Buffer.from(base64, "base64");
const armoured = (body) => `${begin}\n${body.toString("base64")}\n${end}\n`;
const wrapped = (text, width) => text.replace(new RegExp(`.{${width}}`, "g"), "$&\n");
const utf16 = Buffer.from(`\ufeff${file.replaceAll("\n", "\r\n")}`, "utf16le");

afterEach(() => vi.unstubAllGlobals());

describe("key export files", () => {
  it.each([
    ["as written", file],
    ["as bytes", Buffer.from(file)],
    ["with CRLF", armoured(bytes).replaceAll("\n", "\r\n")],
    ["with CR", armoured(bytes).replaceAll("\n", "\r")],
    ["with a byte-order mark", Buffer.from(`\ufeff${file}`)],
    ["in UTF-16LE", utf16],
    ["in UTF-16BE", Buffer.from(utf16).swap16()],
    ["in UTF-16 read as UTF-8", utf16.toString()],
    ["wrapped at 61", `${begin}\n${wrapped(base64, 61)}\n${end}`],
    ["wrapped through its markers", wrapped(file, 20)],
    ["on one line", file.replaceAll("\n", " ")],
    ["indented, with blank lines", file.replaceAll("\n", " \n\n\t\u00a0")],
    ["inside a note", `My keys – keep safe:\n\n${file}\n-- \nAlice`],
  ])("reads matrix-sdk-crypto-wasm's file %s", async (_, saved) => {
    expect(await decryptKeyFile(saved, PASSPHRASE)).toMatchObject([key]);
  });

  it("reads matrix-nio's file, whose passphrase is Latin-1 and whose base64 is unpadded", async () => {
    const body =
      "AcRVS9MzyK9KgmFkcssr+BSbVH1XAcEMNEZeSL1eJ+V4AAAACis0svo1CBtcATaoNAQQbHX83Vo46ZDJpQnyFIoYKQ6iSUWebagmeZFTl2EVdNWn9Q";
    expect(await decryptKeyFile(`${begin}\n${body}\n${end}`, "pässphrase")).toEqual([{ from: "nio" }]);
    expect(await rejectionCode(decryptKeyFile(`${begin}\n${body}\n${end}`, "pössphrase"))).toBe("BAD_PASSPHRASE");
  });

  it("reads it without WebCrypto", async () => {
    vi.stubGlobal("crypto", undefined);
    expect(await decryptKeyFile(file, PASSPHRASE)).toMatchObject([key]);
  });

  it("writes 500,000 rounds unless told otherwise, and an IV with bit 63 clear", async () => {
    const platform = crypto;
    vi.stubGlobal("crypto", { subtle: platform.subtle, getRandomValues: (array) => array.fill(255) });
    const written = await encryptKeyFile([], PASSPHRASE);
    const body = Buffer.from(written.split("\n").slice(1, -2).join(""), "base64");
    expect(body.readUInt32BE(33)).toBe(500_000);
    expect(body.subarray(17, 33).toString("hex")).toBe("ffffffffffffffff7fffffffffffffff");
  });

  const patched = (change) => {
    const copy = Buffer.from(bytes);
    change(copy);
    return armoured(copy);
  };
  function holding(text) {
    const derived = pbkdf2Sync(PASSPHRASE, bytes.subarray(1, 17), 10, 64, "sha512");
    const cipher = createCipheriv("aes-256-ctr", derived.subarray(0, 32), bytes.subarray(17, 33));
    const covered = Buffer.concat([bytes.subarray(0, 37), cipher.update(text)]);
    return armoured(Buffer.concat([covered, createHmac("sha256", derived.subarray(32)).update(covered).digest()]));
  }

  it.each([
    ["BAD_KEY_FILE", /not a key export/, "[]"],
    ["BAD_KEY_FILE", /is empty/, "\r\n"],
    ["BAD_KEY_FILE", /no "-----END/, file.slice(0, 200)],
    ["BAD_KEY_FILE", /too short/, armoured(bytes.subarray(0, 68))],
    ["BAD_KEY_FILE", /more than one/, file + file],
    ["BAD_KEY_FILE", /not base64/, `${begin}\n> ${base64}\n${end}`],
    ["BAD_KEY_FILE", /version 2/, patched((body) => (body[0] = 2))],
    ["BAD_KEY_FILE", /0 rounds/, patched((body) => body.writeUInt32BE(0, 33))],
    ["BAD_KEY_FILE", /^What the key file holds is not JSON$/, holding("[secret words]")],
    ["BAD_KEY_FILE", /no list/, holding("{}")],
    ["LIMIT_EXCEEDED", /rounds/, patched((body) => body.writeUInt32BE(2 ** 32 - 1, 33))],
    ["BAD_PASSPHRASE", /damaged/, patched((body) => (body[50] ^= 1))],
    ["INVALID_ARGUMENT", /string or Uint8Array/, null],
  ])("says %s, %s", async (code, message, saved) => {
    expect(await rejection(decryptKeyFile(saved, PASSPHRASE))).toMatchObject({
      code,
      message: expect.stringMatching(message),
    });
  });

  it("refuses a wrong passphrase, and weak or faulty settings", async () => {
    expect(await rejectionCode(decryptKeyFile(file, "passphrase"))).toBe("BAD_PASSPHRASE");
    for (const args of [
      [[], ""],
      [[], "a", { rounds: 99_999 }],
      [[], "a", { rounds: 1e8 }],
      [key, "a"],
      [[1], "a"],
    ]) {
      expect(await rejectionCode(encryptKeyFile(...args))).toBe("INVALID_ARGUMENT");
    }
    expect(await rejectionCode(encryptKeyFile([{ index: 1n }], "a"))).toBe("BAD_JSON");
  });
});
