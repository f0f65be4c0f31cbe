// Sending in a room: its settings, sharing its key, and encrypting an event.
import { OlmError } from "../../errors.js";
import type { Draft } from "../../matrix/formats/events/room-events.js";
import { HISTORY_VISIBILITIES } from "../../matrix/formats/names.js";
import { getMembers } from "../../matrix/machine/devices/users.js";
import { HOUR_MS } from "../../matrix/machine/pacing.js";
import type { Request } from "../../matrix/machine/requests.js";
import { encryptOnCurrent } from "../../matrix/machine/rooms/encrypt.js";
import type { RoomSettings as StoredSettings } from "../../matrix/machine/rooms/records.js";
import { roomRecordKeys } from "../../matrix/machine/rooms/room-cache.js";
import { pinSettings, getSettings, rotationOf } from "../../matrix/machine/rooms/settings.js";
import { planSharing, type Audience } from "../../matrix/machine/rooms/sharing.js";
import { requireChoice, requireInstance } from "../arguments.js";
import { EncryptionAlgorithm } from "../enums.js";
import type { Runtime } from "../runtime/runtime.js";
import { ToDeviceRequest } from "../values/requests.js";
import { CollectStrategy, EncryptionSettings, RoomSettings } from "../values/settings.js";

function requireMegolm(algorithm: EncryptionAlgorithm): void {
  if (algorithm !== EncryptionAlgorithm.MegolmV1AesSha2)
    throw new OlmError("UNSUPPORTED_ALGORITHM", "A room's algorithm must be MegolmV1AesSha2");
}

/** Callers copy these from the room's state unchecked. */
const wholeNumber = (value: unknown): number | undefined =>
  value === undefined ? undefined : Math.floor(Math.min(Math.max(Number(value) || 0, 0), Number.MAX_SAFE_INTEGER));

export function setRoomSettings(runtime: Runtime, roomId: string, given: unknown): Promise<void> {
  const settings = requireInstance(given, RoomSettings, "The room settings");
  const { algorithm } = settings;
  const stored: StoredSettings = {
    rotationMessages: wholeNumber(settings.sessionRotationPeriodMessages),
    rotationPeriodMs: wholeNumber(settings.sessionRotationPeriodMs),
    onlyVerifiedDevices: settings.onlyAllowTrustedDevices,
    encryptsState: settings.encryptStateEvents,
  };
  return runtime.transact((tx) => {
    requireMegolm(algorithm);
    return pinSettings(tx, roomId, stored);
  });
}

export async function getRoomSettings(runtime: Runtime, roomId: string): Promise<RoomSettings | undefined> {
  const stored = await runtime.transact((tx) => getSettings(tx, roomId));
  return (
    stored &&
    Object.assign(new RoomSettings(), {
      sessionRotationPeriodMessages: stored.rotationMessages,
      sessionRotationPeriodMs: stored.rotationPeriodMs,
      onlyAllowTrustedDevices: stored.onlyVerifiedDevices,
      encryptStateEvents: stored.encryptsState,
    })
  );
}

export function shareRoomKey(
  runtime: Runtime,
  roomId: string,
  members: readonly string[],
  given: unknown,
): Promise<ToDeviceRequest[]> {
  const settings = requireInstance(given, EncryptionSettings, "The encryption settings");
  const { algorithm } = settings;
  const audience: Audience = {
    members,
    strategy: CollectStrategy.nameOf(settings.sharingStrategy),
    historyVisibility: requireChoice(HISTORY_VISIBILITIES, settings.historyVisibility, "The history visibility"),
    // Callers that give milliseconds for microseconds count on the floor.
    rotation: rotationOf({
      rotationMessages: Math.max(Number(settings.rotationPeriodMessages), 1),
      rotationPeriodMs: Math.max(Number(settings.rotationPeriod) / 1000, HOUR_MS),
    }),
    sendsWithheldNotices: true,
    claimsKeys: false,
  };
  // Two plans at once would each encrypt the key for the same devices.
  return runtime.run((machine) =>
    runtime.locks.hold(`room ${roomId}`, async () => {
      requireMegolm(algorithm);
      const { steps } = await machine.database.transact(async (tx) => {
        const users = await getMembers(machine, tx, [machine.self.userId, ...members], roomRecordKeys(tx, roomId));
        return planSharing(machine, tx, roomId, users, audience, { faults: new Map() });
      });
      runtime.rotations.set(roomId, audience.rotation);
      const requests: Request[] = [];
      for (const step of steps) requests.push(...(await step()));
      return runtime.requests.handAll(requests, ToDeviceRequest);
    }),
  );
}

export async function encryptRoomEvent(runtime: Runtime, draft: Draft): Promise<string> {
  return JSON.stringify(
    await runtime.transact((tx) => encryptOnCurrent(tx, draft, runtime.rotations.get(draft.roomId) ?? rotationOf({}))),
  );
}
