// Finding the devices that need a claim, for a face whose caller asks that of a whole room before every message.
import { peerRecordKey, sessionRecordKey } from "../../../device/olm/sessions.js";
import type { Named } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { KnownDevice } from "../devices/records.js";
import { MANY_USERS } from "../devices/user-cache.js";
import { guessDevices, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { restoredRecord } from "../own-keys/records.js";
import type { Request } from "../requests.js";
import { claimRequest, reachOf } from "./claims.js";
import { chooseSessions, oldestUsable, sessionListKeys } from "./sessions.js";

/** A session that was found to be a device's own. While all of this holds, looking again would find no need to claim. */
interface Found {
  /** The list of sessions under the device's Curve25519 key. Each session that begins, ends or receives rewrites it. */
  readonly list: Named;
  readonly listVersion: string;
  readonly session: Named;
  readonly oldestUsable: number;
}

/** By database. An entry lasts as long as its device is in the cache of users. */
const foundIn = /* @__PURE__ */ new WeakMap<object, WeakMap<KnownDevice, Found>>();

function foundBy({ owner }: Transaction): WeakMap<KnownDevice, Found> {
  const found = foundIn.get(owner) ?? new WeakMap<KnownDevice, Found>();
  foundIn.set(owner, found);
  return found;
}

/** For a step that meets a device with no session, which may be one whose damaged record was deleted by hand. */
export function forgetFoundSessions({ owner }: Transaction): void {
  foundIn.delete(owner);
}

/**
 * No step takes a device's last session away, unless the device has turned out to list another's key, and then it gets
 * no claim either. So for many users the records are not read again, and only a restore of the store counts.
 */
function stillHolds(tx: Transaction, entry: Found | undefined, oldest: number, isMany: boolean): boolean {
  if (entry?.oldestUsable !== oldest) return false;
  return isMany || (tx.versionOf(entry.list) === entry.listVersion && tx.versionOf(entry.session) !== undefined);
}

const isPeer = ({ self }: Machine, userId: string, { listed, deviceId }: KnownDevice): boolean =>
  listed && !(userId === self.userId && deviceId === self.deviceId);

/** What {@link claimMissing} will probably read, to be loaded with the users. */
export function sessionKeysFor(machine: Machine, tx: Transaction, userIds: readonly string[]): Named[] {
  const keys: Named[] = [tx.key(restoredRecord)];
  if (userIds.length >= MANY_USERS) return keys;
  const found = foundBy(tx);
  for (const userId of userIds) {
    for (const device of guessDevices(tx, userId)) {
      const entry = found.get(device);
      if (entry) keys.push(entry.list, entry.session);
      else if (isPeer(machine, userId, device)) keys.push(...Object.values(sessionListKeys(tx, device)));
    }
  }
  return keys;
}

/** One claim for all the devices of these users that need a session, if any do. */
export async function claimMissing(machine: Machine, tx: Transaction, users: readonly User[]): Promise<Request[]> {
  await tx.load([tx.key(restoredRecord)]);
  const [found, oldest, isMany] = [foundBy(tx), oldestUsable(tx), users.length >= MANY_USERS];
  const doubtful: { userId: string; device: KnownDevice }[] = [];
  for (const { userId, devices } of users) {
    for (const device of devices) {
      if (isPeer(machine, userId, device) && !stillHolds(tx, found.get(device), oldest, isMany))
        doubtful.push({ userId, device });
    }
  }
  if (doubtful.length === 0) return [];

  const choices = await chooseSessions(
    tx,
    doubtful.map(({ device }) => device),
  );
  for (const [i, { device }] of doubtful.entries()) {
    found.delete(device);
    const choice = choices[i];
    // A session that is nobody's yet may be given to another device that lists the same key.
    if (typeof choice !== "object" || choice.isUnowned) continue;
    const [list, session] = [
      peerRecordKey(tx, device.curve25519),
      sessionRecordKey(tx, device.curve25519, choice.sessionId),
    ];
    const listVersion = tx.versionOf(list);
    if (listVersion !== undefined)
      tx.afterCommit(() => found.set(device, { list, listVersion, session, oldestUsable: oldest }));
  }
  const lacking = doubtful.flatMap(({ userId, device }, i) => (choices[i] === "none" ? { ...device, userId } : []));
  const { sessionless } = await reachOf(tx, lacking, undefined);
  return sessionless.size > 0 ? [claimRequest(machine, [...sessionless])] : [];
}
