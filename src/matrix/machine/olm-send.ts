// Sending one event to many devices over Olm.
import * as sessions from "../../device/olm/sessions.js";
import type { Transaction } from "../../storage/transaction.js";
import { wipe } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { ENCRYPTED_EVENT, OLM, SIGNED_CURVE25519 } from "../formats/algorithms.js";
import { call, type Context } from "./context.js";
import { readClaimedKey, type DeviceKeys } from "../formats/device-keys.js";
import type { JsonObject } from "../formats/fields.js";
import { inBatches, isWithin, Pacer } from "./pacing.js";
import { ownerRecords, ownSignaturesRecord, type KnownDevice } from "./records.js";
import { refusal } from "./refusal.js";
import { randomId } from "../formats/symmetric.js";
import type { DeviceAddress, Skipped } from "./types.js";
import { byUserAndDevice, updateDevices } from "./users.js";

const DEVICES_PER_REQUEST = 250;
/** More would spread the cost of a commit further, but keep the device's other calls waiting longer. */
const DEVICES_PER_COMMIT = 50;
/** How long a device that had no usable one-time key is left alone. */
const RETRY_MS = 60_000;

export type Target = DeviceKeys & KnownDevice;

export type Unreached = Skipped & DeviceAddress;

export interface Delivery {
  type: string;
  content: JsonObject;
  /** Begin a new session even where there is one. */
  newSessions?: boolean;
  /** Called with each batch of devices once the server has accepted its request. */
  onSent?: (targets: readonly Target[]) => Promise<void>;
}

/** One request's worth of devices. */
interface Batch {
  readonly context: Context;
  readonly delivery: Delivery;
  /** The reply to the claim for the devices that need a new session. */
  readonly claimed: unknown;
  readonly ownKeys: JsonObject;
  /**
   * Devices that list a Curve25519 key which another has proved to be its own. Sessions go by that key, so theirs
   * would displace the ones on which the true device can read us.
   */
  readonly impostors: ReadonlySet<Target>;
}

/** Claims one-time keys where needed, and sends. Each ratchet step is stored before its ciphertext leaves. */
export async function sendOverOlm(
  context: Context,
  targets: readonly Target[],
  delivery: Delivery,
): Promise<Unreached[]> {
  const skipped: Unreached[] = [];
  const pacer = new Pacer();
  for (const devices of inBatches(targets, DEVICES_PER_REQUEST)) {
    const batch = await prepare(context, devices, delivery);
    const sent: (Target & { content: JsonObject })[] = [];
    const failed: Target[] = [];
    for (const group of inBatches(devices, DEVICES_PER_COMMIT)) {
      const outcomes = await context.database.transact((tx) => encryptForEach(tx, batch, group, pacer));
      for (const [target, outcome] of outcomes) {
        const { userId, deviceId } = target;
        if (outcome instanceof OlmError) {
          skipped.push({ userId, deviceId, code: outcome.code });
          if (!isResting(target)) failed.push(target);
        } else sent.push({ ...target, content: outcome });
      }
    }
    if (failed.length > 0) {
      await context.database.transact((tx) => updateDevices(tx, failed, () => ({ claimFailedAt: Date.now() })));
    }
    if (sent.length === 0) continue;
    const messages = byUserAndDevice(sent, ({ content }) => content);
    await call(context, "PUT", `sendToDevice/${ENCRYPTED_EVENT}/${randomId()}`, { messages });
    await delivery.onSent?.(sent);
  }
  return skipped;
}

const isResting = (target: Target): boolean => isWithin(target.claimFailedAt, RETRY_MS);

/** Reads even for new sessions, which need each device's list too: one trip here spares one for each. */
async function existingSessions(tx: Transaction, targets: readonly Target[], { newSessions }: Delivery) {
  const theirKeys = targets.map(({ curve25519 }) => curve25519);
  const sessionIds = await sessions.sessionsToSendOn(tx, theirKeys);
  return newSessions ? [] : sessionIds;
}

async function prepare(context: Context, targets: readonly Target[], delivery: Delivery): Promise<Batch> {
  const { sessionless, impostors, signatures } = await context.database.transact(async (tx) => {
    const existing = await existingSessions(tx, targets, delivery);
    const owners = await tx.getMany(targets.map(({ curve25519 }) => tx.key(ownerRecords, curve25519)));
    return {
      impostors: new Set(targets.filter(({ ed25519 }, i) => (owners[i] ?? ed25519) !== ed25519)),
      sessionless: targets.filter((_, i) => existing[i] === undefined),
      signatures: await tx.get(tx.key(ownSignaturesRecord)),
    };
  });
  const toClaim = sessionless.filter((target) => !isResting(target) && !impostors.has(target));
  const body = { one_time_keys: byUserAndDevice(toClaim, () => SIGNED_CURVE25519) };
  const claimed = toClaim.length > 0 ? await call(context, "POST", "keys/claim", body) : undefined;
  const ownKeys = { ...context.signedKeys, ...(signatures && { signatures }) };
  return { context, delivery, claimed, ownKeys, impostors };
}

/** One device's fault spoils no other. */
async function encryptForEach(tx: Transaction, batch: Batch, targets: readonly Target[], pacer: Pacer) {
  const outcomes = new Map<Target, JsonObject | OlmError>();
  const existing = await existingSessions(tx, targets, batch.delivery);
  for (const [i, target] of targets.entries()) {
    outcomes.set(target, await encryptFor(tx, batch, target, existing[i]).catch(refusal));
    await pacer.breathe();
  }
  return outcomes;
}

async function encryptFor(tx: Transaction, batch: Batch, target: Target, existing?: string): Promise<JsonObject> {
  const { context, delivery } = batch;
  if (batch.impostors.has(target)) {
    throw new OlmError("IDENTITY_KEY_MISMATCH", "The device lists the Curve25519 key of another");
  }
  const sessionId =
    existing ?? (await sessions.createOutboundSession(tx, target.curve25519, readClaimedKey(batch.claimed, target)));
  const payload = encodeUtf8(
    JSON.stringify({
      type: delivery.type,
      content: delivery.content,
      sender: context.self.userId,
      sender_device: context.self.deviceId,
      sender_device_keys: batch.ownKeys,
      keys: { ed25519: context.self.ed25519 },
      recipient: target.userId,
      recipient_keys: { ed25519: target.ed25519 },
    }),
  );
  try {
    const message = await sessions.encryptMessage(tx, target.curve25519, sessionId, payload);
    return { algorithm: OLM, sender_key: context.self.curve25519, ciphertext: { [target.curve25519]: message } };
  } finally {
    wipe(payload);
  }
}
