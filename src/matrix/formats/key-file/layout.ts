// version (1) | salt (16) | IV (16) | rounds (4) | AES-CTR of a JSON array | HMAC of all before it (32), in armour.
import { platformRandom } from "../../../crypto/random.js";
import { concatBytes, decodeUint32, encodeUint32 } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { randomIv } from "../symmetric.js";

const VERSION = 1;
const SALT_LENGTH = 16;
const IV_AT = 17;
const ROUNDS_AT = 33;
export const HEADER_LENGTH = 37;

/** How much of a file is held, and worked on, at a time. */
export const SEGMENT_LENGTH = 1 << 16;

export interface Header {
  readonly salt: Uint8Array;
  readonly iv: Uint8Array;
  readonly rounds: number;
}

export const newHeader = (rounds: number): Header => ({ salt: platformRandom(SALT_LENGTH), iv: randomIv(), rounds });

export const writeHeader = ({ salt, iv, rounds }: Header): Uint8Array =>
  concatBytes([Uint8Array.of(VERSION), salt, iv, encodeUint32(rounds)]);

export function readHeader(bytes: Uint8Array): Header {
  if (bytes[0] !== VERSION) throw badFile(`is of version ${String(bytes[0])}; only version ${VERSION} is known`);
  const rounds = decodeUint32(bytes, ROUNDS_AT);
  if (rounds === 0) throw badFile("asks for 0 rounds of PBKDF2");
  return { salt: bytes.slice(1, IV_AT), iv: bytes.slice(IV_AT, ROUNDS_AT), rounds };
}

export const badFile = (fault: string): OlmError => new OlmError("BAD_KEY_FILE", `The key file ${fault}`);

export const tooShort = (): OlmError => badFile("is too short: it may be cut off");

export const badPassphrase = (): OlmError =>
  new OlmError("BAD_PASSPHRASE", "The passphrase is wrong, or the key file is damaged");
