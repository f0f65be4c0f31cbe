export { fromBase64, toBase64 } from "../codec/base64.js";
export { decodeMegolmMessage, encodeMegolmMessage } from "../codec/megolm.js";
export type { DecodedMegolmMessage, MegolmMessage } from "../codec/megolm.js";
export { decodeNormalMessage, decodePreKeyMessage, encodeNormalMessage, encodePreKeyMessage } from "../codec/olm.js";
export type { DecodedNormalMessage, NormalMessage, PreKeyMessage } from "../codec/olm.js";
export { decodeSessionExport, decodeSessionKey, encodeSessionExport, encodeSessionKey } from "../codec/session-key.js";
export type { DecodedSessionKey, SessionExport, SessionKey } from "../codec/session-key.js";
export { encryptedLength, maxPlaintextLength, type MessageKind, type SizeOptions } from "../codec/sizes.js";
export { decodeVarint, encodeVarint } from "../codec/varint.js";
