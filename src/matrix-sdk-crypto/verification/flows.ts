// What the wrappers of one verification share: its callbacks, and the turning of its messages into requests.
import type { Machine } from "../../matrix/machine/machine.js";
import { newTransactionId } from "../../matrix/machine/requests.js";
import type { Cancellation } from "../../matrix/machine/verification/cancellation.js";
import type { Flow } from "../../matrix/machine/verification/flow.js";
import { describeMessage } from "../../matrix/machine/verification/outbox.js";
import type { QrMethod } from "../../matrix/machine/verification/methods/qr-method.js";
import type { SasMethod } from "../../matrix/machine/verification/methods/sas-method.js";
import type { VerificationMessage } from "../../matrix/machine/verification/types.js";
import { verificationsOf, type Verifications } from "../../matrix/machine/verification/verifications.js";
import { Freeable } from "../freeable.js";
import { CallbackList } from "../runtime/callbacks.js";
import { messageRequestOf } from "../runtime/requests.js";
import type { OutgoingVerificationRequest } from "../values/requests.js";

/** How a verification was cancelled. */
export class CancelInfo extends Freeable {
  readonly #cancellation: Cancellation;

  /** @internal */
  constructor(cancellation: Cancellation) {
    super();
    this.#cancellation = cancellation;
  }

  /** One of the specification's, such as `m.user`. The other side may send any text. */
  cancelCode(): string {
    return this.#cancellation.code;
  }

  reason(): string {
    return this.#cancellation.reason;
  }

  cancelledbyUs(): boolean {
    return this.#cancellation.byUs;
  }
}

export const cancelInfoOf = ({ cancellation }: Flow): CancelInfo | undefined =>
  cancellation && new CancelInfo(cancellation);

/** The callbacks of a request or of a method, and how to tell that what they watch has changed. */
interface Watch {
  readonly callbacks: CallbackList<[]>;
  readonly read: () => readonly unknown[];
  seen: readonly unknown[];
}

export class FlowWatcher {
  readonly verifications: Verifications;
  /** The `start` of each code that we have scanned, which waits for `reciprocate`. */
  readonly scans = new WeakMap<QrMethod, VerificationMessage>();
  readonly #machine: Machine;
  readonly #watches = new WeakMap<Flow, Map<object, Watch>>();
  readonly #forgotten = new WeakSet<Flow>();

  constructor(machine: Machine) {
    this.#machine = machine;
    this.verifications = verificationsOf(machine);
    this.verifications.answersRequests = true;
    machine.listeners.add((change) => {
      const flow = change.type === "verification" && this.verifications.flows.get(change.userId, change.flowId);
      // Not from inside the call that moves the flow, which may move it further.
      if (flow) void Promise.resolve(flow).then(this.#tell);
    });
  }

  of(userId: string): Flow[] {
    return this.verifications.flows.all().filter((flow) => flow.userId === userId && !this.#forgotten.has(flow));
  }

  /** The machine remembers an ended flow for longer, but callers take whatever they find for one in progress. */
  forgetEnded(): void {
    for (const flow of this.verifications.flows.all())
      if (flow.phase === "done" || flow.phase === "cancelled") this.#forgotten.add(flow);
  }

  /** `subject` is the flow itself or one of its methods. Its callbacks run whenever `read` gives something new. */
  watch(flow: Flow, subject: Flow | SasMethod | QrMethod, read: Watch["read"], callback: () => unknown): void {
    const watches = this.#watches.get(flow) ?? new Map<object, Watch>();
    const watch = watches.get(subject) ?? { callbacks: new CallbackList(), read, seen: read() };
    watch.callbacks.add(callback);
    this.#watches.set(flow, watches.set(subject, watch));
  }

  /** Runs the callbacks that are due. */
  tellAll(): void {
    this.verifications.flows.all().forEach(this.#tell);
  }

  readonly #tell = (flow: Flow): void => {
    for (const watch of this.#watches.get(flow)?.values() ?? []) {
      const [before, now] = [watch.seen, watch.read()];
      watch.seen = now;
      if (now.some((value, i) => value !== before[i])) watch.callbacks.call();
    }
  };

  requestFor(message: VerificationMessage): OutgoingVerificationRequest {
    const txnId = newTransactionId(this.#machine.database.random);
    return messageRequestOf({ ...message, txnId }, describeMessage(message, txnId).body);
  }

  /** For the calls that can give only one request. Any others follow through `outgoingRequests`. */
  first([message, ...others]: readonly VerificationMessage[]): OutgoingVerificationRequest | undefined {
    this.verifications.outbox.add(others);
    return message && this.requestFor(message);
  }
}
