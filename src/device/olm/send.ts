// Sending on Olm sessions, as steps of a transaction.
import { resultAt, runAll } from "../../crypto/async/run.js";
import { OlmError } from "../../errors.js";
import type { OlmMessage } from "../../olm/message.js";
import * as send from "../../olm/send.js";
import type { SessionState } from "../../state/session.js";
import type { RecordKey } from "../../storage/seal.js";
import type { Transaction } from "../../storage/transaction.js";
import { sessionRecordKey, unknownSession, wipeSessions } from "./sessions.js";

export interface OutgoingMessage {
  readonly key: RecordKey<SessionState>;
  readonly plaintext: Uint8Array;
}

/** For messages on different sessions. */
async function encryptTogether(
  tx: Transaction,
  messages: readonly OutgoingMessage[],
): Promise<(OlmMessage | OlmError)[]> {
  const secrets: SessionState[] = [];
  try {
    const results = await runAll(messages, function* ({ key, plaintext }) {
      const stored = tx.peek(key);
      if (!stored) throw unknownSession();
      secrets.push(stored);
      const next = yield* send.encryptMessage(stored, plaintext, tx.random);
      secrets.push(next.session);
      return { key, ...next };
    });
    return results.map((result) => {
      if (result instanceof OlmError) return result;
      tx.put(result.key, result.session);
      return result.message;
    });
  } finally {
    for (const session of secrets) wipeSessions(session);
  }
}

/** For each, its message or why there is none. Two on one session go in turn, or they would share a message key. */
export async function encryptMessages(
  tx: Transaction,
  messages: readonly OutgoingMessage[],
): Promise<(OlmMessage | OlmError)[]> {
  await tx.load(messages.map(({ key }) => key));
  const [results, together] = [new Array<(OlmMessage | OlmError)[]>(), new Map<string, OutgoingMessage>()];
  for (const message of messages) {
    if (together.has(message.key.name)) {
      results.push(await encryptTogether(tx, [...together.values()]));
      together.clear();
    }
    together.set(message.key.name, message);
  }
  return [...results, await encryptTogether(tx, [...together.values()])].flat();
}

export async function encryptMessage(
  tx: Transaction,
  theirKey: string,
  sessionId: string,
  plaintext: Uint8Array,
): Promise<OlmMessage> {
  return resultAt(await encryptMessages(tx, [{ key: sessionRecordKey(tx, theirKey, sessionId), plaintext }]), 0);
}
