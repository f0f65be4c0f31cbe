import { invalidArgument, isRecord, requireString } from "../encoding/arguments.js";
import { equalBytes, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { Opaque } from "../state/opaque.js";
import { joinPieces, readPart } from "./format.js";

/** A message that a {@link Collator} gave up on. */
export interface DroppedMessage {
  source: string;
  reason: "age" | "space";
  /** How many of its `count` parts had arrived. */
  received: number;
  count: number;
}

export interface CollatorOptions {
  /** The most it holds, bookkeeping included. Default: 16 MiB. */
  maxBytes?: number;
  /** How long after its first part a message is kept. Default: five minutes. */
  maxAgeMs?: number;
  /** Called for each unfinished message that is dropped. */
  onDrop?: (message: DroppedMessage) => void;
  /** The clock, in milliseconds. Default: `Date.now`. */
  now?: () => number;
}

interface Message {
  readonly source: string;
  readonly count: number;
  readonly started: number;
  bytes: number;
  failures: number;
  /** Absent once delivered: the entry then stays only to recognise duplicates. */
  pieces: Map<number, Uint8Array> | undefined;
}

/** What the bookkeeping of a message or a part is charged, so that a flood of tiny parts is bounded too. */
const OVERHEAD = 384;
/** Each try at the checksum hashes the whole message, which a stream of tiny parts must not be able to demand. */
const MAX_FAILURES = 3;

/**
 * Joins what `split` made, in any order. It has no timer: old messages are dropped by `add` and `expire`.
 *
 * Parts are neither encrypted nor authenticated, so trust the result only once it decrypts. Anyone who can inject parts
 * can spoil a message or crowd it out. If the transport names the sender, pass that as `source`, so that one sender
 * cannot spoil another's message; all sources share `maxBytes`. Lost parts are not requested again. Duplicates are
 * ignored after delivery too, until the message is dropped.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
 * import { Collator, split } from "olm-ts/parts";
 *
 * const outbound = OutboundGroupSession.create();
 * const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
 * const parts = split(outbound.encrypt("a long story ".repeat(100)), 200); // none is over 200 bytes
 *
 * const collator = new Collator({ maxBytes: 1_000_000, maxAgeMs: 60_000, onDrop: console.warn });
 * let story;
 * for (const part of [...parts.reverse(), parts[0]]) {
 *   const ciphertext = collator.add(part, "alice");
 *   if (ciphertext !== undefined) story = inbound.decrypt(ciphertext).text;
 * }
 * assert.equal(story, "a long story ".repeat(100));
 * ```
 */
export class Collator extends Opaque {
  /** In order of first arrival. */
  readonly #messages = new Map<string, Message>();
  readonly #maxBytes: number;
  readonly #maxAgeMs: number;
  readonly #onDrop: (message: DroppedMessage) => void;
  readonly #now: () => number;
  #bytes = 0;

  /** @throws {OlmError} `INVALID_ARGUMENT` if a bound is not a positive number, or a callback no function. */
  constructor(options: CollatorOptions = {}) {
    super();
    const given: unknown = options;
    if (!isRecord(given)) throw invalidArgument("options", "an object", given);
    const {
      maxBytes = 16 * 1024 * 1024,
      maxAgeMs = 300_000,
      onDrop = () => undefined,
      now = () => Date.now(),
    } = options;
    for (const callback of [onDrop, now]) {
      if (typeof callback !== "function") throw invalidArgument("Each of onDrop and now", "a function", callback);
    }
    if (![maxBytes, maxAgeMs].every((bound) => Number.isFinite(bound) && bound > 0)) {
      throw new OlmError("INVALID_ARGUMENT", "maxBytes and maxAgeMs must be positive, finite numbers");
    }
    this.#maxBytes = maxBytes;
    this.#maxAgeMs = maxAgeMs;
    this.#onDrop = onDrop;
    this.#now = now;
  }

  /** The bytes now counted against `maxBytes`, with 384 of bookkeeping for each message and each part. */
  get bytes(): number {
    return this.#bytes;
  }

  /**
   * Takes a part, and returns the whole message if it was the last one missing. A duplicate is ignored.
   * Parts from different sources never meet. The oldest messages are dropped to make room.
   * @throws {OlmError} `BAD_PART`, `CONFLICTING_PART`, or `LIMIT_EXCEEDED` if the message alone passes `maxBytes`.
   * The part is then not kept. A message that has failed its checksum three times takes no more parts.
   */
  add(part: string, source?: string): string | undefined;
  add(part: Uint8Array, source?: string): Bytes | undefined;
  add(part: string | Uint8Array, source?: string): string | Bytes | undefined;
  add(part: string | Uint8Array, source = ""): string | Bytes | undefined {
    const { id, index, count, piece } = readPart(part);
    requireString(source, "The source");
    this.expire();

    // The id has a fixed length, so no source can pose as another.
    const key = id + source;
    const emptyBytes = OVERHEAD + 2 * source.length;
    const known = this.#messages.get(key);
    const message: Message = known ?? { source, count, started: this.#now(), bytes: 0, failures: 0, pieces: new Map() };
    const { pieces } = message;
    if (message.count !== count) throw conflict(`counts ${count} parts where an earlier one counted ${message.count}`);
    if (!pieces) return undefined;
    const earlier = pieces.get(index);
    if (earlier !== undefined) {
      if (!equalBytes(earlier, piece)) throw conflict(`differs from an earlier copy of part ${index + 1} of ${count}`);
      return undefined;
    }

    const bytes = (known?.bytes ?? emptyBytes) + OVERHEAD + piece.length;
    if (bytes > this.#maxBytes) {
      throw new OlmError("LIMIT_EXCEEDED", `A message in ${count} parts needs more than maxBytes (${this.#maxBytes})`);
    }
    if (message.failures === MAX_FAILURES) {
      throw new OlmError(
        "BAD_PART",
        `The part's message has failed its checksum ${MAX_FAILURES} times, and is given up`,
      );
    }
    const isLast = pieces.size + 1 === count;
    const whole = isLast ? joinPieces(id, new Map(pieces).set(index, piece), typeof part === "string") : undefined;
    if (isLast && whole === undefined) {
      message.failures++;
      throw new OlmError(
        "BAD_PART",
        "The part completes a message that fails its checksum: it or an earlier one is damaged",
      );
    }

    const charge = isLast ? emptyBytes : bytes;
    this.#makeRoom(charge - message.bytes, key);
    this.#bytes += charge - message.bytes;
    message.bytes = charge;
    message.pieces = isLast ? undefined : pieces.set(index, piece);
    this.#messages.set(key, message);
    return whole;
  }

  /** Drops the messages that have reached `maxAgeMs`. */
  expire(): void {
    const now = this.#now();
    for (const [key, message] of this.#messages) {
      if (now - message.started < this.#maxAgeMs) return;
      this.#drop(key, message, "age");
    }
  }

  #makeRoom(needed: number, keep: string): void {
    for (const [key, message] of this.#messages) {
      if (this.#bytes + needed <= this.#maxBytes) return;
      if (key !== keep) this.#drop(key, message, "space");
    }
  }

  #drop(key: string, { source, count, bytes, pieces }: Message, reason: DroppedMessage["reason"]): void {
    this.#messages.delete(key);
    this.#bytes -= bytes;
    if (pieces) this.#onDrop({ source, reason, received: pieces.size, count });
  }
}

function conflict(how: string): OlmError {
  return new OlmError("CONFLICTING_PART", `This part ${how}. The earlier one was kept`);
}
