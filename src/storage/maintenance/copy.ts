// Moves a device between stores that share no transaction, so that at no instant can both of them run it:
//
//   1. the source is marked as leaving, which stops every writer
//   2. the target is marked as arriving, filled, and read back
//   3. the source is marked as left, for good
//   4. the target's mark is taken off
//
// Before 3, a new run starts over, to any target. After it, a new run does 4 on the target that bears the same id.
import { platformRandom } from "../../crypto/random.js";
import { abortCheckOf, callbackOf } from "../../encoding/arguments.js";
import { equalBytes } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import type { Warned } from "../../pickle/format.js";
import { markHeader, MOVE_ID_LENGTH, type MoveMark, moveError } from "../move-mark.js";
import { withoutSalt } from "../passphrase.js";
import { damaged, HEADER_KEY, type Sealer } from "../seal.js";
import { getRecords } from "../store-calls.js";
import type { Store, StoredRecord } from "../store.js";
import { commitUnder, type DeviceStore, type Header, openHeader, opensWith, pagesOf } from "./sealed-store.js";
import { checkNewKey, type FoundStore, readHeader, requireHeader, sealHeader } from "./sealed-store.js";
import { checkDeviceStore, withPlaintext, withDeviceStore } from "./sealed-store.js";

export interface CopyOptions extends Warned {
  /** Called after each batch, with counts of records. All are copied, and then all are checked. */
  onProgress?: (progress: { copied: number; checked: number }) => void;
  /** An `AbortSignal`. Once it is aborted, the call stops with `ABORTED`. */
  signal?: { readonly aborted: boolean };
}

export interface CopyReport {
  /** How many records the old store handed over. */
  records: number;
}

interface Side {
  readonly store: Store;
  readonly sealer: Sealer;
}

interface Run {
  readonly source: Side;
  readonly target: Side;
  /** Counts a batch, and stops the run if it has been aborted. */
  advance(stage: "copied" | "checked", count: number): void;
  onDamaged(name: string): void;
}

const setHeader = (store: Store, version: string | null, value: Uint8Array) =>
  commitUnder(store, version, [[HEADER_KEY, value]]);

async function countRecords(store: Store): Promise<number> {
  let count = 0;
  for await (const page of pagesOf(store)) count += page.length;
  return count;
}

async function fill(run: Run, version: string): Promise<void> {
  const { source, target } = run;
  // What an earlier run left, or an earlier stay of this device.
  for await (const page of pagesOf(target.store)) {
    await commitUnder(
      target.store,
      version,
      page.map(({ key }) => [key, null]),
    );
  }
  const resealed = (record: StoredRecord) =>
    withPlaintext(source.sealer, record, (plaintext) => {
      if (plaintext) return target.sealer.sealBytes(record.key, plaintext);
      // Left out, a damaged replay record or session would pass for one that never was.
      run.onDamaged(record.key);
      return record.value;
    });
  for await (const page of pagesOf(source.store)) {
    await commitUnder(
      target.store,
      version,
      page.map((record) => [record.key, resealed(record)]),
    );
    run.advance("copied", page.length);
  }
}

const isCopyOf = ({ source, target }: Run, original: StoredRecord, copy: StoredRecord): boolean =>
  withPlaintext(source.sealer, original, (expected) =>
    expected
      ? withPlaintext(target.sealer, copy, (found) => found !== undefined && equalBytes(found, expected))
      : equalBytes(original.value, copy.value),
  );

/** Reads both stores afresh, by name and by listing. Gives the number of records. */
async function check(run: Run): Promise<number> {
  const differs = (fault: string) => new OlmError("STORE_FAILED", `The copy does not match the original: ${fault}`);
  let count = 0;
  for await (const page of pagesOf(run.source.store)) {
    const names = page.map(({ key }) => key);
    const copies = await getRecords(run.target.store, names);
    for (const [i, original] of page.entries()) {
      const copy = copies[i];
      if (!copy || !isCopyOf(run, original, copy)) throw differs(`the record "${original.key}" did not arrive whole`);
    }
    count += page.length;
    run.advance("checked", page.length);
  }
  const listed = await countRecords(run.target.store);
  if (listed !== count) throw differs(`it lists ${listed} records, not ${count}`);
  return count;
}

/** Lets the source run again, if this run still holds it. If that fails too, the next run takes over. */
async function release(store: Store, id: Uint8Array): Promise<void> {
  try {
    const { mark, version, header } = await requireHeader(store);
    if (mark?.stage === "leaving" && equalBytes(mark.id, id)) await setHeader(store, version, header);
  } catch {
    // The failure that led here is the one to report.
  }
}

async function copy(run: Run, old: Header, present: Header | undefined, newHeader: Uint8Array): Promise<CopyReport> {
  const { source, target } = run;
  const id = platformRandom(MOVE_ID_LENGTH);
  const arriving = markHeader({ stage: "arriving", id }, newHeader);
  try {
    const held = await setHeader(source.store, old.version, markHeader({ stage: "leaving", id }, old.header));
    const claimed = await setHeader(target.store, present?.version ?? null, arriving);
    await fill(run, claimed);
    const records = await check(run);
    const [stored] = await getRecords(target.store, [HEADER_KEY]);
    if (!stored || !equalBytes(stored.value, arriving)) throw damaged(HEADER_KEY);
    await setHeader(source.store, held, markHeader({ stage: "left", id }, old.header));
    await setHeader(target.store, claimed, newHeader);
    return { records };
  } catch (error) {
    await release(source.store, id);
    throw error;
  }
}

/** For a source that has been left: `present` is the header of a store that holds the same device. */
async function finish(left: MoveMark, store: Store, present: Header | undefined): Promise<void> {
  if (present && !present.mark) return;
  if (present?.mark?.stage !== "arriving" || !equalBytes(present.mark.id, left.id)) throw moveError(left);
  await setHeader(store, present.version, present.header);
}

type Reporting = Pick<Run, "advance" | "onDamaged">;

function reportingTo(options: CopyOptions | undefined): Reporting {
  const [onProgress, onWarning] = [callbackOf(options, "onProgress"), callbackOf(options, "onWarning")];
  const checkAbort = abortCheckOf(options);
  const progress = { copied: 0, checked: 0 };
  checkAbort();
  return {
    advance(stage, count) {
      progress[stage] += count;
      onProgress?.({ ...progress });
      checkAbort();
    },
    onDamaged(name) {
      const { code, message } = damaged(name);
      onWarning?.({ code, message: `${message}, and is copied as it is` });
    },
  };
}

/**
 * Moves a device to an empty store. Two copies of a device must never both send, so it goes in four steps:
 *
 * 1. The old store is marked as `leaving`. From here on no device runs on it, even in a process that has it open.
 * 2. The new store is marked as `arriving`. Every record is sealed there under a new key, read back and compared.
 * 3. The old store is marked as `left`, for good. Using it throws `STORE_MOVED`.
 * 4. The new store's mark is taken off.
 *
 * A call that fails before step 3 lets the old store run again. After a kill, both stores may refuse with
 * `INVALID_STATE` until you repeat the call; only before step 3 may you name another target. A damaged record is copied
 * as it is, and `onWarning` is told.
 *
 * The old store still holds its keys, so delete it, and never restore a backup of it. A device can move back into a
 * store that it has left, under the key that it had there.
 * @throws {OlmError} Before anything is written: `BAD_PICKLE_KEY`, `UNKNOWN_SOURCE` if `from` is empty,
 * `ACCOUNT_MISMATCH` if `to` is not, or `STORE_MOVED`. At any point: `ABORTED`, or an error of either store.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { MemoryStore, OlmDevice } from "olm-ts/device";
 * import { changePickleKey, copyDevice, forgetRoom, inspectStore } from "olm-ts/migrate";
 *
 * const newKey = () => crypto.getRandomValues(new Uint8Array(32));
 * const old = { store: new MemoryStore(), pickleKey: newKey() };
 * const device = await OlmDevice.open(old);
 * await device.createOutboundGroupSession({ roomId: "!left:example.org" });
 *
 * assert.equal((await forgetRoom(old, "!left:example.org")).roomKeys, 1);
 * await device.close();
 *
 * const rekeyed = { store: old.store, pickleKey: newKey() };
 * await changePickleKey(old, rekeyed.pickleKey);
 *
 * const moved = { store: new MemoryStore(), pickleKey: newKey() };
 * await copyDevice(rekeyed, moved);
 * await assert.rejects(OlmDevice.open(rekeyed), { code: "STORE_MOVED" });
 *
 * const report = await inspectStore(moved);
 * assert.equal(report.identityKeys.ed25519, device.deviceEd25519Key);
 * assert.deepEqual(report.damaged, []);
 * ```
 */
export async function copyDevice(from: DeviceStore, to: DeviceStore, options?: CopyOptions): Promise<CopyReport> {
  checkDeviceStore(to, "The target");
  const reporting = reportingTo(options);
  return withDeviceStore(from, "The source", (found) => copyFound(found, to, reporting));
}

async function copyFound(from: FoundStore, to: DeviceStore, reporting: Reporting): Promise<CopyReport> {
  const [sourceStore, targetStore] = [from.store, withoutSalt(to.store)];
  // Both before the first write, so that of two runs that overlap, the later one to hold the source wins.
  const [old, present] = [from.header, await readHeader(targetStore)];
  if (old.mark?.stage === "arriving") throw moveError(old.mark);
  const sealer = openHeader(old, from.pickleKey);
  let resealer: Sealer | undefined;
  try {
    checkNewKey(from, to.pickleKey);
    const isSameDevice = present !== undefined && opensWith(present, to.pickleKey, (other) => other.namesLike(sealer));
    if (old.mark?.stage === "left") {
      await finish(old.mark, targetStore, isSameDevice ? present : undefined);
      return { records: await countRecords(sourceStore) };
    }
    if (present && !(isSameDevice && present.mark && present.mark.stage !== "leaving")) {
      const held = isSameDevice ? "this device already" : "another device, or this one under another key";
      throw new OlmError("ACCOUNT_MISMATCH", `The target holds ${held}, and is kept`);
    }
    resealer = sealer.withNewSealingKey();
    const sides = { source: { store: sourceStore, sealer }, target: { store: targetStore, sealer: resealer } };
    return await copy({ ...sides, ...reporting }, old, present, sealHeader(resealer, to.pickleKey));
  } finally {
    sealer.wipe();
    resealer?.wipe();
  }
}
