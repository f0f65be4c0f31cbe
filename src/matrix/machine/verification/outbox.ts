// The messages of flows that the server has not yet confirmed. Like flows they are in memory, and like the Rust SDK's
// they go in the clear: the codes protect them, and a strategy for room keys could keep them from the very device.
import type { JsonObject } from "../../formats/fields.js";
import { warnNow } from "../changes.js";
import type { Machine } from "../machine.js";
import { toDeviceCall } from "../olm/outbox.js";
import { SUSPECT_AFTER_ATTEMPTS } from "../owed.js";
import { isWithin } from "../pacing.js";
import { newTransactionId, type Call, type Request } from "../requests.js";
import { TIMEOUT_MS } from "./flow.js";
import type { FlowAddress, VerificationMessage } from "./types.js";

interface Queued {
  readonly message: VerificationMessage;
  readonly txnId: string;
  readonly since: number;
  attempts: number;
}

export const roomMessageCall = (roomId: string, type: string, txnId: string, body: JsonObject): Call => ({
  method: "PUT",
  endpoint: `rooms/${encodeURIComponent(roomId)}/send/${type}/${txnId}`,
  body,
});

/** The call that sends a message, and what a face needs to know of it. */
export function describeMessage(message: VerificationMessage, txnId: string): Call & Pick<Request, "kind" | "event"> {
  const { type, content, roomId, userId, deviceIds } = message;
  if (roomId !== undefined) {
    return { ...roomMessageCall(roomId, type, txnId, content), kind: "room-message", event: { type, txnId, roomId } };
  }
  const messages = { [userId]: Object.fromEntries(deviceIds.map((deviceId) => [deviceId, content])) };
  return { ...toDeviceCall(type, txnId, messages), kind: "to-device", event: { type, txnId } };
}

const keyOf = ({ userId, flowId }: FlowAddress): string => JSON.stringify([userId, flowId]);

export class Outbox {
  readonly #machine: Machine;
  readonly #onRefused: (address: FlowAddress) => void;
  /** By flow. Only the first of each is handed out, so that none overtakes another. */
  readonly #queues = new Map<string, Queued[]>();

  /** @param onRefused Called when the server will not take a flow's messages. */
  constructor(machine: Machine, onRefused: (address: FlowAddress) => void) {
    this.#machine = machine;
    this.#onRefused = onRefused;
  }

  get isEmpty(): boolean {
    return this.#queues.size === 0;
  }

  add(messages: readonly VerificationMessage[]): void {
    const { database } = this.#machine;
    for (const message of messages) {
      const queued = { message, txnId: newTransactionId(database.random), since: database.now(), attempts: 0 };
      this.#queues.set(keyOf(message), [...(this.#queues.get(keyOf(message)) ?? []), queued]);
    }
  }

  /** Whether a message of the flow is still unconfirmed. */
  holds(flow: FlowAddress): boolean {
    return this.#queues.get(keyOf(flow))?.[0] !== undefined;
  }

  /** A message that has waited for as long as a flow can last is of no use any more, and nor are those behind it. */
  due(): Request[] {
    const now = this.#machine.database.now();
    for (const [key, queue] of this.#queues) {
      if (!isWithin(now, queue[0]?.since, TIMEOUT_MS)) this.#queues.delete(key);
    }
    return [...this.#queues.keys()].flatMap((key) => this.#next(key));
  }

  #next(key: string): Request[] {
    const first = this.#queues.get(key)?.[0];
    if (!first) return [];
    const { message, txnId, attempts } = first;
    const succeeded = () => {
      const queue = this.#queues.get(key);
      if (queue?.[0] !== first) return Promise.resolve([]);
      queue.shift();
      return Promise.resolve(this.#next(key));
    };
    const failed = () => {
      first.attempts++;
      return Promise.resolve();
    };
    const refused = () => {
      this.#queues.delete(key);
      this.#onRefused(message);
      const warning = "The server refuses the messages of a verification";
      warnNow(this.#machine, { code: "REQUEST_REFUSED", message: warning, userIds: [message.userId] });
      return Promise.resolve([]);
    };
    const probe = toDeviceCall(message.type, `${txnId}-probe-${attempts}`, {});
    const blame = { isSuspect: attempts >= SUSPECT_AFTER_ATTEMPTS, probe, refused };
    return [{ ...describeMessage(message, txnId), succeeded, failed, blame }];
  }
}
