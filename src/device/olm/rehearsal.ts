// The messages of a sync must be taken in order, since each may spend a key or begin a session, and waiting for
// WebCrypto one operation at a time is slow. So they are first decrypted on the side, all at once, and the outputs of
// those operations are kept for the real decryptions. A wrong guess here costs time, and changes no result.
import { mapConcurrently, runAsync } from "../../crypto/async/run.js";
import type { SecretOperations } from "../../crypto/engines/engine.js";
import { sha256 } from "../../crypto/hashes/sha2.js";
import type { Procedure } from "../../crypto/procedure.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { concatBytes, wipe, withSecret, type Bytes } from "../../encoding/bytes.js";
import { acceptPreKeyMessage, matchesSession } from "../../olm/handshake.js";
import { normalMessageIn, type RawMessage } from "../../olm/message.js";
import { decryptMessage, type Decrypted } from "../../olm/receive.js";
import type { AccountState } from "../../state/account.js";
import { DEFAULT_LIMITS } from "../../state/limits.js";
import type { SessionState } from "../../state/session.js";
import type { Transaction } from "../../storage/transaction.js";
import { withAccount } from "./account.js";
import { sessionRecordKey, sessionsWith, wipeSessions } from "./sessions.js";

const outputsOf = /* @__PURE__ */ new WeakMap<Transaction, Map<string, Bytes>>();

const nameOf = (...inputs: Uint8Array[]): string => encodeBase64(withSecret(concatBytes(inputs), sha256));
const unnamed = (): undefined => undefined;

/** Names an operation by all of its inputs. An exchange has 64 bytes of them, and so has a decryption of one block. */
const names: SecretOperations<string | undefined> = {
  x25519: (ours, theirs) => `x25519 ${nameOf(ours.privateKey, theirs)}`,
  aesCbcDecrypt: nameOf,
  aesCbcEncrypt: unnamed,
  x25519PublicKey: unnamed,
  ed25519PublicKey: unnamed,
  ed25519Sign: unnamed,
};

/** `procedure`, without the operations that a rehearsal has done. */
export function* usingRehearsal<Result>(tx: Transaction, procedure: Procedure<Result>): Procedure<Result> {
  const outputs = outputsOf.get(tx);
  if (!outputs) return yield* procedure;
  let state = procedure.next();
  while (!state.done) {
    const name = state.value(names);
    let output = name === undefined ? undefined : outputs.get(name)?.slice();
    try {
      output ??= yield state.value;
    } catch (error) {
      state = procedure.throw(error);
      continue;
    }
    if (name !== undefined && !outputs.has(name)) outputs.set(name, output.slice());
    state = procedure.next(output);
  }
  return state.value;
}

const decryptOn = (
  account: AccountState,
  session: SessionState | undefined,
  message: RawMessage,
): Procedure<Decrypted> =>
  session && (message.type === 1 || matchesSession(session.keys, message))
    ? decryptMessage(session, normalMessageIn(message, session.version), DEFAULT_LIMITS)
    : acceptPreKeyMessage(account, message, undefined, 1, DEFAULT_LIMITS);

/**
 * Rehearses these messages, and keeps the outputs while `receive` runs.
 * @param messages By their sender's identity key. Its list of sessions should be loaded.
 * @param look Is lent each plaintext, which has passed no check but its MAC.
 */
export async function withRehearsal(
  tx: Transaction,
  messages: ReadonlyMap<string, RawMessage>,
  look: (plaintext: Uint8Array) => Promise<unknown>,
  receive: () => Promise<void>,
): Promise<void> {
  if (messages.size < 2) return receive();
  const outputs = new Map<string, Bytes>();
  outputsOf.set(tx, outputs);
  try {
    // Whatever is wrong with a message or a record is reported when its turn comes.
    await withAccount(tx, ({ state }) =>
      mapConcurrently([...messages], async ([theirKey, message], slice) => {
        const [newest] = await sessionsWith(tx, theirKey);
        const session = newest && (await tx.get(sessionRecordKey(tx, theirKey, newest.sessionId)));
        let next: Decrypted | undefined;
        try {
          next = await slice.run(() => runAsync(usingRehearsal(tx, decryptOn(state, session, message)), slice));
          await look(next.plaintext);
        } finally {
          wipeSessions(session, next?.session);
          next?.plaintext.fill(0);
        }
      }),
    );
    await receive();
  } finally {
    outputsOf.delete(tx);
    wipe(...outputs.values());
  }
}
