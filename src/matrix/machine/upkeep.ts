import { dueQueries } from "./devices/lists.js";
import type { Machine } from "./machine.js";
import { dueMessages } from "./olm/outbox.js";
import { dueOlmWork } from "./olm/owed-messages.js";
import { dueUploads } from "./own-keys/publish.js";
import type { NextStep } from "./requests.js";

/**
 * The steps that hand out all that is owed and due. They are in the order in which one makes work for the next, so a
 * face that sends each one's requests before it asks the next needs a single pass.
 */
export const upkeepSteps = (machine: Machine): NextStep[] => [
  () => dueUploads(machine),
  () => dueQueries(machine),
  ...machine.subjects.map((subject) => async () => (await subject.due?.(machine)) ?? []),
  () => dueOlmWork(machine),
  () => dueMessages(machine),
];
