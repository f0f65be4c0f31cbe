// What the Rust SDK's two backends have in common: the same records, under other names and in other encodings.
import { withSecret } from "../../../encoding/bytes.js";
import type { Data } from "../../../encoding/data.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import { parseJson } from "../../fields.js";
import type { StoreCipher } from "./cipher.js";

export type SingleRecord = "account" | "privateIdentity" | "backupKey" | "backupVersion" | "dehydrationKey";

export type CollectionName =
  | "sessions"
  | "inboundGroupSessions"
  | "outboundGroupSessions"
  | "devices"
  | "identities"
  | "roomSettings"
  | "trackedUsers"
  | "withheld";

export interface Collection {
  /** What the backend calls it. */
  readonly name: string;
  readonly count: number;
  rows(): AsyncIterable<unknown> | Iterable<unknown>;
  /** Decrypts and parses. Throws an `OlmError` for an odd row. */
  record(row: unknown): unknown;
}

export interface UnlockedBackend {
  /** Gives a function that decrypts and parses the record, or `undefined` if there is none. */
  single(name: SingleRecord): Promise<(() => unknown) | undefined>;
  collection(name: CollectionName): Promise<Collection>;
  /** For a row of `inboundGroupSessions`. The flag inside the record is stale. */
  isBackedUp(row: unknown): boolean;
  /** The key of a row of `roomSettings`, which names its room nowhere else: the room's id, or base64 of its hash. */
  roomSettingsKeyOf(row: unknown): string;
  /** Absent if the store is not encrypted. */
  readonly cipher: StoreCipher | undefined;
}

export type Unlock = (secret: Data | undefined) => Promise<UnlockedBackend>;

export function checkSchema(schema: number, oldest: number, newest: number): void {
  const fault = `The Rust SDK store has schema ${schema}, and this release reads ${oldest} to ${newest}`;
  if (schema > newest) throw new OlmError("STORE_FORMAT_TOO_NEW", `${fault}: upgrade olm-ts`);
  if (schema < oldest) throw new OlmError("UNKNOWN_SOURCE", `${fault}: open it once with a later Rust SDK`);
}

/** Wipes `plaintext`. */
export const jsonIn = (plaintext: Uint8Array): unknown => withSecret(plaintext, () => parseJson(decodeUtf8(plaintext)));
