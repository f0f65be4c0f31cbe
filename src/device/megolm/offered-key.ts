// Checking a room key that a caller, a file or an Olm payload offers.
import { decodeSessionKey } from "../../codec/session-key.js";
import { verifyEd25519Async } from "../../crypto/async/verify.js";
import { invalidArgument, requireArray, requireRecord, requireString } from "../../encoding/arguments.js";
import { base64Length } from "../../encoding/base64.js";
import { wipe } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { inboundFromExport, inboundFromSessionKey, sessionKeyBytes, startIfSigned } from "../../megolm/inbound.js";
import type { InboundGroupState } from "../../state/megolm.js";
import { canonicalId, canonicalKey } from "../ids.js";
import { isOrigin, isTrusted, type RoomKey } from "./room-key.js";
import { sessionIdOfRoomKey, wipeRoomKey } from "./room-keys.js";

const SESSION_KEY_LENGTH = /* @__PURE__ */ base64Length(229);

/** A room key as a caller or a file gives it, with nothing checked yet. */
export interface OfferedRoomKey {
  readonly roomId: unknown;
  readonly senderKey: unknown;
  readonly sessionId: unknown;
  /** In the sharing format or, unless the origin is trusted, the export format. */
  readonly sessionKey: unknown;
  readonly keysClaimed: unknown;
  readonly origin: unknown;
  readonly forwardingChain?: unknown;
  readonly sharedHistory?: unknown;
}

const isSet = (value: unknown): boolean => value !== null && value !== undefined && value !== "";

/** Old records have no claimed keys, or `null` for one. mautrix-go and Nheko write an empty one. */
function claimsIn(keysClaimed: unknown): Record<string, string> {
  const entries = Object.entries(requireRecord(keysClaimed ?? {}, "The claimed keys"));
  const present = entries.filter(([, key]) => isSet(key));
  return Object.fromEntries(present.map(([algorithm, key]) => [algorithm, canonicalId(key, "A claimed key")]));
}

/** Checks every field but the key itself. `withState` then checks that the session id is the key's own. */
function readFields(offered: OfferedRoomKey) {
  const { origin } = offered;
  if (!isOrigin(origin))
    throw invalidArgument("The origin", '"own", "direct", "forwarded", "backup" or "file"', origin);
  const sessionId = canonicalId(offered.sessionId);
  const sessionKey = requireString(offered.sessionKey, "The session key");
  const chain = requireArray(offered.forwardingChain ?? [], "The forwarding chain");
  const roomId = requireString(offered.roomId, "The room id");
  const senderKey = canonicalKey(offered.senderKey, "The sender key");
  const keysClaimed = claimsIn(offered.keysClaimed);
  const forwardingChain = chain.filter(isSet).map((link) => requireString(link, "A key in the forwarding chain"));
  const sharedHistory = offered.sharedHistory === true;
  const withState = (state: InboundGroupState): RoomKey => {
    const key = { roomId, senderKey, keysClaimed, origin, forwardingChain, sharedHistory, state };
    if (sessionIdOfRoomKey(key) === sessionId) return key;
    wipeRoomKey(key);
    throw new OlmError("SESSION_ID_MISMATCH", "The session key belongs to another session than the stated id");
  };
  // Anyone who holds a session can export it, so only the signed format can be trusted.
  return { sessionKey, isSigned: isTrusted(origin) || sessionKey.length >= SESSION_KEY_LENGTH, withState };
}

/** @throws {OlmError} `SESSION_ID_MISMATCH`, `BAD_SESSION_KEY`, `BAD_SIGNATURE`, or an error of the arguments. */
export function readRoomKey(offered: OfferedRoomKey): RoomKey {
  const { sessionKey, isSigned, withState } = readFields(offered);
  return withState(isSigned ? inboundFromSessionKey(sessionKey, 1) : inboundFromExport(sessionKey, 1));
}

/** Most keys that arrive are not read with soon, so the platform checks the signature, and no table is built for it. */
export async function readSignedKey(sessionKey: unknown): Promise<InboundGroupState> {
  const bytes = sessionKeyBytes(sessionKey);
  try {
    const key = decodeSessionKey(bytes);
    return startIfSigned(key, 1, await verifyEd25519Async(key.signingKey, key.signed, key.signature));
  } finally {
    wipe(bytes);
  }
}

/** Lends what {@link readRoomKey} would give to `use`, and wipes it afterwards. */
export async function withRoomKey<Result>(
  offered: OfferedRoomKey,
  use: (key: RoomKey) => Promise<Result>,
): Promise<Result> {
  const { sessionKey, isSigned, withState } = readFields(offered);
  const key = withState(isSigned ? await readSignedKey(sessionKey) : inboundFromExport(sessionKey, 1));
  try {
    return await use(key);
  } finally {
    wipeRoomKey(key);
  }
}
