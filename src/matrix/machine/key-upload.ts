// Publishing our device keys, and keeping the server supplied with one-time and fallback keys.
import * as account from "../../device/olm/account.js";
import type { Transaction } from "../../storage/transaction.js";
import { SIGNED_CURVE25519 } from "../formats/algorithms.js";
import { call, type Context } from "./context.js";
import { field, Fields, itemsOf, type JsonObject } from "../formats/fields.js";
import { Pacer } from "./pacing.js";
import { selfRecord } from "./records.js";

const ONE_TIME_KEYS_ON_SERVER = 50;

/** What the server says it holds. */
export interface KeySupply {
  /** Undefined if it gave no counts at all. */
  readonly oneTimeKeys: number | undefined;
  readonly isFallbackUsed: boolean;
}

/** An algorithm that is not among the counts has none. */
function countIn(counts: unknown): number {
  const count = field(counts, SIGNED_CURVE25519);
  return typeof count === "number" && Number.isSafeInteger(count) && count > 0 ? count : 0;
}

export function supplyIn(sync: unknown): KeySupply {
  // A server that sends no such list has no fallback keys.
  const unused = field(sync, "device_unused_fallback_key_types");
  const counts = field(sync, "device_one_time_keys_count");
  return {
    oneTimeKeys: counts === undefined ? undefined : countIn(counts),
    isFallbackUsed: Array.isArray(unused) && !itemsOf(unused).includes(SIGNED_CURVE25519),
  };
}

/** Uploads whatever the server lacks. Keys are stored before they are offered, and offered until it has them. */
export async function uploadKeys(context: Context, reported: KeySupply | undefined): Promise<void> {
  const { database } = context;
  const isNew = await publishDevice(context);
  // Missing counts may mean zero, or a sync that was cut down. Guessing zero each time would flood the server with
  // keys until their private halves were evicted, so an empty upload asks.
  const count = reported && !isNew ? (reported.oneTimeKeys ?? (await upload(context, {}))) : undefined;
  const { oneTime, fallback } = await database.transact(async (tx) => {
    if (count !== undefined) await replenish(tx, count, reported?.isFallbackUsed === true);
    return { oneTime: await account.getOneTimeKeys(tx), fallback: await account.getFallbackKey(tx) };
  });
  const publicKeys = [...Object.values(oneTime.curve25519), ...Object.values(fallback.curve25519)];
  if (publicKeys.length === 0) return;
  await upload(context, {
    one_time_keys: await signed(context, oneTime, {}),
    fallback_keys: await signed(context, fallback, { fallback: true }),
  });
  await database.transact((tx) => account.markKeysAsPublished(tx, publicKeys));
}

/**
 * Uploads the device keys unless the server has them, and says whether it did. They go first and alone, for the count
 * in the reply: a migrated device has one-time keys on the server already.
 */
async function publishDevice(context: Context): Promise<boolean> {
  const record = await context.database.transact((tx) => tx.get(tx.key(selfRecord)));
  if (record?.published) return false;
  const oneTimeKeys = await upload(context, { device_keys: context.signedKeys });
  await context.database.transact(async (tx) => {
    const { userId, deviceId } = context.self;
    await replenish(tx, oneTimeKeys, false);
    tx.put(tx.key(selfRecord), { userId, deviceId, published: true });
  });
  return true;
}

async function replenish(tx: Transaction, oneTimeKeys: number, isFallbackUsed: boolean): Promise<void> {
  const waiting = Object.keys((await account.getOneTimeKeys(tx)).curve25519).length;
  await account.generateOneTimeKeys(tx, Math.max(0, ONE_TIME_KEYS_ON_SERVER - oneTimeKeys - waiting));
  await (isFallbackUsed ? account.generateFallbackKey(tx) : account.refreshFallbackKey(tx));
}

async function signed(context: Context, keys: account.PublicKeys, extra: JsonObject): Promise<JsonObject> {
  const pacer = new Pacer();
  const entries: [string, JsonObject][] = [];
  for (const [id, key] of Object.entries(keys.curve25519)) {
    entries.push([`${SIGNED_CURVE25519}:${id}`, await context.sign({ key, ...extra })]);
    await pacer.breathe();
  }
  return Object.fromEntries(entries);
}

/** Returns how many one-time keys the server then holds. */
async function upload(context: Context, body: JsonObject): Promise<number> {
  const reply = new Fields(
    await call(context, "POST", "keys/upload", body),
    "BAD_RESPONSE",
    "The reply to keys/upload",
  );
  return countIn(reply.object("one_time_key_counts"));
}
