import { propertyOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { optionalText, text, textList, time } from "../../fields.js";
import type { Found, FoundRoomKey } from "../../found.js";
import type { PickleStore } from "../pickle-store.js";
import { type ObjectStores, objectTable } from "../../databases/object-stores.js";
import { accountPickle } from "../../source.js";
import { type ContactRecords, jsSdkContacts } from "./contacts.js";

export const JS_SDK = { client: "matrix-js-sdk", defaultKeys: ["DEFAULT_KEY"] } as const;

/** From its first step on, the move to Rust crypto leaves an account behind that is no longer the one in use. */
export function refuseIfMovedOn(migrationState: unknown): void {
  if ((migrationState ?? 0) === 0 || migrationState === "0") return;
  throw new OlmError(
    "STALE_SOURCE",
    "matrix-js-sdk has moved this device to its Rust crypto, so these keys are out of date and using them again " +
      "would be unsafe: migrate from the database whose name ends in ::matrix-sdk-crypto",
  );
}

/** `record` is a session with its ids, as IndexedDB holds it and `export()` gives it. */
export function olmSession(record: unknown): Found {
  return {
    kind: "olmSessions",
    pickle: text(record, "session"),
    theirIdentityKey: optionalText(record, "deviceKey"),
    lastReceived: time(record, "lastReceivedMessageTs"),
  };
}

function originOf(untrusted: unknown, forwardingChain: string[]): FoundRoomKey["origin"] {
  if (untrusted) return forwardingChain.length > 0 ? "forwarded" : "backup";
  // The flag is only ever false on a key that a direct copy, or one from a file, has since confirmed.
  return untrusted === false ? "confirmed" : undefined;
}

/** `record` is a room key with its ids, as IndexedDB holds it. */
export function roomKey(record: unknown): Found {
  const data = propertyOf(record, "session");
  const forwardingChain = textList(data, "forwardingCurve25519KeyChain");
  return {
    kind: "roomKeys",
    pickle: text(data, "session"),
    roomId: text(data, "room_id"),
    sessionId: text(record, "sessionId"),
    senderKey: text(record, "senderCurve25519Key"),
    claimedEd25519Key: optionalText(propertyOf(data, "keysClaimed"), "ed25519"),
    forwardingChain,
    sharedHistory: propertyOf(data, "sharedHistory") === true,
    origin: originOf(propertyOf(data, "untrusted"), forwardingChain),
  };
}

export function isJsSdkDatabase(stores: ObjectStores): boolean {
  return stores.has("account");
}

export async function jsSdkDatabase(stores: ObjectStores): Promise<PickleStore> {
  refuseIfMovedOn(await stores.get("account", "migrationState"));
  const records: ContactRecords = {
    deviceData: () => stores.get("device_data", "-"),
    trustedKeys: () => stores.get("account", "crossSigningKeys"),
    cachedSecret: (name) => stores.get("account", `ssss_cache:${name}`),
  };
  return {
    ...JS_SDK,
    contacts: (own) => jsSdkContacts(records, own),
    accountPickle: accountPickle(await stores.get("account", "-")),
    tables: [
      await objectTable(stores, { kind: "olmSessions", name: "sessions", read: olmSession }),
      await objectTable(stores, { kind: "roomKeys", name: "inbound_group_sessions", read: roomKey }),
    ],
  };
}

/** Reads what `OlmDevice.export()` or `MatrixClient.exportDevice()` returned, if that is what `json` is. */
export function jsSdkExport(json: object): PickleStore | undefined {
  const exported = propertyOf(json, "olmDevice") ?? json;
  const pickle = propertyOf(exported, "pickledAccount");
  if (pickle === undefined) return undefined;
  const sessions = propertyOf(exported, "sessions");
  if (!Array.isArray(sessions)) throw new OlmError("UNKNOWN_SOURCE", "In an exported device, sessions must be a list");
  const pickleKey = propertyOf(exported, "pickleKey");
  return {
    client: JS_SDK.client,
    accountPickle: accountPickle(pickle),
    defaultKeys: typeof pickleKey === "string" ? [pickleKey] : JS_SDK.defaultKeys,
    tables: [
      {
        kind: "olmSessions",
        name: "sessions",
        count: sessions.length,
        rows: (): unknown[] => sessions,
        sessionId: (row) => propertyOf(row, "sessionId"),
        read: olmSession,
      },
    ],
  };
}
