// An Olm message decrypts once, so the room key in it must be stored by the same commit.
import { callbackOf, propertyOf, requireArray, requireRecord, requireString } from "../encoding/arguments.js";
import type { Plaintext } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import type { RawMessage } from "../olm/message.js";
import { canonicalId } from "./ids.js";
import { receiveMessage, type ReceivedMessage } from "./olm/receive.js";
import { withRoomKey, type OfferedRoomKey } from "./megolm/offered-key.js";
import { addRoomKey } from "./megolm/room-keys.js";
import type { Transaction } from "../storage/transaction.js";

/** A room key as an Olm payload carries it. Its sender is the message's, and its origin is `direct`. */
export interface DeliveredRoomKey {
  roomId: string;
  sessionId: string;
  /** In the signed sharing format. */
  sessionKey: string;
  keysClaimed: Readonly<Record<string, string>>;
}

/** A room key that the message's sender passes on. Its origin is `forwarded`, and `sessionKey` may be an export. */
export interface ForwardedRoomKey extends DeliveredRoomKey {
  /** The Curve25519 key of the device that it is said to be from. */
  senderKey: string;
  /** The devices that it passed through before the message's sender, who is added. */
  forwardingChain?: readonly string[];
}

/** The function that gives a key decides its origin, so that a payload which is passed through whole cannot. */
export interface ReceiveOptions {
  /**
   * Checks the payload and gives the room key in it, if any. It runs before the commit, and again after a conflict, so
   * it must be synchronous and change nothing. What it throws comes out of the call, and leaves the message unspent.
   */
  roomKeyOf?: (plaintext: Plaintext) => DeliveredRoomKey | undefined;
  /**
   * The same for a forwarded key. It is called only if `roomKeyOf` gave none. Give only a key that you asked that
   * device for.
   */
  forwardedRoomKeyOf?: (plaintext: Plaintext) => ForwardedRoomKey | undefined;
}

type Finder = (plaintext: Plaintext, theirKey: string) => OfferedRoomKey | undefined;

/** The caller's function of that name, with a check of what it returns. */
function checked(options: unknown, name: keyof ReceiveOptions) {
  const callback = callbackOf(options, name);
  return (plaintext: Plaintext) => {
    const result = callback?.(plaintext);
    if (result === undefined) return undefined;
    if (typeof propertyOf(result, "then") !== "function") return requireRecord(result, `What options.${name} returns`);
    // Nobody else holds the promise, and a rejection left unhandled would end the process.
    Promise.resolve(result).catch(() => undefined);
    throw new OlmError("INVALID_ARGUMENT", `options.${name} must be synchronous, and it returned a promise`);
  };
}

/** Checks a caller's {@link ReceiveOptions}. */
export function roomKeyFinderOf(options: unknown): Finder {
  const [directIn, forwardedIn] = [checked(options, "roomKeyOf"), checked(options, "forwardedRoomKeyOf")];
  return (plaintext, theirKey) => {
    const direct = directIn(plaintext);
    const fields = direct ?? forwardedIn(plaintext);
    if (!fields) return undefined;
    const { roomId, sessionId, sessionKey, keysClaimed, senderKey } = fields;
    requireString(sessionId, `The sessionId that options.${direct ? "roomKeyOf" : "forwardedRoomKeyOf"} returns`);
    const key = { roomId, sessionId, sessionKey, keysClaimed };
    if (direct) return { ...key, senderKey: theirKey, origin: "direct" };
    const before = requireArray(fields.forwardingChain ?? [], "The forwarding chain");
    return { ...key, senderKey, origin: "forwarded", forwardingChain: [...before, canonicalId(theirKey)] };
  };
}

export async function receiveWithRoomKey(
  tx: Transaction,
  theirKey: string,
  message: RawMessage,
  findRoomKey: Finder,
): Promise<ReceivedMessage> {
  const received = await receiveMessage(tx, theirKey, message);
  const offered = findRoomKey(received.plaintext, theirKey);
  return offered ? { ...received, roomKey: await withRoomKey(offered, (key) => addRoomKey(tx, key)) } : received;
}
