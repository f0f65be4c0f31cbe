// Downloading and importing the bundles of invitations that were accepted.
import { OlmError } from "../../../errors.js";
import { getBackupKey } from "../../machine/backup/records.js";
import { warn } from "../../machine/changes.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { beginBundleFetch, closeOffer, listAwaitedBundles } from "../../machine/history/awaited.js";
import { bundleOffers } from "../../machine/history/offers.js";
import { checkOffer, importBundle } from "../../machine/history/receive.js";
import { awaitedBundles } from "../../machine/history/records.js";
import type { Subject } from "../../machine/machine.js";
import { refusalOrThrow } from "../../machine/refusal.js";
import { restoreKeys } from "../backup/restore.js";
import type { Driver } from "../driver.js";
import { downloadBundle, type Media } from "./media.js";

/** Fetching the same bundle again would not mend these. */
const isFinal = (error: unknown): error is OlmError =>
  error instanceof OlmError && (error.code === "BAD_ATTACHMENT" || error.code === "LIMIT_EXCEEDED");

/** The attempt from which a failing backup no longer holds a bundle up. It comes five minutes after the second. */
const ATTEMPT_WITHOUT_BACKUP = 3;

/**
 * With the backup's copies at hand, a false one in the bundle is refused or held back, and so displaces none. An earlier
 * download of the room will not do, since other devices may have uploaded more.
 */
async function restoreFirst(driver: Driver, roomId: string): Promise<void> {
  const { machine } = driver;
  if ((await machine.database.transact(getBackupKey)).secret === undefined) return;
  try {
    await restoreKeys(driver, { roomId });
  } catch (error) {
    if (error instanceof OlmError) refusalOrThrow(error);
    await machine.database.transact(async (tx) => {
      if (((await awaitedBundles.get(tx, roomId))?.attempts ?? 0) < ATTEMPT_WITHOUT_BACKUP) throw error;
      warn(machine, tx, { code: "GAVE_UP", message: "Gave up comparing a room's history with the key backup" });
    });
  }
}

/** Gives how many keys the room's bundle held, or undefined if none is to be fetched now. */
export function fetchBundle(driver: Driver, media: Media, roomId: string): Promise<number | undefined> {
  const { machine } = driver;
  return driver.locks.hold(`history ${roomId}`, async () => {
    const offer = await beginBundleFetch(machine, roomId);
    if (!offer) return undefined;
    const close = (problem: string | undefined) =>
      machine.database.transact((tx) => {
        closeOffer(tx, offer);
        if (problem !== undefined) warn(machine, tx, { code: "GAVE_UP", message: problem, userIds: [offer.sender] });
      });

    // We may have shared no room with them until now, and so have been told of no change.
    await driver.send(await queryUsers(machine, [offer.sender], true));
    await checkOffer(machine, offer);
    await restoreFirst(driver, roomId);
    try {
      const { keys, refused, firstRefusal } = await importBundle(
        machine,
        offer,
        await downloadBundle(media, offer.url),
      );
      await close(
        firstRefusal && `Passed over ${refused} entries of a room's history, the first for ${firstRefusal.code}`,
      );
      return keys;
    } catch (error) {
      if (isFinal(error)) await close(`Gave up on a room's history (${error.code}): ${error.message}`);
      throw error;
    }
  });
}

/** Makes `flush` fetch what is due. The inviter's file or server must not fail it, so only our own faults are thrown. */
const bundleDownloads = (driverOf: () => Driver, media: Media): Subject => ({
  async due(machine) {
    for (const { roomId } of await listAwaitedBundles(machine)) {
      await fetchBundle(driverOf(), media, roomId).catch(
        (error: unknown) => error instanceof OlmError && refusalOrThrow(error),
      );
    }
    return [];
  },
});

/** None unless the application has opted in. */
export const historySubjects = (driverOf: () => Driver, media: Media | undefined): Subject[] =>
  media ? [bundleOffers, bundleDownloads(driverOf, media)] : [];
