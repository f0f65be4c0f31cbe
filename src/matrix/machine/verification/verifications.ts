// Joins the flows to the machine: events in, keys looked up, messages out, and what was proved into the store.
import { runAsync } from "../../../crypto/async/run.js";
import type { Procedure } from "../../../crypto/procedure.js";
import { OlmError, orRefusal } from "../../../errors.js";
import { readVerificationEvent, type VerificationEvent } from "../../formats/verification/events.js";
import { field, isId } from "../../formats/fields.js";
import { announceNow, warnNow } from "../changes.js";
import { dueQueries } from "../devices/lists.js";
import { Locks } from "../locks.js";
import type { Machine, Subject } from "../machine.js";
import type { Request } from "../requests.js";
import type { Flow } from "./flow.js";
import { Flows } from "./flows.js";
import { Inbox, lookUpFlowKeys, type Waiting } from "./inbox.js";
import { storeVerified } from "./keys.js";
import { Outbox } from "./outbox.js";
import type { Meeting } from "./types.js";

/** Our own cancel code. It is never sent, since it means that nothing can be. */
const UNDELIVERABLE = "olm_ts.undeliverable";

/** Flows are in memory and a transaction may run twice, so they move only outside transactions or after a commit. */
export class Verifications {
  readonly flows: Flows;
  /** A face that does not send the messages of a flow's calls itself puts them here. */
  readonly outbox: Outbox;
  /** Without this, only the flows that we begin get their events. */
  answersRequests = false;
  readonly #machine: Machine;
  readonly #inbox: Inbox;
  #heldRooms: { readonly roomId: string }[] = [];
  readonly #locks = new Locks();

  constructor(machine: Machine) {
    const { self, database } = machine;
    this.#machine = machine;
    this.#inbox = new Inbox(machine);
    this.flows = new Flows({ self, now: () => database.now(), random: database.random }, (flow) => {
      announceNow(machine, { type: "verification", userId: flow.userId, flowId: flow.flowId, state: stateOf(flow) });
    });
    this.outbox = new Outbox(machine, ({ userId, flowId }) => {
      this.flows.get(userId, flowId)?.cancel(UNDELIVERABLE, "The server refuses our messages");
    });
  }

  /** Whether any event could be of use, so that a face need not look through a timeline for nothing. */
  get isListening(): boolean {
    return this.answersRequests || this.#heldRooms.length > 0 || this.flows.all().length > 0;
  }

  get isIdle(): boolean {
    return this.flows.isEmpty && this.#inbox.isEmpty && this.outbox.isEmpty;
  }

  /** Takes a clear or decrypted room event of any type. One that is refused is reported as a warning. */
  receiveRoomEvent(roomId: string, roomEvent: unknown): void {
    const event = orRefusal(() => readVerificationEvent(roomEvent, { roomId }));
    if (event instanceof OlmError) this.#report(event, field(roomEvent, "sender"));
    else if (event) this.receive(event);
  }

  /** Hands an event to its flow at once, unless it has to wait for {@link advance} or {@link exchangeKeys}. */
  receive(event: VerificationEvent): void {
    this.#reporting(event, () => {
      const mustWait = this.#isHeld(event) || this.#inbox.isBehind(event) || this.#needsKeys(event);
      const isOfOpenFlow = this.flows.get(event.sender, event.flowId)?.isOpen === true;
      if (mustWait || this.flows.exchangeFor(event)) this.#inbox.add(event, isOfOpenFlow);
      else this.#deliver(event, undefined);
    });
  }

  /** Keeps a room's events waiting while our request there has no event id yet. Gives the function that lets them go. */
  holdRoom(roomId: string): () => void {
    const hold = { roomId };
    this.#heldRooms.push(hold);
    return () => void (this.#heldRooms = this.#heldRooms.filter((other) => other !== hold));
  }

  /**
   * Steps, one call at a time: ends late flows, moves the waiting events on, and stores what flows have proved.
   * Says whether it has made a query owed.
   */
  advance(): Promise<boolean> {
    return this.#locks.hold("inbox", () => this.#advance());
  }

  /** The part of {@link advance} that needs no store: it moves on the flows whose other side has sent its SAS key. */
  async exchangeKeys(): Promise<void> {
    if (!this.#inbox.isEmpty) await this.#locks.hold("inbox", () => this.#drain());
  }

  async #advance(): Promise<boolean> {
    const machine = this.#machine;
    this.outbox.add(this.flows.expire());
    const asked = new Set<Waiting>();
    let owesQuery = false;
    const unasked = async () => (await this.#drain()).filter((item) => !asked.has(item));
    for (let fresh = await unasked(); fresh.length > 0; fresh = await unasked()) {
      for (const item of fresh) {
        asked.add(item);
        if (await machine.database.transact((tx) => lookUpFlowKeys(machine, tx, item))) owesQuery = true;
      }
    }
    for (const flow of this.flows.all()) {
      const { phase, verified } = flow;
      if (phase !== "checked" || !verified) continue;
      this.outbox.add(flow.finish(await machine.database.transact((tx) => storeVerified(machine, tx, verified))));
    }
    return owesQuery;
  }

  /** Delivers what can be delivered, and gives the events that lack only their keys. */
  async #drain(): Promise<Waiting[]> {
    for (;;) {
      const { lacking, exchanges } = this.#deliverReady();
      if (exchanges.length === 0) return lacking;
      // A flow may end meanwhile, so the next round asks again what each event needs.
      for (const exchange of exchanges) await runAsync(exchange);
    }
  }

  #deliverReady() {
    const [lacking, exchanges] = [new Array<Waiting>(), new Array<Procedure<void>>()];
    this.#inbox.drain((item) => {
      const { event, found } = item;
      if (this.#isHeld(event)) return false;
      const exchange = this.flows.exchangeFor(event);
      if (exchange) {
        exchanges.push(exchange);
        return false;
      }
      this.#reporting(event, () => {
        if (!found && this.#needsKeys(event)) lacking.push(item);
        else this.#deliver(event, found?.meeting);
      });
      found?.meeting?.ephemeralKey.privateKey.fill(0);
      return !lacking.includes(item);
    });
    return { lacking, exchanges };
  }

  #isHeld(event: VerificationEvent): boolean {
    return this.#heldRooms.some(({ roomId }) => roomId === event.roomId);
  }

  #isWanted({ sender, flowId, roomId }: VerificationEvent): boolean {
    const isOwnInRoom = roomId !== undefined && sender === this.#machine.self.userId;
    return this.answersRequests || isOwnInRoom || this.flows.get(sender, flowId) !== undefined;
  }

  #needsKeys(event: VerificationEvent): boolean {
    return this.#isWanted(event) && this.flows.needsKeys(event);
  }

  #deliver(event: VerificationEvent, meeting: Meeting | undefined): void {
    if (this.#isWanted(event)) this.outbox.add(this.flows.receive(event, meeting));
  }

  /** After a commit nothing may be thrown, so even a failure of the random source becomes a warning. */
  #reporting({ sender }: VerificationEvent, work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#report(error, sender);
    }
  }

  #report(error: unknown, sender: unknown): void {
    const message = error instanceof OlmError ? error.message : "A verification event could not be handled";
    warnNow(this.#machine, {
      code: "VERIFICATION_REFUSED",
      message,
      userIds: isId(sender) ? [sender] : [],
    });
  }
}

function stateOf({ phase }: Flow): "requested" | "running" | "done" | "cancelled" {
  if (phase === "created") return "requested";
  return phase === "ready" || phase === "checked" ? "running" : phase;
}

const instances = /* @__PURE__ */ new WeakMap<Machine, Verifications>();

export function verificationsOf(machine: Machine): Verifications {
  const verifications = instances.get(machine) ?? new Verifications(machine);
  instances.set(machine, verifications);
  return verifications;
}

/** It goes before the subjects that act on trust, so that one pass of upkeep signs and serves a device just verified. */
export const verificationSubject: Subject = {
  onToDevice(machine, tx, incoming) {
    const { sender, content, olm } = incoming;
    const verifications = verificationsOf(machine);
    const flowId = field(content, "transaction_id");
    const isOfOurFlow = typeof flowId === "string" && verifications.flows.get(sender, flowId) !== undefined;
    if (!verifications.answersRequests && !isOfOurFlow) return Promise.resolve(false);
    const event = readVerificationEvent(incoming, { deviceId: olm?.device.deviceId });
    if (event)
      tx.afterCommit(() => {
        verifications.receive(event);
      });
    return Promise.resolve(event !== undefined);
  },

  due,
  idleWithout: (machine) => (verificationsOf(machine).isIdle ? [] : undefined),
};

/** A query that an event waits for goes out in the same pass, and its reply moves the event on. */
async function due(machine: Machine): Promise<Request[]> {
  const verifications = verificationsOf(machine);
  const queries = (await verifications.advance()) ? await dueQueries(machine) : [];
  const thenAgain = (query: Request): Request => ({
    ...query,
    succeeded: async (reply) => [...(await query.succeeded(reply)), ...(await due(machine))],
  });
  return [...verifications.outbox.due(), ...queries.map(thenAgain)];
}
