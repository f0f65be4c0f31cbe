import { requireArray } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import {
  METHODS,
  RECIPROCATE,
  roomRequestContent,
  SAS,
  SHOW_QR,
  type Method,
} from "../../matrix/formats/verification/events.js";
import { TIMEOUT_MS, type Flow } from "../../matrix/machine/verification/flow.js";
import { QrMethod } from "../../matrix/machine/verification/methods/qr-method.js";
import { SasMethod } from "../../matrix/machine/verification/methods/sas-method.js";
import { asPromise } from "../../storage/as-promise.js";
import { requireChoice, requireInstance } from "../arguments.js";
import { VerificationRequestPhase, type VerificationMethod } from "../enums.js";
import type { Runtime } from "../runtime/runtime.js";
import { DeviceId, deviceIdOf, UserId, userIdOf } from "../values/ids.js";
import { ToDeviceRequest, type OutgoingVerificationRequest } from "../values/requests.js";
import { FlowView } from "./flow-view.js";
import { cancelInfoOf, type CancelInfo } from "./flows.js";
import { loadEncoder, Qr, QrCodeScan } from "./qr.js";
import { Sas } from "./sas.js";

const PHASES = {
  created: VerificationRequestPhase.Created,
  requested: VerificationRequestPhase.Requested,
  ready: VerificationRequestPhase.Ready,
  checked: VerificationRequestPhase.Transitioned,
  done: VerificationRequestPhase.Done,
  cancelled: VerificationRequestPhase.Cancelled,
};

/** By default we offer all but scanning, which needs a camera. */
export const methodsOf = (methods: unknown): Method[] =>
  methods === undefined || methods === null
    ? [SAS, SHOW_QR, RECIPROCATE]
    : requireArray(methods, "The methods").map((method) => requireChoice(METHODS, method, "A method"));

const numbersOf = (methods: readonly Method[] | undefined): VerificationMethod[] | undefined =>
  methods?.map((method) => METHODS.indexOf(method));

export function methodOf(runtime: Runtime, flow: Flow): Sas | Qr | undefined {
  const { method } = flow;
  return method instanceof SasMethod ? new Sas(runtime, flow, method) : method && new Qr(runtime, flow, method);
}

/** A verification, from its request on. Each look-up gives a new object on the same state, which a restart loses. */
export class VerificationRequest extends FlowView {
  readonly #runtime: Runtime;
  readonly #flow: Flow;

  /** @internal */
  constructor(runtime: Runtime, flow: Flow) {
    super(flow, runtime.machine.self.userId);
    this.#runtime = runtime;
    this.#flow = flow;
  }

  /** The JSON text of an `m.room.message` that asks a user to verify, less its `msgtype`. */
  static request(
    ownUserId: UserId,
    ownDeviceId: DeviceId,
    otherUserId: UserId,
    methods?: VerificationMethod[],
  ): string {
    const from = { userId: userIdOf(ownUserId), deviceId: deviceIdOf(ownDeviceId) };
    return JSON.stringify({
      ...roomRequestContent(from, userIdOf(otherUserId), methodsOf(methods)),
      msgtype: undefined,
    });
  }

  get ownUserId(): UserId {
    return new UserId(this.#runtime.machine.self.userId);
  }

  /** This and the two lists of methods are undefined until they are known, and again once the verification has ended. */
  get otherDeviceId(): DeviceId | undefined {
    const device = this.#ongoing?.keys?.theirDevice;
    return device && new DeviceId(device.deviceId);
  }

  get ourSupportedMethods(): VerificationMethod[] | undefined {
    return numbersOf(this.#ongoing?.ourMethods);
  }

  get theirSupportedMethods(): VerificationMethod[] | undefined {
    return numbersOf(this.#ongoing?.theirMethods);
  }

  get cancelInfo(): CancelInfo | undefined {
    return cancelInfoOf(this.#flow);
  }

  phase(): VerificationRequestPhase {
    const { phase, method } = this.#flow;
    return phase === "ready" && method ? VerificationRequestPhase.Transitioned : PHASES[phase];
  }

  isReady(): boolean {
    return this.phase() === VerificationRequestPhase.Ready;
  }

  /** Whether another device of ours has answered a request in a room. */
  isPassive(): boolean {
    return this.#flow.cancellation?.code === "m.accepted" && this.#flow.cancellation.byUs;
  }

  timedOut(): boolean {
    return this.timeRemainingMillis() === 0;
  }

  timeRemainingMillis(): number {
    return Math.max(0, TIMEOUT_MS - this.#flow.age);
  }

  /** The method that is running, or a QR code that is shown. */
  getVerification(): Sas | Qr | undefined {
    return this.#ongoing && methodOf(this.#runtime, this.#flow);
  }

  /** Agrees to their request, with every method but scanning. */
  accept(): OutgoingVerificationRequest | undefined {
    return this.#runtime.flows.first(this.#flow.accept(methodsOf(undefined)));
  }

  acceptWithMethods(methods: VerificationMethod[]): OutgoingVerificationRequest | undefined {
    return this.#runtime.flows.first(this.#flow.accept(methodsOf(methods)));
  }

  cancel(): OutgoingVerificationRequest | undefined {
    return this.#runtime.flows.first(this.#flow.cancel());
  }

  /** Undefined unless both sides are ready and offer emoji. */
  startSas(): Promise<[Sas, OutgoingVerificationRequest] | undefined> {
    return this.#move(() => {
      const [start, ...others] = this.#flow.startSas();
      const sas = this.getVerification();
      if (start && sas instanceof Sas) return [sas, this.#runtime.flows.requestFor(start)];
      this.#runtime.flows.verifications.outbox.add(start ? [start, ...others] : []);
      return undefined;
    });
  }

  /** Undefined if they cannot scan, or if a cross-signing key that the code needs is missing. */
  async generateQrCode(): Promise<Qr | undefined> {
    await loadEncoder();
    return this.#move(() => {
      const shown = this.#flow.showQrCode();
      return shown && new Qr(this.#runtime, this.#flow, shown);
    });
  }

  /** Call `reciprocate` on the result. It rejects, and cancels the verification, if the code has the wrong keys. */
  async scanQrCode(data: QrCodeScan): Promise<Qr> {
    await loadEncoder();
    const { flows } = this.#runtime;
    return this.#move(() => {
      const messages = this.#flow.scanQrCode(QrCodeScan.contentOf(data));
      const { method, cancellation } = this.#flow;
      if (cancellation || !messages[0] || !(method instanceof QrMethod)) {
        flows.verifications.outbox.add(messages);
        throw new OlmError("BAD_QR_CODE", cancellation?.reason ?? "The verification is not ready for a code");
      }
      flows.scans.set(method, messages[0]);
      return new Qr(this.#runtime, this.#flow, method);
    });
  }

  /** It is called when the phase or the method changes. */
  registerChangesCallback(callback: () => Promise<void>): void {
    this.#runtime.flows.watch(this.#flow, this.#flow, () => [this.phase(), this.#flow.method], callback);
  }

  get #ongoing(): Flow | undefined {
    return this.isDone() || this.isCancelled() ? undefined : this.#flow;
  }

  #move<Result>(move: () => Result): Promise<Result> {
    return this.#runtime.run(() => asPromise(move));
  }
}

export function requestDevices(
  runtime: Runtime,
  userId: string,
  deviceIds: readonly string[],
  methods: unknown,
): [VerificationRequest, ToDeviceRequest] {
  const { flows } = runtime.checkOpen();
  const [flow, messages] = flows.verifications.flows.requestDevices(userId, deviceIds, methodsOf(methods));
  return [
    new VerificationRequest(runtime, flow),
    requireInstance(flows.first(messages), ToDeviceRequest, "The request"),
  ];
}

export function requestInRoom(
  runtime: Runtime,
  { userId, roomId, eventId }: Record<"userId" | "roomId" | "eventId", string>,
  methods: unknown,
): VerificationRequest {
  const { flows } = runtime.checkOpen().flows.verifications;
  return new VerificationRequest(runtime, flows.requestInRoom(userId, roomId, eventId, methodsOf(methods)));
}
