// Publishing our device keys, and keeping the server supplied with one-time and fallback keys.
import * as account from "../../../device/olm/account.js";
import { decodeUint32 } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { entriesOf, field, Fields, type JsonObject } from "../../formats/fields.js";
import { oneTimeKeyCountIn, type SyncNews } from "../../formats/events/sync.js";
import { warn } from "../changes.js";
import { hasServerFailed, queryCall } from "../devices/query.js";
import type { Machine } from "../machine.js";
import { claimCall } from "../olm/claims.js";
import { HOUR_MS, isWithin } from "../pacing.js";
import type { Call, Request } from "../requests.js";
import { crossSignedDeviceKeys, markPublished, noteOwnKeysOnServer } from "./own-device.js";
import { owedUploads, restoredRecord, selfRecord, type Upload } from "./records.js";
import { forgetSignedKeys, signKeys } from "./signed-keys.js";

const ONE_TIME_KEYS_ON_SERVER = 50;
/** The least that key ids jump, which is past any that a later copy of the store has used. */
const KEY_ID_JUMP = 1 << 18;
/** Twice what we keep there, since counts that lag make a device publish more. */
const MAX_KEYS_TO_DRAIN = 2 * ONE_TIME_KEYS_ON_SERVER;

const uploadCall = (body: JsonObject): Call => ({ method: "POST", endpoint: "keys/upload", body });

async function oweUnlessOwed(tx: Transaction, upload: Upload): Promise<void> {
  if (!(await owedUploads.get(tx, upload))) owedUploads.owe(tx, upload, null);
}

/** Makes the keys that the server lacks. They are stored before they are offered, and offered until it has them. */
async function replenish(
  machine: Machine,
  tx: Transaction,
  onServer: number | undefined,
  fallback: SyncNews["fallbackKey"],
) {
  const wanted = onServer === undefined ? 0 : Math.max(0, ONE_TIME_KEYS_ON_SERVER - onServer);
  const { unpublished, evicted } = await account.replenishKeys(tx, wanted, fallback);
  if (unpublished > 0) await oweUnlessOwed(tx, "keys");
  if (evicted > 0) {
    const message = `${evicted} one-time keys that were claimed and never used are gone: a late message to one is lost`;
    warn(machine, tx, { code: "ONE_TIME_KEYS_EVICTED", message });
  }
}

/** Part of a sync's step, after its events have been read. */
export async function noteKeySupply(machine: Machine, tx: Transaction, news: SyncNews): Promise<void> {
  // Until then, the counts may be of another client's keys.
  if (machine.policy.asksBeforePublishing && !(await tx.get(tx.key(selfRecord)))?.published) return;
  // Only now is it known that no message to the old fallback key still waits on the server.
  if (news.isCaughtUp) await account.retireOldFallbackKey(tx);
  if (news.oneTimeKeys === "unclear") await oweUnlessOwed(tx, "recount");
  else if (news.oneTimeKeys !== undefined && (await owedUploads.get(tx, "recount"))) owedUploads.settle(tx, "recount");
  await replenish(machine, tx, news.oneTimeKeys === "unclear" ? undefined : news.oneTimeKeys, news.fallbackKey);
}

/**
 * A step: the next request about our own keys, if one is owed. These do not back off. There is one at a time, the
 * application sets their pace, and it must not take a quiet flush for a published device.
 */
export async function dueKeyUploads(machine: Machine): Promise<Request[]> {
  const next = await machine.database.transact(async (tx) => {
    const [owed] = await owedUploads.getMany(tx, ["look", "device", "count", "recount", "drain", "keys"]);
    if (owed?.id === "look") return lookRequest(machine);
    if (owed?.id === "drain") return drainRequest(machine);
    const deviceKeys = owed?.id === "device" ? await crossSignedDeviceKeys(tx) : undefined;
    if (deviceKeys && machine.policy.asksBeforePublishing)
      return countingRequest(machine, "device", { device_keys: deviceKeys });
    if (owed?.id === "count" || owed?.id === "recount") return countingRequest(machine, owed.id, {});
    if (!owed) return undefined;
    // An account that has never made a key has none on the server, so there is no count to wait for.
    if (deviceKeys && (await account.withAccount(tx, ({ state }) => state.lastKeyId === 0)))
      await replenish(machine, tx, 0, undefined);
    const [oneTime, fallback] = [await account.getOneTimeKeys(tx), await account.getFallbackKey(tx)];
    if (deviceKeys || publicKeysIn(oneTime, fallback).length > 0)
      return keysRequest(machine, tx, { deviceKeys, oneTime, fallback, attempts: owed.attempts });
    owedUploads.settle(tx, "keys");
    return undefined;
  });
  return next ? [next] : [];
}

/** The two outcomes that all these requests share. */
function outcomes(machine: Machine, upload: Upload, takeIn: (tx: Transaction, reply: JsonObject) => Promise<void>) {
  const { database } = machine;
  return {
    async succeeded(reply: JsonObject) {
      await database.transact((tx) => takeIn(tx, reply));
      return dueKeyUploads(machine);
    },
    failed: () => database.transact((tx) => owedUploads.postpone(machine, tx, [upload])),
  };
}

/** Overwriting a login's keys would break the client that made them, and this one too, since peers pin the first. */
function lookRequest(machine: Machine): Request {
  const { userId, deviceId } = machine.self;
  return {
    ...queryCall([userId]),
    kind: "keys-query",
    ...outcomes(machine, "look", async (tx, reply) => {
      if (hasServerFailed(reply, userId))
        throw new OlmError("BAD_RESPONSE", "The server failed to list our own devices");
      await noteOwnKeysOnServer(machine, tx, field(reply, "device_keys", userId, deviceId));
    }),
  };
}

/**
 * Each key whose private half we lack would cost a peer a session, and an hour's wait for its repair. Claiming is the only
 * way to take one off the server. New keys wait behind this, so the first failure ends it.
 */
function drainRequest(machine: Machine, claimsLeft = MAX_KEYS_TO_DRAIN): Request {
  const { userId, deviceId } = machine.self;
  const end = () =>
    machine.database.transact((tx) => {
      owedUploads.settle(tx, "drain");
    });
  return {
    ...claimCall([machine.self]),
    kind: "keys-claim",
    async succeeded(reply) {
      const keys = entriesOf(field(reply, "one_time_keys", userId, deviceId));
      const hadOne = keys.some(([, key]) => field(key, "fallback") !== true);
      if (hadOne && claimsLeft > 1) return [drainRequest(machine, claimsLeft - 1)];
      await end();
      return dueKeyUploads(machine);
    },
    failed: end,
  };
}

const countIn = (reply: JsonObject): number =>
  oneTimeKeyCountIn(new Fields(reply, "BAD_RESPONSE", "The reply to keys/upload").object("one_time_key_counts"));

async function confirmDeviceKeys(machine: Machine, tx: Transaction): Promise<void> {
  owedUploads.settle(tx, "device");
  // A server that has lost our device keys has lost the fallback key with them.
  if ((await tx.get(tx.key(selfRecord)))?.published) await account.offerFallbackKeyAgain(tx);
  markPublished(machine, tx);
}

/** Device keys go first and alone, for the count in the reply: a migrated device has keys on the server already. */
function countingRequest(machine: Machine, upload: Upload, body: JsonObject): Request {
  return {
    ...uploadCall(body),
    kind: "keys-upload",
    ...outcomes(machine, upload, async (tx, reply) => {
      const count = countIn(reply);
      owedUploads.settle(tx, upload);
      if (upload === "device") await confirmDeviceKeys(machine, tx);
      await replenish(machine, tx, count, "not-used");
      // Keys may also be waiting that were made through `OlmDevice`, or by the client that the device came from.
      await oweUnlessOwed(tx, "keys");
    }),
  };
}

const publicKeysIn = (...lists: account.PublicKeys[]): string[] =>
  lists.flatMap((keys) => Object.values(keys.curve25519));

interface Unpublished {
  /** Set if they are owed too. */
  readonly deviceKeys: JsonObject | undefined;
  readonly oneTime: account.PublicKeys;
  readonly fallback: account.PublicKeys;
  readonly attempts: number;
}

async function keysRequest(
  machine: Machine,
  tx: Transaction,
  { deviceKeys, oneTime, fallback, attempts }: Unpublished,
): Promise<Request> {
  const body = { ...(deviceKeys && { device_keys: deviceKeys }), ...(await signKeys(machine, tx, oneTime, fallback)) };
  const mayJump = !isWithin(tx.now(), (await tx.get(tx.key(restoredRecord)))?.time, HOUR_MS);
  const blame = {
    isSuspect: attempts > 0,
    probe: uploadCall({}),
    async refused() {
      await machine.database.transact((tx) => startAfresh(machine, tx, publicKeysIn(oneTime)));
      return dueKeyUploads(machine);
    },
  };
  return {
    ...uploadCall(body),
    kind: "keys-upload",
    ...outcomes(machine, "keys", async (tx, reply) => {
      const count = countIn(reply);
      await account.confirmPublished(tx, publicKeysIn(oneTime, fallback));
      await forgetSignedKeys(tx, publicKeysIn(oneTime, fallback));
      if (deviceKeys) {
        await confirmDeviceKeys(machine, tx);
        await replenish(machine, tx, count, undefined);
      }
      owedUploads.owe(tx, "keys", null);
    }),
    ...(mayJump && publicKeysIn(oneTime).length > 0 && { blame }),
  };
}

/**
 * A server that takes an empty upload and refuses our keys has other keys under their ids. So this store is an old copy,
 * and a later one has published keys, and sent on the Megolm sessions that this one holds.
 */
async function startAfresh(machine: Machine, tx: Transaction, refused: readonly string[]): Promise<void> {
  // Their private halves stay, in case the server took some.
  await account.confirmPublished(tx, refused);
  // At random, since the same copy may be restored twice.
  await account.skipKeyIds(tx, KEY_ID_JUMP + (decodeUint32(tx.random(4), 0) % KEY_ID_JUMP));
  await account.offerFallbackKeyAgain(tx);
  owedUploads.owe(tx, "drain", null);
  await replenish(machine, tx, 0, undefined);
  const key = tx.key(restoredRecord);
  tx.put(key, { count: ((await tx.get(key))?.count ?? 0) + 1, time: tx.now() });
  const message =
    "The server refuses our one-time keys, as it does when the store was restored from an old copy. New keys are " +
    "published and room keys replaced. Messages since the copy was made may be unreadable: a new login is safest";
  warn(machine, tx, { code: "STORE_RESTORED", message });
}
