/**
 * Olm and Megolm themselves: {@link Account}, {@link Session}, {@link OutboundGroupSession} and
 * {@link InboundGroupSession}. They are synchronous and store nothing. docs/guides/ratchets.md shows them at work.
 * Every entry point throws {@link OlmError}, whose codes are listed under {@link OlmErrorCode}.
 *
 * - Objects come from static factories, not from `new`. A call that throws leaves its object and its arguments as they
 *   were.
 * - Keys, ids, signatures and ciphertexts are base64 strings. They are written unpadded, and read padded or not.
 * - Secrets are in private fields, so `console.log`, `JSON.stringify` and `structuredClone` show none. To store an
 *   object or send it to a worker, call `pickle`.
 * - Byte results are `Uint8Array<ArrayBuffer>`, which `Blob`, `fetch` and `crypto.subtle` take as they are.
 * - Objects can be kept in Vue's `ref`, `reactive` and `readonly`. Vue does not track what happens inside them.
 * @module
 */
export { verifySignature } from "../crypto/ed25519.js";
export type { Options } from "../crypto/random.js";
export { Ecies } from "../ecies/ecies.js";
export type { Data, Plaintext } from "../encoding/data.js";
export { OlmError, type OlmErrorCode } from "../errors.js";
export { InboundGroupSession } from "../megolm/inbound-group-session.js";
export { OutboundGroupSession } from "../megolm/outbound-group-session.js";
export { Account } from "../olm/account.js";
export { dehydrateAccount, rehydrateAccount, type DehydratedDeviceData } from "../olm/dehydration.js";
export type { OlmMessage } from "../olm/message.js";
export { Session } from "../olm/session.js";
export type { PickleFormat, Warned } from "../pickle/format.js";
export type { PkMessage } from "../pk/cipher.js";
export { PkDecryption } from "../pk/pk-decryption.js";
export { PkEncryption } from "../pk/pk-encryption.js";
export { PkSigning } from "../pk/pk-signing.js";
export { Sas } from "../sas/sas.js";
export type { Versioned } from "../state/version.js";
