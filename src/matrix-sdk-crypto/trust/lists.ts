// Looking up users' devices, and asking the server for them.
import * as lists from "../../matrix/machine/devices/lists.js";
import { queryCall, queryRequest } from "../../matrix/machine/devices/query.js";
import { getMembers, getPublished, getUser, getUsers } from "../../matrix/machine/devices/users.js";
import { claimMissing, sessionKeysFor } from "../../matrix/machine/olm/missing-sessions.js";
import { ownDeviceKeys } from "../../matrix/machine/own-keys/own-device.js";
import type { Transaction } from "../../storage/transaction.js";
import { RequestType } from "../enums.js";
import type { Runtime } from "../runtime/runtime.js";
import { isUserId, UserId } from "../values/ids.js";
import { KeysClaimRequest, KeysQueryRequest } from "../values/requests.js";
import { Device, UserDevices } from "./device.js";

const CLAIM_WAIT_MS = 5000;

function lookUpUser({ machine }: Runtime, userId: string) {
  return async (tx: Transaction) => {
    const [user, published] = [await getUser(machine, tx, userId), await getPublished(tx, userId)];
    const ownKeys = userId === machine.self.userId ? await ownDeviceKeys(tx) : undefined;
    return { user, published, ownKeys, isPending: await lists.isQueryPending(tx, user) };
  };
}

export const whenCurrent = (runtime: Runtime, userId: string, timeoutMs: number) =>
  runtime.run(() => runtime.readWhenQueried(timeoutMs, lookUpUser(runtime, userId), ({ isPending }) => !isPending));

export async function getUserDevices(
  runtime: Runtime,
  userId: string,
  timeoutSeconds: number | null | undefined,
): Promise<UserDevices> {
  const { user, published, ownKeys } = await whenCurrent(runtime, userId, 1000 * (timeoutSeconds ?? 0));
  const shown = new Map(published.devices.map((device) => [device.deviceId, device]));
  const isOwn = (deviceId: string) => ownKeys !== undefined && deviceId === runtime.machine.self.deviceId;
  const known = user.devices.filter(({ listed, deviceId }) => listed || isOwn(deviceId));
  const devices = known.map((device) => {
    const unshown = { keys: (isOwn(device.deviceId) && ownKeys) || {}, firstSeenAt: runtime.createdAt };
    return new Device(runtime, user, device, (device.listed && shown.get(device.deviceId)) || unshown);
  });
  return new UserDevices(devices, devices[known.findIndex(({ deviceId }) => isOwn(deviceId))]);
}

/** Only users of whom no device is known yet are waited for. */
export function getMissingSessions(runtime: Runtime, userIds: readonly string[]): Promise<KeysClaimRequest | null> {
  return runtime.run(async (machine) => {
    const read = async (tx: Transaction) => {
      const users = [...(await getMembers(machine, tx, userIds, sessionKeysFor(machine, tx, userIds))).values()];
      let isFinal = true;
      for (const user of users)
        if (isFinal && !user.devices.some(({ listed }) => listed)) isFinal = !(await lists.isQueryPending(tx, user));
      return { isFinal, claims: await claimMissing(machine, tx, users) };
    };
    const { claims } = await runtime.readWhenQueried(CLAIM_WAIT_MS, read, ({ isFinal }) => isFinal);
    return runtime.requests.handAll(claims, KeysClaimRequest)[0] ?? null;
  });
}

export function queryKeysForUsers(runtime: Runtime, userIds: readonly string[]): KeysQueryRequest {
  const { machine, requests } = runtime;
  // Read now, so that a change that is announced after this call is not taken to be in the reply.
  const asked = runtime.transact((tx) => getUsers(machine, tx, userIds));
  asked.catch(() => undefined);
  const id = requests.newId();
  requests.expect(id, RequestType.KeysQuery, {
    succeeded: async (reply) => queryRequest(machine, [...(await asked).values()], false).succeeded(reply),
    failed: () => Promise.resolve(),
  });
  return new KeysQueryRequest(id, JSON.stringify(queryCall([...userIds].sort()).body));
}

export const trackedUsers = (runtime: Runtime): Promise<Set<UserId>> =>
  runtime.run(async (machine) => {
    const userIds = (await lists.trackedUsers(machine)).filter(isUserId);
    return new Set(userIds.map((userId) => new UserId(userId)));
  });
