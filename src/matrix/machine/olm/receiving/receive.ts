// Taking in the to-device events of a sync. Each has a savepoint, so that one that is refused leaves nothing behind.
import { TimeSlice } from "../../../../crypto/async/time-slice.js";
import { isRecord } from "../../../../encoding/arguments.js";
import { wipe } from "../../../../encoding/bytes.js";
import { OlmError, orRefusal } from "../../../../errors.js";
import { readMessage } from "../../../../olm/message.js";
import type { RecordKey } from "../../../../storage/seal.js";
import type { Transaction } from "../../../../storage/transaction.js";
import { ENCRYPTED_EVENT, OLM, ROOM_KEY_EVENT } from "../../../formats/names.js";
import { field, Fields, isId, isTooDeep, type JsonObject } from "../../../formats/fields.js";
import type { RoomKeyId } from "../../changes.js";
import { findDevice, getUser, type User } from "../../devices/users.js";
import type { KnownDevice } from "../../devices/records.js";
import type { Machine } from "../../machine.js";
import { inBatches } from "../../pacing.js";
import { quotaLeft, spendQuota } from "../../quotas.js";
import { refusalOrThrow } from "../../refusal.js";
import { takeRoomKey } from "../../rooms/senders.js";
import { marksOf } from "../../trust/status.js";
import { CONSUMED, dispatch, dispatchOverOlm } from "./dispatch.js";
import { noteWedged } from "../owed-messages.js";
import { readOlmEvent, type OlmEvent } from "./payload.js";
import { withReadAhead } from "./read-ahead.js";
import { hashOfOlmEvent, keepReceiptsFor } from "./receipts.js";
import { receiptRecords, type Receipt } from "../records.js";
import { isTrustedEnough } from "./required-trust.js";
import { checkPayload, spendEventQuota } from "./sender.js";
import { noteOwner, receiveFrom } from "../sessions.js";
import { releaseWaiting, tryToWait, type Waiting } from "./waiting.js";

/** What one forged message may cost once its sender has sent many: a single session's worth. */
const SUSPECT_CHAIN_STEPS = 2000;

/** How many events are read ahead. A sender can overshoot its quota by as many decryptions. */
const EVENTS_AT_ONCE = 64;

export interface Decrypted {
  readonly kind: "decrypted";
  readonly senderKey: string;
  readonly user: User;
  /** Undefined only for a room key, which is kept even if nothing shows whose device sent it. */
  readonly device: KnownDevice | undefined;
  /** Its `type` is {@link CONSUMED} if the event was the machine's alone. */
  readonly receipt: Receipt;
  /** All of the payload, secrets included, unless it was decrypted by an earlier step. */
  readonly payload: JsonObject | undefined;
  readonly roomKey: RoomKeyId | undefined;
  /** Whether an earlier sync gave it too. */
  readonly repeated: boolean;
}

type Verdict = (
  | Decrypted
  | { readonly kind: "plain" | "waiting" | "untrusted" }
  | { readonly kind: "failed"; readonly error: OlmError }
) & {
  /** Why a subject did not act on an event that was otherwise in order. */
  readonly refusal?: OlmError | undefined;
};

export type Outcome = Verdict & { readonly event: unknown };

export interface Received {
  /** Of events of earlier syncs, whose wait for their sender's device is over. */
  readonly released: Outcome[];
  /** One for each event of this sync, in order. */
  readonly outcomes: Outcome[];
}

const olmEventIn = ({ self }: Machine, event: unknown): OlmEvent | OlmError | undefined =>
  field(event, "type") === ENCRYPTED_EVENT ? orRefusal(() => readOlmEvent(event, self)) : undefined;

export const olmSendersIn = (machine: Machine, events: readonly unknown[]): OlmEvent[] =>
  events.flatMap((event) => {
    const olmEvent = olmEventIn(machine, event);
    return !olmEvent || olmEvent instanceof OlmError ? [] : olmEvent;
  });

const failed = (error: unknown): Verdict => ({ kind: "failed", error: refusalOrThrow(error) });

const unknownDevice = (): OlmError =>
  new OlmError("UNKNOWN_DEVICE", "The server lists no device of the sender with the keys of this event");

export async function receiveToDevice(
  machine: Machine,
  tx: Transaction,
  events: readonly unknown[],
  onlySigned: boolean,
): Promise<Received> {
  const released: Outcome[] = [];
  await releaseWaiting(machine, tx, async (userId, item) => {
    const verdict = await tx.savepoint(() => release(machine, tx, userId, item)).catch(failed);
    released.push({ ...verdict, event: item.event });
    return verdict.kind === "decrypted" && verdict.receipt.type !== CONSUMED;
  });

  const items = events.map((event) => {
    const olmEvent = olmEventIn(machine, event);
    return {
      event,
      olm: !olmEvent || olmEvent instanceof OlmError ? olmEvent : { ...olmEvent, hash: hashOfOlmEvent(olmEvent) },
    };
  });
  await keepReceiptsFor(tx, new Set(items.flatMap(({ olm }) => (olm && "hash" in olm ? olm.hash : []))));

  const [outcomes, slice] = [new Array<Outcome>(), new TimeSlice()];
  for (const batch of inBatches(items, EVENTS_AT_ONCE)) {
    const olmEvents = batch.flatMap(({ olm }) => (olm && "hash" in olm ? olm : []));
    await withReadAhead(machine, tx, olmEvents, async () => {
      for (const { event, olm } of batch) {
        const verdict = olm
          ? receiveOlm(machine, tx, olm, onlySigned)
          : tx.savepoint(() => receivePlain(machine, tx, event));
        outcomes.push({ ...(await verdict.catch(failed)), event });
        await slice.yieldIfOver();
      }
    });
  }
  return { released, outcomes };
}

async function receivePlain(machine: Machine, tx: Transaction, event: unknown): Promise<Verdict> {
  const [type, sender, content] = ["type", "sender", "content"].map((name) => field(event, name));
  if (type === ROOM_KEY_EVENT) throw new OlmError("BAD_EVENT", "A room key came unencrypted, and was ignored");
  if (typeof type === "string" && isId(sender) && isRecord(content) && !isTooDeep(content, 0)) {
    const verdict = await dispatch(machine, tx, { type, content, sender, olm: undefined });
    if (verdict instanceof OlmError) return { kind: "plain", refusal: verdict };
  }
  return { kind: "plain" };
}

function decrypted(
  user: User,
  senderKey: string,
  receipt: Receipt,
  payload: JsonObject | undefined,
  repeated: boolean,
) {
  const ids =
    receipt.type === ROOM_KEY_EVENT ? new Fields(receipt.content, "STORE_CORRUPTED", "The receipt") : undefined;
  const roomKey = ids && { roomId: ids.string("room_id"), sessionId: ids.string("session_id") };
  const device = findDevice(user, senderKey, receipt.ed25519);
  return { kind: "decrypted", senderKey, user, device, receipt, payload, roomKey, repeated } as const;
}

async function receiveOlm(
  machine: Machine,
  tx: Transaction,
  olmEvent: (OlmEvent & { hash: string }) | OlmError,
  onlySigned: boolean,
): Promise<Verdict> {
  if (olmEvent instanceof OlmError) throw olmEvent;
  const { sender, senderKey } = olmEvent;
  const key = tx.key(receiptRecords, olmEvent.hash);
  const [user, earlier] = [await getUser(machine, tx, sender), await tx.get(key)];
  if (earlier) return decrypted(user, senderKey, earlier, undefined, true);
  // Outside the savepoint, since an event that is refused has cost as much.
  await spendEventQuota(tx, sender);
  return tx.savepoint(() => openOlm(machine, tx, olmEvent, user, key, onlySigned));
}

/** Throws if the payload fails a check, which also takes back the Olm step. */
async function openOlm(
  machine: Machine,
  tx: Transaction,
  olmEvent: OlmEvent,
  before: User,
  key: RecordKey<Receipt>,
  onlySigned: boolean,
): Promise<Verdict> {
  const { sender, senderKey, message } = olmEvent;
  const maxSteps = (await quotaLeft(tx, sender, "undecryptable")) > 0 ? Infinity : SUSPECT_CHAIN_STEPS;
  const decrypt = async () => receiveFrom(tx, senderKey, readMessage(message), maxSteps);
  const received = await tx.savepoint(decrypt).catch(refusalOrThrow);
  if (received instanceof OlmError) {
    await spendQuota(tx, sender, "undecryptable");
    await noteWedged(tx, before, senderKey);
    return { kind: "failed", error: received };
  }
  wipe(received.plaintext.bytes);

  const { text } = received.plaintext;
  const { whole, payload, user, device, hasAttachedKeys } = await checkPayload(
    machine,
    tx,
    text,
    olmEvent,
    machine.self,
  );
  await noteOwner(tx, { curve25519: senderKey, ed25519: payload.ed25519 }, received.sessionId);

  let taken: { receipt: Receipt; refusal?: OlmError | undefined };
  if (payload.type === ROOM_KEY_EVENT) {
    taken = { receipt: { ...payload, content: await takeRoomKey(machine, tx, user, senderKey, payload) } };
  } else if (device && (device.listed || hasAttachedKeys)) {
    if (onlySigned && !isTrustedEnough(user, device, payload.type)) {
      tx.put(key, { type: CONSUMED, content: {}, ed25519: payload.ed25519 });
      return { kind: "untrusted" };
    }
    taken = await dispatchOverOlm(machine, tx, payload, { user, device, hasAttachedKeys });
  } else {
    const content = { algorithm: OLM, sender_key: senderKey, ciphertext: { [machine.self.curve25519]: message } };
    const copy = { type: ENCRYPTED_EVENT, sender, content };
    if (!(await tryToWait(machine, tx, user, { senderKey, receipt: payload, event: copy }))) throw unknownDevice();
    tx.put(key, { type: CONSUMED, content: {}, ed25519: payload.ed25519 });
    return { kind: "waiting" };
  }
  tx.put(key, taken.receipt);
  return { ...decrypted(user, senderKey, taken.receipt, whole, false), refusal: taken.refusal };
}

async function release(machine: Machine, tx: Transaction, userId: string, item: Waiting): Promise<Verdict> {
  const { senderKey, receipt, wasReleased } = item;
  const user = await getUser(machine, tx, userId);
  if (wasReleased) return decrypted(user, senderKey, receipt, undefined, true);
  const device = findDevice(user, senderKey, receipt.ed25519);
  if (!device?.listed || marksOf(user, device.deviceId).dehydrated) throw unknownDevice();
  const dispatched = await dispatchOverOlm(machine, tx, receipt, { user, device, hasAttachedKeys: false });
  return { ...decrypted(user, senderKey, dispatched.receipt, undefined, false), refusal: dispatched.refusal };
}
