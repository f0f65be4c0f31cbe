// Opens a pickle of unknown kind.
import { encodeBase64 } from "../encoding/base64.js";
import { decodeUint32, withSecret } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { identityKeysOf, keyIdOf } from "../olm/account-keys.js";
import { sessionIdOf } from "../olm/handshake.js";
import { openPickle } from "../pickle/envelope.js";
import type { Layouts, PickleFormat, PickleKind, PickleOptions, Warned } from "../pickle/format.js";
import { detectFormat, jsonKindOf, libolmKindOf, LOGGING_VERSION } from "../pickle/kind.js";
import { accountLayouts, inboundGroupLayouts, outboundGroupLayouts, sessionLayouts } from "../pickle/layouts.js";
import { pkDecryptionLayouts } from "../pickle/libolm/pk.js";
import { readPickle, writePickle } from "../pickle/pickle.js";
import type { Facts } from "./print.js";

export interface OpenedPickle {
  readonly kind: string;
  readonly format: PickleFormat;
  /** The JSON formats have none. */
  readonly pickleVersion: number | undefined;
  /** Public values and counts only. */
  readonly facts: Facts;
  pickle(key: Uint8Array, options: PickleOptions): string;
}

type Kind = (pickle: string, key: Uint8Array, options: Warned) => Pick<OpenedPickle, "kind" | "facts" | "pickle">;

const kindOf =
  <State>(kind: string, layouts: Layouts<State>, factsOf: (state: State) => Facts): Kind =>
  (pickle, key, warned) => {
    const state = readPickle(layouts, pickle, key, warned);
    return { kind, facts: factsOf(state), pickle: (newKey, options) => writePickle(layouts, state, newKey, options) };
  };

const ACCOUNT = kindOf("account", accountLayouts, (account) => ({
  ...identityKeysOf(account),
  signingSeedKnown: account.signingKey.seed !== undefined,
  oneTimeKeys: account.oneTimeKeys.length,
  unpublishedKeyIds: account.oneTimeKeys.filter((key) => !key.published).map(keyIdOf),
  fallbackKeyIds: account.fallbackKeys.map(keyIdOf),
  fallbackKeyPublished: account.fallbackKeys[0]?.published,
  lastKeyId: account.lastKeyId,
}));

// No ratchet keys: some versions of goolm wrote a secret in their place.
const SESSION = kindOf("olm-session", sessionLayouts, (session) => ({
  sessionId: sessionIdOf(session.keys),
  sessionVersion: session.version,
  initiatorIdentityKey: encodeBase64(session.keys.aliceIdentityKey),
  hasReceivedMessage: session.received,
  senderChainIndex: session.senderChain?.index,
  receiverChainIndices: session.receiverChains.map((chain) => chain.index),
  skippedKeys: session.skippedKeys.length,
}));

const OUTBOUND = kindOf("outbound-group-session", outboundGroupLayouts, (session) => ({
  sessionId: encodeBase64(session.signingKey.publicKey),
  sessionVersion: session.version,
  messageIndex: session.ratchet.index,
}));

const INBOUND = kindOf("inbound-group-session", inboundGroupLayouts, (session) => ({
  sessionId: encodeBase64(session.signingKey),
  sessionVersion: session.version,
  firstKnownIndex: session.initial.index,
  latestIndex: session.latest.index,
  signingKeyVerified: session.signingKeyVerified,
}));

const PK_DECRYPTION = kindOf("pk-decryption", pkDecryptionLayouts, (key) => ({
  publicKey: encodeBase64(key.publicKey),
}));

const KINDS: Record<PickleKind, Kind> = {
  Account: ACCOUNT,
  Session: SESSION,
  OutboundGroupSession: OUTBOUND,
  InboundGroupSession: INBOUND,
  PkDecryption: PK_DECRYPTION,
};

/** A damaged pickle is read as the kind that its version suggests, so that the error says where the damage is. */
function libolmKind(plaintext: Uint8Array): PickleKind {
  const found = libolmKindOf(plaintext);
  if (found) return found;
  const version = decodeUint32(plaintext, 0);
  if (version >= 2 && version <= 4) return "Account";
  if (version === 1 || version === LOGGING_VERSION) return "Session";
  throw new OlmError("UNKNOWN_PICKLE_VERSION", "The key is right, but no known kind of pickle has this one's version");
}

function jsonKind(plaintext: Uint8Array): PickleKind {
  const found = jsonKindOf(plaintext);
  if (!found) throw new OlmError("CORRUPTED_PICKLE", "The key is right, but the pickle holds no known kind of object");
  return found;
}

/** Whole cipher blocks and a MAC, and no fewer than the smallest pickle has. */
export const hasPickleLength = (length: number): boolean => length >= 88 && length % 16 === 8;

export function openAnyPickle(pickle: string, key: Uint8Array, warned: Warned): OpenedPickle {
  return withSecret(openPickle(pickle, key), (plaintext) => {
    const format = detectFormat(plaintext);
    const isBinary = format === "libolm";
    const open = KINDS[isBinary ? libolmKind(plaintext) : jsonKind(plaintext)];
    return { ...open(pickle, key, warned), format, pickleVersion: isBinary ? decodeUint32(plaintext, 0) : undefined };
  });
}
