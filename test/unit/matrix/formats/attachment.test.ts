import { createCipheriv, createHash } from "node:crypto";
import { Readable } from "node:stream";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { decryptAttachment, decryptAttachmentStream, encryptAttachment, encryptAttachmentStream } from "olm-ts/matrix";
import { afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";

const fileOf = (length) => new Uint8Array(createHash("shake128", { outputLength: length }).update("seed").digest());
const same = (a, b) => expect(Buffer.compare(a, b)).toBe(0);
const rustDecrypt = (data, info) => sdk.Attachment.decrypt(new sdk.EncryptedAttachment(data, JSON.stringify(info)));
function rustEncrypt(file) {
  const { encryptedData, mediaEncryptionInfo } = sdk.Attachment.encrypt(file);
  return { data: encryptedData, info: JSON.parse(mediaEncryptionInfo) };
}
/** Chunks of 0, 1, 2, ... bytes, so that they start at every offset in a block. */
function* ragged(bytes) {
  for (let start = 0, length = 0; start < bytes.length; start += length++) yield bytes.subarray(start, start + length);
}

beforeAll(() => sdk.initAsync());
afterEach(() => vi.unstubAllGlobals());

describe.each(["WebCrypto", "noble"])("attachments on %s, with matrix-sdk-crypto-wasm", (engine) => {
  const useEngine = () => {
    const platform = crypto;
    if (engine === "noble") vi.stubGlobal("crypto", { getRandomValues: (bytes) => platform.getRandomValues(bytes) });
  };

  it.each([0, 1, 16, 17, 2 ** 20 + 5])("exchanges %i bytes in both directions", async (length) => {
    const file = fileOf(length);
    const theirs = rustEncrypt(file);
    useEngine();
    const ours = await encryptAttachment(file);
    same(rustDecrypt(ours.data, ours.info), file);
    same(await decryptAttachment(theirs.data, theirs.info), file);
  });

  it.each([
    ["a generator", ragged],
    ["a Node stream", (bytes) => Readable.from(ragged(bytes))],
    ["a web stream", (bytes) => ReadableStream.from(ragged(bytes))],
  ])("streams from %s", async (_, stream) => {
    const file = fileOf(1000);
    const theirs = rustEncrypt(file);
    useEngine();
    const [encrypted, decrypted] = [[], []];
    const info = await encryptAttachmentStream(stream(file), (chunk) => encrypted.push(chunk));
    await decryptAttachmentStream(stream(theirs.data), theirs.info, (chunk) => decrypted.push(chunk));
    same(rustDecrypt(Buffer.concat(encrypted), info), file);
    same(Buffer.concat(decrypted), file);
  });
});

describe("attachments", () => {
  it("carries the counter as OpenSSL does", async () => {
    const [file, key, iv] = [fileOf(600), fileOf(32), Buffer.alloc(16, 255).fill(240, 15).fill(1, 0, 3)];
    const data = createCipheriv("aes-256-ctr", key, iv).update(file);
    const info = {
      v: "v2",
      key: { kty: "oct", alg: "A256CTR", k: Buffer.from(key).toString("base64url") },
      iv: iv.toString("base64"),
      hashes: { sha256: createHash("sha256").update(data).digest("base64") },
    };
    const chunks = [];
    await decryptAttachmentStream(ragged(data), info, (chunk) => chunks.push(chunk));
    same(Buffer.concat(chunks), file);
  });

  it("reads no further than the sink has taken, and cancels the source if the sink fails", async () => {
    let [read, cancelled] = [0, false];
    const pull = (controller) => controller.enqueue(Uint8Array.of(read++));
    const source = new ReadableStream({ pull, cancel: () => void (cancelled = true) }, { highWaterMark: 0 });
    let written = 0;
    const write = async () => {
      await new Promise(setImmediate);
      expect(read).toBe(++written);
      if (written === 3) throw new Error("disk full");
    };
    await expect(encryptAttachmentStream(source, write)).rejects.toThrow("disk full");
    expect(cancelled).toBe(true);
  });

  it("refuses data that was altered, cut or extended", async () => {
    const { data, info } = rustEncrypt(fileOf(100));
    for (const bad of [
      data.map((byte, i) => (i === 50 ? byte ^ 1 : byte)),
      data.slice(0, 99),
      Uint8Array.of(...data, 0),
    ]) {
      expect(await rejectionCode(decryptAttachment(bad, info))).toBe("BAD_ATTACHMENT");
    }
  });

  it("refuses a faulty description before it writes anything", async () => {
    const { data, info } = rustEncrypt(fileOf(100));
    const write = vi.fn();
    const codeWith = (change) => rejectionCode(decryptAttachmentStream([data], { ...info, ...change }, write));
    expect(await codeWith({ v: "v3" })).toBe("UNSUPPORTED_ALGORITHM");
    expect(await codeWith({ key: { ...info.key, alg: "A128CTR" } })).toBe("UNSUPPORTED_ALGORITHM");
    for (const change of [
      { hashes: {} },
      { iv: "AAAA" },
      { iv: "!" },
      { key: { ...info.key, k: "AAAA" } },
      { key: null },
    ]) {
      expect(await codeWith(change)).toBe("BAD_ATTACHMENT");
    }
    expect(write).not.toHaveBeenCalled();
  });

  it("refuses arguments of the wrong kind", async () => {
    for (const source of ["text", ["text"], fileOf(3), {}, null]) {
      expect(await rejectionCode(encryptAttachmentStream(source, () => {}))).toBe("INVALID_ARGUMENT");
    }
    expect(await rejectionCode(encryptAttachmentStream([]))).toBe("INVALID_ARGUMENT");
    expect(await rejectionCode(encryptAttachment("text"))).toBe("INVALID_ARGUMENT");
  });
});
