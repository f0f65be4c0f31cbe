// Storing room keys, as steps of a transaction.
import { requireString } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { wipe } from "../../encoding/bytes.js";
import { OlmError, orRefusal } from "../../errors.js";
import { inboundGroupSecrets } from "../../state/megolm.js";
import { canonicalId } from "../ids.js";
import { roomKeyObserverOf } from "../open-device.js";
import { roomKeyRecords } from "./records.js";
import type { RecordKey } from "../../storage/seal.js";
import { mergeRoomKeys, type RoomKey, type RoomKeyChange, type RoomKeyOutcome } from "./room-key.js";
import type { Transaction } from "../../storage/transaction.js";

export const sessionIdOfRoomKey = (key: RoomKey): string => encodeBase64(key.state.signingKey);

export function wipeRoomKey(key: RoomKey | undefined): void {
  if (key) wipe(...inboundGroupSecrets(key.state));
}

export const roomKeyRecordKey = (
  namer: Pick<Transaction, "key">,
  roomId: string,
  sessionId: string,
): RecordKey<RoomKey> => namer.key(roomKeyRecords, requireString(roomId, "The room id"), canonicalId(sessionId));

export const recordKeyOf = (tx: Transaction, key: RoomKey): RecordKey<RoomKey> =>
  roomKeyRecordKey(tx, key.roomId, sessionIdOfRoomKey(key));

export interface PlacedRoomKey {
  readonly offered: RoomKey;
  readonly key: RecordKey<RoomKey>;
}

/** Stores copies of room keys, each merged with the stored one, in one trip to the store. A refused key spoils no other. */
export async function addRoomKeys(
  tx: Transaction,
  items: readonly PlacedRoomKey[],
): Promise<(RoomKeyOutcome | OlmError)[]> {
  await tx.load(items.map(({ key }) => key));
  const opened: RoomKey[] = [];
  const changes: RoomKeyChange[] = [];
  const merge = ({ key, offered }: PlacedRoomKey): RoomKeyOutcome => {
    const stored = tx.peek(key);
    if (stored) opened.push(stored);
    const merged = stored ? mergeRoomKeys(stored, offered) : offered;
    if (merged === stored) return "kept";
    const outcome = stored ? "improved" : "added";
    tx.put(key, merged);
    changes.push({ name: key.name, key: merged, outcome, copies: stored && { stored, offered } });
    return outcome;
  };
  try {
    const outcomes = items.map((item) => orRefusal(() => merge(item)));
    if (changes.length > 0) await roomKeyObserverOf(tx)?.(tx, changes);
    return outcomes;
  } finally {
    for (const stored of opened) wipeRoomKey(stored);
  }
}

/**
 * {@link addRoomKeys} for one key.
 * @throws {OlmError} `SENDER_MISMATCH` or `BAD_SESSION_KEY`, having written nothing.
 */
export async function addRoomKey(tx: Transaction, offered: RoomKey): Promise<RoomKeyOutcome> {
  const [outcome = "kept"] = await addRoomKeys(tx, [{ offered, key: recordKeyOf(tx, offered) }]);
  if (outcome instanceof OlmError) throw outcome;
  return outcome;
}
