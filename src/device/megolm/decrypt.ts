// Reading Megolm messages, as steps of a transaction.
import type { DecodedMegolmMessage } from "../../codec/megolm.js";
import { resultAt, runAll } from "../../crypto/async/run.js";
import { requireString } from "../../encoding/arguments.js";
import { wipe, type Bytes } from "../../encoding/bytes.js";
import { toPlaintext, type Plaintext } from "../../encoding/data.js";
import { OlmError, orRefusal } from "../../errors.js";
import { badSignature, checkSignatures, openWithRatchet, readGroupMessage } from "../../megolm/decrypt.js";
import { canonicalId } from "../ids.js";
import type { SeenEvent } from "./records.js";
import type { Named, RecordKey } from "../../storage/seal.js";
import { eventIn, eventRecordKey, noteEvent, type EventIdentity } from "./replays.js";
import { cachedRecordKey, cacheIdOf, keepRoomKey, openRoomKey, OpenRoomKey } from "./room-key-cache.js";
import { isProvedAt, type RoomKey, type RoomKeyOrigin } from "./room-key.js";
import { roomKeyRecordKey } from "./room-keys.js";
import type { Transaction } from "../../storage/transaction.js";

export interface DecryptedGroupMessage {
  plaintext: Plaintext;
  messageIndex: number;
  /** The Curve25519 key of the device that the room key is bound to. `origin` says how far to believe it. */
  senderKey: string;
  keysClaimed: Record<string, string>;
  origin: RoomKeyOrigin;
}

/** The checked arguments of one decryption. */
export interface GroupRequest {
  readonly roomId: string;
  readonly sessionId: string;
  readonly message: DecodedMegolmMessage;
  readonly event: EventIdentity | null;
}

export function groupRequest(roomId: unknown, sessionId: unknown, body: unknown, event: unknown): GroupRequest {
  return {
    roomId: requireString(roomId, "The room id"),
    sessionId: canonicalId(sessionId),
    message: readGroupMessage(body, 1),
    event: eventIn(event),
  };
}

type Outcome = DecryptedGroupMessage | null | OlmError;

interface Item {
  /** Its place among the requests. */
  readonly position: number;
  readonly request: GroupRequest;
  readonly seenKey: RecordKey<SeenEvent>;
}

/** The requests for one room key. */
interface Group {
  readonly key: RecordKey<RoomKey>;
  readonly items: Item[];
}

/** Ties an opened message to its event. */
function accept(tx: Transaction, roomKey: RoomKey, { request, seenKey }: Item, bytes: Bytes): DecryptedGroupMessage {
  const { roomId, sessionId, message, event } = request;
  const messageIndex = message.index;
  const { senderKey, keysClaimed, origin } = roomKey;
  try {
    if (event)
      noteEvent(tx, seenKey, { roomId, sessionId, messageIndex, eventId: event.id, timestamp: event.timestamp });
  } catch (error) {
    wipe(bytes);
    throw error;
  }
  return { plaintext: toPlaintext(bytes), messageIndex, senderKey, keysClaimed: { ...keysClaimed }, origin };
}

/** The signatures are checked first, so that only the sender can make us advance a ratchet, and together, for speed. */
async function openAll(
  tx: Transaction,
  roomKey: OpenRoomKey,
  { key, items }: Group,
  outcomes: Outcome[],
): Promise<void> {
  const { state } = roomKey.value;
  items.sort((a, b) => a.request.message.index - b.request.message.index);
  const verdicts = checkSignatures(
    state,
    items.map(({ request }) => request.message),
  );
  const opened = await runAll(
    [...items.entries()],
    ([
      i,
      {
        request: { message },
      },
    ]) => {
      if (!verdicts[i]) throw badSignature();
      // This derives the message's keys at once, so the next message may move the ratchet on.
      return openWithRatchet(roomKey.ratchetAt(message.index), message, state.version);
    },
    wipe,
  );
  for (const [i, item] of items.entries()) {
    outcomes[item.position] = orRefusal(() => accept(tx, roomKey.value, item, resultAt(opened, i)));
  }
  // A signed message that it opened shows this copy to be the true one, which counts when another disagrees.
  const isProof = ({ position, request }: Item) =>
    !(outcomes[position] instanceof OlmError) && isProvedAt(state, request.message.index);
  if (!state.signingKeyVerified && items.some(isProof)) {
    tx.put(key, { ...roomKey.value, state: { ...state, signingKeyVerified: true } });
  }
}

/** For each: the message, `null` if its session is unknown in that room, or why it is refused. One trip to the store. */
export async function decryptGroupMessages(tx: Transaction, requests: readonly GroupRequest[]): Promise<Outcome[]> {
  const groups = new Map<string, Group>();
  const needed: Named[] = [];
  for (const [position, request] of requests.entries()) {
    const id = cacheIdOf(tx.scope, request.roomId, request.sessionId);
    const group = groups.get(id) ?? {
      key: cachedRecordKey(id) ?? roomKeyRecordKey(tx, request.roomId, request.sessionId),
      items: [],
    };
    const seenKey = eventRecordKey(group.key, request.message.index);
    groups.set(id, group);
    group.items.push({ position, request, seenKey });
    needed.push(group.key);
    if (request.event) needed.push(seenKey);
  }
  await tx.load(needed);

  const outcomes = requests.map((): Outcome => null);
  for (const [id, group] of groups) {
    const sealed = tx.sealed(group.key);
    if (!sealed) continue;
    // A copy, since a store may hand out views into a far larger buffer.
    const unseal = () => new OpenRoomKey(group.key, new Uint8Array(sealed), tx.open(group.key, sealed));
    const roomKey = orRefusal(() => openRoomKey(id, sealed, unseal));
    if (roomKey instanceof OlmError) {
      for (const { position } of group.items) outcomes[position] = roomKey;
      continue;
    }
    try {
      await openAll(tx, roomKey, group, outcomes);
    } finally {
      keepRoomKey(id, roomKey);
    }
  }
  return outcomes;
}
