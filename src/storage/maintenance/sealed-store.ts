// A store as a whole, below transactions: its header, and its records as they lie.
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { platformRandom } from "../../crypto/random.js";
import { isBytes, requireRecord } from "../../encoding/arguments.js";
import { wipe, withSecret } from "../../encoding/bytes.js";
import type { Data } from "../../encoding/data.js";
import { isWrongPickleKey, OlmError } from "../../errors.js";
import { yieldToEventLoop } from "../../crypto/async/event-loop.js";
import { type MoveMark, unmarkHeader } from "../move-mark.js";
import { stretchPassphrase, withoutSalt } from "../passphrase.js";
import { HEADER_KEY, headerKeyOf, Sealer } from "../seal.js";
import { checkStore, commitRecords, getHeaderRecord, listRecords, PAGE_LENGTH } from "../store-calls.js";
import type { Store, StoredRecord } from "../store.js";

/**
 * A store with its key, as `OlmDevice.open` is given them. Under matrix-js-sdk the key is the `storageKey` or the
 * `storagePassword`.
 */
export interface DeviceStore {
  readonly store: Store;
  readonly pickleKey: Data;
}

export interface Header {
  readonly version: string;
  readonly mark: MoveMark | undefined;
  /** Without the mark. */
  readonly header: Uint8Array;
}

export function checkDeviceStore(place: DeviceStore, name: string): Store {
  requireRecord(place, name);
  checkStore(place.store);
  return place.store;
}

export const sealHeader = (sealer: Sealer, pickleKey: Data): Uint8Array =>
  withSecret(headerKeyOf(pickleKey), (key) => sealer.header(key));

/** The caller wipes the result. */
export const openHeader = ({ header }: Header, pickleKey: Data): Sealer =>
  withSecret(headerKeyOf(pickleKey), (key) => Sealer.fromHeader(key, header, platformRandom));

/** Whether the header opens with this key, and `test` holds for it. */
export function opensWith(header: Header, pickleKey: Data, test: (sealer: Sealer) => boolean = () => true): boolean {
  let sealer: Sealer | undefined;
  try {
    return test((sealer = openHeader(header, pickleKey)));
  } catch (error) {
    if (isWrongPickleKey(error)) return false;
    throw error;
  } finally {
    sealer?.wipe();
  }
}

/** `undefined` for an empty store. */
export async function readHeader(store: Store): Promise<Header | undefined> {
  const record = await getHeaderRecord(store);
  return record && { version: record.version, ...unmarkHeader(record.value) };
}

export async function requireHeader(store: Store): Promise<Header> {
  const header = await readHeader(store);
  if (!header)
    throw new OlmError(
      "UNKNOWN_SOURCE",
      'The store holds no device: check its name and its namespace (matrix-js-sdk uses "matrix-js-sdk")',
    );
  return header;
}

/** A store that holds a device, with its pickle key proper. */
export interface FoundStore extends DeviceStore {
  readonly header: Header;
  readonly hasPassphrase: boolean;
}

/** Lends `use` the pickle key, which is stretched first if the store has a passphrase. It may be the wrong one. */
export async function withDeviceStore<Result>(
  place: DeviceStore,
  name: string,
  use: (found: FoundStore) => Promise<Result>,
): Promise<Result> {
  const bare = checkDeviceStore(place, name);
  const store = withoutSalt(bare);
  const header = await requireHeader(store);
  // The salt stays when the key is changed.
  const derived = opensWith(header, place.pickleKey) ? undefined : await stretchPassphrase(bare, place.pickleKey);
  try {
    return await use({ store, pickleKey: derived ?? place.pickleKey, header, hasPassphrase: derived !== undefined });
  } finally {
    if (derived) wipe(derived);
  }
}

/** A new passphrase would be taken as it is, and matrix-js-sdk could not open the store with it. */
export function checkNewKey({ hasPassphrase }: FoundStore, newKey: Data): void {
  if (!hasPassphrase || (isBytes(newKey) && newKey.length === KEY_LENGTH)) return;
  throw new OlmError("INVALID_ARGUMENT", "A passphrase can be replaced only by a key of 32 bytes, for storageKey");
}

/** Writes only while the header has `version`, or with `null` is absent. Gives the version of what it wrote. */
export async function commitUnder(
  store: Store,
  version: string | null,
  writes: Iterable<readonly [string, Uint8Array | null]>,
): Promise<string> {
  const result = await commitRecords(store, { conditions: new Map([[HEADER_KEY, version]]), writes: new Map(writes) });
  if (result.ok) return result.version;
  throw new OlmError("STORE_BUSY", "Someone else has begun to copy the store, or has changed its key");
}

/** Every record but the header, a page at a time, yielding to the event loop in between. No page is empty. */
export async function* pagesOf(store: Store): AsyncGenerator<StoredRecord[], void> {
  for (let after: string | undefined; ;) {
    const listed = await listRecords(store, "", { limit: PAGE_LENGTH, after });
    const page = listed.filter(({ key }) => key !== HEADER_KEY);
    if (page.length > 0) yield page;
    if (listed.length < PAGE_LENGTH) return;
    after = listed[listed.length - 1]?.key;
    await yieldToEventLoop();
  }
}

/** Lends a record's plaintext to `use`, which gets `undefined` if the record is damaged. */
export function withPlaintext<Result>(
  sealer: Sealer,
  { key, value }: StoredRecord,
  use: (plaintext: Uint8Array | undefined) => Result,
): Result {
  const plaintext = sealer.openBytes(key, value);
  try {
    return use(plaintext);
  } finally {
    if (plaintext) wipe(plaintext);
  }
}
