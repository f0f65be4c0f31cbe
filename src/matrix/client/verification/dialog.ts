// Takes one flow to its end, by asking the application's user whenever the flow needs a person.
import {
  callbackOf,
  invalidArgument,
  optionOf,
  propertyOf,
  requireBytes,
  requireRecord,
} from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { RECIPROCATE, SAS, SCAN_QR, SHOW_QR, type Method } from "../../formats/verification/events.js";
import { decodeQrCode } from "../../formats/verification/qr-code.js";
import type { Flow } from "../../machine/verification/flow.js";
import { SasMethod } from "../../machine/verification/methods/sas-method.js";
import type { VerificationMessage, VerifiedKeys } from "../../machine/verification/types.js";

type Callback = (prompt: unknown) => unknown;

export interface Prompts {
  readonly compare: Callback;
  readonly showQrCode: Callback | undefined;
  readonly confirmScan: Callback | undefined;
  readonly scanQrCode: Callback | undefined;
  readonly signal: AbortSignal | undefined;
  readonly methods: readonly Method[];
}

/** Not by `instanceof`, which fails for a polyfill's or another realm's. */
const isSignal = (value: unknown): value is AbortSignal => typeof propertyOf(value, "addEventListener") === "function";

export function promptsIn(options: unknown): Prompts {
  requireRecord(options, "options");
  const [compare, showQrCode, confirmScan, scanQrCode] = ["compare", "showQrCode", "confirmScan", "scanQrCode"].map(
    (name) => callbackOf(options, name),
  );
  if (!compare) throw invalidArgument("options.compare", "a function", compare);
  if (showQrCode && !confirmScan)
    throw invalidArgument("options.confirmScan", "a function, with showQrCode", confirmScan);
  const signal = optionOf(options, "signal");
  if (signal !== undefined && !isSignal(signal)) throw invalidArgument("options.signal", "an AbortSignal", signal);
  const methods: Method[] = [SAS];
  if (showQrCode) methods.push(SHOW_QR);
  if (scanQrCode) methods.push(SCAN_QR);
  if (methods.length > 1) methods.push(RECIPROCATE);
  return { compare, showQrCode, confirmScan, scanQrCode, signal, methods };
}

export const aborted = (): OlmError => new OlmError("ABORTED", "The verification was aborted");

/** What a dialog needs from the client. */
export interface Channel {
  /** Queues the messages and sends what is owed. It never rejects: what fails stays owed. */
  send(messages: readonly VerificationMessage[]): Promise<void>;
  /** Resolves once the flow has changed. */
  nextChange(flow: Flow): Promise<void>;
}

export class Dialog {
  readonly #flow: Flow;
  readonly #prompts: Prompts;
  readonly #channel: Channel;
  /** The question on the screen. There is one at a time. */
  #question: { readonly stage: string; readonly controller: AbortController } | undefined;
  /** What ended the flow, if it was something on the application's side. */
  #failure: { readonly error: unknown } | undefined;

  constructor(flow: Flow, prompts: Prompts, channel: Channel) {
    this.#flow = flow;
    this.#prompts = prompts;
    this.#channel = channel;
  }

  async run(): Promise<VerifiedKeys> {
    const flow = this.#flow;
    const { signal } = this.#prompts;
    const abort = () => {
      this.#fail(aborted());
    };
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    while (flow.phase !== "done" && flow.phase !== "cancelled") {
      const change = this.#channel.nextChange(flow);
      try {
        this.#respond();
      } catch (error) {
        this.#fail(error);
      }
      await change;
    }
    signal?.removeEventListener("abort", abort);
    this.#question?.controller.abort();
    // The last message and the signatures, so that the application may stop once it has the result.
    await this.#channel.send([]);
    const { verified, cancellation } = flow;
    if (verified) return { ...verified };
    if (this.#failure) throw this.#failure.error;
    const side = cancellation?.byUs ? "This" : "The other";
    const message = `${side} side cancelled the verification: ${String(cancellation?.reason)}`;
    throw new OlmError("VERIFICATION_CANCELLED", message, { reason: cancellation?.code });
  }

  #respond(): void {
    const flow = this.#flow;
    if (flow.phase === "requested") this.#send(flow.accept(this.#prompts.methods));
    if (flow.phase !== "ready") return;
    const { method } = flow;
    if (method?.stage === "offered") this.#send(flow.acceptSas());
    const stage = method?.stage ?? "shown";
    if (stage === this.#question?.stage) return;
    this.#question?.controller.abort();
    this.#question = { stage, controller: new AbortController() };
    if (stage === "shown") this.#offerMethods();
    else if (stage === "scanned") this.#askToConfirm(this.#prompts.confirmScan, {}, "m.user");
    else if (stage === "comparing" && method instanceof SasMethod)
      this.#askToConfirm(this.#prompts.compare, { ...method.code }, "m.mismatched_sas");
  }

  /** Emoji need no choice, so they start at once unless a QR code can be used. If both sides start, one start wins. */
  #offerMethods(): void {
    const flow = this.#flow;
    const useEmoji = () => {
      this.#send(flow.startSas());
    };
    const shown = flow.showQrCode();
    if (shown) this.#ask(this.#prompts.showQrCode, { bytes: shown.bytes, useEmoji }, () => []);
    if (flow.canScanQrCode) {
      this.#ask(this.#prompts.scanQrCode, { useEmoji }, (bytes) =>
        flow.scanQrCode(decodeQrCode(requireBytes(bytes, "The scanned code"))),
      );
    } else if (!shown) this.#send(flow.canUse(SAS) ? flow.startSas() : flow.cancel("m.unknown_method"));
  }

  #askToConfirm(prompt: Callback | undefined, details: object, refusal: string): void {
    this.#ask(prompt, details, (answer) => (answer === true ? this.#flow.confirm() : this.#flow.cancel(refusal)));
  }

  /** An answer or an error that comes after the question was taken down is dropped. */
  #ask(prompt: Callback | undefined, details: object, act: (answer: unknown) => VerificationMessage[]): void {
    const signal = this.#question?.controller.signal;
    const { userId, keys } = this.#flow;
    Promise.resolve({ userId, deviceId: keys?.theirDevice.deviceId, signal, ...details })
      .then(prompt)
      .then((answer) => {
        if (!signal?.aborted) this.#send(act(answer));
      })
      .catch((error: unknown) => {
        if (!signal?.aborted) this.#fail(error);
      });
  }

  #fail(error: unknown): void {
    if (!this.#flow.isOpen) return;
    this.#failure = { error };
    this.#send(this.#flow.cancel());
  }

  #send(messages: readonly VerificationMessage[]): void {
    if (messages.length > 0) void this.#channel.send(messages);
  }
}
