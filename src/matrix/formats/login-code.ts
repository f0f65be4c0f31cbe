// The QR code of a login: a prefix, a version, the intent, a Curve25519 key, and texts after 16-bit big-endian lengths.
import { decodePublicKey, KEY_LENGTH } from "../../crypto/public-key.js";
import { tooLarge } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { byteAt, concatBytes, equalBytes, type Bytes } from "../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";

/** In MSC4108, a device that is signed in shows its server's name, and a new one has none to show. */
export type LoginCode = { readonly publicKey: string; readonly isSignedIn: boolean } & (
  | { readonly msc: 4108; readonly rendezvousUrl: string; readonly serverName: string | undefined }
  | { readonly msc: 4388; readonly rendezvousId: string; readonly baseUrl: string }
);

/** Each ends with its version. The intent of a signed-in device is one more than that of a new one. */
const FORMS = {
  4108: { prefix: "MATRIX\x02", newDevice: 3 },
  4388: { prefix: "IO_ELEMENT_MSC4388\x03", newDevice: 0 },
};

const MAX_TEXT_BYTES = 0xffff;

const badCode = (fault: string) => new OlmError("BAD_MESSAGE_FORMAT", `The login code ${fault}`);

/** @throws {OlmError} `INVALID_ARGUMENT` unless it is an absolute URL. */
export function normalizeUrl(url: string): string {
  try {
    return new URL(url).href;
  } catch (cause) {
    throw new OlmError("INVALID_ARGUMENT", "The URL of a login code must be an absolute one", { cause });
  }
}

export function encodeLoginCode(code: LoginCode): Bytes {
  const { prefix, newDevice } = FORMS[code.msc];
  // A base URL is written without the slash that normalising gives an empty path.
  const texts =
    code.msc === 4108
      ? [code.rendezvousUrl, code.serverName]
      : [code.rendezvousId, code.baseUrl.replace(/^([^/]*\/\/[^/]*)\/$/, "$1")];
  const parts = [
    encodeUtf8(prefix),
    Uint8Array.of(newDevice + Number(code.isSignedIn)),
    decodePublicKey(code.publicKey, "The key"),
  ];
  for (const text of texts) {
    if (text === undefined) continue;
    const bytes = encodeUtf8(text);
    if (bytes.length > MAX_TEXT_BYTES) throw tooLarge("A text of a login code", MAX_TEXT_BYTES);
    parts.push(Uint8Array.of(bytes.length >> 8, bytes.length), bytes);
  }
  return concatBytes(parts);
}

/** Ignores what follows the last text, as other clients do. */
export function decodeLoginCode(bytes: Uint8Array): LoginCode {
  let offset = 0;
  const take = (length: number) => {
    if (offset + length > bytes.length) throw badCode("is cut short");
    return bytes.subarray(offset, (offset += length));
  };
  const text = () => {
    const length = take(2);
    const encoded = take(256 * byteAt(length, 0) + byteAt(length, 1));
    const decoded = decodeUtf8(encoded);
    if (!equalBytes(encodeUtf8(decoded), encoded)) throw badCode("holds text that is not UTF-8");
    return decoded;
  };

  const msc = bytes[0] === FORMS[4108].prefix.charCodeAt(0) ? 4108 : 4388;
  const { prefix, newDevice } = FORMS[msc];
  if (decodeUtf8(take(prefix.length)) !== prefix) throw badCode("has an unknown prefix or version");
  const intent = byteAt(take(1), 0) - newDevice;
  if (intent !== 0 && intent !== 1) throw badCode("has an unknown intent");
  const common = { publicKey: encodeBase64(take(KEY_LENGTH)), isSignedIn: intent === 1 };
  if (msc === 4388) return { ...common, msc, rendezvousId: text(), baseUrl: normalizeUrl(text()) };
  return { ...common, msc, rendezvousUrl: normalizeUrl(text()), serverName: common.isSignedIn ? text() : undefined };
}
