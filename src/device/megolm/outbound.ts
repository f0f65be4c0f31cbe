// The sending side of Megolm, as steps of a transaction.
import { runAsync } from "../../crypto/async/run.js";
import { optionOf, requireString } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { wipe } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import * as outbound from "../../megolm/outbound.js";
import { outboundGroupSecrets, type OutboundGroupState } from "../../state/megolm.js";
import { canonicalId } from "../ids.js";
import { repeatedRandomness } from "../olm/sessions.js";
import { identityOf } from "../open-device.js";
import { outboundGroupRecords } from "./records.js";
import type { RecordKey } from "../../storage/seal.js";
import { withRoomKey } from "./offered-key.js";
import { addRoomKey } from "./room-keys.js";
import { forgetSeed, withHeldSeed } from "./held-seeds.js";
import type { Transaction } from "../../storage/transaction.js";

export interface OutboundGroupSessionKey {
  /** The index of the next message, which is the first that `key` opens. */
  chainIndex: number;
  /** Secret: share it over Olm only. */
  key: string;
}

/**
 * Give it to every call on a session, or to none. A session that a migration brought has no room. To read your own
 * messages on a session without one, add its key with the origin `own` before you share it.
 */
export interface GroupSessionOptions {
  roomId: string;
}

/** An id that is missing by mistake must not leave a session unbound. */
export const roomIdIn = (options: unknown): string | undefined =>
  options === undefined ? undefined : requireString(optionOf(options, "roomId"), "options.roomId");

/** The room is part of the record's name, so no other room can find the session. */
export const outboundGroupRecordKey = (
  tx: Transaction,
  sessionId: string,
  roomId?: string,
): RecordKey<OutboundGroupState> =>
  tx.key(outboundGroupRecords, canonicalId(sessionId), ...(roomId === undefined ? [] : [roomId]));

async function withGroupSession<Result>(
  tx: Transaction,
  key: RecordKey<OutboundGroupState>,
  use: (session: OutboundGroupState) => Result | Promise<Result>,
): Promise<Result> {
  await tx.load([key]);
  const session = tx.peek(key);
  if (!session) {
    const rule = "options.roomId must be as it was when the session was made";
    throw new OlmError("UNKNOWN_SESSION", `There is no outbound group session of that id (${rule})`);
  }
  try {
    return await use(session);
  } finally {
    wipe(...outboundGroupSecrets(session));
  }
}

/** Stores a session unless it is there. Says whether it did. */
export async function importOutboundGroupSession(
  tx: Transaction,
  session: OutboundGroupState,
  roomId?: string,
): Promise<boolean> {
  const key = outboundGroupRecordKey(tx, encodeBase64(session.signingKey.publicKey), roomId);
  if (await tx.get(key)) return false;
  tx.put(key, session);
  return true;
}

async function addOwnRoomKey(tx: Transaction, session: OutboundGroupState, roomId: string): Promise<void> {
  const offered = {
    roomId,
    senderKey: encodeBase64(identityOf(tx).identityKey.publicKey),
    sessionId: encodeBase64(session.signingKey.publicKey),
    sessionKey: await runAsync(outbound.sessionKeyOf(withHeldSeed(tx, session))),
    keysClaimed: { ed25519: encodeBase64(identityOf(tx).signingKey.publicKey) },
    origin: "own",
  };
  await withRoomKey(offered, (key) => addRoomKey(tx, key));
}

/** With a room, its key is stored too, before anyone could have it and send it back as theirs. */
export async function createOutboundGroupSession(tx: Transaction, roomId?: string): Promise<string> {
  const session = await runAsync(outbound.createOutboundGroup(1, tx.random));
  try {
    if (!(await importOutboundGroupSession(tx, session, roomId))) throw repeatedRandomness();
    if (roomId !== undefined) await addOwnRoomKey(tx, session, roomId);
    return encodeBase64(session.signingKey.publicKey);
  } finally {
    wipe(...outboundGroupSecrets(session));
  }
}

export const getOutboundGroupSessionKey = async (
  tx: Transaction,
  sessionId: string,
  roomId?: string,
): Promise<OutboundGroupSessionKey> =>
  withGroupSession(tx, outboundGroupRecordKey(tx, sessionId, roomId), async (session) => ({
    chainIndex: session.ratchet.index,
    key: await runAsync(outbound.sessionKeyOf(withHeldSeed(tx, session))),
  }));

export const nextMessageIndex = async (tx: Transaction, sessionId: string): Promise<number> =>
  withGroupSession(tx, outboundGroupRecordKey(tx, sessionId), (session) => session.ratchet.index);

export async function encryptGroupMessage(
  tx: Transaction,
  sessionId: string,
  plaintext: Uint8Array,
  roomId?: string,
): Promise<string> {
  const key = outboundGroupRecordKey(tx, sessionId, roomId);
  return withGroupSession(tx, key, async (stored) => {
    const { session, message } = await runAsync(outbound.encryptGroupMessage(withHeldSeed(tx, stored), plaintext));
    tx.put(key, { ...stored, ratchet: session.ratchet });
    wipe(session.ratchet.data);
    return message;
  });
}

/** Deletes a session that is bound to no room, whether or not it is there. */
export function discardOutboundGroupSession(tx: Transaction, sessionId: string): void {
  tx.delete(outboundGroupRecordKey(tx, sessionId));
  forgetSeed(tx, canonicalId(sessionId));
}

/** Deletes a session that must be there, so that a wrong id or room does not pass for a deletion. */
export async function deleteOutboundGroupSession(tx: Transaction, sessionId: string, roomId?: string): Promise<void> {
  const key = outboundGroupRecordKey(tx, sessionId, roomId);
  await withGroupSession(tx, key, () => {
    tx.delete(key);
    forgetSeed(tx, canonicalId(sessionId));
  });
}
