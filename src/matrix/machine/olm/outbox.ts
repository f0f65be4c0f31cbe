// To-device messages that are made and not yet confirmed. A retry sends the same bytes under the same transaction id.
import { sha256 } from "../../../crypto/hashes/sha2.js";
import { encodeHex } from "../../../encoding/hex.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import type { Transaction } from "../../../storage/transaction.js";
import { ENCRYPTED_EVENT } from "../../formats/names.js";
import { entriesOf, type JsonObject } from "../../formats/fields.js";
import { warn } from "../changes.js";
import { getUsers } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { OwedKind, SUSPECT_AFTER_ATTEMPTS, type Owed } from "../owed.js";
import { MINUTE_MS } from "../pacing.js";
import { fieldsOf, stringsOf, tableOf } from "../records/declare.js";
import { halvesOf, newTransactionId, type Call, type Request } from "../requests.js";
import { confirmHolders, type KeyDelivery } from "../rooms/session.js";
import { isBlocked } from "../trust/status.js";

export interface Outgoing {
  readonly type: string;
  /** `{ userId: { deviceId: content } }`. */
  readonly messages: JsonObject;
  /** Set if the messages carry our room key. */
  readonly roomKey?: KeyDelivery | undefined;
}

interface Stored extends Outgoing {
  readonly txnId: string;
  /** Orders the messages of one millisecond. */
  readonly sequence: number;
  /** The users whom the server has refused to send to. */
  readonly refused: readonly string[];
}

export type OwedMessage = Owed<Stored>;

export const outbox = /* @__PURE__ */ new OwedKind<Stored>(
  "to-device",
  (fields) => {
    const roomKey = fields.get("roomKey") === undefined ? undefined : fieldsOf(fields.get("roomKey"));
    return {
      txnId: fields.string("txnId"),
      sequence: fields.integer("sequence"),
      type: fields.string("type"),
      messages: fields.object("messages"),
      refused: stringsOf(fields.get("refused")),
      roomKey: roomKey && {
        roomId: roomKey.string("roomId"),
        sessionId: roomKey.string("sessionId"),
        resets: tableOf(roomKey.get("resets"), (count) => count.integer()),
      },
    };
  },
  "deliver a to-device message",
);

let sequence = 0;

/** @param id For a message that there must be only one of at a time. */
export function oweMessage(tx: Transaction, outgoing: Outgoing, id?: string): OwedMessage {
  const txnId = newTransactionId(tx.random);
  const data = { ...outgoing, txnId, sequence: sequence++, refused: [] };
  return outbox.owe(tx, id ?? txnId, data, Object.keys(outgoing.messages));
}

export const toDeviceCall = (type: string, txnId: string, messages: JsonObject): Call => ({
  method: "PUT",
  endpoint: `sendToDevice/${encodeURIComponent(type)}/${txnId}`,
  body: { messages },
});

const onlyFor = (messages: JsonObject, userIds: readonly string[]): JsonObject =>
  Object.fromEntries(Object.entries(messages).filter(([userId]) => userIds.includes(userId)));

/** The request for a message, or for those of its recipients who are among `userIds`. */
export function messageRequest(machine: Machine, owed: OwedMessage, userIds = owed.userIds): Request {
  const { database } = machine;
  const { type, messages, roomKey } = owed.data;
  const isWhole = userIds === owed.userIds;
  const part = isWhole ? "" : `-${encodeHex(sha256(encodeUtf8(JSON.stringify(userIds))).subarray(0, 8))}`;
  const txnId = owed.data.txnId + part;

  /** What is owed under that id now, unless it is a later message. */
  const current = async (tx: Transaction) => {
    const stored = await outbox.get(tx, owed.id);
    return stored?.data.txnId === owed.data.txnId ? stored : undefined;
  };
  async function confirm(tx: Transaction) {
    if (roomKey) await confirmHolders(tx, roomKey, onlyFor(messages, userIds));
    // A large message need not be opened again to see that nothing is left of it.
    if (isWhole && owed.id === owed.data.txnId) {
      outbox.settle(tx, owed.id);
      return;
    }
    const stored = await current(tx);
    if (!stored) return;
    const rest = stored.userIds.filter((userId) => !userIds.includes(userId));
    const data = { ...stored.data, messages: onlyFor(stored.data.messages, rest) };
    if (rest.length > 0) outbox.put(tx, { ...stored, userIds: rest, data });
    else outbox.settle(tx, owed.id);
  }
  async function noteRefusal(tx: Transaction) {
    const stored = await current(tx);
    if (!stored) return;
    const refused = [...new Set([...stored.data.refused, ...userIds])];
    outbox.put(tx, { ...stored, data: { ...stored.data, refused } });
    await outbox.postpone(machine, tx, [owed.id], MINUTE_MS);
    if (refused.length === stored.data.refused.length) return;
    warn(machine, tx, {
      code: "REQUEST_REFUSED",
      message: "The server refuses to-device messages for a user",
      userIds,
    });
  }

  return {
    ...toDeviceCall(type, txnId, isWhole ? messages : onlyFor(messages, userIds)),
    kind: "to-device",
    event: { type, txnId },
    async succeeded() {
      await database.transact(confirm);
      return [];
    },
    failed: () => database.transact((tx) => outbox.postpone(machine, tx, [owed.id])),
    blame: {
      isSuspect: userIds.length > 1 || owed.attempts >= SUSPECT_AFTER_ATTEMPTS,
      probe: toDeviceCall(type, `${txnId}-probe-${owed.attempts}`, {}),
      async refused() {
        if (userIds.length === 1) await database.transact(noteRefusal);
        return halvesOf(userIds).map((half) => messageRequest(machine, owed, half));
      },
    },
  };
}

/** The request for a message that has waited. It no longer goes to a device that was blocked meanwhile. */
export async function retryRequest(machine: Machine, tx: Transaction, owed: OwedMessage): Promise<Request> {
  if (owed.data.type !== ENCRYPTED_EVENT) return messageRequest(machine, owed);
  const users = await getUsers(machine, tx, owed.userIds);
  const allowed = Object.entries(owed.data.messages).map(([userId, devices]): [string, JsonObject] => {
    const user = users.get(userId);
    return [userId, Object.fromEntries(entriesOf(devices).filter(([deviceId]) => user && !isBlocked(user, deviceId)))];
  });
  return messageRequest(machine, { ...owed, data: { ...owed.data, messages: Object.fromEntries(allowed) } });
}

/** A step: the messages that are due, in the order in which they were made. */
export async function dueMessages(machine: Machine): Promise<Request[]> {
  const due = (await outbox.listDue(machine)).sort((a, b) => a.since - b.since || a.data.sequence - b.data.sequence);
  return machine.database.transact(async (tx) => {
    const requests: Request[] = [];
    for (const owed of due) requests.push(await retryRequest(machine, tx, owed));
    return requests;
  });
}
