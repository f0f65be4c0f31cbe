// A Megolm session with its room, sender and origin, and the rule by which two copies of one become one.
import { OlmError } from "../../errors.js";
import { compareInbound } from "../../megolm/inbound.js";
import type { InboundGroupState } from "../../state/megolm.js";

/**
 * Where a room key came from. With `own` (this device made it) and `direct` (it came over Olm), the sender is a device
 * that offered the key as its own, and the key counts as trusted. With the others, the sender is only what the
 * forwarder, the backup or the file claims.
 */
export type RoomKeyOrigin = "own" | "direct" | "forwarded" | "backup" | "file";

/**
 * What became of a copy of a room key: it was new, it improved on the stored one, or it had nothing to add.
 * docs/reference/matrix.md#copies-of-a-room-key has the rules for merging.
 */
export type RoomKeyOutcome = "added" | "improved" | "kept";

export interface RoomKey {
  readonly state: InboundGroupState;
  readonly roomId: string;
  /** Their Curve25519 key, unpadded. */
  readonly senderKey: string;
  /** Algorithm to key. Old keys have none. */
  readonly keysClaimed: Readonly<Record<string, string>>;
  readonly origin: RoomKeyOrigin;
  readonly forwardingChain: readonly string[];
  readonly sharedHistory: boolean;
}

/** A stored key that is new or better than before. `key` is lent, and `name` is its record's. */
export interface RoomKeyChange {
  readonly name: string;
  readonly key: RoomKey;
  readonly outcome: "added" | "improved";
  /** What `key` was merged from, lent likewise. */
  readonly copies?: { readonly stored: RoomKey; readonly offered: RoomKey } | undefined;
}

const TRUST: Readonly<Record<RoomKeyOrigin, number>> = { own: 2, direct: 1, forwarded: 0, backup: 0, file: 0 };

/** The mark that a key may be shared with those who join later, under each name that clients give it. */
export const sharedHistoryIn = (field: (name: string) => unknown): unknown =>
  field("shared_history") ?? field("m.shared_history") ?? field("org.matrix.msc3061.shared_history");

export const isOrigin = (value: unknown): value is RoomKeyOrigin =>
  typeof value === "string" && Object.keys(TRUST).includes(value);

export const isTrusted = (origin: RoomKeyOrigin): boolean => TRUST[origin] > 0;

/** The first release stored the empty key that some exports hold, which claims nothing. */
const claimOf = ({ keysClaimed: { ed25519 } }: RoomKey): string | undefined => (ed25519 === "" ? undefined : ed25519);

function haveSameSender(a: RoomKey, b: RoomKey): boolean {
  const [ours, theirs] = [claimOf(a), claimOf(b)];
  return a.senderKey === b.senderKey && (ours === undefined || theirs === undefined || ours === theirs);
}

/**
 * Whether a ratchet that is right at `index` must have been right at its start. Every 256 steps it discards a part, so
 * a start with a false part still leads to the true ratchet beyond.
 */
export const isProvedAt = ({ initial }: InboundGroupState, index: number): boolean =>
  initial.index >>> 8 === index >>> 8;

/** Of two copies whose ratchets disagree, one is false. Trust decides, and then whether the session's key vouches. */
function choose(stored: RoomKey, offered: RoomKey): RoomKey {
  const weight = (key: RoomKey) => 2 * Number(isTrusted(key.origin)) + Number(key.state.signingKeyVerified);
  if (weight(offered) > weight(stored)) return offered;
  throw new OlmError("BAD_SESSION_KEY", "The room key disagrees with the stored copy of its session, which is kept");
}

/**
 * Whether the mark on `marked` also holds for what `other` opens. Whoever joined late can mark the part that they have,
 * and would then be handed the rest. So it reaches further back only if it came from the sender whom both copies name.
 */
function isSharedWith(marked: RoomKey, other: RoomKey): boolean {
  if (!marked.sharedHistory) return false;
  const isEarlier = other.state.initial.index < marked.state.initial.index;
  return !isEarlier || other.sharedHistory || (isTrusted(marked.origin) && haveSameSender(marked, other));
}

/**
 * What to store, given two copies with the same room and session id: `stored` itself if `offered` adds nothing.
 * @throws {OlmError} `SENDER_MISMATCH` or `BAD_SESSION_KEY` if `offered` contradicts a copy that is as credible.
 */
export function mergeRoomKeys(stored: RoomKey, offered: RoomKey): RoomKey {
  if (!haveSameSender(stored, offered) && (isTrusted(stored.origin) || !isTrusted(offered.origin))) {
    throw new OlmError("SENDER_MISMATCH", "The room key names another sender than the stored copy, which is kept");
  }
  const comparison = compareInbound(offered.state, stored.state);
  if (comparison === "unconnected") return choose(stored, offered);

  const gain = TRUST[offered.origin] - TRUST[stored.origin];
  // A claim is never taken from a less trusted copy, since it would be reported under the better origin.
  const addsClaim = gain === 0 && claimOf(stored) === undefined && claimOf(offered) !== undefined;
  const { state } = comparison === "better" ? offered : stored;
  const signingKeyVerified = [stored.state, offered.state].some(
    (copy) => copy.signingKeyVerified && isProvedAt(state, copy.initial.index),
  );
  const addsProof = signingKeyVerified && !stored.state.signingKeyVerified;
  if (comparison !== "better" && gain <= 0 && !addsClaim && !addsProof) return stored;
  const [leading, other] = gain > 0 ? [offered, stored] : [stored, offered];
  return {
    ...leading,
    sharedHistory: isSharedWith(leading, other),
    ...(addsClaim && { keysClaimed: offered.keysClaimed }),
    state: { ...state, signingKeyVerified },
  };
}
