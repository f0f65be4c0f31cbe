// The records of Megolm sessions and of the events they opened. These layouts are permanent: see
// docs/reference/formats.md.
import type { Reader } from "../../pickle/binary.js";
import { MEGOLM_RATCHET_LENGTH } from "../../state/megolm.js";
import type { InboundGroupState, MegolmRatchet, OutboundGroupState } from "../../state/megolm.js";
import { isOrigin, type RoomKey, type RoomKeyOrigin } from "./room-key.js";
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
import { ed25519Pair, readEd25519Pair, readKey } from "../key-fields.js";

const ratchet = ({ data, index }: MegolmRatchet): Field => [data, index];

const readRatchet = (reader: Reader): MegolmRatchet => ({
  data: reader.bytes(MEGOLM_RATCHET_LENGTH, "ratchet"),
  index: reader.uint32("index"),
});

/** By session id, and then by room id if the session was made for one. */
export const outboundGroupRecords: RecordType<OutboundGroupState> = {
  prefix: "outbound/",
  write: (session) => [session.version, ratchet(session.ratchet), ed25519Pair(session.signingKey)],
  read: (reader) => ({
    version: readChoice(reader, "version", 1, 2),
    ratchet: readRatchet(reader),
    signingKey: readEd25519Pair(reader),
  }),
};

const inbound = ({ version, initial, latest, signingKey, signingKeyVerified }: InboundGroupState): Field => [
  version,
  ratchet(initial),
  optional(latest.index === initial.index ? undefined : latest, ratchet),
  signingKey,
  signingKeyVerified,
];

function readInbound(reader: Reader): InboundGroupState {
  const version = readChoice(reader, "version", 1, 2);
  const initial = readRatchet(reader);
  const latest = readOptional(reader, "latest ratchet", () => readRatchet(reader)) ?? initial;
  return { version, initial, latest, signingKey: readKey(reader), signingKeyVerified: reader.boolean("verified") };
}

function readOrigin(reader: Reader): RoomKeyOrigin {
  const origin = readText(reader, "origin");
  if (!isOrigin(origin)) throw reader.corrupted("has an unknown origin");
  return origin;
}

/** By room id and session id. */
export const roomKeyRecords: RecordType<RoomKey> = {
  prefix: "key/",
  write: (key) => [
    inbound(key.state),
    key.roomId,
    key.senderKey,
    key.origin,
    list(Object.entries(key.keysClaimed), (entry) => entry),
    list(key.forwardingChain, (link) => link),
    key.sharedHistory,
  ],
  read: (reader) => ({
    state: readInbound(reader),
    roomId: readText(reader, "room id"),
    senderKey: readText(reader, "sender key"),
    origin: readOrigin(reader),
    keysClaimed: Object.fromEntries(
      reader.list("claimed keys", (field): [string, string] => [readText(reader, field), readText(reader, field)]),
    ),
    forwardingChain: reader.list("forwarding chain", (field) => readText(reader, field)),
    sharedHistory: reader.boolean("shared history"),
  }),
};

/** The event in which a Megolm message was first seen. */
export interface SeenEvent {
  readonly roomId: string;
  readonly sessionId: string;
  readonly messageIndex: number;
  readonly eventId: string;
  readonly timestamp: number;
}

/** By room id and session id, and then the message index in the clear, so that a session's records lie together. */
export const eventRecords: RecordType<SeenEvent> = {
  prefix: "event/",
  write: (seen) => [seen.roomId, seen.sessionId, seen.messageIndex, seen.eventId, time(seen.timestamp)],
  read: (reader) => ({
    roomId: readText(reader, "room id"),
    sessionId: readText(reader, "session id"),
    messageIndex: reader.uint32("index"),
    eventId: readText(reader, "event id"),
    timestamp: readTime(reader),
  }),
};
