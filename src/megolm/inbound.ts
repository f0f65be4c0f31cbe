// The keys of the receiving side of Megolm: taking them in, handing them on, and telling copies apart.
import { decodeSessionExport, decodeSessionKey, encodeSessionExport } from "../codec/session-key.js";
import type { SessionExport } from "../codec/session-key.js";
import { isEd25519PublicKey, verifyEd25519 } from "../crypto/verify.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { equalBytes, withSecret } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import type { InboundGroupState, MegolmRatchet } from "../state/megolm.js";
import type { Version } from "../state/version.js";
import { advanceRatchet } from "./ratchet.js";

/** How one copy of a session stands to another: "better" if it opens all that the other does, and more. */
export type Comparison = "better" | "equal" | "worse" | "unconnected";

/** Generous, so that a key of the wrong size is named as such. */
const MAX_KEY_BYTES = 65536;

/** Copies what it keeps. */
function startAt(key: SessionExport, version: Version, signingKeyVerified: boolean): InboundGroupState {
  const initial = { data: key.ratchet.slice(), index: key.index };
  return { version, initial, latest: initial, signingKey: key.signingKey.slice(), signingKeyVerified };
}

export const sessionKeyBytes = (sessionKey: unknown): Uint8Array =>
  decodeBase64(sessionKey, "The session key", MAX_KEY_BYTES);

export function startIfSigned(key: SessionExport, version: Version, isSigned: boolean): InboundGroupState {
  if (isSigned) return startAt(key, version, true);
  throw new OlmError("BAD_SIGNATURE", "The session key's signature is wrong: the key was altered");
}

export function inboundFromSessionKey(sessionKey: unknown, version: Version): InboundGroupState {
  return withSecret(sessionKeyBytes(sessionKey), (bytes) => {
    const key = decodeSessionKey(bytes);
    return startIfSigned(key, version, verifyEd25519(key.signingKey, key.signed, key.signature));
  });
}

export function inboundFromExport(exported: unknown, version: Version): InboundGroupState {
  return withSecret(decodeBase64(exported, "The session export", MAX_KEY_BYTES), (bytes) => {
    const key = decodeSessionExport(bytes);
    if (!isEd25519PublicKey(key.signingKey)) {
      throw new OlmError("BAD_SESSION_KEY", "The session export's signing key is not a valid Ed25519 key");
    }
    return startAt(key, version, false);
  });
}

/** A new ratchet at `index`, advanced from the nearest of the session's own and `hint`. */
export function ratchetAt({ initial, latest }: InboundGroupState, index: number, hint = initial): MegolmRatchet {
  if (index < initial.index) {
    const fault = `lies before ${initial.index}, the first that this copy of the session knows`;
    throw new OlmError("UNKNOWN_MESSAGE_INDEX", `Message index ${index} ${fault}`, { firstKnownIndex: initial.index });
  }
  let nearest = initial;
  for (const ratchet of [latest, hint]) if (ratchet.index > nearest.index && ratchet.index <= index) nearest = ratchet;
  return advanceRatchet(nearest, index);
}

/** Keeps a copy of `ratchet` as the latest, if it is. */
export function rememberRatchet(session: InboundGroupState, { data, index }: MegolmRatchet): InboundGroupState {
  return index > session.latest.index ? { ...session, latest: { data: data.slice(), index } } : session;
}

/** Like libolm's, an export moves the latest ratchet, which shows in the pickle. */
export function exportInbound(
  session: InboundGroupState,
  index: number,
): { session: InboundGroupState; exported: string } {
  const ratchet = ratchetAt(session, index);
  return withSecret(ratchet.data, (data) => ({
    session: rememberRatchet(session, ratchet),
    exported: withSecret(encodeSessionExport({ index, ratchet: data, signingKey: session.signingKey }), encodeBase64),
  }));
}

/** Forgets what lies before `index`. */
export function advanceInbound(session: InboundGroupState, index: number): InboundGroupState {
  if (index <= session.initial.index) return session;
  const initial = ratchetAt(session, index);
  return { ...session, initial, latest: session.latest.index > index ? session.latest : initial };
}

/** An export is unsigned, so equal ids prove nothing: the earlier ratchet must lead to the later one. */
export function compareInbound(ours: InboundGroupState, theirs: InboundGroupState): Comparison {
  if (ours.version !== theirs.version || !equalBytes(ours.signingKey, theirs.signingKey)) return "unconnected";
  const lead = theirs.initial.index - ours.initial.index;
  const [earlier, later] = lead > 0 ? [ours.initial, theirs.initial] : [theirs.initial, ours.initial];
  if (!withSecret(advanceRatchet(earlier, later.index).data, (data) => equalBytes(data, later.data))) {
    return "unconnected";
  }
  return lead > 0 ? "better" : lead < 0 ? "worse" : "equal";
}

/** A new state with the lower index and the higher trust of the two, sharing no secret with either. */
export function mergeInbound(ours: InboundGroupState, theirs: InboundGroupState): InboundGroupState | undefined {
  const comparison = compareInbound(ours, theirs);
  if (comparison === "unconnected") return undefined;
  const { version, initial, signingKey } = comparison === "worse" ? theirs : ours;
  const verified = ours.signingKeyVerified || theirs.signingKeyVerified;
  return startAt({ index: initial.index, ratchet: initial.data, signingKey }, version, verified);
}
