// Verification for MatrixCrypto: beginning one, and handing the requests of others to the application.
import { invalidArgument, optionOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { Fields } from "../../formats/fields.js";
import { roomRequestContent } from "../../formats/verification/events.js";
import { timelineOf } from "../../formats/verification/timeline.js";
import type { Change } from "../../machine/changes.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { getUser } from "../../machine/devices/users.js";
import { newTransactionId } from "../../machine/requests.js";
import type { Flow } from "../../machine/verification/flow.js";
import { canBeVerified } from "../../machine/verification/keys.js";
import { roomMessageCall } from "../../machine/verification/outbox.js";
import type { VerificationMessage, VerifiedKeys } from "../../machine/verification/types.js";
import { verificationsOf, type Verifications } from "../../machine/verification/verifications.js";
import { id } from "../arguments.js";
import type { Driver } from "../driver.js";
import type { RoomEvent } from "../types.js";
import { aborted, Dialog, promptsIn, type Channel, type Prompts } from "./dialog.js";
import type { VerificationRequest } from "./types.js";

const optionalId = (options: unknown, name: string): string | undefined =>
  optionOf(options, name) === undefined ? undefined : id(optionOf(options, name), `options.${name}`);

export class Verifier implements Channel {
  readonly #driver: Driver;
  readonly #verifications: Verifications;

  constructor(driver: Driver) {
    this.#driver = driver;
    this.#verifications = verificationsOf(driver.machine);
  }

  /** From now on, requests are handed to the application. */
  listen(onRequest: (request: VerificationRequest) => unknown): void {
    const offered = new WeakSet<Flow>();
    this.#verifications.answersRequests = true;
    this.#driver.machine.listeners.add((change) => {
      const flow = change.type === "verification" && this.#verifications.flows.get(change.userId, change.flowId);
      if (!flow || flow.weRequested || offered.has(flow)) return;
      offered.add(flow);
      // A moment later, since the events behind the request may have ended it. The other side can cancel at will, so
      // that must not become an unhandled rejection. Any other is the application's own.
      void Promise.resolve()
        .then(() => flow.isOpen && onRequest(this.#requestFor(flow)))
        .catch((error: unknown) => {
          if (!(error instanceof OlmError && error.code === "VERIFICATION_CANCELLED")) throw error;
        });
    });
  }

  async receiveSync(sync: unknown): Promise<void> {
    if (!this.#verifications.isListening) return;
    for (const { roomId, event } of timelineOf(sync)) this.#verifications.receiveRoomEvent(roomId, event);
    await this.#verifications.exchangeKeys();
  }

  /** Some senders leave the reference to the flow outside the ciphertext. Nothing rests on it being genuine. */
  async receiveDecrypted(roomId: string, outer: object, { type, content, clearRelation }: RoomEvent): Promise<void> {
    if (!this.#verifications.isListening) return;
    this.#verifications.receiveRoomEvent(roomId, {
      ...outer,
      type,
      content: { "m.relates_to": clearRelation, ...content },
    });
    await this.#verifications.exchangeKeys();
  }

  async verify(userId: string, options: unknown): Promise<VerifiedKeys> {
    const { machine } = this.#driver;
    const [prompts, deviceId, roomId] = [
      promptsIn(options),
      optionalId(options, "deviceId"),
      optionalId(options, "roomId"),
    ];
    if (roomId !== undefined && (deviceId !== undefined || userId === machine.self.userId)) {
      throw invalidArgument("options.roomId", "left out for one device, or for our own user", roomId);
    }
    // The other side refuses a request from a device that the server does not list.
    await this.#driver.flush();
    await this.#driver.send(await queryUsers(machine, [userId, machine.self.userId], true));
    if (prompts.signal?.aborted) throw aborted();
    const flow = await (roomId === undefined
      ? this.#askDevices(userId, deviceId, prompts)
      : this.#askInRoom(userId, roomId, prompts));
    const result = new Dialog(flow, prompts, this).run();
    void this.send([]);
    return result;
  }

  async send(messages: readonly VerificationMessage[]): Promise<void> {
    this.#verifications.outbox.add(messages);
    // The application's next flush tries again, and reports the failure if it lasts.
    await this.#driver.flush().catch(() => undefined);
  }

  nextChange({ userId, flowId }: Flow): Promise<void> {
    const { listeners } = this.#driver.machine;
    return new Promise((resolve) => {
      const listener = (change: Change) => {
        if (change.type !== "verification" || change.userId !== userId || change.flowId !== flowId) return;
        listeners.delete(listener);
        resolve();
      };
      listeners.add(listener);
    });
  }

  async #askDevices(userId: string, only: string | undefined, { methods }: Prompts): Promise<Flow> {
    const { machine } = this.#driver;
    const user = await machine.database.transact((tx) => getUser(machine, tx, userId));
    const deviceIds = only === undefined ? user.devices.map(({ deviceId }) => deviceId) : [only];
    const [flow, messages] = this.#verifications.flows.requestDevices(
      userId,
      deviceIds.filter((deviceId) => canBeVerified(user, deviceId)),
      methods,
    );
    this.#verifications.outbox.add(messages);
    return flow;
  }

  async #askInRoom(userId: string, roomId: string, { methods }: Prompts): Promise<Flow> {
    const { self, database } = this.#driver.machine;
    const call = roomMessageCall(
      roomId,
      "m.room.message",
      newTransactionId(database.random),
      roomRequestContent(self, userId, methods),
    );
    const release = this.#verifications.holdRoom(roomId);
    try {
      const eventId = new Fields(await this.#driver.call(call), "BAD_RESPONSE", "The reply to the request").id(
        "event_id",
      );
      return this.#verifications.flows.requestInRoom(userId, roomId, eventId, methods);
    } finally {
      release();
    }
  }

  #requestFor(flow: Flow): VerificationRequest {
    const ending = new AbortController();
    const watch = async () => {
      while (flow.isOpen) await this.nextChange(flow);
      ending.abort();
    };
    void watch();
    let isAccepted = false;
    const accept = async (options: unknown) => {
      const prompts = promptsIn(options);
      if (isAccepted) throw new OlmError("INVALID_STATE", "The request has been accepted already");
      isAccepted = true;
      return new Dialog(flow, prompts, this).run();
    };
    const { userId, roomId, keys } = flow;
    const decline = () => void this.send(flow.cancel());
    return { userId, deviceId: keys?.theirDevice.deviceId ?? "", roomId, signal: ending.signal, accept, decline };
  }
}
