// The application's own to-device events. They are not owed: a call that fails says so, and is the caller's to repeat.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { ENCRYPTED_EVENT } from "../../formats/names.js";
import { addressKey, byUserAndDevice, type DeviceAddress } from "../../formats/device-keys.js";
import type { JsonObject } from "../../formats/fields.js";
import { markOutdated, queriesFor } from "../devices/lists.js";
import { getUser, getUsers, listedDevice, userIdsOf, type Target } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { inBatches } from "../pacing.js";
import { halvesOf, newTransactionId, type NextStep, type Request } from "../requests.js";
import { recipientsAmong, type SharingStrategy } from "../rooms/recipients.js";
import { claimRequest, DEVICES_PER_REQUEST, reachOf, type Faults, type Reach } from "./claims.js";
import { encryptForEach, type Encrypted, type PlainEvent } from "./encrypt.js";
import { toDeviceCall } from "./outbox.js";

/** A step: the queries for these devices' users. An address that we do not know may be a device that we were not told of. */
export function queryAddresses(machine: Machine, addresses: readonly DeviceAddress[]): Promise<Request[]> {
  const userIds = userIdsOf([machine.self, ...addresses]);
  return machine.database.transact(async (tx) => {
    const users = await getUsers(machine, tx, userIds);
    const unknown = addresses.filter(({ userId, deviceId }) => {
      const user = users.get(userId);
      return user?.fetched === user?.changes && !listedDevice(user, deviceId);
    });
    await markOutdated(machine, tx, userIdsOf(unknown), "wait");
    return queriesFor(machine, tx, (await getUsers(machine, tx, userIds)).values());
  });
}

/** For each batch of devices: a claim where needed, and then `send`. */
export function claimThenSend(
  machine: Machine,
  { reachable, sessionless }: Reach,
  faults: Faults,
  send: (batch: readonly Target[]) => Promise<Request[]>,
): NextStep[] {
  return inBatches(reachable, DEVICES_PER_REQUEST).flatMap((batch) => {
    const toClaim = batch.filter((target) => sessionless.has(target));
    const claim = () => Promise.resolve([claimRequest(machine, toClaim, { faults })]);
    return [...(toClaim.length > 0 ? [claim] : []), () => send(batch)];
  });
}

/** Encrypts for each device that can still be reached, and notes the others in `faults`. */
export async function encryptForReachable(
  machine: Machine,
  tx: Transaction,
  batch: readonly Target[],
  event: PlainEvent,
  faults: Faults,
) {
  const targets = batch.filter((target) => !faults.has(addressKey(target)));
  const { sent, failed } = await encryptForEach(machine, tx, targets, event);
  tx.afterCommit(() => {
    for (const { target, code } of failed) faults.set(addressKey(target), code);
  });
  return sent;
}

/** @param faults Undefined if a refusal is to fail the call, as it does when there is nobody else to serve. */
function directRequest(machine: Machine, sent: Encrypted<Target>["sent"], faults: Faults | undefined): Request {
  const txnId = newTransactionId(machine.database.random);
  const userIds = userIdsOf(sent);
  const requestFor = (half: readonly string[]) =>
    directRequest(
      machine,
      sent.filter(({ userId }) => half.includes(userId)),
      faults,
    );
  const messages = byUserAndDevice(sent, ({ content }) => content);
  return {
    ...toDeviceCall(ENCRYPTED_EVENT, txnId, messages),
    kind: "to-device",
    event: { type: ENCRYPTED_EVENT, txnId },
    succeeded: () => Promise.resolve([]),
    failed: () => Promise.resolve(),
    blame: faults && {
      isSuspect: true,
      probe: toDeviceCall(ENCRYPTED_EVENT, `${txnId}-probe`, {}),
      refused() {
        if (userIds.length === 1) for (const target of sent) faults.set(addressKey(target), "REQUEST_REFUSED");
        return Promise.resolve(halvesOf(userIds).map(requestFor));
      },
    },
  };
}

/** A step: the steps that send an event to exactly these devices. Each that is sent nothing ends up in `faults`. */
export function planDirectMessage(
  machine: Machine,
  addresses: readonly DeviceAddress[],
  event: PlainEvent,
  faults: Faults,
): Promise<NextStep[]> {
  const { database } = machine;
  const wanted = new Set(addresses.map(addressKey));
  return database.transact(async (tx) => {
    const users = await getUsers(machine, tx, userIdsOf([machine.self, ...addresses]));
    const shareWith = ({ userId }: { userId: string }, { deviceId }: { deviceId: string }) =>
      wanted.has(addressKey({ userId, deviceId }));
    const { targets, skipped } = recipientsAmong(machine, users, users.values(), { shareWith });
    const reach = await reachOf(tx, targets, undefined);
    tx.afterCommit(() => {
      for (const key of wanted) faults.set(key, "UNKNOWN_DEVICE");
      for (const { userId, deviceId, code } of skipped) {
        if (deviceId !== undefined) faults.set(addressKey({ userId, deviceId }), code);
      }
      for (const { target, code } of reach.unreachable) faults.set(addressKey(target), code);
      for (const target of reach.reachable) faults.delete(addressKey(target));
    });
    const hasOthers = userIdsOf(reach.reachable).length > 1;
    return claimThenSend(machine, reach, faults, async (batch) => {
      const sent = await database.transact((sending) => encryptForReachable(machine, sending, batch, event, faults));
      return sent.length > 0 ? [directRequest(machine, sent, hasOthers ? faults : undefined)] : [];
    });
  });
}

/**
 * The `m.room.encrypted` content for one device, on a session that exists. The caller sends it.
 * @throws {OlmError} `KEY_WITHHELD` if the strategy leaves the device out; `UNKNOWN_DEVICE`; `NO_ONE_TIME_KEY`.
 */
export async function encryptForDevice(
  machine: Machine,
  tx: Transaction,
  { userId, deviceId }: DeviceAddress,
  event: PlainEvent,
  strategy: SharingStrategy,
): Promise<JsonObject> {
  const [users, user] = [await getUsers(machine, tx, [machine.self.userId]), await getUser(machine, tx, userId)];
  const devices = user.devices.filter((device) => device.deviceId === deviceId);
  const { targets, withheld } = recipientsAmong(machine, users, [{ ...user, devices }], { strategy });
  const { sent, failed } = await encryptForEach(machine, tx, targets, event);
  if (sent[0]) return sent[0].content;
  if (withheld[0])
    throw new OlmError("KEY_WITHHELD", `The sharing strategy leaves the device out (${withheld[0].code})`);
  throw new OlmError(failed[0]?.code ?? "UNKNOWN_DEVICE", "The device is gone, or there is no Olm session with it");
}
