// All the verifications of one device. They live in memory only: after a restart, users begin again.
import type { Procedure } from "../../../crypto/procedure.js";
import { encodeBase64Url } from "../../../encoding/base64.js";
import { OlmError } from "../../../errors.js";
import type { Method, VerificationEvent } from "../../formats/verification/events.js";
import { Flow, TIMEOUT_MS } from "./flow.js";
import { cancelDraft, messageOf } from "./messages.js";
import { SasMethod } from "./methods/sas-method.js";
import type { FlowAddress, Meeting, FlowEnvironment, VerificationMessage } from "./types.js";

/** How far a request's time may be ahead of our clock. */
const MAX_SKEW_MS = 5 * 60_000;
/** An id is remembered for as long as a replay of its request could pass for a new one. */
const RETENTION_MS = TIMEOUT_MS + MAX_SKEW_MS;
/** Ids that one user can make us remember. Ended flows count, so this also bounds how often we answer or prompt. */
const MAX_FLOWS_PER_USER = 16;
/** A server can invent users. Our own user is exempt, and so are the requests that we make. */
const MAX_FLOWS = 1024;
/** Each costs us a request and needs not even a device. Past this, the other side is left to its time-out. */
const MAX_UNKNOWN_IDS = 32;

/** Without a flow, it stands for an unknown id that we have refused once. */
interface Entry extends FlowAddress {
  readonly flow: Flow | undefined;
  readonly createdAt: number;
}

const keyOf = (userId: string, flowId: string): string => JSON.stringify([userId, flowId]);

/** Whether an event is one that opens a flow. Only to-device flows may begin without a request. */
const isOpening = ({ kind, roomId }: VerificationEvent): boolean =>
  kind === "request" || (kind === "start" && roomId === undefined);

export class Flows {
  readonly #environment: FlowEnvironment;
  readonly #onChange: (flow: Flow) => void;
  readonly #entries = new Map<string, Entry>();

  /** @param onChange Called when a flow begins or moves on, from inside the call that moved it. It must not call back. */
  constructor(environment: FlowEnvironment, onChange: (flow: Flow) => void) {
    this.#environment = environment;
    this.#onChange = onChange;
  }

  get(userId: string, flowId: string): Flow | undefined {
    return this.#entries.get(keyOf(userId, flowId))?.flow;
  }

  /** Ended flows stay for a while, so that a late message is recognised. */
  all(): Flow[] {
    return [...this.#entries.values()].flatMap(({ flow }) => flow ?? []);
  }

  /**
   * Asks some of a user's devices. The first to answer takes part.
   * @throws {OlmError} `UNKNOWN_DEVICE` if there is none but our own.
   */
  requestDevices(
    userId: string,
    deviceIds: readonly string[],
    methods: readonly Method[],
  ): [Flow, VerificationMessage[]] {
    const others = deviceIds.filter((deviceId) => !this.#isSelf(userId, deviceId));
    if (others.length === 0) throw new OlmError("UNKNOWN_DEVICE", "The user has no other device to verify with");
    const flowId = encodeBase64Url(this.#environment.random(18));
    const flow = this.#add({ userId, flowId, roomId: undefined }, true);
    return [flow, flow.request(methods, others)];
  }

  /** Follows up a request that has been sent in a room, with the content of `roomRequestContent`. */
  requestInRoom(userId: string, roomId: string, eventId: string, methods: readonly Method[]): Flow {
    if (this.#entries.has(keyOf(userId, eventId)))
      throw new OlmError("INVALID_STATE", "That event has begun a verification already");
    const flow = this.#add({ userId, flowId: eventId, roomId }, true);
    flow.request(methods, []);
    return flow;
  }

  /**
   * Whether `receive` needs the keys of the event's device. Nothing else is worth a query.
   * @throws {OlmError} What `receive` would throw whatever the keys.
   */
  needsKeys(event: VerificationEvent): boolean {
    const entry = this.#entries.get(keyOf(event.sender, event.flowId));
    if (entry) return event.kind === "ready" && entry.flow?.phase === "created";
    if (!isOpening(event) || !this.#isForUs(event)) return false;
    this.#checkOpening(event);
    return true;
  }

  /** The key exchange that must be run before `receive` is given the event, if any. It moves no flow. */
  exchangeFor({ kind, sender, flowId, content }: VerificationEvent): Procedure<void> | undefined {
    const method = this.get(sender, flowId)?.method;
    return kind === "key" && method instanceof SasMethod ? method.exchangeFor(content) : undefined;
  }

  /**
   * A fault within a flow cancels that flow.
   * @param meeting With the event's device, if `needsKeys` says so and the server lists the device.
   * @throws {OlmError} If the event would open a flow and is refused: `BAD_EVENT`, `UNKNOWN_DEVICE`, `LIMIT_EXCEEDED`.
   */
  receive(event: VerificationEvent, meeting: Meeting | undefined): VerificationMessage[] {
    const { sender, flowId, roomId } = event;
    if (roomId !== undefined && sender === this.#environment.self.userId) {
      for (const flow of this.all()) if (flow.flowId === flowId && flow.roomId === roomId) flow.receiveOwn(event);
      return [];
    }
    const entry = this.#entries.get(keyOf(sender, flowId));
    if (entry) return entry.flow && entry.roomId === roomId ? entry.flow.receive(event, meeting) : [];
    if (!this.#isForUs(event)) return [];
    return isOpening(event) ? this.#open(event, meeting) : this.#refuseUnknown(event);
  }

  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  /** Cancels the flows that have run out of time, and forgets old ones. */
  expire(): VerificationMessage[] {
    const messages = this.all().flatMap((flow) => flow.expire());
    for (const [key, { flow, createdAt }] of this.#entries) {
      if (Math.abs(this.#environment.now() - createdAt) > RETENTION_MS && flow?.phase !== "checked")
        this.#entries.delete(key);
    }
    return messages;
  }

  #open(event: VerificationEvent, meeting: Meeting | undefined): VerificationMessage[] {
    this.#checkOpening(event);
    if (!meeting) throw new OlmError("UNKNOWN_DEVICE", "The server does not list the device that asks to verify");
    const { sender: userId, flowId, roomId, deviceId } = event;
    const rivals = this.all().filter(
      (flow) =>
        flow.isOpen && !flow.weRequested && flow.userId === userId && flow.keys?.theirDevice.deviceId === deviceId,
    );
    const flow = this.#add({ userId, flowId, roomId }, false);
    const messages = flow.begin(event, meeting);
    if (rivals.length === 0) return messages;
    // The specification's rule: a user could not tell which of two prompts belongs to the screen in front of them.
    const cancel = (each: Flow) => each.cancel("m.unexpected_message", "The device began two verifications at once");
    return [...messages, ...[...rivals, flow].flatMap(cancel)];
  }

  #checkOpening({ kind, sender, timestamp, content }: VerificationEvent): void {
    content.id("from_device");
    const age = typeof timestamp === "number" ? this.#environment.now() - timestamp : NaN;
    if (kind === "request" && !(age <= TIMEOUT_MS && age >= -MAX_SKEW_MS)) {
      throw new OlmError(
        "BAD_EVENT",
        "The verification request is over 10 minutes old, over 5 minutes ahead, or undated",
      );
    }
    if (!this.#hasRoomFor(sender)) throw new OlmError("LIMIT_EXCEEDED", "There are too many recent verifications");
  }

  /** In a room, an unknown id is somebody else's flow. To answer an ending could start a loop. */
  #refuseUnknown({ kind, sender: userId, flowId, roomId, deviceId }: VerificationEvent): VerificationMessage[] {
    if (roomId !== undefined || kind === "cancel" || kind === "done" || !this.#hasRoomFor(userId)) return [];
    if (this.#entries.size - this.all().length >= MAX_UNKNOWN_IDS) return [];
    const entry = { userId, flowId, roomId, flow: undefined, createdAt: this.#environment.now() };
    this.#entries.set(keyOf(userId, flowId), entry);
    return [messageOf(entry, cancelDraft("m.unknown_transaction"), [deviceId ?? "*"])];
  }

  #isForUs({ sender, deviceId, roomId, content }: VerificationEvent): boolean {
    const { userId } = this.#environment.self;
    return roomId === undefined ? !this.#isSelf(sender, deviceId) : sender !== userId && content.get("to") === userId;
  }

  #isSelf(userId: string, deviceId: string | undefined): boolean {
    return userId === this.#environment.self.userId && deviceId === this.#environment.self.deviceId;
  }

  #hasRoomFor(userId: string): boolean {
    const theirs = [...this.#entries.values()].filter((entry) => entry.userId === userId && !entry.flow?.weRequested);
    return (
      theirs.length < MAX_FLOWS_PER_USER && (this.#entries.size < MAX_FLOWS || userId === this.#environment.self.userId)
    );
  }

  #add(address: FlowAddress, weRequested: boolean): Flow {
    const flow = new Flow(this.#environment, address, weRequested, this.#onChange);
    this.#entries.set(keyOf(address.userId, address.flowId), { ...address, flow, createdAt: this.#environment.now() });
    return flow;
  }
}
