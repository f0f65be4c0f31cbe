// Making a bundle of a room's keys, and telling the invitee's devices of it.
import { roomKeyRecords } from "../../../device/megolm/records.js";
import { sessionIdOfRoomKey, wipeRoomKey } from "../../../device/megolm/room-keys.js";
import { wipe, type Bytes } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import type { Transaction } from "../../../storage/transaction.js";
import { ENCRYPTED_EVENT } from "../../formats/names.js";
import { encryptAttachmentWith, type AttachmentInfo } from "../../formats/attachment.js";
import { byUserAndDevice } from "../../formats/device-keys.js";
import type { JsonObject } from "../../formats/fields.js";
import { BUNDLE_EVENT, bundleTooLarge, MAX_BUNDLE_BYTES, type BundleFile } from "../../formats/key-bundle.js";
import { writeBundledKey, writeUnsharedKey } from "../../formats/key-bundle.js";
import { getUser, getUsers } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { DEVICES_PER_REQUEST } from "../olm/claims.js";
import { encryptForEach } from "../olm/encrypt.js";
import { messageRequest, oweMessage } from "../olm/outbox.js";
import { inBatches } from "../pacing.js";
import type { Request } from "../requests.js";
import { recipientsAmong, type Recipients, type SharingStrategy, type Skipped } from "../rooms/recipients.js";
import { currentSession, noteOffered } from "../rooms/session.js";
import { isDeviceVerified } from "../trust/status.js";
import { downloadedRecords, unsharedRecords } from "./records.js";

export interface Bundle {
  /** To be uploaded. */
  readonly data: Bytes;
  readonly info: AttachmentInfo;
  /** How many keys it holds. */
  readonly keys: number;
}

/**
 * Encrypts the room's keys that their authors marked for sharing, and names the others. Undefined if there are neither.
 * Record names hide the room, so this reads every room key of the store.
 * @throws {OlmError} `LIMIT_EXCEEDED`.
 */
export async function buildBundle({ database }: Machine, roomId: string): Promise<Bundle | undefined> {
  const withheld = new Map<string, JsonObject>();
  for await (const { value } of database.scan(unsharedRecords)) {
    if (value.roomId === roomId) withheld.set(value.sessionId, writeUnsharedKey(value));
  }
  const keys: JsonObject[] = [];
  for await (const { value: key } of database.scan(roomKeyRecords)) {
    if (key.roomId === roomId) {
      const sessionId = sessionIdOfRoomKey(key);
      if (key.sharedHistory) {
        keys.push(writeBundledKey(key));
        withheld.delete(sessionId);
      } else withheld.set(sessionId, writeUnsharedKey({ roomId, sessionId, senderKey: key.senderKey }));
    }
    wipeRoomKey(key);
  }
  if (keys.length + withheld.size === 0) return undefined;
  const plaintext = encodeUtf8(JSON.stringify({ room_keys: keys, withheld: [...withheld.values()] }));
  try {
    if (plaintext.length > MAX_BUNDLE_BYTES) throw bundleTooLarge();
    return { ...(await encryptAttachmentWith(plaintext, database.random)), keys: keys.length };
  } finally {
    wipe(plaintext);
  }
}

export interface Invitee {
  readonly userId: string;
  /** Only `verified` makes a difference. */
  readonly strategy?: SharingStrategy | undefined;
}

/**
 * History goes only to devices that their owner has signed, under any strategy: one that the server adds would
 * otherwise get a room's whole past.
 * @throws {OlmError} `TRUST_REQUIRED` if the user's verification is broken, or our own identity is not verified.
 */
export async function bundleRecipients(
  machine: Machine,
  tx: Transaction,
  { userId, strategy }: Invitee,
): Promise<Recipients> {
  const users = await getUsers(machine, tx, [machine.self.userId, userId]);
  const recipients = recipientsAmong(machine, users, [await getUser(machine, tx, userId)], {
    strategy: "cross-signed",
    shareWith: strategy === "verified" ? isDeviceVerified : undefined,
  });
  const reported = new Set(recipients.skipped.map(({ deviceId }) => deviceId));
  for (const { deviceId } of recipients.withheld) {
    if (!reported.has(deviceId)) recipients.skipped.push({ userId, deviceId, code: "KEY_WITHHELD" });
  }
  return recipients;
}

export interface BundleMessages {
  /** They stay owed until they are confirmed. */
  readonly requests: Request[];
  readonly deviceIds: string[];
  readonly skipped: Skipped[];
}

/**
 * A step: tells those of {@link bundleRecipients} with whom we have an Olm session where the bundle lies.
 * @throws {OlmError} `TRUST_REQUIRED`.
 */
export function shareBundle(
  machine: Machine,
  roomId: string,
  invitee: Invitee,
  file: BundleFile,
): Promise<BundleMessages> {
  const event = { type: BUNDLE_EVENT, content: { room_id: roomId, file: { ...file.info, url: file.url } } };
  return machine.database.transact(async (tx) => {
    const { targets, skipped } = await bundleRecipients(machine, tx, invitee);
    // The bundle may hold the key that we send on, which must then be replaced if the invitee never becomes a member.
    const session = await currentSession(tx, roomId);
    if (session) noteOffered(tx, roomId, session.room, targets);

    const { sent, failed } = await encryptForEach(machine, tx, targets, event);
    for (const { target, code } of failed) skipped.push({ userId: target.userId, deviceId: target.deviceId, code });
    const requests = inBatches(sent, DEVICES_PER_REQUEST).map((batch) => {
      const messages = byUserAndDevice(batch, ({ content }) => content);
      return messageRequest(machine, oweMessage(tx, { type: ENCRYPTED_EVENT, messages }));
    });
    return { requests, deviceIds: sent.map(({ deviceId }) => deviceId), skipped };
  });
}

/** Whether the room's keys have been fetched from the backup, as they should be before the first bundle. */
export async function isRoomDownloaded({ database }: Machine, roomId: string): Promise<boolean> {
  return (await database.transact((tx) => tx.get(tx.key(downloadedRecords, roomId)))) !== undefined;
}

export function markRoomDownloaded({ database }: Machine, roomId: string): Promise<void> {
  return database.transact((tx) => {
    tx.put(tx.key(downloadedRecords, roomId), { roomId });
  });
}
