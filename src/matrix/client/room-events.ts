// Sending and reading room events: the application's options, and the loop that shares a key before an event goes.
import { callbackOf, invalidArgument, optionOf, requireRecord, requireString } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { argumentsOf } from "../formats/fields.js";
import { checkEventSize, draftEvent } from "../formats/events/room-events.js";
import { HISTORY_VISIBILITIES } from "../formats/names.js";
import type { ReadingRules } from "../machine/rooms/decrypt.js";
import { encryptOnceShared, type SendProgress } from "../machine/rooms/encrypt.js";
import { SHARING_STRATEGIES, type Selection, type SharingStrategy } from "../machine/rooms/recipients.js";
import { getSettings, readSettings, rotationOf, strictest } from "../machine/rooms/settings.js";
import { choiceOption, flagOption, id, ids } from "./arguments.js";
import type { Driver } from "./driver.js";
import { describeDevice } from "./results.js";
import type { EncryptedRoomEvent } from "./types.js";

/** Querying and sharing are each followed by another look, and by more only if the room changed meanwhile. */
const MAX_PASSES = 20;

const REQUIRED_TRUSTS = ["any", "cross-signed", "verified"] as const;

/** What was chosen for all rooms on opening. */
export interface RoomDefaults extends ReadingRules {
  readonly strategy: SharingStrategy | undefined;
}

export function roomDefaultsIn(options: unknown): RoomDefaults {
  const bridges = new Set(ids(optionOf(options, "bridges") ?? [], "options.bridges"));
  return {
    strategy: choiceOption(options, "strategy", SHARING_STRATEGIES),
    required: choiceOption(options, "requireTrust", REQUIRED_TRUSTS) ?? "any",
    readsState: flagOption(options, "encryptedState"),
    mayCarryOthers: (keyOwner) => bridges.has(keyOwner),
  };
}

export const readingRulesIn = (options: unknown, defaults: RoomDefaults): ReadingRules => ({
  ...defaults,
  required: choiceOption(options, "requireTrust", REQUIRED_TRUSTS) ?? defaults.required,
});

function shareWithIn(options: unknown): Selection["shareWith"] {
  const shareWith = callbackOf(options, "shareWith");
  if (!shareWith) return undefined;
  return (user, device) => {
    const verdict = shareWith(describeDevice(user, device));
    // An async function's promise would count as yes.
    if (typeof verdict !== "boolean") throw invalidArgument("What shareWith returns", "a boolean", verdict);
    return verdict;
  };
}

export function encryptRoomEvent(
  driver: Driver,
  defaults: RoomDefaults,
  event: { roomId: unknown; type: unknown; content: unknown },
  options: unknown,
): Promise<EncryptedRoomEvent> {
  const { machine } = driver;
  const strategy = choiceOption(options, "strategy", SHARING_STRATEGIES) ?? defaults.strategy;
  const audience = {
    members: [machine.self.userId, ...ids(optionOf(options, "members"), "options.members")],
    strategy,
    shareWith: shareWithIn(options),
    historyVisibility: choiceOption(options, "historyVisibility", HISTORY_VISIBILITIES),
    sendsWithheldNotices: strategy !== undefined,
    claimsKeys: true,
  };
  const given = readSettings(argumentsOf(requireRecord(optionOf(options, "encryption"), "options.encryption")));
  const stateKey = optionOf(options, "stateKey");
  const draft = draftEvent(
    machine.self,
    id(event.roomId, "roomId"),
    id(event.type, "type"),
    requireRecord(event.content, "The content"),
    stateKey === undefined ? undefined : requireString(stateKey, "options.stateKey"),
  );
  checkEventSize(machine.self, draft);

  return driver.locks.hold(`room ${draft.roomId}`, async () => {
    const progress: SendProgress = { faults: new Map(), looks: 0 };
    for (let pass = 0; pass < MAX_PASSES; pass++) {
      const outcome = await machine.database.transact(async (tx) => {
        const rotation = rotationOf(strictest((await getSettings(tx, draft.roomId)) ?? given, given));
        return encryptOnceShared(machine, tx, draft, { ...audience, rotation }, progress);
      });
      if ("steps" in outcome) await driver.run(outcome.steps);
      else return { ...outcome, ...(draft.outerStateKey !== undefined && { stateKey: draft.outerStateKey }) };
    }
    throw new OlmError("STORE_BUSY", "The room's key or devices kept changing while the key was shared: try again");
  });
}
