// The part of a verification between two known devices: from the first `start` to the last `done`.
import { encodeBase64 } from "../../../encoding/base64.js";
import type { Random } from "../../../crypto/random.js";
import type { Fields, JsonObject } from "../../formats/fields.js";
import { RECIPROCATE, SAS, type EventKind, type Method } from "../../formats/verification/events.js";
import type { QrCode } from "../../formats/verification/qr-code.js";
import { ProtocolViolation } from "./cancellation.js";
import type { EphemeralKey } from "./methods/ephemeral-key.js";
import { QrMethod } from "./methods/qr-method.js";
import { SasMethod, sasOffer } from "./methods/sas-method.js";
import type { MessageDraft, Parties, VerifiedKeys } from "./types.js";

export class Exchange {
  readonly parties: Parties;
  readonly #random: Random;
  /** When their `start` displaces ours it passes to the new method: by then neither it nor its hash has been sent. */
  readonly #ephemeralKey: EphemeralKey;
  /** Showing a code commits us to nothing, so it is kept apart until they scan it. */
  #shown: QrMethod | undefined;
  #running: SasMethod | QrMethod | undefined;
  #hasTheirStart = false;
  #hasTheirDone = false;
  #hasSentDone = false;

  constructor(parties: Parties, ephemeralKey: EphemeralKey, random: Random) {
    this.#ephemeralKey = ephemeralKey;
    this.parties = parties;
    this.#random = random;
  }

  get method(): SasMethod | QrMethod | undefined {
    return this.#running ?? this.#shown;
  }

  get hasStarted(): boolean {
    return this.#running !== undefined;
  }

  get hasTheirDone(): boolean {
    return this.#hasTheirDone;
  }

  get proved(): VerifiedKeys | undefined {
    return this.#running?.proved;
  }

  /** @param reference The fields that name the flow, which their commitment covers too. */
  startSas(reference: JsonObject): MessageDraft[] {
    const offer = () => this.#start(sasOffer());
    this.#running = SasMethod.fromOurStart(this.parties, this.#ephemeralKey, { ...offer().content, ...reference });
    return [offer()];
  }

  showQrCode(): QrMethod | undefined {
    return (this.#shown ??= QrMethod.show(this.parties, this.#random));
  }

  scanQrCode(code: QrCode): MessageDraft[] {
    this.#running = QrMethod.scan(this.parties, code);
    return [this.#start({ method: RECIPROCATE, secret: encodeBase64(code.secret) })];
  }

  receive(kind: EventKind, content: Fields, ourMethods: readonly Method[]): MessageDraft[] {
    const running = this.#running;
    if (kind === "start") this.#receiveStart(content, ourMethods);
    else if (kind === "done" && running?.expectsDone && !this.#hasTheirDone) this.#hasTheirDone = true;
    else if (running instanceof SasMethod) return running.receive(kind, content);
    else throw new ProtocolViolation("m.unexpected_message");
    return [];
  }

  /** Our `done`, if it is due. After a scan it waits for theirs: the Rust SDK drops one that precedes its user's word. */
  takeDone(isFinished: boolean): MessageDraft[] {
    if (this.#hasSentDone || !this.proved || (this.#running?.stage === "reciprocated" && !isFinished)) return [];
    this.#hasSentDone = true;
    return [{ kind: "done", content: {} }];
  }

  wipe(): void {
    this.#ephemeralKey.wipe();
    this.#running?.wipe();
    this.#shown?.wipe();
  }

  #start(fields: JsonObject): MessageDraft {
    return { kind: "start", content: { from_device: this.parties.self.deviceId, ...fields } };
  }

  #receiveStart(content: Fields, ourMethods: readonly Method[]): void {
    const method = content.string("method");
    const ours = this.#running;
    if (ours) {
      // Two starts may cross only while ours is unanswered. After that, a change of roles would give a second guess.
      const crossesOurs = ours.stage === (method === SAS ? "started" : method === RECIPROCATE && "reciprocated");
      if (!crossesOurs || this.#hasTheirStart) throw new ProtocolViolation("m.unexpected_message");
    }
    if (!ours || !this.#doesOurStartWin()) {
      this.#running = this.#methodFor(method, content, ourMethods);
      ours?.wipe();
    }
    this.#hasTheirStart = true;
  }

  #methodFor(method: string, start: Fields, ourMethods: readonly Method[]): SasMethod | QrMethod {
    if (method === SAS && ourMethods.includes(SAS))
      return SasMethod.fromTheirStart(this.parties, this.#ephemeralKey, start);
    if (method !== RECIPROCATE) throw new ProtocolViolation("m.unknown_method");
    if (!this.#shown) throw new ProtocolViolation("m.unexpected_message", "We have shown no QR code");
    this.#shown.receiveStart(start);
    return this.#shown;
  }

  /** The smaller user id wins, or between devices of one user the smaller device id. */
  #doesOurStartWin(): boolean {
    const { self, keys } = this.parties;
    const { userId, deviceId } = keys.theirDevice;
    return self.userId === userId ? self.deviceId < deviceId : self.userId < userId;
  }
}
