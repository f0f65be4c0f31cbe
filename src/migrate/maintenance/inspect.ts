// Says what a store holds, in any state, and never gives a secret.
import { eventRecords, outboundGroupRecords, roomKeyRecords } from "../../device/megolm/records.js";
import { wipeRoomKey } from "../../device/megolm/room-keys.js";
import { accountRecord, handshakeRecords, migrationRecord } from "../../device/olm/records.js";
import { peerRecords, sessionRecords } from "../../device/olm/records.js";
import { wipeSessions } from "../../device/olm/sessions.js";
import { abortCheckOf } from "../../encoding/arguments.js";
import { wipe } from "../../encoding/bytes.js";
import { OlmError, orRefusal } from "../../errors.js";
import { owedRecords } from "../../matrix/machine/owed.js";
import { selfRecord } from "../../matrix/machine/own-keys/records.js";
import { identityKeysOf } from "../../olm/account-keys.js";
import { wipeAccount } from "../../state/account.js";
import { outboundGroupSecrets } from "../../state/megolm.js";
import { type DeviceStore, type FoundStore, openHeader, pagesOf } from "../../storage/maintenance/sealed-store.js";
import { withPlaintext, withDeviceStore } from "../../storage/maintenance/sealed-store.js";
import { anyJsonRecords, type RecordType } from "../../storage/record-type.js";
import { damaged, type Sealer } from "../../storage/seal.js";
import type { StoredRecord } from "../../storage/store.js";

export interface StoreReport {
  /** Absent if the account is damaged, or has yet to arrive. */
  identityKeys?: { curve25519: string; ed25519: string };
  /** Known once the store has been used with Matrix, or was moved in from the Rust SDK. */
  owner?: { userId: string; deviceId: string };
  format: number;
  /** A device runs only if it is `ready`. The last three are the stages of a copy. */
  state: "ready" | "migrating" | "arriving" | "leaving" | "left";
  /** By the prefix of the records' names. `bytes` counts names and values. */
  kinds: { kind: string; count: number; bytes: number }[];
  /** By the kind of work. `since` is the time of the oldest, and `attempts` the most that any has failed. */
  owed: { kind: string; count: number; since: number; attempts: number }[];
  /** The names of the records that do not open, and of the account if it is missing. */
  damaged: string[];
}

/** A hash may hold a slash, so the kinds whose prefixes have more than one are spelled out. */
const KIND = /^(json\/(matrix-owed\/)?)?[^/]*/;

const ignore = (): void => undefined;

/** Gathers a report, a record at a time. */
class Survey {
  readonly facts: Pick<StoreReport, "identityKeys" | "owner"> = {};
  readonly kinds = new Map<string, StoreReport["kinds"][number]>();
  readonly owed = new Map<string, StoreReport["owed"][number]>();
  readonly damaged: string[] = [];

  /** The first whose prefix fits opens the record. */
  readonly #readers = [
    this.#reader(roomKeyRecords, wipeRoomKey),
    this.#reader(eventRecords, ignore),
    this.#reader(sessionRecords, wipeSessions),
    this.#reader(peerRecords, ignore),
    this.#reader(handshakeRecords, ignore),
    this.#reader(migrationRecord, ignore),
    this.#reader(outboundGroupRecords, (session) => {
      wipe(...outboundGroupSecrets(session));
    }),
    this.#reader(accountRecord, ({ state }) => {
      this.facts.identityKeys = identityKeysOf(state);
      wipeAccount(state);
    }),
    this.#reader(selfRecord, ({ userId, deviceId }) => {
      this.facts.owner = { userId, deviceId };
    }),
    this.#reader(owedRecords, ({ kind, since, attempts }) => {
      const all = this.owed.get(kind) ?? { kind, count: 0, since, attempts };
      const worst = { since: Math.min(all.since, since), attempts: Math.max(all.attempts, attempts) };
      this.owed.set(kind, { kind, count: all.count + 1, ...worst });
    }),
    this.#reader(anyJsonRecords, ignore),
  ];

  constructor(readonly sealer: Sealer) {}

  add(record: StoredRecord): void {
    const { key: name, value } = record;
    const kind = KIND.exec(name)?.[0] ?? name;
    const { count = 0, bytes = 0 } = this.kinds.get(kind) ?? {};
    this.kinds.set(kind, { kind, count: count + 1, bytes: bytes + name.length + value.length });
    const fault = orRefusal(() => {
      const reader = this.#readers.find(({ prefix }) =>
        prefix.endsWith("/") ? name.startsWith(prefix) : name === prefix,
      );
      if (reader) reader.read(record);
      // Of a kind that a later release added, only the envelope can be checked.
      else if (!withPlaintext(this.sealer, record, Boolean)) throw damaged(name);
    });
    if (fault instanceof OlmError) this.damaged.push(name);
  }

  #reader<Value>(type: RecordType<Value>, use: (value: Value) => void) {
    const read = ({ key: name, value }: StoredRecord) => {
      use(this.sealer.open({ name, type }, value));
    };
    return { prefix: type.prefix, read };
  }
}

/**
 * Opens every record of a store, and writes nothing. If the device is running meanwhile, the counts are not those of
 * one instant. `userId`, `deviceId` and the names of records come from the store: escape them before showing them.
 *
 * It shows no secret, and works on a store that cannot run. A record that was deleted, or replaced by an older copy of
 * itself, cannot be seen as damage.
 * @throws {OlmError} `BAD_PICKLE_KEY`, `UNKNOWN_SOURCE` if the store is empty, `ABORTED`, or an error of the store.
 */
export async function inspectStore(
  place: DeviceStore,
  options?: { signal?: { readonly aborted: boolean } },
): Promise<StoreReport> {
  const checkAbort = abortCheckOf(options);
  return withDeviceStore(place, "The store and its key", (found) => inspect(found, checkAbort));
}

async function inspect({ store, header, pickleKey }: FoundStore, checkAbort: () => void): Promise<StoreReport> {
  const survey = new Survey(openHeader(header, pickleKey));
  try {
    for await (const page of pagesOf(store)) {
      checkAbort();
      for (const record of page) survey.add(record);
    }
  } finally {
    survey.sealer.wipe();
  }
  const { kinds, damaged } = survey;
  const state = header.mark?.stage ?? (kinds.has(migrationRecord.prefix) ? "migrating" : "ready");
  if (state !== "arriving" && !kinds.has(accountRecord.prefix)) damaged.unshift(accountRecord.prefix);
  const format = header.header[0] ?? 0;
  return { ...survey.facts, format, state, kinds: [...kinds.values()], owed: [...survey.owed.values()], damaged };
}
