import type { Flow } from "../../matrix/machine/verification/flow.js";
import { Freeable } from "../freeable.js";
import { RoomId, UserId } from "../values/ids.js";

/** What a request, its emoji and its QR code all tell of their verification. */
export abstract class FlowView extends Freeable {
  readonly #flow: Flow;
  readonly #ownUserId: string;

  /** @internal */
  constructor(flow: Flow, ownUserId: string) {
    super();
    this.#flow = flow;
    this.#ownUserId = ownUserId;
  }

  get flowId(): string {
    return this.#flow.flowId;
  }

  /** Undefined for a verification between devices. */
  get roomId(): RoomId | undefined {
    return this.#flow.roomId === undefined ? undefined : new RoomId(this.#flow.roomId);
  }

  get otherUserId(): UserId {
    return new UserId(this.#flow.userId);
  }

  /** Whether we made the request. */
  weStarted(): boolean {
    return this.#flow.weRequested;
  }

  isSelfVerification(): boolean {
    return this.#flow.userId === this.#ownUserId;
  }

  /** Whether what it proved has been stored. */
  isDone(): boolean {
    return this.#flow.phase === "done";
  }

  isCancelled(): boolean {
    return this.#flow.phase === "cancelled";
  }
}
