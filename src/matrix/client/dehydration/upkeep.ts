import { wipe } from "../../../encoding/bytes.js";
import { warn } from "../../machine/changes.js";
import { requireSelfSigningKey } from "../../machine/dehydration/create.js";
import { Rehydration } from "../../machine/dehydration/rehydrate.js";
import { beginReplacing, dueSchedule, giveUpReplacing } from "../../machine/dehydration/schedule.js";
import { scheduleNextReplacement, scheduledSigner } from "../../machine/dehydration/schedule.js";
import type { Subject } from "../../machine/machine.js";
import { refusalOrThrow } from "../../machine/refusal.js";
import type { Driver } from "../driver.js";
import { receiveAllEvents, getStoredDevice, putNewDevice } from "./server.js";

export const DEHYDRATION_LOCK = "dehydration";

/** Gives why it is not to be tried again, if so. */
async function replace(driver: Driver, key: Uint8Array): Promise<string | undefined> {
  const { machine } = driver;
  const signer = await machine.database.transact(scheduledSigner);
  const stored = await getStoredDevice(driver);
  if (!stored) return "it was deleted";
  await requireSelfSigningKey(machine);
  const { deviceId, deviceData } = stored;
  const { failures } = await receiveAllEvents(
    driver,
    deviceId,
    await Rehydration.open(machine, key, deviceId, deviceData),
  );
  await putNewDevice(driver, key, signer);
  await machine.database.transact((tx) => {
    scheduleNextReplacement(tx, key, signer);
    const codes = [...new Set(failures.map(({ error }) => error.code))].join(", ");
    if (codes) warn(machine, tx, { code: "GAVE_UP", message: `Refused events for the dehydrated device: ${codes}` });
  });
  return undefined;
}

/** What another client has changed is left as it is. A failing server or store is tried again. */
function causeOf(error: unknown): string {
  const { code, message } = refusalOrThrow(error);
  if (code === "BAD_RESPONSE") throw error;
  return `${message} (${code})`;
}

/** Makes `flush` replace the dehydrated device each week. It does nothing until `start` has been called. */
export const dehydrationUpkeep = (driverOf: () => Driver): Subject => ({
  async due(machine) {
    // Before the lock, which `start` holds for as long as the server has pages.
    if (!(await machine.database.transact(dueSchedule))) return [];
    return driverOf().locks.hold(DEHYDRATION_LOCK, async () => {
      const key = await machine.database.transact(beginReplacing);
      if (!key) return [];
      const cause = await replace(driverOf(), key)
        .catch(causeOf)
        .finally(() => {
          wipe(key);
        });
      if (cause === undefined) return [];
      await machine.database.transact((tx) => {
        giveUpReplacing(machine, tx, cause);
      });
      return [];
    });
  },
});
