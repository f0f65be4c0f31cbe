// One verification, from its request to its end. See the specification's "Key verification framework".
import { OlmError } from "../../../errors.js";
import {
  flowReference,
  METHODS,
  namesIn,
  SAS,
  SCAN_QR,
  SHOW_QR,
  type Method,
  type VerificationEvent,
} from "../../formats/verification/events.js";
import type { QrCode } from "../../formats/verification/qr-code.js";
import { ProtocolViolation, violationOf, readCancellation, reasonFor, type Cancellation } from "./cancellation.js";
import { EphemeralKey } from "./methods/ephemeral-key.js";
import { Exchange } from "./exchange.js";
import { cancelDraft, fingerprint, messageOf } from "./messages.js";
import { hasKeysForQr, type QrMethod } from "./methods/qr-method.js";
import { SasMethod } from "./methods/sas-method.js";
import type {
  MessageDraft,
  FlowAddress,
  FlowKeys,
  Meeting,
  FlowEnvironment,
  VerificationMessage,
  VerifiedKeys,
} from "./types.js";

/** The specification's limit on a whole verification. */
export const TIMEOUT_MS = 10 * 60_000;

/**
 * - `created`, `requested`: our request, or theirs, is unanswered.
 * - `ready`: both sides have agreed. A method may be running.
 * - `checked`: the keys are proved, and the machine has yet to store that.
 */
export type Phase = "created" | "requested" | "ready" | "checked" | "done" | "cancelled";

type Messages = VerificationMessage[];

/**
 * Every call is synchronous, and returns the messages to send, in order. A call that does not fit the state does nothing,
 * since the other side can end a flow at any moment. One that comes too late returns the cancellation.
 */
export class Flow implements FlowAddress {
  readonly flowId: string;
  readonly roomId: string | undefined;
  readonly userId: string;
  readonly weRequested: boolean;
  readonly #environment: FlowEnvironment;
  readonly #onChange: (flow: Flow) => void;
  readonly #createdAt: number;
  /** The contents that we have acted on. A sync that is handed over twice must not look like a fault of theirs. */
  readonly #seen = new Set<string>();
  #phase: Phase;
  #recipients: readonly string[] = [];
  #ourMethods: readonly Method[] | undefined;
  #theirMethods: readonly Method[] | undefined;
  #exchange: Exchange | undefined;
  #cancellation: Cancellation | undefined;
  #hasRequest = true;
  #hasSeenOurReady = false;

  constructor(
    environment: FlowEnvironment,
    address: FlowAddress,
    weRequested: boolean,
    onChange: (flow: Flow) => void,
  ) {
    ({ flowId: this.flowId, roomId: this.roomId, userId: this.userId } = address);
    this.weRequested = weRequested;
    this.#environment = environment;
    this.#onChange = onChange;
    this.#createdAt = environment.now();
    this.#phase = weRequested ? "created" : "requested";
  }

  get phase(): Phase {
    return this.#phase;
  }

  /** Whether messages and the user's choices can still change the outcome. */
  get isOpen(): boolean {
    return this.#phase === "created" || this.#phase === "requested" || this.#phase === "ready";
  }

  /** False for the deprecated kind that begins with a `start`. */
  get hasRequest(): boolean {
    return this.#hasRequest;
  }

  /** Known once the other device is. */
  get keys(): FlowKeys | undefined {
    return this.#exchange?.parties.keys;
  }

  get ourMethods(): readonly Method[] | undefined {
    return this.#ourMethods;
  }

  get theirMethods(): readonly Method[] | undefined {
    return this.#theirMethods;
  }

  /** The method that is running, or else a QR code that is shown. When starts cross, another object may take its place. */
  get method(): SasMethod | QrMethod | undefined {
    return this.#exchange?.method;
  }

  get cancellation(): Cancellation | undefined {
    return this.#cancellation;
  }

  get verified(): VerifiedKeys | undefined {
    return this.#phase === "checked" || this.#phase === "done" ? this.#exchange?.proved : undefined;
  }

  /** A clock that is set back must not keep a flow alive, so a step in either direction counts. */
  get age(): number {
    return Math.abs(this.#environment.now() - this.#createdAt);
  }

  /** Begins as our request. In a room, the caller has sent that already. */
  request(methods: readonly Method[], deviceIds: readonly string[]): Messages {
    this.#ourMethods = [...methods];
    this.#recipients = [...deviceIds];
    const content = { ...this.#introduction(methods), timestamp: this.#createdAt };
    return this.#step(() => (this.roomId === undefined ? [{ kind: "request", content }] : []));
  }

  /** Begins with their `request`, or with a `start` that had none. */
  begin(event: VerificationEvent, meeting: Meeting): Messages {
    this.#seen.add(fingerprint(event));
    this.#hasRequest = event.kind === "request";
    return this.#step(() => {
      const exchange = this.#meet(meeting);
      if (this.#hasRequest) {
        this.#theirMethods = namesIn(event.content, "methods", METHODS);
        return [];
      }
      this.#phase = "ready";
      return exchange.receive(event.kind, event.content, [SAS]);
    });
  }

  /** Agrees to their request. */
  accept(methods: readonly Method[]): Messages {
    if (this.#phase !== "requested") return [];
    return this.#step(() => {
      this.#ourMethods = [...methods];
      this.#becomeReady();
      return [{ kind: "ready", content: this.#introduction(methods) }];
    });
  }

  /** Whether we offered `ours`, and they offered its counterpart. */
  canUse(ours: typeof SAS | typeof SHOW_QR | typeof SCAN_QR): boolean {
    const theirs = { [SAS]: SAS, [SHOW_QR]: SCAN_QR, [SCAN_QR]: SHOW_QR } as const;
    return this.#ourMethods?.includes(ours) === true && this.#theirMethods?.includes(theirs[ours]) === true;
  }

  /** Whether they offered to show a code, and we have the master keys that it would be checked against. */
  get canScanQrCode(): boolean {
    return this.canUse(SCAN_QR) && this.#exchange !== undefined && hasKeysForQr(this.#exchange.parties);
  }

  startSas(): Messages {
    const exchange = this.#idleExchange();
    return exchange && this.canUse(SAS)
      ? this.#step(() => exchange.startSas(flowReference(this.flowId, this.roomId)))
      : [];
  }

  /** Answers their `start`. */
  acceptSas(): Messages {
    const { method } = this;
    return method instanceof SasMethod && method.stage === "offered" ? this.#step(() => method.accept()) : [];
  }

  /** The same code at each call. There is none if they cannot scan, or a master key is missing or not trusted. */
  showQrCode(): QrMethod | undefined {
    const before = this.method;
    const shown = this.canUse(SHOW_QR) ? this.#idleExchange()?.showQrCode() : undefined;
    if (this.method !== before) this.#onChange(this);
    return shown;
  }

  /**
   * Returns the `start` that tells them of the scan, or the cancellation if the code has the wrong keys.
   * @throws {OlmError} `BAD_QR_CODE` for the code of another verification, which leaves this one as it is.
   */
  scanQrCode(code: QrCode): Messages {
    if (code.flowId !== this.flowId) throw new OlmError("BAD_QR_CODE", "The QR code is for another verification");
    const exchange = this.#idleExchange();
    return exchange ? this.#step(() => exchange.scanQrCode(code)) : [];
  }

  /** Our user says that the short codes match, or that the other device reports a good scan. */
  confirm(): Messages {
    const { method } = this;
    return method?.stage === "comparing" || method?.stage === "scanned" ? this.#step(() => method.confirm()) : [];
  }

  cancel(code = "m.user", reason = reasonFor(code)): Messages {
    return this.isOpen ? this.#cancel(code, reason) : [];
  }

  expire(): Messages {
    return this.age >= TIMEOUT_MS ? this.cancel("m.timeout") : [];
  }

  /** Ends a checked flow, once its keys are stored as verified, or were found to be no longer the user's. */
  finish(isStored: boolean): Messages {
    if (this.#phase !== "checked") return [];
    if (!isStored) return this.#cancel("m.key_mismatch", "The keys changed during the verification");
    const drafts = this.#exchange?.takeDone(true) ?? [];
    this.#end("done");
    return drafts.map((draft) => this.#message(draft));
  }

  /**
   * Takes an event from the other user.
   * @param meeting For a `ready`, with the device that it names, if the server lists one.
   */
  receive(event: VerificationEvent, meeting: Meeting | undefined): Messages {
    const { kind, deviceId, content } = event;
    const isFromElsewhere = deviceId !== undefined && !this.#isRecipient(deviceId);
    if (!this.isOpen || isFromElsewhere || this.#seen.has(fingerprint(event))) return [];
    if (kind === "cancel") return this.#receiveCancel(readCancellation(content));
    // They are talking to another device of ours, whose answer we missed. A cancellation would end its flow too.
    if (this.#phase === "requested" && this.roomId !== undefined) return this.#standDown("m.accepted");
    const asked = this.#recipients;
    const messages = this.#step(() => {
      if (kind === "ready" || kind === "start") content.id("from_device");
      if (this.#phase === "ready" && this.#exchange)
        return this.#exchange.receive(kind, content, this.#ourMethods ?? []);
      if (this.#phase !== "created" || kind !== "ready") throw new ProtocolViolation("m.unexpected_message");
      if (!meeting) throw new ProtocolViolation("m.key_mismatch", "The server does not list the device that answered");
      this.#theirMethods = namesIn(content, "methods", METHODS);
      this.#meet(meeting);
      this.#becomeReady();
      return [];
    });
    this.#seen.add(fingerprint(event));
    const others = asked.filter((id) => !this.#recipients.includes(id));
    return others.length > 0 ? [...messages, this.#message(cancelDraft("m.accepted"), others)] : messages;
  }

  /** Takes an event that our own user sent in the room: an echo, or the answer of another device of ours. */
  receiveOwn({ kind, deviceId }: VerificationEvent): void {
    if (!this.isOpen) return;
    if (kind === "cancel") this.#standDown("m.user");
    if (kind !== "ready" || this.weRequested) return;
    // The other side goes on with the first answer in the room.
    if (deviceId === this.#environment.self.deviceId) this.#hasSeenOurReady = true;
    else if (!this.#hasSeenOurReady && !this.#exchange?.hasStarted) this.#standDown("m.accepted");
  }

  /** Runs one move, and turns a violation of the rules into a cancellation. */
  #step(move: () => MessageDraft[]): Messages {
    if (!this.isOpen || this.age >= TIMEOUT_MS) return this.expire();
    let drafts: MessageDraft[];
    try {
      drafts = [...move(), ...(this.#exchange?.takeDone(false) ?? [])];
    } catch (error) {
      const { code, message } = violationOf(error);
      return this.#cancel(code, message);
    }
    // Clients that send no request send no `done` either.
    if (this.#exchange?.proved && (this.#exchange.hasTheirDone || !this.#hasRequest)) this.#phase = "checked";
    this.#onChange(this);
    return drafts.map((draft) => this.#message(draft));
  }

  #meet({ keys, ephemeralKey }: Meeting): Exchange {
    const { self, random } = this.#environment;
    this.#recipients = [keys.theirDevice.deviceId];
    this.#exchange = new Exchange({ self, keys, flowId: this.flowId }, new EphemeralKey(ephemeralKey), random);
    // Both kinds of key have ids of the form `ed25519:...`, so verifying one could pass for verifying the other.
    if (keys.hasAmbiguousDevice || keys.theirDevice.deviceId === keys.theirMasterKey) {
      throw new ProtocolViolation("m.key_mismatch", "The user has a device with the id of a cross-signing key");
    }
    return this.#exchange;
  }

  #becomeReady(): void {
    if (!this.canUse(SAS) && !this.canUse(SHOW_QR) && !this.canUse(SCAN_QR))
      throw new ProtocolViolation("m.unknown_method");
    this.#phase = "ready";
  }

  #idleExchange(): Exchange | undefined {
    return this.#phase === "ready" && !this.#exchange?.hasStarted ? this.#exchange : undefined;
  }

  /** Any of their devices may answer a request in a room. */
  #isRecipient(deviceId: string): boolean {
    return this.#recipients.length === 0 || this.#recipients.includes(deviceId);
  }

  /** Of several devices that we asked, the others cannot see that one declined. */
  #receiveCancel(cancellation: Cancellation): Messages {
    this.#end("cancelled", cancellation);
    return this.#recipients.length > 1 ? [this.#message(cancelDraft("m.user"))] : [];
  }

  #standDown(code: string): Messages {
    this.#end("cancelled", { code, reason: reasonFor(code), byUs: true });
    return [];
  }

  #cancel(code: string, reason: string): Messages {
    this.#end("cancelled", { code, reason, byUs: true });
    return [this.#message(cancelDraft(code, reason))];
  }

  #end(phase: "done" | "cancelled", cancellation?: Cancellation): void {
    this.#phase = phase;
    this.#cancellation = cancellation;
    this.#exchange?.wipe();
    this.#onChange(this);
  }

  #introduction(methods: readonly Method[]) {
    return { from_device: this.#environment.self.deviceId, methods: [...methods] };
  }

  #message(draft: MessageDraft, deviceIds = this.#recipients): VerificationMessage {
    return messageOf(this, draft, deviceIds);
  }
}
