/**
 * {@link OlmDevice} keeps one device's keys and sessions in a {@link Store}. It picks the session for each message,
 * merges copies of room keys and detects replays. It speaks version 1 of both protocols, as Matrix does, and its
 * methods are named after those of matrix-js-sdk's `OlmDevice`. docs/guides/ratchets.md#let-olmdevice-keep-the-state
 * has an example, and lists the checks that are left to you.
 * @module
 */
export { getCryptoEngines, type CryptoEngine, type CryptoEngines } from "../crypto/async/engines-in-use.js";
export type { GeneratedKeys, PublicKeys } from "../device/olm/account.js";
export type { DecryptedGroupMessage } from "../device/megolm/decrypt.js";
export type { ExportedRoomKey, ExportOptions, ImportOptions } from "../device/megolm/key-transfer.js";
export type { ImportResult } from "../device/megolm/key-importer.js";
export { MemoryStore } from "../storage/adapters/memory.js";
export { OlmDevice, type OlmDeviceOptions } from "../device/olm-device.js";
export type { ReceivedMessage } from "../device/olm/receive.js";
export type { SessionInfo } from "../device/olm/sessions.js";
export type { GroupSessionOptions, OutboundGroupSessionKey } from "../device/megolm/outbound.js";
export type { EventIdentity } from "../device/megolm/replays.js";
export type { DeliveredRoomKey, ForwardedRoomKey, ReceiveOptions } from "../device/room-key-delivery.js";
export type { RoomKeyOrigin, RoomKeyOutcome } from "../device/megolm/room-key.js";
export type { Commit, CommitResult, Page, Store, StoredRecord } from "../storage/store.js";
export { PendingMessages } from "../device/pending-messages.js";
export type { DropReason, MissingKey, PendingMessage, PendingMessagesOptions } from "../device/pending-messages.js";
