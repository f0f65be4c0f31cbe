// Turns what a client recorded into checked state, ready to be stored.
import { canonicalId, canonicalKey } from "../device/ids.js";
import { wipeSessions } from "../device/olm/sessions.js";
import type { SeenEvent } from "../device/megolm/records.js";
import type { RoomKey, RoomKeyOrigin } from "../device/megolm/room-key.js";
import { wipeRoomKey } from "../device/megolm/room-keys.js";
import { requireUint32 } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { equalBytes, wipe } from "../encoding/bytes.js";
import { OlmError, orRefusal } from "../errors.js";
import { isTooDeep, toJson } from "../matrix/formats/fields.js";
import type { Warned } from "../pickle/format.js";
import { inboundGroupLayouts, outboundGroupLayouts, sessionLayouts } from "../pickle/layouts.js";
import type { AccountState } from "../state/account.js";
import { inboundGroupSecrets, type OutboundGroupState, outboundGroupSecrets } from "../state/megolm.js";
import type { InboundGroupState } from "../state/megolm.js";
import type { SessionState } from "../state/session.js";
import { oddRecord } from "./fields.js";
import type { Found, FoundFact, FoundOlmSession, FoundRoomKey, RoomKeyFacts, Sharing } from "./found.js";
import type { SecretItem } from "./matrix/secrets.js";
import type { UnlockedSource } from "./source.js";

export interface OlmItem {
  readonly kind: "olmSessions";
  readonly state: SessionState;
  readonly theirKey: string;
  readonly lastReceived: number;
}

export interface OutboundItem {
  readonly kind: "outboundGroupSessions";
  readonly state: OutboundGroupState;
  readonly sharing: Sharing | undefined;
}

export interface RoomKeyItem {
  readonly kind: "roomKeys";
  readonly key: RoomKey;
  readonly facts: RoomKeyFacts | undefined;
}

export type Item =
  | OlmItem
  | OutboundItem
  | RoomKeyItem
  | SecretItem
  | FoundFact
  | { readonly kind: "replayRecords"; readonly seen: SeenEvent };

type ItemOptions = Warned & { readonly distrustUnknown: boolean };

export function wipeItem(item: Item): void {
  if (item.kind === "olmSessions") wipeSessions(item.state);
  if (item.kind === "outboundGroupSessions") wipe(...outboundGroupSecrets(item.state));
  if (item.kind === "roomKeys") wipeRoomKey(item.key);
}

/** A session names only the device that began it. If that is the peer, the record must agree. */
function peerOf({ keys }: SessionState, stated: string | undefined, account: AccountState): string {
  const theirKey = stated === undefined ? undefined : canonicalKey(stated, "The peer's identity key");
  if (equalBytes(keys.aliceIdentityKey, account.identityKey.publicKey)) {
    if (theirKey !== undefined) return theirKey;
    throw oddRecord("The record does not say which device the session is with: migrate from the store itself");
  }
  const alice = encodeBase64(keys.aliceIdentityKey);
  if (theirKey === undefined || theirKey === alice) return alice;
  throw new OlmError("IDENTITY_KEY_MISMATCH", "The session was begun by another device than its record names");
}

function olmItem(found: FoundOlmSession, source: UnlockedSource, warned: Warned): OlmItem {
  const state = source.open(sessionLayouts, found.pickle, warned);
  try {
    return {
      kind: found.kind,
      state,
      theirKey: peerOf(state, found.theirIdentityKey, source.account),
      lastReceived: found.lastReceived,
    };
  } catch (error) {
    wipeSessions(state);
    throw error;
  }
}

/**
 * Without a note of its origin, a key keeps the trust that the old client gave it, unless it cannot have been direct:
 * a sender's own copy arrives signed. That is no proof, since libolm marks any other alike once it has opened a message.
 */
function originOf(found: FoundRoomKey, state: InboundGroupState, distrustUnknown: boolean): RoomKeyOrigin {
  const { origin, forwardingChain } = found;
  if (origin !== undefined && origin !== "confirmed") return origin;
  if (!distrustUnknown && origin === "confirmed") return "direct";
  if (forwardingChain.length > 0) return "forwarded";
  return !distrustUnknown && state.signingKeyVerified ? "direct" : "file";
}

function roomKeyOf(found: FoundRoomKey, source: UnlockedSource, options: ItemOptions): RoomKey {
  const { roomId, forwardingChain, sharedHistory, claimedEd25519Key } = found;
  const senderKey = canonicalKey(found.senderKey, "The sender key");
  const state = source.open(inboundGroupLayouts, found.pickle, options);
  if (found.sessionId !== undefined && encodeBase64(state.signingKey) !== canonicalId(found.sessionId)) {
    wipe(...inboundGroupSecrets(state));
    throw new OlmError("SESSION_ID_MISMATCH", "The pickle holds another session than its record names");
  }
  const origin = originOf(found, state, options.distrustUnknown);
  const isOwn = origin === "direct" && senderKey === encodeBase64(source.account.identityKey.publicKey);
  const keysClaimed: RoomKey["keysClaimed"] = claimedEd25519Key ? { ed25519: canonicalId(claimedEd25519Key) } : {};
  return { state, roomId, senderKey, keysClaimed, origin: isOwn ? "own" : origin, forwardingChain, sharedHistory };
}

/** Signed objects are stored as they are, and IndexedDB and MessagePack can hold what JSON cannot. */
function faultAsJson(object: object): OlmError | undefined {
  if (isTooDeep(object, 0)) return oddRecord("The keys are nested too deeply");
  const json = orRefusal(() => toJson(object, "The keys"));
  return json instanceof OlmError ? json : undefined;
}

/** @throws {OlmError} For a pickle that does not open, or that contradicts its record. */
export async function itemOf(found: Found, source: UnlockedSource, options: ItemOptions): Promise<Item> {
  switch (found.kind) {
    case "olmSessions":
      return olmItem(found, source, options);
    case "outboundGroupSessions":
      return {
        kind: found.kind,
        state: source.open(outboundGroupLayouts, found.pickle, options),
        sharing: found.sharing,
      };
    case "roomKeys":
      return { kind: found.kind, key: roomKeyOf(found, source, options), facts: found.facts };
    case "replayRecords":
      requireUint32(found.messageIndex, "The message index");
      return { kind: found.kind, seen: { ...found, sessionId: canonicalId(found.sessionId) } };
    case "secrets":
      return { kind: found.kind, name: found.name, secret: await found.open(source.pickleKey), version: found.version };
    case "identities":
      return { ...found, fault: found.fault ?? faultAsJson(found.keys) };
    case "devices":
      return { ...found, fault: found.fault ?? faultAsJson({ signed: found.signed }) };
    default:
      return found;
  }
}
