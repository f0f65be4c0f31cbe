// Claiming one-time keys, and beginning Olm sessions with them.
import { TimeSlice } from "../../../crypto/async/time-slice.js";
import { resultAt, runAll, mapConcurrently } from "../../../crypto/async/run.js";
import { beginSession, wipeSessions } from "../../../device/olm/sessions.js";
import { OlmError, type OlmErrorCode } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { SIGNED_CURVE25519 } from "../../formats/names.js";
import { addressKey, byUserAndDevice, readClaimedKey, type DeviceAddress } from "../../formats/device-keys.js";
import type { JsonObject } from "../../formats/fields.js";
import { updateDevices, userIdsOf, type Target } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { inBatches, isWithin, MINUTE_MS } from "../pacing.js";
import { refusalOrThrow } from "../refusal.js";
import { halvesOf, type Call, type Request } from "../requests.js";
import { addSession, chooseSessions, loadSessionLists } from "./sessions.js";

export const DEVICES_PER_REQUEST = 250;
/** How long a device that had no usable one-time key is left alone. */
const REST_MS = MINUTE_MS;

/** By `addressKey`: why a device could not be reached. It lasts as long as one call of the application's. */
export type Faults = Map<string, OlmErrorCode>;

export interface ClaimOptions {
  /** Is filled in. */
  readonly faults?: Faults;
  /** Whether an earlier claim for these devices has failed often. */
  readonly isSuspect?: boolean;
  /** Runs in the commit of the sessions. `opened` are those of `asked` that have a new one. */
  onOutcome?(tx: Transaction, asked: readonly Target[], opened: readonly Target[]): Promise<void>;
  /** Runs after that, if the server answered, with the devices for which it had no usable key. */
  onKeyless?(tx: Transaction, keyless: readonly Target[]): Promise<void>;
}

export const claimCall = (targets: readonly DeviceAddress[]): Call => ({
  method: "POST",
  endpoint: "keys/claim",
  body: { one_time_keys: byUserAndDevice(targets, () => SIGNED_CURVE25519) },
});

export function claimRequest(machine: Machine, targets: readonly Target[], options: ClaimOptions = {}): Request {
  const { database } = machine;
  const userIds = userIdsOf(targets);
  const succeeded = async (reply: JsonObject) => {
    await database.transact((tx) => takeIn(machine, tx, targets, reply, options));
    return [];
  };
  const requestFor = (half: readonly string[]) =>
    claimRequest(
      machine,
      targets.filter(({ userId }) => half.includes(userId)),
      options,
    );
  return {
    ...claimCall(targets),
    kind: "keys-claim",
    succeeded,
    failed: () => database.transact((tx) => options.onOutcome?.(tx, targets, [])),
    blame: {
      isSuspect: userIds.length > 1 || options.isSuspect === true,
      probe: claimCall([]),
      refused: async () => (userIds.length > 1 ? halvesOf(userIds).map(requestFor) : succeeded({})),
    },
  };
}

/** All the signatures are checked before the first session draws its keys, so that every engine draws in one order. */
async function beginSessions(tx: Transaction, targets: readonly Target[], reply: unknown) {
  const keys = await mapConcurrently(targets, (target, slice) => readClaimedKey(reply, target, slice));
  return runAll(
    [...targets.entries()],
    ([i, { curve25519 }]) => beginSession(tx, curve25519, resultAt(keys, i)),
    wipeSessions,
  );
}

/** One device's fault spoils no other. */
async function takeIn(
  machine: Machine,
  tx: Transaction,
  targets: readonly Target[],
  reply: unknown,
  options: ClaimOptions,
) {
  const [opened, failed, slice] = [new Array<Target>(), new Array<Target>(), new TimeSlice()];
  await loadSessionLists(tx, targets);
  for (const batch of inBatches(targets, DEVICES_PER_REQUEST)) {
    const sessions = await beginSessions(tx, batch, reply);
    try {
      for (const [i, target] of batch.entries()) {
        try {
          await addSession(tx, target, resultAt(sessions, i));
          opened.push(target);
        } catch (error) {
          const { code } = refusalOrThrow(error);
          failed.push(target);
          tx.afterCommit(() => options.faults?.set(addressKey(target), code));
        }
        await slice.yieldIfOver();
      }
    } finally {
      for (const session of sessions) if (!(session instanceof OlmError)) wipeSessions(session);
    }
  }
  await updateDevices(machine, tx, failed, () => ({ claimFailedAt: tx.now() }));
  await options.onOutcome?.(tx, targets, opened);
  await options.onKeyless?.(tx, failed);
}

export interface Reach {
  /** Those with a session or a chance of one, in the order given. */
  readonly reachable: Target[];
  /** Those of them that need a claim first. */
  readonly sessionless: ReadonlySet<Target>;
  readonly unreachable: { readonly target: Target; readonly code: OlmErrorCode }[];
}

/** Sorts devices by whether they can be sent something now, after a claim, or not at all. */
export async function reachOf(tx: Transaction, targets: readonly Target[], faults: Faults | undefined): Promise<Reach> {
  const choices = await chooseSessions(tx, targets);
  const reach = { reachable: new Array<Target>(), sessionless: new Set<Target>() };
  const unreachable: Reach["unreachable"] = [];
  for (const [i, target] of targets.entries()) {
    const isResting = choices[i] === "none" && isWithin(tx.now(), target.claimFailedAt, REST_MS);
    const code =
      choices[i] === "impostor"
        ? "IDENTITY_KEY_MISMATCH"
        : (faults?.get(addressKey(target)) ?? (isResting ? "NO_ONE_TIME_KEY" : undefined));
    if (code) unreachable.push({ target, code });
    else reach.reachable.push(target);
    if (!code && choices[i] === "none") reach.sessionless.add(target);
  }
  return { ...reach, unreachable };
}
