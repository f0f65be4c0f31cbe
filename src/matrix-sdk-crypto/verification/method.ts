import { requireString } from "../../encoding/arguments.js";
import type { Flow } from "../../matrix/machine/verification/flow.js";
import type { Runtime } from "../runtime/runtime.js";
import { DeviceId, UserId } from "../values/ids.js";
import type { OutgoingVerificationRequest } from "../values/requests.js";
import { FlowView } from "./flow-view.js";
import { cancelInfoOf, type CancelInfo } from "./flows.js";

/** What emoji and QR codes have in common. The caller sends each request that a call gives. */
export abstract class Method extends FlowView {
  readonly #runtime: Runtime;
  readonly #flow: Flow;

  /** @internal */
  constructor(runtime: Runtime, flow: Flow) {
    super(flow, runtime.machine.self.userId);
    this.#runtime = runtime;
    this.#flow = flow;
  }

  get userId(): UserId {
    return new UserId(this.#runtime.machine.self.userId);
  }

  get otherDeviceId(): DeviceId {
    return new DeviceId(this.#flow.keys?.theirDevice.deviceId ?? "");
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
