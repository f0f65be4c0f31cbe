import { invalidArgument } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { decodeQrCode, type QrCode as CodeContent } from "../../matrix/formats/verification/qr-code.js";
import type { Flow } from "../../matrix/machine/verification/flow.js";
import type { QrMethod } from "../../matrix/machine/verification/methods/qr-method.js";
import { requireInstance } from "../arguments.js";
import { QrState } from "../enums.js";
import { Freeable } from "../freeable.js";
import type { Runtime } from "../runtime/runtime.js";
import type { OutgoingVerificationRequest } from "../values/requests.js";
import { Method } from "./method.js";

const STATES = {
  shown: QrState.Created,
  scanned: QrState.Scanned,
  confirmed: QrState.Confirmed,
  reciprocated: QrState.Reciprocated,
};

/** The size that other clients draw, 45 modules square, and the most that it holds. */
const USUAL = { version: 7, bytes: 154 };

let encoder: typeof import("qr") | undefined;

/** Drawing is synchronous, and few callers use it, so its library is loaded with the first code, and may fail to be. */
export async function loadEncoder(): Promise<void> {
  encoder ??= await import("qr").catch(() => undefined);
}

/** A code as a picture. */
export class QrCode extends Freeable {
  readonly #bytes: Uint8Array;

  /** @internal */
  constructor(bytes: Uint8Array) {
    super();
    this.#bytes = bytes;
  }

  /** The modules of the square, row by row: 1 is dark and 0 is light. Draw a light margin around them. */
  renderIntoBuffer(): Uint8ClampedArray {
    if (!encoder) throw new OlmError("INVALID_STATE", "The QR encoder has not loaded: draw the code from toBytes()");
    const version = this.#bytes.length <= USUAL.bytes ? USUAL.version : undefined;
    const rows = encoder.encodeQR("", "raw", {
      encoding: "byte",
      textEncoder: () => this.#bytes,
      ecc: "low",
      version,
      border: 1,
    });
    return Uint8ClampedArray.from(
      rows.slice(1, -1).flatMap((row) => row.slice(1, -1)),
      Number,
    );
  }
}

/** What a camera read from the other device's code. */
export class QrCodeScan extends Freeable {
  readonly #content: CodeContent;

  /** @internal */
  constructor(content: CodeContent) {
    super();
    this.#content = content;
  }

  static fromBytes(buffer: Uint8ClampedArray): QrCodeScan {
    if (!ArrayBuffer.isView(buffer)) throw invalidArgument("The scanned code", "a Uint8ClampedArray", buffer);
    return new QrCodeScan(decodeQrCode(new Uint8Array(buffer)));
  }

  /** @internal */
  static contentOf(scan: unknown): CodeContent {
    return requireInstance(scan, QrCodeScan, "The scanned code").#content;
  }
}

/** A verification by a QR code, ours or theirs. */
export class Qr extends Method {
  readonly #runtime: Runtime;
  readonly #flow: Flow;
  readonly #method: QrMethod;

  /** @internal */
  constructor(runtime: Runtime, flow: Flow, method: QrMethod) {
    super(runtime, flow);
    this.#runtime = runtime;
    this.#flow = flow;
    this.#method = method;
  }

  state(): QrState {
    return this.isDone() ? QrState.Done : this.isCancelled() ? QrState.Cancelled : STATES[this.#method.stage];
  }

  /** Whether they say that they have scanned our code, and our user is yet to confirm that. */
  hasBeenScanned(): boolean {
    return this.state() === QrState.Scanned;
  }

  hasBeenConfirmed(): boolean {
    return this.state() === QrState.Confirmed;
  }

  /** Whether we have scanned their code, and wait for them. */
  reciprocated(): boolean {
    return this.state() === QrState.Reciprocated;
  }

  /** What the code holds. It has a secret, which is wiped when the verification ends. */
  toBytes(): Uint8ClampedArray {
    return new Uint8ClampedArray(this.#method.bytes);
  }

  toQrCode(): QrCode {
    return new QrCode(this.#method.bytes);
  }

  /** Tells them that we have scanned their code. */
  reciprocate(): OutgoingVerificationRequest | undefined {
    const { flows } = this.#runtime;
    const start = this.reciprocated() ? flows.scans.get(this.#method) : undefined;
    return start && flows.requestFor(start);
  }

  /** Our user says that the other device reports a good scan. */
  confirmScanning(): OutgoingVerificationRequest | undefined {
    if (!this.hasBeenScanned()) return undefined;
    const runtime = this.#runtime;
    const request = runtime.flows.first(this.#flow.confirm());
    // If this fails, the next sync stores what was proved.
    if (this.#flow.phase === "checked") runtime.run(() => runtime.flows.verifications.advance()).catch(() => undefined);
    return request;
  }

  registerChangesCallback(callback: () => Promise<void>): void {
    this.#runtime.flows.watch(this.#flow, this.#method, () => [this.state()], callback);
  }
}
