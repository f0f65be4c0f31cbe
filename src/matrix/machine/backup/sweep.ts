// Going through all stored room keys: once when a backup is enabled, and to count them. Uploading reads only the queue.
import { roomKeyRecords } from "../../../device/megolm/records.js";
import { sessionIdOfRoomKey, wipeRoomKey } from "../../../device/megolm/room-keys.js";
import type { Machine } from "../machine.js";
import { DAY_MS, hasTimeCome } from "../pacing.js";
import { recordBeside, notBackedUp, placeOf, queueRecords, sweepRecord, type KeyPlace } from "./records.js";
import { getBackupTarget, newStamp, startSweep } from "./target.js";

const PAGE_LENGTH = 250;

/** The next room keys in the order of their records. A damaged one cannot be backed up, and is passed over. */
async function pageAfter({ database }: Machine, after: string | undefined) {
  const page: (KeyPlace & { readonly sessionId: string })[] = [];
  for await (const { name, value: key } of database.scan(roomKeyRecords, () => undefined, after)) {
    page.push({ ...placeOf({ name }, key), sessionId: sessionIdOfRoomKey(key) });
    wipeRoomKey(key);
    if (page.length === PAGE_LENGTH) break;
  }
  return { page, next: page[PAGE_LENGTH - 1]?.name };
}

/** A step: queues what the backup lacks of the next page of keys. Gives false if no search is due. */
export async function sweepOnce(machine: Machine): Promise<boolean> {
  const { database } = machine;
  const sweep = await database.transact((tx) => tx.get(tx.key(sweepRecord)));
  if (!sweep || !hasTimeCome(database.now(), sweep.notBefore, DAY_MS)) return false;
  const { page, next } = await pageAfter(machine, sweep.after);
  await database.transact(async (tx) => {
    const [current, target] = [await tx.get(tx.key(sweepRecord)), await getBackupTarget(tx)];
    // Another call has got further, or has begun again.
    if (current?.stamp !== sweep.stamp) return;
    const stamp = newStamp(tx);
    for (const place of target ? await notBackedUp(tx, page, target) : []) {
      tx.put(recordBeside(place, queueRecords), { roomId: place.roomId, sessionId: place.sessionId, stamp });
    }
    if (next !== undefined) tx.put(tx.key(sweepRecord), { ...current, stamp, after: next });
    else if (current.repeats) startSweep(tx, tx.now() + DAY_MS);
    else tx.delete(tx.key(sweepRecord));
  }, "bulk");
  return true;
}

/** How many room keys are stored, and how many of them the enabled backup has. It reads them all. */
export async function countRoomKeys(machine: Machine): Promise<{ total: number; backedUp: number }> {
  const { database } = machine;
  const target = await database.transact(getBackupTarget);
  let [total, backedUp] = [0, 0];
  let after: string | undefined;
  do {
    const { page, next } = await pageAfter(machine, after);
    const lacking = target ? await database.transact((tx) => notBackedUp(tx, page, target), "bulk") : page;
    total += page.length;
    backedUp += page.length - lacking.length;
    after = next;
  } while (after !== undefined);
  return { total, backedUp };
}
