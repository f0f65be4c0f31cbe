// Which Olm sessions there are with a device, as steps of a transaction.
import { runAsync } from "../../crypto/async/run.js";
import type { Procedure } from "../../crypto/procedure.js";
import { decodePublicKey } from "../../crypto/public-key.js";
import { OlmError } from "../../errors.js";
import * as handshake from "../../olm/handshake.js";
import { sessionSecrets, type SessionState } from "../../state/session.js";
import { wipeExcept } from "../../state/vault.js";
import { canonicalId, canonicalKey } from "../ids.js";
import { identityOf } from "../open-device.js";
import { peerRecords, sessionRecords, type SessionEntry } from "./records.js";
import type { RecordKey } from "../../storage/seal.js";
import type { Transaction } from "../../storage/transaction.js";

/** A forged message is tried on every session, so their number bounds its cost. The specification asks for 4 or more. */
const MAX_SESSIONS_PER_DEVICE = 32;

export interface SessionInfo {
  sessionId: string;
  hasReceivedMessage: boolean;
  /** When it last decrypted a message, or else was created, in milliseconds since 1970. */
  lastReceivedMessageTs: number;
}

const theirKeyOf = (key: unknown): string => canonicalKey(key, "Their identity key");

export const peerRecordKey = (tx: Transaction, theirKey: string) => tx.key(peerRecords, theirKeyOf(theirKey));

export const sessionRecordKey = (tx: Transaction, theirKey: string, sessionId: string): RecordKey<SessionState> =>
  tx.key(sessionRecords, theirKeyOf(theirKey), canonicalId(sessionId));

export function wipeSessions(...sessions: (SessionState | undefined)[]): void {
  for (const session of sessions) if (session) wipeExcept(sessionSecrets(session), []);
}

/** The one to send on comes first. */
export const sessionsWith = async (tx: Transaction, theirKey: string): Promise<readonly SessionEntry[]> =>
  (await tx.get(peerRecordKey(tx, theirKey)))?.sessions ?? [];

export const unknownSession = (): OlmError =>
  new OlmError("UNKNOWN_SESSION", "There is no Olm session of that id with that device");

/** Lends a stored session to `use`, and wipes it afterwards. */
export async function withSession<Result>(
  tx: Transaction,
  key: RecordKey<SessionState>,
  use: (session: SessionState) => Result | Promise<Result>,
): Promise<Result> {
  const session = await tx.get(key);
  if (!session) throw unknownSession();
  try {
    return await use(session);
  } finally {
    wipeSessions(session);
  }
}

/** Of a device's sessions, newest first, those that may make room for another. */
type Evictable = (entries: readonly SessionEntry[]) => readonly SessionEntry[];

/**
 * Stores a session that is new or has just decrypted, as the one to send on, and drops the least recently used past the
 * limit. The order is that of the commits and not of the clock, on which machines disagree.
 */
export async function putAsNewest(
  tx: Transaction,
  theirKey: string,
  session: SessionState,
  evictable: Evictable = (entries) => entries,
): Promise<string> {
  const sessionId = handshake.sessionIdOf(session.keys);
  const before = await sessionsWith(tx, theirKey);
  const others = before.filter((entry) => entry.sessionId !== sessionId);
  const isFull = others.length >= Math.max(MAX_SESSIONS_PER_DEVICE, before.length);
  const [dropped] = isFull ? evictable(others).slice(-1) : [];
  if (dropped) tx.delete(sessionRecordKey(tx, theirKey, dropped.sessionId));
  const sessions = [{ sessionId, lastReceived: tx.now() }, ...others.filter((entry) => entry !== dropped)];
  tx.put(peerRecordKey(tx, theirKey), { theirIdentityKey: theirKeyOf(theirKey), sessions });
  tx.put(sessionRecordKey(tx, theirKey, sessionId), session);
  return sessionId;
}

export async function deleteSessions(tx: Transaction, theirKey: string, sessionIds: readonly string[]): Promise<void> {
  if (sessionIds.length === 0) return;
  const sessions = (await sessionsWith(tx, theirKey)).filter(({ sessionId }) => !sessionIds.includes(sessionId));
  tx.put(peerRecordKey(tx, theirKey), { theirIdentityKey: theirKeyOf(theirKey), sessions });
  for (const sessionId of sessionIds) tx.delete(sessionRecordKey(tx, theirKey, sessionId));
}

/** Adds a session from another client, in its place by time, unless it is there. None is dropped. Says whether it did. */
export async function importSession(
  tx: Transaction,
  theirKey: string,
  session: SessionState,
  lastReceived: number,
): Promise<boolean> {
  const sessionId = handshake.sessionIdOf(session.keys);
  const before = await sessionsWith(tx, theirKey);
  if (before.some((entry) => entry.sessionId === sessionId)) return false;
  const sessions = [...before, { sessionId, lastReceived }].sort((a, b) => b.lastReceived - a.lastReceived);
  tx.put(peerRecordKey(tx, theirKey), { theirIdentityKey: theirKeyOf(theirKey), sessions });
  tx.put(sessionRecordKey(tx, theirKey, sessionId), session);
  return true;
}

/** A new session with the id of a stored one would take it back to keys already used. */
export const repeatedRandomness = (): OlmError =>
  new OlmError("NO_SECURE_RANDOM", "The random source gave the same bytes twice: that session exists already");

/** Stores nothing: that is for {@link addOutboundSession}. */
export const beginSession = (tx: Transaction, theirKey: string, theirOneTimeKey: string): Procedure<SessionState> =>
  handshake.createOutboundSession(
    identityOf(tx),
    decodePublicKey(theirKey, "Their identity key"),
    decodePublicKey(theirOneTimeKey, "Their one-time key"),
    1,
    tx.random,
  );

export async function addOutboundSession(
  tx: Transaction,
  theirKey: string,
  session: SessionState,
  evictable?: Evictable,
): Promise<string> {
  const sessionId = handshake.sessionIdOf(session.keys);
  if ((await sessionsWith(tx, theirKey)).some((entry) => entry.sessionId === sessionId)) throw repeatedRandomness();
  return putAsNewest(tx, theirKey, session, evictable);
}

export async function createOutboundSession(
  tx: Transaction,
  theirKey: string,
  theirOneTimeKey: string,
): Promise<string> {
  const session = await runAsync(beginSession(tx, theirKey, theirOneTimeKey));
  try {
    return await addOutboundSession(tx, theirKey, session);
  } finally {
    wipeSessions(session);
  }
}

/** One whose record was deleted, as a damaged one may be, counts as none, so that the caller begins another. */
export async function getSessionIdForDevice(tx: Transaction, theirKey: string): Promise<string | null> {
  const [newest] = await sessionsWith(tx, theirKey);
  if (!newest) return null;
  const key = sessionRecordKey(tx, theirKey, newest.sessionId);
  await tx.load([key]);
  return tx.sealed(key) ? newest.sessionId : null;
}

export async function getSessionInfoForDevice(tx: Transaction, theirKey: string): Promise<SessionInfo[]> {
  const entries = await sessionsWith(tx, theirKey);
  const sessions = await tx.getMany(entries.map(({ sessionId }) => sessionRecordKey(tx, theirKey, sessionId)));
  wipeSessions(...sessions);
  return entries.map(({ sessionId, lastReceived }, i) => ({
    sessionId,
    hasReceivedMessage: sessions[i]?.received === true,
    lastReceivedMessageTs: lastReceived,
  }));
}
