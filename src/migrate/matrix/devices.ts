// Storing the devices that another client knew, with its trust in each.
import { TimeSlice } from "../../crypto/async/time-slice.js";
import { OlmError } from "../../errors.js";
import * as bounds from "../../matrix/machine/devices/bounds.js";
import { mergeListing } from "../../matrix/machine/devices/listing.js";
import type { KnownDevice, PublishedKeys } from "../../matrix/machine/devices/records.js";
import {
  getPublished,
  getUser,
  putPublished,
  putUser,
  type User,
  withMarks,
} from "../../matrix/machine/devices/users.js";
import type { Machine } from "../../matrix/machine/machine.js";
import { noteOwnListing } from "../../matrix/machine/own-keys/own-device.js";
import { selfRecord } from "../../matrix/machine/own-keys/records.js";
import type { Transaction } from "../../storage/transaction.js";
import type { FoundDevice } from "../found.js";
import { asReply } from "./identities.js";

interface Listing {
  readonly user: User;
  readonly published: PublishedKeys;
}

/** Signed keys go through the checks that a server's list does, together with those of the batches before. */
async function withSigned(machine: Machine, tx: Transaction, before: Listing, found: readonly FoundDevice[]) {
  const { user, published } = before;
  const signed = found.flatMap(({ deviceId, signed, fault }) =>
    signed === undefined || fault ? [] : [[deviceId, signed] as const],
  );
  if (signed.length === 0) return before;
  const earlier = published.devices.map(
    ({ deviceId, keys, displayName }) =>
      [deviceId, { ...keys, unsigned: { device_display_name: displayName } }] as const,
  );
  const reply = {
    ...asReply(user.userId, published),
    device_keys: { [user.userId]: Object.fromEntries<unknown>([...signed, ...earlier]) },
  };
  const circumstances = { ourUserId: machine.self.userId, now: tx.now(), checksLeft: Infinity, slice: new TimeSlice() };
  return mergeListing(reply, user, published, circumstances);
}

const byId = <Item extends { readonly deviceId: string }>(items: readonly Item[]) =>
  new Map(items.map((item) => [item.deviceId, item]));

/** `found` are all of one user. Gives the reason for each that is refused. */
async function addToUser(machine: Machine, tx: Transaction, userId: string, found: readonly FoundDevice[]) {
  const before = { user: await getUser(machine, tx, userId), published: await getPublished(tx, userId) };
  const { user, published } = await withSigned(machine, tx, before, found);
  const [checked, faults, devices] = [byId(user.devices), byId(user.refused), byId(before.user.devices)];
  const addresses = new bounds.Allowance(bounds.MAX_ADDRESS_BYTES);
  for (const { deviceId } of devices.values()) addresses.take(bounds.addressBytes({ userId, deviceId }));

  const refusals = new Map<FoundDevice, OlmError>();
  let { trust } = user;
  const add = (device: FoundDevice): OlmError | undefined => {
    const { deviceId, ed25519, curve25519, signedBy, resets = 0 } = device;
    const bare: KnownDevice = { deviceId, ed25519, curve25519, signedBy, resets, listed: true };
    const [known, next] = [devices.get(deviceId), device.signed === undefined ? bare : checked.get(deviceId)];
    if (!next?.listed) {
      return new OlmError(faults.get(deviceId)?.code ?? "LIMIT_EXCEEDED", "The device's keys do not pass their checks");
    }
    if ([known ?? next, next].some((other) => other.ed25519 !== ed25519 || other.curve25519 !== curve25519)) {
      return new OlmError("DEVICE_KEYS_CHANGED", "Other keys are known under the device's id");
    }
    if (!known && (devices.size >= bounds.MAX_DEVICES_PER_USER || !addresses.take(bounds.addressBytes(device)))) {
      return new OlmError("LIMIT_EXCEEDED", "The user has too many devices");
    }
    devices.set(deviceId, { ...next, resets, listed: device.isDeleted !== true });
    const { trust: local, toldNoOlm } = device;
    if (local ?? toldNoOlm) trust = withMarks(trust, [deviceId], { ...(local && { trust: local }), toldNoOlm });
    return undefined;
  };
  for (const device of found) {
    const refusal = device.fault ?? add(device);
    if (refusal) refusals.set(device, refusal);
  }
  // Last, and also for refused devices: an owner could shed a block by publishing odd keys until the move is over.
  const blocked = [...before.user.trust.marks, ...found].flatMap((device) =>
    device.trust === "blocked" ? device.deviceId : [],
  );
  trust = withMarks(trust, blocked, { trust: "blocked" });

  const after = { ...user, devices: [...devices.values()], refused: [], trust };
  putUser(tx, after);
  if (published === before.published) return refusals;
  const seen = byId(found);
  const kept = published.devices.flatMap((device) =>
    device.fault || !devices.get(device.deviceId)?.listed
      ? []
      : { ...device, firstSeenAt: seen.get(device.deviceId)?.firstSeenAt ?? device.firstSeenAt },
  );
  putPublished(tx, userId, { ...published, devices: kept });
  // A cross-signature on our own keys goes out with our very first message.
  const isClaimed = userId === machine.self.userId && (await tx.get(tx.key(selfRecord))) !== undefined;
  if (isClaimed) await noteOwnListing(machine, tx, after, published);
  return refusals;
}

/** Reads and writes each user's records once. Gives the reason for each device that is refused. */
export async function addDevices(machine: Machine, tx: Transaction, found: readonly FoundDevice[]) {
  const byUser = new Map<string, FoundDevice[]>();
  for (const device of found) byUser.set(device.userId, [...(byUser.get(device.userId) ?? []), device]);
  const refusals = new Map<FoundDevice, OlmError>();
  for (const [userId, devices] of byUser) {
    for (const [device, refusal] of await addToUser(machine, tx, userId, devices)) refusals.set(device, refusal);
  }
  return refusals;
}
