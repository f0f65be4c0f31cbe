// Asking our other devices for a room key that we lack, and taking what they forward.
import type { RoomKeyChange } from "../../../device/megolm/room-key.js";
import { withRoomKey } from "../../../device/megolm/offered-key.js";
import { addRoomKey, sessionIdOfRoomKey } from "../../../device/megolm/room-keys.js";
import type { Transaction } from "../../../storage/transaction.js";
import { MEGOLM } from "../../formats/names.js";
import { KEY_REQUEST_EVENT, readForwardedKey, requestContent } from "../../formats/events/sharing-events.js";
import type { RoomKeyId } from "../changes.js";
import type { Incoming, Machine, MissingKey } from "../machine.js";
import { outbox } from "../olm/outbox.js";
import { DAY_MS, HOUR_MS, inBatches, isWithin } from "../pacing.js";
import { quotaLeft, spendQuota } from "../quotas.js";
import { records } from "../records/declare.js";
import { newTransactionId } from "../requests.js";
import { oweToOwnDevices, requireVerifiedSender, unrequested, verifiedOwnDevices } from "../trust/own-devices.js";

/** With the quotas, this bounds how many are stored. A key that is still wanted afterwards is asked for again. */
const LIFETIME_MS = DAY_MS;
const SWEEP_INTERVAL_MS = HOUR_MS;
const SWEEP_BATCH_LENGTH = 250;

/** By room and session id. */
const requestRecords = /* @__PURE__ */ records("key-request", (fields) => ({
  roomId: fields.string("roomId"),
  sessionId: fields.string("sessionId"),
  requestId: fields.string("requestId"),
  since: fields.integer("since"),
}));

/** There while any request may be stored, so that a device without one pays nothing for each key and each flush. */
export const summaryRecord = /* @__PURE__ */ records("key-requests", (fields) => ({
  askedAt: fields.integer("askedAt"),
  sweptAt: fields.integer("sweptAt"),
}));

const keyOf = (tx: Transaction, { roomId, sessionId }: RoomKeyId) => tx.key(requestRecords, roomId, sessionId);

const isOpen = (now: number, request: { since: number } | undefined) => isWithin(now, request?.since, LIFETIME_MS);

/** Asks once for each key, and only if a device of ours is there whose answer we would take. */
export async function requestRoomKey(machine: Machine, tx: Transaction, missing: MissingKey): Promise<void> {
  const { roomId, sessionId, sender, senderKey } = missing;
  const { userId, deviceId } = machine.self;
  const [now, before] = [tx.now(), await tx.get(keyOf(tx, missing))];
  if (isOpen(now, before) || (await verifiedOwnDevices(machine, tx)).length === 0) return;
  if ((await quotaLeft(tx, userId, "keyRequests")) <= 0 || (await quotaLeft(tx, sender, "missingKeys")) <= 0) return;
  await spendQuota(tx, userId, "keyRequests");
  await spendQuota(tx, sender, "missingKeys");

  const requestId = before?.requestId ?? newTransactionId(tx.random);
  const summary = tx.key(summaryRecord);
  tx.put(summary, { sweptAt: now, ...(await tx.get(summary)), askedAt: now });
  tx.put(keyOf(tx, missing), { roomId, sessionId, requestId, since: now });
  const body = { algorithm: MEGOLM, room_id: roomId, session_id: sessionId, sender_key: senderKey };
  oweToOwnDevices(machine, tx, KEY_REQUEST_EVENT, requestId, requestContent({ deviceId, requestId }, { body }));
}

/** Cancels the requests for keys that have come, by any way. If one begins too late, reading asks again. */
export async function closeMetKeyRequests(machine: Machine, tx: Transaction, changes: readonly RoomKeyChange[]) {
  if (!(await tx.get(tx.key(summaryRecord)))) return;
  const keys = changes.map(({ key }) => keyOf(tx, { roomId: key.roomId, sessionId: sessionIdOfRoomKey(key) }));
  await tx.load(keys);
  for (const key of keys) {
    const requestId = tx.peek(key)?.requestId;
    if (requestId === undefined) continue;
    tx.delete(key);
    const content = requestContent({ deviceId: machine.self.deviceId, requestId });
    oweToOwnDevices(machine, tx, KEY_REQUEST_EVENT, requestId, content);
  }
}

/** Takes in an `m.forwarded_room_key`. Its origin keeps it from vouching for any sender. */
export async function takeForwardedKey(machine: Machine, tx: Transaction, event: Incoming): Promise<void> {
  const forwarder = await requireVerifiedSender(machine, tx, event);
  const offered = readForwardedKey(event.content);
  if (!isOpen(tx.now(), await tx.get(keyOf(tx, offered)))) throw unrequested(event);
  const forwardingChain = [...offered.forwardingChain, forwarder.curve25519];
  await withRoomKey({ ...offered, forwardingChain, origin: "forwarded" }, (key) => addRoomKey(tx, key));
}

/** Steps that delete the requests whose time is over, at most once an hour. */
export async function sweepRequests({ database }: Machine): Promise<void> {
  const summary = await database.transact((tx) => tx.get(tx.key(summaryRecord)));
  const now = database.now();
  if (!summary || isWithin(now, summary.sweptAt, SWEEP_INTERVAL_MS)) return;
  const expired: RoomKeyId[] = [];
  for await (const { value } of database.scan(requestRecords)) if (!isOpen(now, value)) expired.push(value);
  for (const batch of inBatches(expired, SWEEP_BATCH_LENGTH)) {
    await database.transact(async (tx) => {
      for (const request of await tx.getMany(batch.map((ids) => keyOf(tx, ids)))) {
        // Another step may have closed it, or asked again, since the scan.
        if (!request || isOpen(now, request)) continue;
        tx.delete(keyOf(tx, request));
        outbox.settle(tx, request.requestId);
      }
    });
  }
  await database.transact(async (tx) => {
    const key = tx.key(summaryRecord);
    const current = await tx.get(key);
    if (current && isWithin(now, current.askedAt, LIFETIME_MS)) tx.put(key, { ...current, sweptAt: now });
    else tx.delete(key);
  });
}
