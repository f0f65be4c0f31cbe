/**
 * The wire formats of [Olm](https://spec.matrix.org/latest/olm-megolm/olm/) and
 * [Megolm](https://spec.matrix.org/latest/olm-megolm/megolm/#data-exchange-formats), with no key and no cryptography:
 * nothing here checks a MAC or a signature. Decoders check every bound, and return views into their input. As in
 * libolm, a message's fields may come in any order, the last of repeated ones counts, and unknown ones are skipped.
 * @module
 */
export { fromBase64, toBase64 } from "../codec/base64.js";
export { decodeMegolmMessage, encodeMegolmMessage } from "../codec/megolm.js";
export type { DecodedMegolmMessage, MegolmMessage } from "../codec/megolm.js";
export { decodeNormalMessage, decodePreKeyMessage, encodeNormalMessage, encodePreKeyMessage } from "../codec/olm.js";
export type { DecodedNormalMessage, NormalMessage, PreKeyMessage } from "../codec/olm.js";
export { decodeSessionExport, decodeSessionKey, encodeSessionExport, encodeSessionKey } from "../codec/session-key.js";
export type { DecodedSessionKey, SessionExport, SessionKey } from "../codec/session-key.js";
export { encryptedLength, maxPlaintextLength, type MessageKind, type SizeOptions } from "../codec/sizes.js";
export { decodeVarint, encodeVarint } from "../codec/varint.js";
