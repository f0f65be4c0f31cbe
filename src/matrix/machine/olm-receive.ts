// Taking in the to-device events of a sync.
import { sha256 } from "../../crypto/hash.js";
import { receiveMessage } from "../../device/olm/receive.js";
import { sharedHistoryIn } from "../../device/megolm/room-key.js";
import type { Transaction } from "../../storage/transaction.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { wipe } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { readMessage } from "../../olm/message.js";
import { DUMMY_EVENT, ENCRYPTED_EVENT, MEGOLM, ROOM_KEY_EVENT } from "../formats/algorithms.js";
import type { Context } from "./context.js";
import { currentUsers, markOutdated } from "./device-lists.js";
import { field, Fields } from "../formats/fields.js";
import { readOlmEvent, readPayload, type OlmEvent } from "./olm-payload.js";
import { Pacer } from "./pacing.js";
import { ownerRecords, receiptIndexRecord, receiptRecords, type Receipt, type UserRecord } from "./records.js";
import { refusal } from "./refusal.js";
import { addRoomKeyFrom } from "./room-key-sender.js";
import type { Device, SyncResult } from "./types.js";
import { describeDevice, findDevice, getUser, getUsers, updateDevices } from "./users.js";
import { noteWedged } from "./wedged.js";

type Incoming = OlmEvent & { readonly hash: string };

type Outcome =
  | { readonly receipt: Receipt; readonly device: Device | undefined; readonly repeated: boolean }
  | { readonly undecryptable: OlmError };

/**
 * An Olm message decrypts once, but a sync is handed over again after a crash or a failed call. So each event leaves a
 * receipt, in the commit of its Olm step, which stays until a sync comes without that event.
 */
export async function receiveToDevice(context: Context, events: readonly unknown[]): Promise<SyncResult> {
  const items = events.flatMap((event) => {
    const incoming = readIncoming(context, event);
    return incoming ? [{ event, incoming }] : [];
  });
  const valid = items.flatMap(({ incoming }) => (incoming instanceof OlmError ? [] : incoming));
  await learnSenders(context, valid);
  await context.database.transact((tx) => keepReceiptsFor(tx, valid));

  const result: SyncResult = { events: [], roomKeys: [], failures: [] };
  const pacer = new Pacer();
  for (const { event, incoming } of items) {
    try {
      if (incoming instanceof OlmError) throw incoming;
      const outcome = await context.database.transact((tx) => receive(context, tx, incoming));
      if ("undecryptable" in outcome) {
        await noteWedged(context, incoming.sender, incoming.senderKey);
        throw outcome.undecryptable;
      }
      const { receipt, device, repeated } = outcome;
      const { type, content } = receipt;
      if (type === ROOM_KEY_EVENT) {
        const ids = new Fields(content, "STORE_CORRUPTED", "The receipt");
        result.roomKeys.push({ roomId: ids.string("room_id"), sessionId: ids.string("session_id") });
      } else if (device && type !== DUMMY_EVENT) result.events.push({ type, content, device, repeated });
    } catch (error) {
      result.failures.push({ event, error: refusal(error) });
    }
    await pacer.breathe();
  }
  return result;
}

/** Undefined for an event that is none of our business. */
function readIncoming({ self }: Context, event: unknown): Incoming | OlmError | undefined {
  const type = field(event, "type");
  if (type === ROOM_KEY_EVENT) return new OlmError("BAD_EVENT", "A room key came unencrypted, and was ignored");
  if (type !== ENCRYPTED_EVENT) return undefined;
  try {
    const olmEvent = readOlmEvent(event, self);
    const { sender, senderKey, message } = olmEvent;
    const text = JSON.stringify([sender, senderKey, message.type, message.body]);
    return { ...olmEvent, hash: encodeBase64(sha256(encodeUtf8(text))) };
  } catch (error) {
    return refusal(error);
  }
}

/** A new device's first message can come before the server's notice of the device. */
async function learnSenders(context: Context, events: readonly Incoming[]): Promise<void> {
  const senders = events.map(({ sender }) => sender);
  const users = await context.database.transact((tx) => getUsers(tx, senders));
  const strangers = events.filter(({ sender, senderKey }) => {
    const user = users.get(sender);
    return user?.fetched !== undefined && !user.devices.some(({ curve25519 }) => curve25519 === senderKey);
  });
  await markOutdated(context, [...new Set(strangers.map(({ sender }) => sender))]);
  await currentUsers(context, senders);
}

async function keepReceiptsFor(tx: Transaction, events: readonly Incoming[]): Promise<void> {
  const key = tx.key(receiptIndexRecord);
  const before = (await tx.get(key)) ?? [];
  const hashes = new Set(events.map(({ hash }) => hash));
  for (const hash of before) if (!hashes.has(hash)) tx.delete(tx.key(receiptRecords, hash));
  if (before.length + hashes.size > 0) tx.put(key, [...hashes]);
}

/** Throws if the payload fails a check, which also takes back the Olm step. */
async function receive(context: Context, tx: Transaction, incoming: Incoming): Promise<Outcome> {
  const { sender, senderKey } = incoming;
  const key = tx.key(receiptRecords, incoming.hash);
  const [user, earlier] = [await getUser(tx, sender), await tx.get(key)];
  const deviceWith = ({ ed25519 }: Receipt) => {
    const known = findDevice(user, senderKey, ed25519);
    return known && describeDevice(sender, user, known);
  };
  if (earlier) return { receipt: earlier, device: deviceWith(earlier), repeated: true };

  const payload = await decrypt(context, tx, incoming, user);
  if (payload instanceof OlmError) return { undecryptable: payload };
  const device = deviceWith(payload);
  let receipt = payload;
  if (payload.type === ROOM_KEY_EVENT) {
    // Its sender may have logged out since. The key is kept, and events that it opens are reported as unknown.
    receipt = { ...payload, content: await takeRoomKey(tx, incoming, payload) };
  } else if (!device) {
    throw new OlmError("UNKNOWN_DEVICE", "The server lists no device of the sender with the keys of this event");
  } else if (payload.type === DUMMY_EVENT) {
    // The device could not read us, so it may lack our room keys.
    await updateDevices(tx, [device], ({ resets }) => ({ resets: resets + 1 }));
  }
  tx.put(key, receipt);
  tx.put(tx.key(ownerRecords, senderKey), payload.ed25519);
  return { receipt, device, repeated: false };
}

async function decrypt({ self }: Context, tx: Transaction, olmEvent: OlmEvent, sender: UserRecord) {
  const received = await receiveMessage(tx, olmEvent.senderKey, readMessage(olmEvent.message)).catch(refusal);
  if (received instanceof OlmError) return received;
  wipe(received.plaintext.bytes);
  return readPayload(received.plaintext.text, olmEvent, self, sender);
}

async function takeRoomKey(tx: Transaction, { sender, senderKey }: OlmEvent, { content, ed25519 }: Receipt) {
  const fields = new Fields(content, "BAD_EVENT", "The room key");
  fields.algorithm(MEGOLM, "algorithm");
  const roomId = fields.id("room_id");
  const sessionId = await addRoomKeyFrom(tx, sender, {
    roomId,
    senderKey,
    sessionId: fields.string("session_id"),
    sessionKey: fields.string("session_key"),
    keysClaimed: { ed25519 },
    origin: "direct",
    sharedHistory: sharedHistoryIn((name) => fields.get(name)),
  });
  return { room_id: roomId, session_id: sessionId };
}
