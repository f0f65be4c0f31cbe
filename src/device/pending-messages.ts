import { callbackOf, invalidArgument, optionOf, requireRecord, requireString } from "../encoding/arguments.js";
import { utf8Length } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import { Opaque } from "../state/opaque.js";
import { canonicalId } from "./ids.js";

/** A Megolm message, with whatever else you keep beside it. */
export interface PendingMessage {
  readonly roomId: string;
  readonly sessionId: string;
  readonly body: string;
}

/** `overflow`: newer messages needed its room. `too-large`: it alone is above `maxBytes`. */
export type DropReason = "timeout" | "overflow" | "too-large" | "cleared";

export interface PendingMessagesOptions<Message> {
  /** Told of every message that `release` will not hand back. */
  onDrop: (dropped: { message: Message; reason: DropReason }) => void;
  /** Default 10,000. */
  maxCount?: number;
  /** Default 8 MiB. */
  maxBytes?: number;
  /** A message's size in bytes. Default: that of its body and two ids. */
  sizeOf?: (message: Message) => number;
  /** How long a message waits, in milliseconds. Default ten minutes. */
  timeout?: number;
  /** The share of either limit at which `onPause` is called. Default 0.8. */
  highMark?: number;
  /** The share of both limits at which `onResume` follows. Default: half of `highMark`. */
  lowMark?: number;
  /** Pause the fetching of history here, not of keys: only keys and timeouts bring the level down. */
  onPause?: () => void;
  onResume?: () => void;
}

export interface MissingKey {
  roomId: string;
  sessionId: string;
  /** How many messages wait for it. */
  count: number;
}

interface Group<Message> {
  readonly name: string;
  readonly roomId: string;
  readonly sessionId: string;
  readonly entries: Set<Entry<Message>>;
}

interface Entry<Message> {
  readonly message: Message;
  readonly size: number;
  readonly group: Group<Message>;
  readonly timer: ReturnType<typeof setTimeout>;
}

/** A longer timer fires at once. */
const MAX_TIMEOUT = 0x7fff_ffff;

function numberOption(options: unknown, name: string, fallback: number, min: number, max: number): number {
  const value = optionOf(options, name) ?? fallback;
  if (typeof value === "number" && value >= min && value <= max) return value;
  throw invalidArgument(`options.${name}`, `a number from ${min} to ${max}`, value);
}

function keyOf(roomId: unknown, sessionId: unknown) {
  const key = { roomId: requireString(roomId, "The room id"), sessionId: canonicalId(sessionId) };
  return { ...key, name: `${key.roomId.length}:${key.roomId}${key.sessionId}` };
}

/** As with event listeners, what a callback throws surfaces on its own: here it would cost the caller messages. */
function notify(callback: ((argument: unknown) => unknown) | undefined, argument?: unknown): void {
  try {
    callback?.(argument);
  } catch (error) {
    setTimeout(() => {
      throw error;
    }, 0);
  }
}

/**
 * Holds, in memory, messages that came before their room key. Each one leaves exactly once: through {@link release},
 * or reported to `onDrop`.
 *
 * A message that fails with `UNKNOWN_MESSAGE_INDEX` can wait too, for a copy of the key that reaches further back.
 * After an import, or when another tab takes in keys, release each of {@link missingKeys} and try again. The timer does
 * not keep Node running, so call {@link clear} before you exit. What a callback throws is thrown again from a timer, so
 * that no message is lost.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { OlmDevice, PendingMessages } from "olm-ts/device";
 *
 * const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
 * const pending = new PendingMessages({ onDrop: ({ message, reason }) => console.log(message.event.id, reason) });
 * const shown = [];
 *
 * async function show(message) {
 *   const result = await device.decryptGroupMessage(message.roomId, message.sessionId, message.body, message.event);
 *   if (result) shown.push(result.plaintext.text);
 *   else pending.add(message);
 * }
 *
 * const roomId = "!room:example.org";
 * const sessionId = await device.createOutboundGroupSession();
 * const { key } = await device.getOutboundGroupSessionKey(sessionId);
 * const body = await device.encryptGroupMessage(sessionId, "early");
 * await show({ roomId, sessionId, body, event: { id: "$early", timestamp: 1 } });
 * assert.deepEqual(pending.missingKeys(), [{ roomId, sessionId, count: 1 }]);
 *
 * await device.addInboundGroupSession(roomId, device.deviceCurve25519Key, sessionId, key, {}, { origin: "own" });
 * for (const message of pending.release(roomId, sessionId)) await show(message);
 * assert.deepEqual(shown, ["early"]);
 * ```
 */
export class PendingMessages<Message extends PendingMessage = PendingMessage> extends Opaque {
  readonly #limits: Record<"maxCount" | "maxBytes" | "timeout" | "highMark" | "lowMark", number>;
  readonly #callbacks: Record<"onDrop" | "onPause" | "onResume" | "sizeOf", ReturnType<typeof callbackOf>>;
  /** Oldest first. */
  readonly #entries = new Set<Entry<Message>>();
  readonly #groups = new Map<string, Group<Message>>();
  #bytes = 0;
  #paused = false;

  /** @throws {OlmError} `INVALID_ARGUMENT`. */
  constructor(options: PendingMessagesOptions<Message>) {
    super();
    const [onDrop, onPause, onResume, sizeOf] = ["onDrop", "onPause", "onResume", "sizeOf"].map((name) =>
      callbackOf(options, name),
    );
    if (!onDrop) throw invalidArgument("options.onDrop", "a function", onDrop);
    const highMark = numberOption(options, "highMark", 0.8, 0, 1);
    const lowMark = numberOption(options, "lowMark", highMark / 2, 0, 1);
    if (lowMark >= highMark) throw new OlmError("INVALID_ARGUMENT", "options.lowMark must be below options.highMark");
    this.#callbacks = { onDrop, onPause, onResume, sizeOf };
    this.#limits = {
      maxCount: Math.floor(numberOption(options, "maxCount", 10_000, 1, Number.MAX_SAFE_INTEGER)),
      maxBytes: numberOption(options, "maxBytes", 8 * 1024 * 1024, 1, Number.MAX_SAFE_INTEGER),
      timeout: numberOption(options, "timeout", 600_000, 1, MAX_TIMEOUT),
      highMark,
      lowMark,
    };
  }

  get count(): number {
    return this.#entries.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** True from `onPause` until `onResume`. */
  get paused(): boolean {
    return this.#paused;
  }

  /**
   * Holds a message until its key comes. Past a limit, the oldest messages are dropped to make room.
   * @throws {OlmError} `INVALID_ARGUMENT`.
   */
  add(message: Message): void {
    const { roomId, sessionId, body } = requireRecord(message, "The message");
    const key = keyOf(roomId, sessionId);
    const ownSize = utf8Length(requireString(body, "The message's body") + key.roomId + key.sessionId);
    const size = this.#callbacks.sizeOf ? this.#callbacks.sizeOf(message) : ownSize;
    if (typeof size !== "number" || !Number.isSafeInteger(size) || size < 0) {
      throw invalidArgument("What options.sizeOf returns", "a whole number of bytes", size);
    }
    const { maxCount, maxBytes, timeout } = this.#limits;
    if (size > maxBytes) {
      notify(this.#callbacks.onDrop, { message, reason: "too-large" });
      return;
    }

    const group = this.#groups.get(key.name) ?? { ...key, entries: new Set() };
    const timer = setTimeout(() => {
      this.#report([this.#remove(entry)], "timeout");
    }, timeout);
    // In Node, a waiting message must not keep the program from ending. Elsewhere a timer is a number.
    const handle: { unref?: () => unknown } = timer;
    handle.unref?.();
    const entry: Entry<Message> = { message, size, group, timer };
    this.#groups.set(key.name, group);
    group.entries.add(entry);
    this.#entries.add(entry);
    this.#bytes += size;

    const dropped: Message[] = [];
    for (const oldest of this.#entries) {
      if (this.count <= maxCount && this.#bytes <= maxBytes) break;
      dropped.push(this.#remove(oldest));
    }
    this.#report(dropped, "overflow");
  }

  /** Call it when a room key has come. Hands back, and forgets, the messages that wait for it, in the order added. */
  release(roomId: string, sessionId: string): Message[] {
    const entries = this.#groups.get(keyOf(roomId, sessionId).name)?.entries ?? [];
    const messages = Array.from(entries, (entry) => this.#remove(entry));
    this.#checkMarks();
    return messages;
  }

  /** The room keys that messages wait for, in the order in which they were first missed. */
  missingKeys(): MissingKey[] {
    return Array.from(this.#groups.values(), ({ roomId, sessionId, entries }) => ({
      roomId,
      sessionId,
      count: entries.size,
    }));
  }

  /** Drops every message, reporting each, and so leaves no timer. */
  clear(): void {
    const messages = Array.from(this.#entries, (entry) => this.#remove(entry));
    this.#report(messages, "cleared");
  }

  #remove(entry: Entry<Message>): Message {
    clearTimeout(entry.timer);
    this.#entries.delete(entry);
    this.#bytes -= entry.size;
    entry.group.entries.delete(entry);
    if (entry.group.entries.size === 0) this.#groups.delete(entry.group.name);
    return entry.message;
  }

  /** Callbacks come last in every method, so that they may call back in. */
  #report(dropped: readonly Message[], reason: DropReason): void {
    for (const message of dropped) notify(this.#callbacks.onDrop, { message, reason });
    this.#checkMarks();
  }

  #checkMarks(): void {
    const { maxCount, maxBytes, highMark, lowMark } = this.#limits;
    const fill = Math.max(this.count / maxCount, this.#bytes / maxBytes);
    if (this.#paused ? fill > lowMark : fill < highMark) return;
    this.#paused = !this.#paused;
    notify(this.#paused ? this.#callbacks.onPause : this.#callbacks.onResume);
  }
}
