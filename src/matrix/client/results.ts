// From what the machine gives to what MatrixCrypto shows.
import type { KnownDevice } from "../machine/devices/records.js";
import type { User } from "../machine/devices/users.js";
import { CONSUMED } from "../machine/olm/receiving/dispatch.js";
import type { Received } from "../machine/olm/receiving/receive.js";
import type { DecryptedEvent } from "../machine/rooms/decrypt.js";
import { hasPinChanged, isBlocked, isCrossSigned, isDeviceVerified } from "../machine/trust/status.js";
import type { Device, Identity, RoomEvent, SyncResult } from "./types.js";

export function describeDevice(user: User, device: KnownDevice): Device {
  const { userId, masterKey } = user;
  const { deviceId, ed25519, curve25519, listed } = device;
  const trust = hasPinChanged(user) ? "identity-changed" : isCrossSigned(user, device) ? "cross-signed" : "unsigned";
  const [verified, blocked] = [isDeviceVerified(user, device), isBlocked(user, deviceId)];
  return { userId, deviceId, ed25519, curve25519, trust, masterKey, verified, blocked, listed };
}

export function describeIdentity(user: User): Identity | undefined {
  const { userId, masterKey, verification } = user;
  if (masterKey === undefined) return undefined;
  if (verification === "broken") return { userId, masterKey, status: "verification-broken" };
  return { userId, masterKey, status: hasPinChanged(user) ? "changed" : verification };
}

export function describeSync({ released, outcomes }: Received): SyncResult {
  const result: SyncResult = { events: [], roomKeys: [], failures: [] };
  for (const outcome of [...released, ...outcomes]) {
    const error = outcome.kind === "failed" ? outcome.error : outcome.refusal;
    if (error) result.failures.push({ event: outcome.event, error });
    if (outcome.kind !== "decrypted") continue;
    const { user, device, receipt, roomKey, repeated } = outcome;
    if (roomKey) result.roomKeys.push(roomKey);
    else if (device && receipt.type !== CONSUMED) {
      result.events.push({
        type: receipt.type,
        content: receipt.content,
        device: describeDevice(user, device),
        repeated,
      });
    }
  }
  return result;
}

export function describeEvent({ event, payload, sender, origin }: DecryptedEvent): RoomEvent {
  const { type, content, stateKey } = payload;
  const device = sender.device && describeDevice(sender.user, sender.device);
  return {
    type,
    content,
    clearRelation: event.clearRelation,
    trust: device?.trust ?? "unknown",
    device,
    origin,
    ...(sender.evidence.forwarder !== undefined && { sharedBy: sender.evidence.forwarder }),
    ...(stateKey !== undefined && { stateKey }),
    ...(sender.user.userId !== event.sender && { bridge: sender.user.userId }),
  };
}
