// Of two copies of a key, a server keeps the one with the lower index, and an inviter can put a false copy in a bundle,
// from any index. So an earlier start that a bundle gave to a key of ours stays out of the backup until it is proved.
import { exportedRoomKeyOf } from "../../../device/megolm/key-transfer.js";
import type { RoomKey, RoomKeyChange } from "../../../device/megolm/room-key.js";
import { exportInbound } from "../../../megolm/inbound.js";
import type { Transaction } from "../../../storage/transaction.js";
import { heldBackRecords, recordBeside } from "./records.js";

/** A key that one of our own devices forwarded has that device in its chain. */
export const isFromBundle = (key: RoomKey): boolean => key.origin === "forwarded" && key.forwardingChain.length === 0;

/** Notes from which index each merged key would be ours without any bundle, if its start is earlier and unproved. */
export async function holdBackStarts(tx: Transaction, changes: readonly RoomKeyChange[]): Promise<void> {
  const merged = changes.flatMap(({ name, key, copies }) => (copies ? { name, key, ...copies } : []));
  if (merged.length === 0) return;
  await tx.load(merged.map((change) => recordBeside(change, heldBackRecords)));
  const ownStart = (copy: RoomKey) => (isFromBundle(copy) ? Infinity : copy.state.initial.index);
  for (const { name, key, stored, offered } of merged) {
    const record = recordBeside({ name }, heldBackRecords);
    const held = tx.peek(record);
    const from = Math.min(held?.from ?? ownStart(stored), ownStart(offered));
    const isDoubtful = !key.state.signingKeyVerified && from !== Infinity && from > key.state.initial.index;
    if (isDoubtful) tx.put(record, { roomId: key.roomId, from });
    else if (held) tx.delete(record);
  }
}

/** What is uploaded of a key, and the figures by which the server ranks it. */
export function copyToUpload(key: RoomKey, held: { readonly from: number } | undefined) {
  const { state } = key;
  const whole = exportedRoomKeyOf(key);
  const from = held && !state.signingKeyVerified ? held.from : undefined;
  return {
    copy: from === undefined ? whole : { ...whole, session_key: exportInbound(state, from).exported },
    rank: {
      first_message_index: from ?? state.initial.index,
      // The inviter is in no chain. Counting them lets the sender's own copy displace a false one.
      forwarded_count: isFromBundle(key) ? 1 : key.forwardingChain.length,
    },
  };
}
