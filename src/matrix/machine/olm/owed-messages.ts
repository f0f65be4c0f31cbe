// Olm messages that are owed and not yet encrypted, since a session may have to be begun first. Mending a wedged session
// is one of them: see the specification's "Recovering from undecryptable messages".
import type { Transaction } from "../../../storage/transaction.js";
import { DUMMY_EVENT, ENCRYPTED_EVENT } from "../../formats/names.js";
import { addressKey, byUserAndDevice, type DeviceAddress } from "../../formats/device-keys.js";
import { warn } from "../changes.js";
import { doubtLists } from "../devices/lists.js";
import {
  getUser,
  getUsers,
  listedDevice,
  putTrust,
  updateDevices,
  userIdsOf,
  type Target,
  type User,
} from "../devices/users.js";
import type { Machine, Subject } from "../machine.js";
import { OwedKind, SUSPECT_AFTER_ATTEMPTS, type Owed } from "../owed.js";
import { HOUR_MS, inBatches, isWithin } from "../pacing.js";
import { quotaLeft, spendQuota } from "../quotas.js";
import { addressOf, flag } from "../records/declare.js";
import { newTransactionId, type Request } from "../requests.js";
import { hasPinChanged, isBlocked, isDeviceVerified } from "../trust/status.js";
import { claimRequest, DEVICES_PER_REQUEST } from "./claims.js";
import { encryptForEach, type PlainEvent } from "./encrypt.js";
import { outbox, oweMessage } from "./outbox.js";
import { wedgedRecord } from "./records.js";
import { chooseSessions } from "./sessions.js";

/** Anyone can send what does not decrypt, and each repair spends one of the device's one-time keys. */
const REPAIR_INTERVAL_MS = HOUR_MS;
/** Each repair adds a session and a message, and a user may have thousands of devices. */
const MAX_BATCHES_AT_A_TIME = 4;
/** For one user. Only that user or a server can send the events that push one out. */
const MAX_WEDGED_KEYS = 16;

export interface OlmMessageToSend extends DeviceAddress, PlainEvent {
  /** Whether it goes only while the device is verified. */
  readonly onlyIfVerified?: boolean;
}

interface Stored extends OlmMessageToSend {
  readonly needsNewSession: boolean;
}

export const owedOlmMessages = /* @__PURE__ */ new OwedKind<Stored>(
  "olm-message",
  (fields) => ({
    ...addressOf(fields),
    type: fields.string("type"),
    content: fields.object("content"),
    onlyIfVerified: flag(fields, "onlyIfVerified"),
    needsNewSession: flag(fields, "needsNewSession"),
  }),
  "begin an Olm session with a device",
);

/** @param id Makes a later message replace an earlier one that still waits. */
export function oweOlmMessage(tx: Transaction, message: OlmMessageToSend, id = newTransactionId(tx.random)): void {
  const { userId, deviceId, type, content, onlyIfVerified } = message;
  owedOlmMessages.owe(tx, id, { userId, deviceId, type, content, onlyIfVerified, needsNewSession: false }, [userId]);
}

const repairId = (address: DeviceAddress): string => `repair ${addressKey(address)}`;

async function oweRepair(tx: Transaction, address: DeviceAddress, notBefore: number): Promise<void> {
  const id = repairId(address);
  // Until the last repair has been delivered, another could only spend one more key.
  if ((await owedOlmMessages.get(tx, id)) ?? (await outbox.get(tx, id))) return;
  // One that is passed over is taken on when the device's next message does not decrypt.
  if ((await quotaLeft(tx, address.userId, "repairs")) <= 0) return;
  await spendQuota(tx, address.userId, "repairs");
  const message = { ...address, type: DUMMY_EVENT, content: {}, needsNewSession: true };
  owedOlmMessages.owe(tx, id, message, [address.userId], notBefore);
}

const listedWith = ({ devices }: User, curve25519: string) =>
  devices.find((known) => known.listed && known.curve25519 === curve25519);

/** A message under this user's Curve25519 key did not decrypt. If no listed device has that key, one may yet. */
export async function noteWedged(tx: Transaction, user: User, curve25519: string): Promise<void> {
  const { userId, trust } = user;
  const device = listedWith(user, curve25519);
  if (!device) {
    const others = (trust.wedgedKeys ?? []).filter((key) => key !== curve25519);
    putTrust(tx, { ...trust, wedgedKeys: [...others, curve25519].slice(-MAX_WEDGED_KEYS) });
    return;
  }
  const [now, { deviceId, repairedAt }] = [tx.now(), device];
  const mustWait = repairedAt !== undefined && isWithin(now, repairedAt, REPAIR_INTERVAL_MS);
  await oweRepair(tx, { userId, deviceId }, mustWait ? Math.min(repairedAt, now) + REPAIR_INTERVAL_MS : now);
}

/** A device can write before the server lists it, and will not send a room key again unless it is mended. */
export const repairsOnceListed: Subject = {
  async onUserFetched(machine, tx, _before, user) {
    const found = user.trust.wedgedKeys?.filter((key) => listedWith(user, key)) ?? [];
    if (found.length === 0) return;
    const { trust } = await getUser(machine, tx, user.userId);
    putTrust(tx, { ...trust, wedgedKeys: trust.wedgedKeys?.filter((key) => !found.includes(key)) });
    for (const key of found) await noteWedged(tx, user, key);
  },
};

async function takeOverWedgedList(tx: Transaction): Promise<void> {
  const key = tx.key(wedgedRecord);
  const addresses = await tx.get(key);
  if (!addresses) return;
  for (const address of addresses) await oweRepair(tx, address, tx.now());
  tx.delete(key);
}

/** The device, if it may be sent the message now; `wait` if that may change; undefined if the message is to be dropped. */
function targetOf(machine: Machine, user: User, { deviceId, onlyIfVerified }: Stored): Target | "wait" | undefined {
  const device = listedDevice(user, deviceId);
  if (!device) return user.fetched === user.changes ? undefined : "wait";
  if (isBlocked(user, deviceId) || (onlyIfVerified && !isDeviceVerified(user, device))) return undefined;
  if (user.userId === machine.self.userId && deviceId === machine.self.deviceId) return undefined;
  return machine.policy.identityChangeStopsSending && hasPinChanged(user) ? "wait" : { ...device, userId: user.userId };
}

interface Sessionless {
  readonly owed: Owed<Stored>;
  readonly target: Target;
}

/** Moves each message that has a session to the outbox, and gives the others. */
async function encryptWherePossible(machine: Machine, tx: Transaction, ids: readonly string[]) {
  const all = await owedOlmMessages.getMany(tx, ids);
  await getUsers(machine, tx, userIdsOf(all.map(({ data }) => data)));
  const sessionless: Sessionless[] = [];
  for (const owed of all) {
    const { id, data } = owed;
    const target = targetOf(machine, await getUser(machine, tx, data.userId), data);
    const [choice] = typeof target === "object" ? await chooseSessions(tx, [target]) : [];
    if (target === "wait") {
      await owedOlmMessages.postpone(machine, tx, [id]);
    } else if (!target || choice === "impostor") {
      owedOlmMessages.settle(tx, id);
      const message = `Gave up sending ${data.type} to a device that is gone or may not have it`;
      warn(machine, tx, { code: "GAVE_UP", message, userIds: owed.userIds });
    } else if (choice === "none" || data.needsNewSession) {
      sessionless.push({ owed, target });
    } else {
      const { sent } = await encryptForEach(machine, tx, [target], data);
      if (sent.length === 0) {
        // The session is of no use, as when the peer's ratchet key is a bad one.
        owedOlmMessages.put(tx, { ...owed, data: { ...data, needsNewSession: true } });
        continue;
      }
      owedOlmMessages.settle(tx, id);
      const outgoing = { type: ENCRYPTED_EVENT, messages: byUserAndDevice(sent, ({ content }) => content) };
      oweMessage(tx, outgoing, id === repairId(target) ? id : undefined);
    }
  }
  return sessionless;
}

function claimFor(machine: Machine, items: readonly Sessionless[]): Request {
  const idsFor = (targets: readonly Target[]) => {
    const addresses = new Set(targets.map(addressKey));
    return items.flatMap(({ owed, target }) => (addresses.has(addressKey(target)) ? owed.id : []));
  };
  const targets = new Map(items.map(({ target }) => [addressKey(target), target]));
  return claimRequest(machine, [...targets.values()], {
    isSuspect: items.some(({ owed }) => owed.attempts >= SUSPECT_AFTER_ATTEMPTS),
    async onOutcome(tx, asked, opened) {
      await owedOlmMessages.postpone(machine, tx, idsFor(asked.filter((target) => !opened.includes(target))));
      const served = await owedOlmMessages.getMany(tx, idsFor(opened));
      const mended = served.flatMap(({ data }) => (data.needsNewSession ? data : []));
      // Our room keys may have been lost on the old session, so they go again.
      await updateDevices(machine, tx, mended, ({ resets }) => ({ resets: resets + 1, repairedAt: tx.now() }));
      const ids = served.map(({ id }) => id);
      for (const owed of served) owedOlmMessages.put(tx, { ...owed, data: { ...owed.data, needsNewSession: false } });
      await encryptWherePossible(machine, tx, ids);
    },
    // A device that keeps having no key may have logged out without our being told.
    async onKeyless(tx, keyless) {
      const owed = await owedOlmMessages.getMany(tx, idsFor(keyless));
      const stuck = owed.filter(({ attempts }) => attempts % SUSPECT_AFTER_ATTEMPTS === 0);
      await doubtLists(machine, tx, userIdsOf(stuck.map(({ data }) => data)));
    },
  });
}

/** A step: moves what can be encrypted to the outbox, and gives the claims for the rest, which then follows it. */
export async function dueOlmWork(machine: Machine): Promise<Request[]> {
  const { database } = machine;
  await database.transact(takeOverWedgedList);
  const due = await owedOlmMessages.listDue(machine);
  if (due.length === 0) return [];
  const ids = due.slice(0, MAX_BATCHES_AT_A_TIME * DEVICES_PER_REQUEST).map(({ id }) => id);
  const sessionless = await database.transact((tx) => encryptWherePossible(machine, tx, ids));
  return inBatches(sessionless, DEVICES_PER_REQUEST).map((batch) => claimFor(machine, batch));
}
