// Of two copies of a key, a server keeps the one with the lower index or the fewer forwards, and Synapse lets either
// figure decide alone. An inviter can put a false copy in a bundle, from any index. So a bundle's copy is declared to
// rank behind every other: it fills a gap in the backup, and displaces only a later copy from a bundle.
import type { RoomKey } from "../../../device/megolm/room-key.js";
import type { BackupEntry } from "../../formats/backup/backup-key.js";

/** Beyond any honest figure. Twice as much would overflow a server's 32-bit column. */
const BEHIND = 2 ** 30;

/** A key that one of our own devices forwarded has that device in its chain. */
const isFromBundle = (key: RoomKey): boolean => key.origin === "forwarded" && key.forwardingChain.length === 0;

/** What the server is told of a copy. Whoever restores it reads the true index in the key itself. */
export function rankOf(key: RoomKey): Pick<BackupEntry, "first_message_index" | "forwarded_count"> {
  const { index } = key.state.initial;
  return isFromBundle(key)
    ? { first_message_index: BEHIND + Math.min(index, BEHIND - 1), forwarded_count: BEHIND }
    : { first_message_index: index, forwarded_count: key.forwardingChain.length };
}
