// Replacing Olm sessions that have stopped working. See the specification's "Recovering from undecryptable messages".
import { DUMMY_EVENT } from "../formats/algorithms.js";
import type { Context } from "./context.js";
import { sendOverOlm } from "./olm-send.js";
import { isWithin } from "./pacing.js";
import { recipientsAt } from "./recipients.js";
import { wedgedRecord } from "./records.js";
import { addressKey, getUser, updateDevices } from "./users.js";

/** Anyone can send what does not decrypt, and each repair spends one of the device's one-time keys. */
const REPAIR_INTERVAL_MS = 60 * 60 * 1000;

/** Notes that a message under this user's Curve25519 key did not decrypt. */
export function noteWedged({ database }: Context, userId: string, curve25519: string): Promise<void> {
  return database.transact(async (tx) => {
    const { devices } = await getUser(tx, userId);
    const device = devices.find((known) => known.listed && known.curve25519 === curve25519);
    if (!device || isWithin(device.repairedAt, REPAIR_INTERVAL_MS)) return;
    const address = { userId, deviceId: device.deviceId };
    const key = tx.key(wedgedRecord);
    const others = ((await tx.get(key)) ?? []).filter((other) => addressKey(other) !== addressKey(address));
    tx.put(key, [...others, address]);
    await updateDevices(tx, [address], () => ({ repairedAt: Date.now() }));
  });
}

/** Begins a new session with each device noted, and tells it so. Our room keys then go to it again. */
export async function repairSessions(context: Context): Promise<void> {
  const { database } = context;
  const wedged = (await database.transact((tx) => tx.get(tx.key(wedgedRecord)))) ?? [];
  if (wedged.length === 0) return;
  await sendOverOlm(context, (await recipientsAt(context, wedged)).targets, {
    type: DUMMY_EVENT,
    content: {},
    newSessions: true,
    onSent: (targets) =>
      database.transact((tx) => updateDevices(tx, targets, ({ resets }) => ({ resets: resets + 1 }))),
  });
  const done = new Set(wedged.map(addressKey));
  await database.transact(async (tx) => {
    const key = tx.key(wedgedRecord);
    const rest = ((await tx.get(key)) ?? []).filter((address) => !done.has(addressKey(address)));
    tx.put(key, rest);
  });
}
