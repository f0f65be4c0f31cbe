import type { RoomKeyOrigin } from "../../../device/megolm/room-key.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { oddRecord, optionalText, text, time, wholeNumber } from "../../fields.js";
import type { Found } from "../../found.js";
import type { PickleStore } from "../pickle-store.js";
import { type ObjectStores, objectTable } from "../../databases/object-stores.js";
import { accountPickle } from "../../source.js";
import { hydrogenContacts } from "./contacts.js";

/** Hydrogen's `source`. 3 is its own sessions: as for every client, the sender's key is what makes a key `own`. */
const ORIGINS = new Map<unknown, RoomKeyOrigin>([
  [1, "direct"],
  [2, "backup"],
  [3, "direct"],
]);

export function isHydrogen(stores: ObjectStores): boolean {
  return stores.has("session") && stores.has("olmSessions");
}

function roomKey(row: unknown): Found | undefined {
  const pickle = optionalText(row, "session");
  // Only a list of the events that wait for the key.
  if (pickle === undefined && propertyOf(row, "eventIds") !== undefined) return undefined;
  const source = propertyOf(row, "source");
  return {
    kind: "roomKeys",
    pickle: text(row, "session"),
    roomId: text(row, "roomId"),
    sessionId: text(row, "sessionId"),
    senderKey: text(row, "senderKey"),
    claimedEd25519Key: optionalText(propertyOf(row, "claimedKeys"), "ed25519"),
    forwardingChain: [],
    sharedHistory: false,
    // A source that is new to us is not trusted.
    origin: source === undefined ? undefined : (ORIGINS.get(source) ?? "file"),
  };
}

function replayRecord(row: unknown): Found {
  // Matched from the end, since a room id may hold a bar.
  const [, roomId, sessionId, index] = /^(.+)\|([^|]+)\|(\d+)$/.exec(text(row, "key")) ?? [];
  if (roomId === undefined || sessionId === undefined) throw oddRecord("The key is not room|session|index");
  return {
    kind: "replayRecords",
    roomId,
    sessionId,
    messageIndex: wholeNumber({ index }, "index"),
    eventId: text(row, "eventId"),
    timestamp: wholeNumber(row, "timestamp"),
  };
}

export async function hydrogen(stores: ObjectStores): Promise<PickleStore> {
  return {
    client: "hydrogen",
    accountPickle: accountPickle(propertyOf(await stores.get("session", "e2ee:olmAccount"), "value")),
    defaultKeys: ["DEFAULT_KEY"],
    contacts: (own) => hydrogenContacts(stores, own),
    tables: [
      await objectTable(stores, {
        kind: "olmSessions",
        name: "olmSessions",
        read: (row) => ({
          kind: "olmSessions",
          pickle: text(row, "session"),
          theirIdentityKey: text(row, "senderKey"),
          lastReceived: time(row, "lastUsed"),
        }),
      }),
      await objectTable(stores, {
        kind: "outboundGroupSessions",
        name: "outboundGroupSessions",
        read: (row) => ({ kind: "outboundGroupSessions", pickle: text(row, "session") }),
      }),
      await objectTable(stores, { kind: "roomKeys", name: "inboundGroupSessions", read: roomKey }),
      await objectTable(stores, { kind: "replayRecords", name: "groupSessionDecryptions", read: replayRecord }),
    ],
  };
}
