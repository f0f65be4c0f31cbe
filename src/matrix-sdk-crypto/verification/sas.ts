import type { Bytes } from "../../encoding/bytes.js";
import { TIMEOUT_MS, type Flow } from "../../matrix/machine/verification/flow.js";
import type { SasCode, SasMethod } from "../../matrix/machine/verification/methods/sas-method.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import type { Runtime } from "../runtime/runtime.js";
import { DeviceId } from "../values/ids.js";
import type { OutgoingVerificationRequest } from "../values/requests.js";
import { Method } from "./method.js";

export class Emoji extends Freeable {
  readonly #fields: FieldsOf<Emoji>;

  /** @internal */
  constructor(fields: FieldsOf<Emoji>) {
    super();
    this.#fields = fields;
  }

  get symbol(): string {
    return this.#fields.symbol;
  }

  /** Its English name. */
  get description(): string {
    return this.#fields.description;
  }
}

/** A verification by comparing emoji or numbers. */
export class Sas extends Method {
  readonly #runtime: Runtime;
  readonly #flow: Flow;
  readonly #method: SasMethod;

  /** @internal */
  constructor(runtime: Runtime, flow: Flow, method: SasMethod) {
    super(runtime, flow);
    this.#runtime = runtime;
    this.#flow = flow;
    this.#method = method;
  }

  get deviceId(): DeviceId {
    return new DeviceId(this.#runtime.machine.self.deviceId);
  }

  startedFromRequest(): boolean {
    return this.#flow.hasRequest;
  }

  hasBeenAccepted(): boolean {
    return !this.isCancelled() && this.#method.stage !== "started" && this.#method.stage !== "offered";
  }

  haveWeConfirmed(): boolean {
    return !this.isCancelled() && this.#method.stage === "confirmed";
  }

  timedOut(): boolean {
    return this.#flow.age >= TIMEOUT_MS;
  }

  supportsEmoji(): boolean {
    return this.#isRunning && this.#method.stage !== "confirmed" && this.#method.supportsEmoji;
  }

  /** Whether there is a code to show. */
  canBePresented(): boolean {
    return this.#code !== undefined;
  }

  emoji(): Emoji[] | undefined {
    return this.#code?.emoji?.map((emoji) => new Emoji(emoji));
  }

  /** The rows of the specification's table, under which translations are filed. */
  emojiIndex(): Bytes | undefined {
    const emoji = this.#code?.emoji;
    return emoji && Uint8Array.from(emoji, ({ index }) => index);
  }

  decimals(): Uint16Array | undefined {
    return this.#code && Uint16Array.from(this.#code.decimals);
  }

  /** Answers their start. Undefined unless an answer is due. */
  accept(): OutgoingVerificationRequest | undefined {
    return this.#flow.method === this.#method ? this.#runtime.flows.first(this.#flow.acceptSas()) : undefined;
  }

  /** The user says that the codes match. */
  confirm(): Promise<OutgoingVerificationRequest[]> {
    const { flows } = this.#runtime;
    return this.#runtime.run(async () => {
      const messages = this.#code ? this.#flow.confirm() : [];
      await flows.verifications.advance();
      return messages.map((message) => flows.requestFor(message));
    });
  }

  registerChangesCallback(callback: () => Promise<void>): void {
    const read = () => [
      this.isDone(),
      this.isCancelled(),
      this.hasBeenAccepted(),
      this.canBePresented(),
      this.haveWeConfirmed(),
    ];
    this.#runtime.flows.watch(this.#flow, this.#method, read, callback);
  }

  /** Starts that cross leave one method behind. */
  get #isRunning(): boolean {
    return this.#flow.method === this.#method && !this.isDone() && !this.isCancelled();
  }

  /** Not while our key is unsent: the caller sends a confirmation itself, which could overtake it. */
  get #code(): SasCode | undefined {
    const isDue = this.#isRunning && this.#method.stage === "comparing";
    return isDue && !this.#runtime.flows.verifications.outbox.holds(this.#flow) ? this.#method.code : undefined;
  }
}
