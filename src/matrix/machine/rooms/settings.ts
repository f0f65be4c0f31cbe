// A room's encryption settings. Room state is the server's word, so the first that we are told cannot be loosened.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { ENCRYPT_STATE_SETTING, MEGOLM } from "../../formats/names.js";
import type { Fields, JsonObject } from "../../formats/fields.js";
import { DAY_MS } from "../pacing.js";
import { settingsRecords, type RoomSettings } from "./records.js";

const WEEK_MS = 7 * DAY_MS;
const USUAL_MESSAGES = 100;
const MAX_MESSAGES = 10_000;

export interface Rotation {
  readonly messages: number;
  readonly periodMs: number;
}

/** Reads the content of `m.room.encryption`. */
export function readSettings(encryption: Fields): RoomSettings {
  encryption.algorithm(MEGOLM, "algorithm");
  const setting = (name: string) => {
    const value = encryption.get(name);
    if (typeof value !== "number" || Number.isNaN(value)) return undefined;
    return Math.ceil(Math.max(1, Math.min(value, Number.MAX_SAFE_INTEGER)));
  };
  return {
    rotationMessages: setting("rotation_period_msgs"),
    rotationPeriodMs: setting("rotation_period_ms"),
    onlyVerifiedDevices: false,
    encryptsState: encryption.get(ENCRYPT_STATE_SETTING) === true,
  };
}

export const writeSettings = ({ rotationMessages, rotationPeriodMs, encryptsState }: RoomSettings): JsonObject => ({
  algorithm: MEGOLM,
  ...(rotationMessages !== undefined && { rotation_period_msgs: rotationMessages }),
  ...(rotationPeriodMs !== undefined && { rotation_period_ms: rotationPeriodMs }),
  ...(encryptsState && { [ENCRYPT_STATE_SETTING]: true }),
});

/** No setting can stretch a key's life past a week or 10,000 messages. */
export const rotationOf = ({ rotationMessages, rotationPeriodMs }: Partial<RoomSettings>): Rotation => ({
  messages: Math.min(rotationMessages ?? USUAL_MESSAGES, MAX_MESSAGES),
  periodMs: Math.min(rotationPeriodMs ?? WEEK_MS, WEEK_MS),
});

/** The stricter of the two, setting by setting. */
export function strictest(a: RoomSettings, b: RoomSettings): RoomSettings {
  const [ofA, ofB] = [rotationOf(a), rotationOf(b)];
  return {
    rotationMessages: (ofB.messages < ofA.messages ? b : a).rotationMessages,
    rotationPeriodMs: (ofB.periodMs < ofA.periodMs ? b : a).rotationPeriodMs,
    onlyVerifiedDevices: a.onlyVerifiedDevices || b.onlyVerifiedDevices,
    encryptsState: a.encryptsState || b.encryptsState,
  };
}

export const getSettings = (tx: Transaction, roomId: string): Promise<RoomSettings | undefined> =>
  tx.get(tx.key(settingsRecords, roomId));

export function putSettings(tx: Transaction, roomId: string, settings: RoomSettings): void {
  tx.put(tx.key(settingsRecords, roomId), settings);
}

/** Stores the first settings of a room, and refuses any that differ from them. */
export async function pinSettings(tx: Transaction, roomId: string, settings: RoomSettings): Promise<void> {
  const stored = await getSettings(tx, roomId);
  const names = ["rotationMessages", "rotationPeriodMs", "onlyVerifiedDevices", "encryptsState"] as const;
  if (!stored) putSettings(tx, roomId, settings);
  else if (names.some((name) => stored[name] !== settings[name])) {
    throw new OlmError(
      "INVALID_STATE",
      "The room has other encryption settings already, and a change could weaken them",
    );
  }
}

/** Stores what is stricter in an `m.room.encryption` content than in the stored settings, and gives the result. */
export async function noteSettings(tx: Transaction, roomId: string, content: Fields | undefined) {
  const stored = await getSettings(tx, roomId);
  // An empty content, or one with another algorithm, is how a server would try to turn encryption off.
  if (!content || (stored && content.get("algorithm") !== MEGOLM)) return stored;
  const shown = readSettings(content);
  const next = strictest(stored ?? shown, shown);
  if (JSON.stringify(next) !== JSON.stringify(stored)) putSettings(tx, roomId, next);
  return next;
}
