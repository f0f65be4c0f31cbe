import { requireString } from "../../encoding/arguments.js";
import type { Flow } from "../../matrix/machine/verification/flow.js";
import { Freeable } from "../freeable.js";
import type { Runtime } from "../runtime/runtime.js";
import { DeviceId, RoomId, UserId } from "../values/ids.js";
import type { OutgoingVerificationRequest } from "../values/requests.js";
import { cancelInfoOf, type CancelInfo } from "./flows.js";

/** What emoji and QR codes have in common. The caller sends each request that a call gives. */
export abstract class Method extends Freeable {
  readonly #runtime: Runtime;
  readonly #flow: Flow;

  /** @internal */
  constructor(runtime: Runtime, flow: Flow) {
    super();
    this.#runtime = runtime;
    this.#flow = flow;
  }

  get flowId(): string {
    return this.#flow.flowId;
  }

  /** Undefined for a verification between devices. */
  get roomId(): RoomId | undefined {
    return this.#flow.roomId === undefined ? undefined : new RoomId(this.#flow.roomId);
  }

  get userId(): UserId {
    return new UserId(this.#runtime.machine.self.userId);
  }

  get otherUserId(): UserId {
    return new UserId(this.#flow.userId);
  }

  get otherDeviceId(): DeviceId {
    return new DeviceId(this.#flow.keys?.theirDevice.deviceId ?? "");
  }

  /** Whether we made the request. */
  weStarted(): boolean {
    return this.#flow.weRequested;
  }

  isSelfVerification(): boolean {
    return this.#flow.userId === this.#runtime.machine.self.userId;
  }

  /** Whether what it proved has been stored. */
  isDone(): boolean {
    return this.#flow.phase === "done";
  }

  isCancelled(): boolean {
    return this.#flow.phase === "cancelled";
  }

  cancelInfo(): CancelInfo | undefined {
    return cancelInfoOf(this.#flow);
  }

  cancel(): OutgoingVerificationRequest | undefined {
    return this.cancelWithCode("m.user");
  }

  cancelWithCode(code: string): OutgoingVerificationRequest | undefined {
    return this.#runtime.flows.first(this.#flow.cancel(requireString(code, "The code")));
  }
}
