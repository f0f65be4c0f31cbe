// Events that cannot go to their flow yet: those that need their device's keys or a key exchange, and those behind them.
import { runAsync } from "../../../crypto/async/run.js";
import { curve25519KeyPair } from "../../../crypto/curve25519.js";
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { VerificationEvent } from "../../formats/verification/events.js";
import { doubtLists, isOutdated } from "../devices/lists.js";
import { getUser, listedDevice } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { isWithin, MINUTE_MS } from "../pacing.js";
import { trustedOwnMasterKey } from "../trust/verified.js";
import { flowKeysOf } from "./keys.js";
import type { Meeting } from "./types.js";

/** Long enough for a query that had to wait its turn, and for one retry. */
const MAX_WAIT_MS = 3 * MINUTE_MS;
const MAX_EVENTS_PER_USER = 32;
/** A server can invent users. Our own user is exempt, and so are open flows, which have their own bound. */
const MAX_EVENTS = 1024;

export interface Waiting {
  readonly event: VerificationEvent;
  readonly since: number;
  /** Once a query is owed for it: the version of the sender's list that will be the answer. */
  awaitedList?: number | undefined;
  /** Set once the wait is over. `meeting` is undefined if the device is still unknown. */
  found?: { readonly meeting: Meeting | undefined } | undefined;
}

export class Inbox {
  readonly #machine: Machine;
  #waiting: Waiting[] = [];

  constructor(machine: Machine) {
    this.#machine = machine;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  /** @throws {OlmError} `LIMIT_EXCEEDED`. */
  add(event: VerificationEvent, isOfOpenFlow: boolean): void {
    const { self, database } = this.#machine;
    const theirs = this.#waiting.filter((item) => item.event.sender === event.sender);
    const isExempt = isOfOpenFlow || event.sender === self.userId;
    if (theirs.length >= MAX_EVENTS_PER_USER || (this.#waiting.length >= MAX_EVENTS && !isExempt)) {
      throw new OlmError("LIMIT_EXCEEDED", "Too many verification events are waiting for their sender's devices");
    }
    this.#waiting.push({ event, since: database.now() });
  }

  /** Whether an event would overtake one of its flow. In a room, our own user's events belong to the other's flow. */
  isBehind({ flowId, sender, roomId }: VerificationEvent, others: readonly Waiting[] = this.#waiting): boolean {
    const isOwn = roomId !== undefined && sender === this.#machine.self.userId;
    return others.some(({ event }) => event.flowId === flowId && (event.sender === sender || isOwn));
  }

  /** Offers each event that is not behind another, in order, and keeps those that `take` leaves. */
  drain(take: (item: Waiting) => boolean): void {
    const left: Waiting[] = [];
    for (const item of this.#waiting) if (this.isBehind(item.event, left) || !take(item)) left.push(item);
    this.#waiting = left;
  }
}

/** Part of a step: finds the keys of a waiting event's device, or else owes the query that will bring them and gives true. */
export async function lookUpFlowKeys(machine: Machine, tx: Transaction, item: Waiting): Promise<boolean> {
  const { sender, deviceId = "" } = item.event;
  const user = await getUser(machine, tx, sender);
  const isListed = listedDevice(user, deviceId) !== undefined;
  // A face that cannot query during a sync goes by what it has, and so does any while the user's server is down.
  const isGoodEnough = !isOutdated(user) || !machine.policy.asksAboutSenders || user.queryFailedAt !== undefined;
  const isAnswered = (user.fetched ?? -1) >= (item.awaitedList ?? Infinity);
  if (deviceId === "" || (isListed && isGoodEnough) || isAnswered || !isWithin(tx.now(), item.since, MAX_WAIT_MS)) {
    const keys = flowKeysOf(user, deviceId, await trustedOwnMasterKey(machine, tx));
    const meeting = keys && { keys, ephemeralKey: await runAsync(curve25519KeyPair(tx.random(KEY_LENGTH))) };
    tx.afterCommit(() => (item.found = { meeting }));
  } else if (item.awaitedList === undefined) {
    await doubtLists(machine, tx, [sender]);
    tx.afterCommit(() => (item.awaitedList = isOutdated(user) ? user.changes : user.changes + 1));
    return true;
  }
  return false;
}
