// Receiving Olm messages, as steps of a transaction. Each writes only once the message has proved genuine.
import { decodePreKeyMessage } from "../../codec/olm.js";
import { runAsync } from "../../crypto/async/run.js";
import type { Procedure } from "../../crypto/procedure.js";
import { decodePublicKey } from "../../crypto/public-key.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { equalBytes, wipe } from "../../encoding/bytes.js";
import { toPlaintext, type Plaintext } from "../../encoding/data.js";
import { isRefusal, OlmError, orRefusal } from "../../errors.js";
import * as handshake from "../../olm/handshake.js";
import { normalMessageIn, type RawMessage } from "../../olm/message.js";
import * as receive from "../../olm/receive.js";
import type { AccountState } from "../../state/account.js";
import { DEFAULT_LIMITS } from "../../state/limits.js";
import type { SessionState } from "../../state/session.js";
import { putAccount, withAccount } from "./account.js";
import { usingRehearsal } from "./rehearsal.js";
import { peerRecordKey, putAsNewest, sessionRecordKey, sessionsWith, wipeSessions, withSession } from "./sessions.js";
import { accountRecord, handshakeRecords } from "./records.js";
import type { RoomKeyOutcome } from "../megolm/room-key.js";
import type { Transaction } from "../../storage/transaction.js";

export interface ReceivedMessage {
  plaintext: Plaintext;
  sessionId: string;
  /** What became of the room key, if the options gave one. */
  roomKey?: RoomKeyOutcome;
}

const identityKeyOf = (theirKey: string): Uint8Array => decodePublicKey(theirKey, "Their identity key");

const handshakeRecordKey = (tx: Transaction, handshakeId: Uint8Array) =>
  tx.key(handshakeRecords, encodeBase64(handshakeId));

/** The id of the session that a pre-key message names, once its identity key has been checked. */
function sessionIdIn(message: RawMessage, theirKey: string): string {
  const preKey = decodePreKeyMessage(message.bytes);
  if (!equalBytes(preKey.identityKey, identityKeyOf(theirKey))) {
    throw new OlmError("IDENTITY_KEY_MISMATCH", "The message's identity key is not that of the stated sender");
  }
  return handshake.sessionIdOfPreKey(preKey);
}

const run = <Result>(tx: Transaction, procedure: Procedure<Result>) => runAsync(usingRehearsal(tx, procedure));

async function adopt(tx: Transaction, theirKey: string, next: receive.Decrypted): Promise<ReceivedMessage> {
  try {
    return { sessionId: await putAsNewest(tx, theirKey, next.session), plaintext: toPlaintext(next.plaintext) };
  } finally {
    wipeSessions(next.session);
  }
}

/** The session and the removal of its one-time key, or the note of its fallback handshake, are one change. */
export async function createInboundSession(
  tx: Transaction,
  theirKey: string,
  message: RawMessage,
): Promise<ReceivedMessage> {
  await tx.load([tx.key(accountRecord), peerRecordKey(tx, theirKey)]);
  const known = await sessionsWith(tx, theirKey);
  const accepted = await withAccount(tx, async ({ state, fallbackPublishedAt }) => {
    const accepted = await run(
      tx,
      handshake.acceptPreKeyMessage(state, message, identityKeyOf(theirKey), 1, DEFAULT_LIMITS),
    );
    const sessionId = handshake.sessionIdOf(accepted.session.keys);
    if (known.some((entry) => entry.sessionId === sessionId)) throw replayed(accepted);
    if (!accepted.fallbackHandshakeId) putAccount(tx, accepted.account, fallbackPublishedAt);
    return accepted;
  });
  if (accepted.fallbackHandshakeId) {
    const key = handshakeRecordKey(tx, accepted.fallbackHandshakeId);
    if (await tx.get(key)) throw replayed(accepted);
    tx.put(key, accepted.session.keys.bobOneTimeKey);
  }
  return adopt(tx, theirKey, accepted);
}

/** If a session from another client began on a fallback key that is still here, notes its handshake as used. */
export async function noteImportedHandshake(
  tx: Transaction,
  account: AccountState,
  { keys, version }: SessionState,
): Promise<void> {
  const key = account.fallbackKeys.find(({ keyPair }) => equalBytes(keyPair.publicKey, keys.bobOneTimeKey));
  if (!key) return;
  // Neither the inner message nor their ratchet key has a part in the secret.
  const none = new Uint8Array(0);
  const preKey = { identityKey: keys.aliceIdentityKey, baseKey: keys.aliceBaseKey, oneTimeKey: keys.bobOneTimeKey };
  const derived = await runAsync(
    handshake.deriveInboundSession(account, key.keyPair, { ...preKey, message: none }, none, version),
  );
  tx.put(handshakeRecordKey(tx, handshake.handshakeIdOf(derived)), keys.bobOneTimeKey);
  wipeSessions(derived);
}

function replayed({ session, plaintext }: handshake.Accepted): OlmError {
  wipeSessions(session);
  wipe(plaintext);
  return new OlmError("REPLAYED_MESSAGE", "The pre-key message's handshake has begun a session before");
}

export async function decryptMessage(
  tx: Transaction,
  theirKey: string,
  sessionId: string,
  message: RawMessage,
): Promise<ReceivedMessage> {
  const key = sessionRecordKey(tx, theirKey, sessionId);
  await tx.load([key, peerRecordKey(tx, theirKey)]);
  return withSession(tx, key, async (session) => {
    // Called for its check of the identity key, which no MAC covers.
    if (message.type === 0) sessionIdIn(message, theirKey);
    const parsed = normalMessageIn(message, session.version);
    return adopt(tx, theirKey, await run(tx, receive.decryptMessage(session, parsed, DEFAULT_LIMITS)));
  });
}

export const matchesSession = async (
  tx: Transaction,
  theirKey: string,
  sessionId: string,
  message: RawMessage,
): Promise<boolean> =>
  withSession(tx, sessionRecordKey(tx, theirKey, sessionId), ({ keys }) =>
    handshake.matchesSession(keys, message, identityKeyOf(theirKey)),
  );

/** A normal message names no session. A session that knows its ratchet key is the one; failing that, each is tried. */
function* decryptOnAny(
  sessions: readonly SessionState[],
  message: RawMessage,
  maxSteps: number,
): Procedure<receive.Decrypted> {
  // Once and not for each session, since parsing can cost more than the MAC.
  const parsed = normalMessageIn(message, 1);
  const knowing = sessions.filter((session) =>
    session.receiverChains.some((chain) => equalBytes(chain.ratchetKey, parsed.ratchetKey)),
  );
  const errors: unknown[] = [];
  const affordable = Math.max(1, Math.floor(maxSteps / (parsed.index + 1)));
  for (const session of knowing.length > 0 ? knowing : sessions.slice(0, affordable)) {
    try {
      return yield* receive.decryptMessage(session, parsed, DEFAULT_LIMITS);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
  throw new OlmError("UNKNOWN_SESSION", "There is no Olm session with that device, and the message cannot begin one");
}

/**
 * Finds or creates the session.
 * @param maxSteps Bounds the chain steps spent on trying a message with one session after another.
 */
export async function receiveMessage(
  tx: Transaction,
  theirKey: string,
  message: RawMessage,
  maxSteps = Infinity,
): Promise<ReceivedMessage> {
  const entries = await sessionsWith(tx, theirKey);
  if (message.type === 0) {
    const sessionId = sessionIdIn(message, theirKey);
    return entries.some((entry) => entry.sessionId === sessionId)
      ? decryptMessage(tx, theirKey, sessionId, message)
      : createInboundSession(tx, theirKey, message);
  }
  const keys = entries.map(({ sessionId }) => sessionRecordKey(tx, theirKey, sessionId));
  await tx.load(keys);
  const stored = keys.flatMap((key) => orRefusal(() => tx.peek(key)) ?? []);
  const intact = stored.flatMap((session) => (session instanceof OlmError ? [] : session));
  try {
    const next = await run(tx, decryptOnAny(intact, message, maxSteps)).catch((error: unknown) => {
      // A damaged session matters only if no other takes the message.
      throw (isRefusal(error) ? stored.find((session) => session instanceof OlmError) : undefined) ?? error;
    });
    return await adopt(tx, theirKey, next);
  } finally {
    wipeSessions(...intact);
  }
}
