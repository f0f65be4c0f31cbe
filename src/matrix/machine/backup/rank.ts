// Of two copies of a key, a server keeps the one with the lower index, and an inviter can put a false copy in a bundle,
// from any index. So an earlier start that a bundle gave to a key of ours stays out of the backup until it is proved.
import { exportedRoomKeyOf } from "../../../device/megolm/key-transfer.js";
import type { RoomKey, RoomKeyChange } from "../../../device/megolm/room-key.js";
import { OlmError, orRefusal } from "../../../errors.js";
import { exportInbound } from "../../../megolm/inbound.js";
import type { Transaction } from "../../../storage/transaction.js";
import { heldBackRecords, recordBeside } from "./records.js";

/** A key that one of our own devices forwarded has that device in its chain. */
export const isFromBundle = (key: RoomKey): boolean => key.origin === "forwarded" && key.forwardingChain.length === 0;

/** A damaged record counts as none. It must have been loaded. */
export function heldFrom(tx: Transaction, roomKey: { readonly name: string }): number | undefined {
  const held = orRefusal(() => tx.peek(recordBeside(roomKey, heldBackRecords)));
  return held instanceof OlmError ? undefined : held?.from;
}

/** Notes from which index each merged key would be ours without any bundle, if its start is earlier and unproved. */
export async function holdBackStarts(tx: Transaction, changes: readonly RoomKeyChange[]): Promise<void> {
  const merged = changes.flatMap(({ name, key, copies }) => (copies ? { name, key, ...copies } : []));
  if (merged.length === 0) return;
  await tx.load(merged.map((change) => recordBeside(change, heldBackRecords)));
  const ownStart = (copy: RoomKey) => (isFromBundle(copy) ? Infinity : copy.state.initial.index);
  for (const { name, key, stored, offered } of merged) {
    const record = recordBeside({ name }, heldBackRecords);
    const from = Math.min(heldFrom(tx, { name }) ?? ownStart(stored), ownStart(offered));
    const isDoubtful = !key.state.signingKeyVerified && from !== Infinity && from > key.state.initial.index;
    if (isDoubtful) tx.put(record, { roomId: key.roomId, from });
    else if (tx.sealed(record)) tx.delete(record);
  }
}

/** What is uploaded of a key, and the figures by which the server ranks it. */
export function copyToUpload(key: RoomKey, held: number | undefined) {
  const { state } = key;
  const whole = exportedRoomKeyOf(key);
  // The record may be left from a copy that was deleted, and that began earlier than this one.
  const isHeld = held !== undefined && held > state.initial.index && !state.signingKeyVerified;
  return {
    copy: isHeld ? { ...whole, session_key: exportInbound(state, held).exported } : whole,
    rank: {
      first_message_index: isHeld ? held : state.initial.index,
      // Synapse takes a copy with fewer forwards, whatever its index. Counting the inviter, who is in no chain, lets the
      // sender's own copy displace a false one there, and keeps a shortened copy from displacing the bundle's whole one.
      forwarded_count: key.forwardingChain.length || (isHeld || isFromBundle(key) ? 1 : 0),
    },
  };
}
