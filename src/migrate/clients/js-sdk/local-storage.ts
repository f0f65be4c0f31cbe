import { isRecord } from "../../../encoding/arguments.js";
import { OlmError, orRefusal } from "../../../errors.js";
import { oddRecord, parseJson } from "../../fields.js";
import type { PickleStore } from "../pickle-store.js";
import { accountPickle, type Table } from "../../source.js";
import { type ContactRecords, jsSdkContacts } from "./contacts.js";
import { JS_SDK, olmSession, refuseIfMovedOn, roomKey } from "./database.js";

/** What is needed of `localStorage`, or of a stand-in for it on Node. */
export interface LocalStorageSource {
  readonly length: number;
  key(index: number): string | null;
  getItem(key: string): string | null;
}

/** The second was used until 2018. */
const PREFIXES = ["crypto.", "session.e2e."];
/** Keys may hold a slash, so names are split by position. */
const KEY_TEXT_LENGTH = 43;

/** A dump maps each name to its text, as `JSON.stringify(localStorage)` does. */
export function dumpedLocalStorage(dump: object): LocalStorageSource {
  const entries = Object.entries(dump).map(([name, value]): [string, string] => [
    name,
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  const items = new Map(entries);
  return { length: entries.length, key: (i) => entries[i]?.[0] ?? null, getItem: (name) => items.get(name) ?? null };
}

/** What follows `prefix` in each name that has it. */
function namesUnder(storage: LocalStorageSource, prefix: string): string[] {
  return Array.from({ length: storage.length }, (_, i) => storage.key(i) ?? "")
    .filter((name) => name.startsWith(prefix))
    .map((name) => name.slice(prefix.length));
}

function parseObject(json: string | null): object | undefined {
  try {
    const value = parseJson(json ?? "");
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function olmSessions(storage: LocalStorageSource, prefix: string): Table<{ sessionId?: string; deviceKey: string }> {
  // One item holds all sessions with a device. A damaged one becomes a single row, to be reported.
  const rows = namesUnder(storage, prefix).flatMap((deviceKey) => {
    const sessions = parseObject(storage.getItem(prefix + deviceKey));
    if (sessions === undefined) return [{ deviceKey }];
    return Object.entries(sessions).map(([sessionId, value]: [string, unknown]) => ({
      // Old data has the bare pickle.
      ...(isRecord(value) ? value : { session: value }),
      sessionId,
      deviceKey,
    }));
  });
  return {
    kind: "olmSessions",
    name: prefix,
    count: rows.length,
    rows: () => rows,
    sessionId: (row) => row.sessionId,
    read(row) {
      if (row.sessionId === undefined) throw oddRecord("The sessions with one device are not a JSON object");
      return olmSession(row);
    },
  };
}

function roomKeys(storage: LocalStorageSource, prefix: string): Table<{ name: string; json: string }> {
  const names = namesUnder(storage, prefix);
  const sessionId = ({ name }: { name: string }) => name.slice(KEY_TEXT_LENGTH + 1);
  return {
    kind: "roomKeys",
    name: prefix,
    count: names.length,
    *rows() {
      for (const name of names) yield { name, json: storage.getItem(prefix + name) ?? "" };
    },
    sessionId,
    read: (row) =>
      roomKey({
        senderCurve25519Key: row.name.slice(0, KEY_TEXT_LENGTH),
        sessionId: sessionId(row),
        session: parseJson(row.json),
      }),
  };
}

function contactRecords(storage: LocalStorageSource): ContactRecords {
  // What is not JSON is passed on as text, which its reader reports.
  const item = (name: string) => {
    const json = storage.getItem(`crypto.${name}`);
    const value = json === null ? undefined : orRefusal(() => parseJson(json));
    return Promise.resolve(value instanceof OlmError ? json : value);
  };
  return {
    deviceData: () => item("device_data"),
    trustedKeys: () => item("cross_signing_keys"),
    cachedSecret: (name) => item(`ssss_cache.${name}`),
  };
}

/** `undefined` if matrix-js-sdk keeps no account in `storage`. */
export function jsSdkLocalStorage(storage: LocalStorageSource): PickleStore | undefined {
  const prefix = PREFIXES.find((candidate) => storage.getItem(`${candidate}account`));
  if (prefix === undefined) return undefined;
  refuseIfMovedOn(storage.getItem("crypto.migration"));
  const account = storage.getItem(`${prefix}account`);
  return {
    ...JS_SDK,
    contacts: (own) => jsSdkContacts(contactRecords(storage), own),
    // Under the older prefix the pickle is bare. As JSON, it may have its slashes escaped.
    accountPickle: accountPickle(account?.startsWith('"') ? parseJson(account) : account),
    tables: [olmSessions(storage, `${prefix}sessions/`), roomKeys(storage, `${prefix}inboundgroupsessions/`)],
  };
}
