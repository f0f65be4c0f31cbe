import type { Named } from "../../storage/seal.js";
import { dueQueries } from "./devices/lists.js";
import type { Machine } from "./machine.js";
import { dueMessages } from "./olm/outbox.js";
import { dueOlmWork } from "./olm/owed-messages.js";
import { wedgedRecord } from "./olm/records.js";
import { owedRecords } from "./owed.js";
import { dueKeyUploads } from "./own-keys/publish.js";
import type { NextStep } from "./requests.js";

/**
 * The steps that hand out all that is owed and due. They are in the order in which one makes work for the next, so a
 * face that sends each one's requests before it asks the next needs a single pass.
 */
export const upkeepSteps = (machine: Machine): NextStep[] => [
  () => dueKeyUploads(machine),
  () => dueQueries(machine),
  ...machine.subjects.map((subject) => async () => (await subject.due?.(machine)) ?? []),
  () => dueOlmWork(machine),
  () => dueMessages(machine),
];

/** Whether the steps would find nothing to do. It takes two trips to the store where they take a dozen. */
export async function isIdle(machine: Machine): Promise<boolean> {
  const { database, subjects } = machine;
  const areSubjectsIdle = await database.transact(async (tx) => {
    const keys: Named[] = [tx.key(wedgedRecord)];
    for (const subject of subjects) {
      const theirs = subject.due ? subject.idleWithout?.(machine, tx) : [];
      if (!theirs) return false;
      keys.push(...theirs);
    }
    await tx.load(keys);
    return keys.every((key) => !tx.sealed(key));
  });
  // In this order, since another process may be turning one of those records into owed work.
  return areSubjectsIdle && !(await database.hasAny(owedRecords));
}
