import type { RoomKeyChange } from "../../device/megolm/room-key.js";
import { sessionIdOfRoomKey } from "../../device/megolm/room-keys.js";
import type { OlmDevice } from "../../device/olm-device.js";
import { observeRoomKeys } from "../../device/open-device.js";
import { INTERNAL } from "../../state/internal.js";
import type { Transaction } from "../../storage/transaction.js";
import type { DeviceAddress } from "../formats/device-keys.js";
import { signJson } from "../formats/signed-json.js";
import { announce } from "./changes.js";
import type { Machine, Policy, Subject } from "./machine.js";
import { repairsOnceListed } from "./olm/owed-messages.js";
import { claimStore } from "./own-keys/own-device.js";

export interface MachineOptions extends DeviceAddress {
  readonly policy: Policy;
  readonly subjects: readonly Subject[];
}

/** @throws {OlmError} `ACCOUNT_MISMATCH` if the store has been used under another user or device id. */
export async function openMachine(device: OlmDevice, options: MachineOptions): Promise<Machine> {
  const { userId, deviceId, policy, subjects } = options;
  const machine: Machine = {
    self: { userId, deviceId, ed25519: device.deviceEd25519Key, curve25519: device.deviceCurve25519Key },
    database: device[INTERNAL](),
    policy,
    subjects: [...subjects, repairsOnceListed],
    listeners: new Set(),
    sign: (object) => signJson(object, device, userId, `ed25519:${deviceId}`),
  };
  await machine.database.transact((tx) => claimStore(machine, tx));
  observeRoomKeys(machine.database, (tx, changes) => onRoomKeys(machine, tx, changes));
  return machine;
}

async function onRoomKeys(machine: Machine, tx: Transaction, changes: readonly RoomKeyChange[]): Promise<void> {
  for (const subject of machine.subjects) await subject.onRoomKeys?.(machine, tx, changes);
  if (machine.listeners.size === 0) return;
  const keys = changes.map(({ key }) => ({
    roomId: key.roomId,
    sessionId: sessionIdOfRoomKey(key),
    senderKey: key.senderKey,
  }));
  announce(machine, tx, { type: "room-keys", keys });
}
