// The records of the account and of Olm sessions. These layouts are permanent: see docs/reference/formats.md.
import type { Reader } from "../../pickle/binary.js";
import type { AccountState, OneTimeKey } from "../../state/account.js";
import type { SessionState } from "../../state/session.js";
import {
  list,
  optional,
  readChoice,
  readOptional,
  readText,
  readTime,
  time,
  type Field,
  type RecordType,
} from "../../storage/record-type.js";
import { curve25519Pair, ed25519Pair, readCurve25519Pair, readEd25519Pair, readKey } from "../key-fields.js";

export interface AccountRecord {
  readonly state: AccountState;
  /** When the current fallback key was marked as published, in milliseconds since 1970. */
  readonly fallbackPublishedAt: number | undefined;
}

const oneTimeKey = (key: OneTimeKey): Field => [key.id, key.idSize, key.published, curve25519Pair(key.keyPair)];

const readOneTimeKey = (reader: Reader): OneTimeKey => ({
  id: reader.uint32("key id"),
  idSize: readChoice(reader, "id size", 4, 8),
  published: reader.boolean("published"),
  keyPair: readCurve25519Pair(reader),
});

export const accountRecord: RecordType<AccountRecord> = {
  prefix: "account",
  write: ({ state, fallbackPublishedAt }) => [
    ed25519Pair(state.signingKey),
    curve25519Pair(state.identityKey),
    list(state.oneTimeKeys, oneTimeKey),
    list(state.fallbackKeys, oneTimeKey),
    state.lastKeyId,
    optional(fallbackPublishedAt, time),
  ],
  read: (reader) => ({
    state: {
      signingKey: readEd25519Pair(reader),
      identityKey: readCurve25519Pair(reader),
      oneTimeKeys: reader.list("one-time keys", () => readOneTimeKey(reader)),
      fallbackKeys: reader.list("fallback keys", () => readOneTimeKey(reader)),
      lastKeyId: reader.uint32("last key id"),
    },
    fallbackPublishedAt: readOptional(reader, "time", () => readTime(reader)),
  }),
};

/** Present while a migration is under way, and names that run. `OlmDevice.open` refuses such a store. */
export const migrationRecord: RecordType<string> = {
  prefix: "migration",
  write: (run) => run,
  read: (reader) => readText(reader, "run"),
};

export interface SessionEntry {
  readonly sessionId: string;
  /** When it last decrypted a message, or else was created, in milliseconds since 1970. */
  readonly lastReceived: number;
}

export interface PeerRecord {
  readonly theirIdentityKey: string;
  /** The one to send on comes first. */
  readonly sessions: readonly SessionEntry[];
}

/** By their identity key: the index of a device's sessions, on which a commit can depend. */
export const peerRecords: RecordType<PeerRecord> = {
  prefix: "peer/",
  write: ({ theirIdentityKey, sessions }) => [
    theirIdentityKey,
    list(sessions, (entry) => [entry.sessionId, time(entry.lastReceived)]),
  ],
  read: (reader) => ({
    theirIdentityKey: readText(reader, "identity key"),
    sessions: reader.list("sessions", () => ({
      sessionId: readText(reader, "session id"),
      lastReceived: readTime(reader),
    })),
  }),
};

/** By their identity key and the session id. */
export const sessionRecords: RecordType<SessionState> = {
  prefix: "olm/",
  write: (session) => [
    session.version,
    session.received,
    [session.keys.aliceIdentityKey, session.keys.aliceBaseKey, session.keys.bobOneTimeKey],
    session.rootKey,
    optional(session.senderChain, (chain) => [curve25519Pair(chain.ratchetKey), chain.chainKey, chain.index]),
    list(session.receiverChains, (chain) => [chain.ratchetKey, chain.chainKey, chain.index]),
    list(session.skippedKeys, (key) => [key.ratchetKey, key.messageKey, key.index]),
  ],
  read: (reader) => ({
    version: readChoice(reader, "version", 1, 2),
    received: reader.boolean("received"),
    keys: { aliceIdentityKey: readKey(reader), aliceBaseKey: readKey(reader), bobOneTimeKey: readKey(reader) },
    rootKey: readKey(reader),
    senderChain: readOptional(reader, "sender chain", () => ({
      ratchetKey: readCurve25519Pair(reader),
      chainKey: readKey(reader),
      index: reader.uint32("index"),
    })),
    receiverChains: reader.list("receiver chains", () => ({
      ratchetKey: readKey(reader),
      chainKey: readKey(reader),
      index: reader.uint32("index"),
    })),
    skippedKeys: reader.list("skipped keys", () => ({
      ratchetKey: readKey(reader),
      messageKey: readKey(reader),
      index: reader.uint32("index"),
    })),
  }),
};

/** By the hash of a handshake's secret: a fallback key has accepted it. The value is that key's public half. */
export const handshakeRecords: RecordType<Uint8Array> = {
  prefix: "handshake/",
  write: (fallbackKey) => fallbackKey,
  read: readKey,
};
