// Storing a stream of room keys at a cost for each that hardly grows with their number.
//
// Record names are hashes, so in a large store each key of a batch would dirty an index page of its own. Keys therefore
// wait in a window, and are committed in the order of their names. The window is a fixed share of what has been stored,
// as the index is, which keeps the pages for each key low and lets the first keys through at once.
import { OlmError, type OlmErrorCode } from "../../errors.js";
import type { Database } from "../../storage/database.js";
import { yieldToEventLoop } from "../../crypto/async/event-loop.js";
import type { Transaction } from "../../storage/transaction.js";
import { addRoomKeys, wipeRoomKey, type PlacedRoomKey } from "./room-keys.js";

/** A larger batch spreads the cost of a commit further, but holds the event loop and the store's write lock longer. */
export const BATCH_LENGTH = 250;

const WINDOW_SHARE = 1 / 4;

/** Bounds the memory, and the time that sorting holds the event loop. */
const MAX_WINDOW_LENGTH = 6000;

export interface ImportResult {
  added: number;
  /** Those that reach further back than the stored copy, or say more. */
  improved: number;
  /** Those that had nothing to add. */
  kept: number;
  /** `index` counts from 0 in the input. */
  refused: { index: number; code: OlmErrorCode; message: string }[];
}

export interface ImportObserver {
  /** Runs in the transaction of each batch, with the keys that were not refused. They are lent. */
  readonly onBatch?: (tx: Transaction, keys: readonly PlacedRoomKey[]) => Promise<void>;
  /** Takes each refusal in place of the result's list, which a source without end would fill. */
  readonly onRefused?: (error: OlmError) => void;
}

interface Waiting extends PlacedRoomKey {
  readonly index: number;
}

/** Copies of one key keep the order of the input, which decides between them. */
const byName = (a: Waiting, b: Waiting): number =>
  a.key.name < b.key.name ? -1 : a.key.name > b.key.name ? 1 : a.index - b.index;

export class KeyImporter {
  readonly #database: Database;
  readonly #checkAbort: () => void;
  readonly #onStored: (count: number) => void;
  readonly #observer: ImportObserver;
  readonly #result: ImportResult = { added: 0, improved: 0, kept: 0, refused: [] };
  readonly #window: Waiting[] = [];
  #taken = 0;
  #stored = 0;
  /** Whether an error now would be the source's, and not an abort or the store's. */
  #isInSource = true;

  /** `onStored` is told when the first `count` entries have all been dealt with. */
  constructor(
    database: Database,
    checkAbort: () => void,
    onStored: (count: number) => void,
    observer: ImportObserver = {},
  ) {
    this.#database = database;
    this.#checkAbort = checkAbort;
    this.#onStored = onStored;
    this.#observer = observer;
  }

  /** `read` checks an entry, and gives a key that is then this object's to wipe. */
  async run(
    entries: Iterable<unknown> | AsyncIterable<unknown>,
    read: (entry: unknown) => PlacedRoomKey | OlmError,
  ): Promise<ImportResult> {
    try {
      // Awaiting each entry would slow an import of keys that are already there.
      if (Symbol.iterator in entries) {
        for (const entry of entries) if (this.#take(read, entry)) await this.#pause();
      } else {
        for await (const entry of entries) if (this.#take(read, entry)) await this.#pause();
      }
    } finally {
      try {
        // Also after the source has failed, since one that always fails there could never deliver the last keys.
        if (this.#isInSource && this.#taken > this.#stored) await this.#storeWindow();
      } finally {
        this.#wipe();
      }
    }
    this.#result.refused.sort((a, b) => a.index - b.index);
    return this.#result;
  }

  /** Says whether a pause is due. */
  #take(read: (entry: unknown) => PlacedRoomKey | OlmError, entry: unknown): boolean {
    this.#isInSource = false;
    this.#checkAbort();
    this.#database.checkOpen();
    const [item, index] = [read(entry), this.#taken++];
    if (item instanceof OlmError) this.#refuse(index, item);
    else this.#window.push({ offered: item.offered, key: item.key, index });
    this.#isInSource = true;
    return this.#taken % BATCH_LENGTH === 0;
  }

  /** Lets the event loop turn, and stores the window if it is full. */
  async #pause(): Promise<void> {
    this.#isInSource = false;
    await yieldToEventLoop();
    if (this.#taken - this.#stored >= Math.min(this.#stored * WINDOW_SHARE, MAX_WINDOW_LENGTH)) {
      await this.#storeWindow();
      await yieldToEventLoop();
    }
    this.#isInSource = true;
  }

  #wipe(): void {
    for (const { offered } of this.#window.splice(0)) wipeRoomKey(offered);
  }

  async #storeWindow(): Promise<void> {
    this.#window.sort(byName);
    for (let start = 0; start < this.#window.length; start += BATCH_LENGTH) {
      if (this.#window.length > BATCH_LENGTH) await yieldToEventLoop();
      this.#checkAbort();
      const batch = this.#window.slice(start, start + BATCH_LENGTH);
      const outcomes = await this.#database.transact(async (tx) => {
        const outcomes = await addRoomKeys(tx, batch);
        await this.#observer.onBatch?.(
          tx,
          batch.filter((_, i) => !(outcomes[i] instanceof OlmError)),
        );
        return outcomes;
      }, "bulk");
      for (const [i, { index }] of batch.entries()) {
        const outcome = outcomes[i];
        if (outcome instanceof OlmError) this.#refuse(index, outcome);
        else if (outcome) this.#result[outcome]++;
      }
    }
    this.#wipe();
    this.#stored = this.#taken;
    this.#onStored(this.#stored);
  }

  #refuse(index: number, error: OlmError): void {
    if (this.#observer.onRefused) this.#observer.onRefused(error);
    else this.#result.refused.push({ index, code: error.code, message: error.message });
  }
}
