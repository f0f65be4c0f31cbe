// The messages of a sync must be taken in order, since each may spend a key or begin a session. Their X25519 exchanges
// need not wait for that, and are most of the work. A wrong guess here costs time, and changes no result.
import { decodePreKeyMessage } from "../../codec/olm.js";
import { runAll } from "../../crypto/async/run.js";
import { diffieHellman, type Exchange } from "../../crypto/curve25519.js";
import type { SecretOperations } from "../../crypto/engines/engine.js";
import type { Procedure } from "../../crypto/procedure.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { equalBytes, wipe, type Bytes } from "../../encoding/bytes.js";
import { OlmError, orRefusal } from "../../errors.js";
import { findKey } from "../../olm/account-keys.js";
import { inboundExchanges, sessionIdOfPreKey } from "../../olm/handshake.js";
import { normalMessageIn, type RawMessage } from "../../olm/message.js";
import type { AccountState } from "../../state/account.js";
import type { Curve25519KeyPair } from "../../state/keys.js";
import type { SessionState } from "../../state/session.js";
import type { Transaction } from "../../storage/transaction.js";
import { identityOf } from "../open-device.js";
import { withAccount } from "./account.js";
import { peerRecordKey, sessionRecordKey, wipeSessions } from "./sessions.js";

export interface ExpectedMessage {
  readonly theirKey: string;
  readonly message: RawMessage;
}

/** By the two public keys. */
const secretsAhead = /* @__PURE__ */ new WeakMap<Transaction, Map<string, Bytes>>();

const nameOf = (ours: Curve25519KeyPair, theirs: Uint8Array): string =>
  encodeBase64(ours.publicKey) + encodeBase64(theirs);

function exchangesFor(tx: Transaction, account: AccountState, expected: ExpectedMessage, opened: SessionState[]) {
  const { theirKey, message } = expected;
  const entries = tx.peek(peerRecordKey(tx, theirKey))?.sessions ?? [];
  if (message.type === 0) {
    const preKey = decodePreKeyMessage(message.bytes);
    const id = sessionIdOfPreKey(preKey);
    if (entries.some(({ sessionId }) => sessionId === id)) return [];
    return inboundExchanges(identityOf(tx), findKey(account, preKey.oneTimeKey).keyPair, preKey);
  }
  const session = entries[0] && tx.peek(sessionRecordKey(tx, theirKey, entries[0].sessionId));
  if (!session) return [];
  opened.push(session);
  const { ratchetKey } = normalMessageIn(message, session.version);
  if (!session.senderChain || session.receiverChains.some((chain) => equalBytes(chain.ratchetKey, ratchetKey)))
    return [];
  const exchange: Exchange = [session.senderChain.ratchetKey, ratchetKey, "Their ratchet key"];
  return [exchange];
}

async function loadNewestSessions(tx: Transaction, messages: readonly ExpectedMessage[]): Promise<void> {
  await tx.load(messages.map(({ theirKey }) => peerRecordKey(tx, theirKey)));
  await tx.load(
    messages.flatMap(({ theirKey }) => {
      const peer = orRefusal(() => tx.peek(peerRecordKey(tx, theirKey)));
      const newest = peer instanceof OlmError ? undefined : peer?.sessions[0];
      return newest ? sessionRecordKey(tx, theirKey, newest.sessionId) : [];
    }),
  );
}

async function exchangeFor(tx: Transaction, account: AccountState, messages: readonly ExpectedMessage[]) {
  const [wanted, opened] = [new Map<string, Exchange>(), new Array<SessionState>()];
  try {
    for (const message of messages) {
      // Whatever is wrong with a message or a record is reported when its turn comes.
      const exchanges = orRefusal(() => exchangesFor(tx, account, message, opened));
      if (exchanges instanceof OlmError) continue;
      for (const exchange of exchanges) wanted.set(nameOf(exchange[0], exchange[1]), exchange);
    }
    const results = await runAll([...wanted.values()], (exchange) => diffieHellman(...exchange), wipe);
    const secrets = new Map<string, Bytes>();
    for (const [i, name] of [...wanted.keys()].entries()) {
      const secret = results[i];
      if (secret && !(secret instanceof OlmError)) secrets.set(name, secret);
    }
    return secrets;
  } finally {
    wipeSessions(...opened);
  }
}

/** Makes the exchanges that these messages are likely to need, all at once, and keeps them while `receive` runs. */
export async function withExchangesAhead(
  tx: Transaction,
  messages: readonly ExpectedMessage[],
  receive: () => Promise<void>,
): Promise<void> {
  if (messages.length < 2) return receive();
  await loadNewestSessions(tx, messages);
  const secrets = await withAccount(tx, ({ state }) => exchangeFor(tx, state, messages));
  secretsAhead.set(tx, secrets);
  try {
    await receive();
  } finally {
    secretsAhead.delete(tx);
    wipe(...secrets.values());
  }
}

const none = (): undefined => undefined;

/** `procedure`, without the exchanges that have been made for it. */
export function* usingExchangesAhead<Result>(tx: Transaction, procedure: Procedure<Result>): Procedure<Result> {
  const secrets = secretsAhead.get(tx);
  if (!secrets) return yield* procedure;
  const made: SecretOperations<Bytes | undefined> = {
    x25519: (ours, theirs) => secrets.get(nameOf(ours, theirs))?.slice(),
    aesCbcEncrypt: none,
    aesCbcDecrypt: none,
    x25519PublicKey: none,
    ed25519PublicKey: none,
    ed25519Sign: none,
  };
  let state = procedure.next();
  while (!state.done) {
    let output: Bytes;
    try {
      output = state.value(made) ?? (yield state.value);
    } catch (error) {
      state = procedure.throw(error);
      continue;
    }
    state = procedure.next(output);
  }
  return state.value;
}
