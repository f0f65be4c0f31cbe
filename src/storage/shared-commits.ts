import { OlmError } from "../errors.js";
import type { Database } from "./database.js";
import type { Transaction } from "./transaction.js";

const MAX_BATCH_LENGTH = 100;

/** Gives an outcome for each item, in order. */
type BatchWork<Item, Outcome> = (tx: Transaction, items: readonly Item[]) => Promise<Outcome[]>;

interface Batch<Item, Outcome> {
  readonly items: Item[];
  readonly outcomes: Promise<Outcome[]>;
  /** Its place among the database's calls. */
  readonly place: number;
}

/** Gives calls that wait side by side one commit, since a durable commit costs far more than, say, a decryption. */
export class SharedCommits<Item, Outcome> {
  readonly #database: Database;
  readonly #work: BatchWork<Item, Outcome>;
  /** The batch that has not begun. */
  #waiting: Batch<Item, Outcome> | undefined;

  constructor(database: Database, work: BatchWork<Item, Outcome>) {
    this.#database = database;
    this.#work = work;
  }

  async add(item: Item): Promise<Outcome> {
    this.#database.checkOpen();
    const waiting = this.#waiting;
    // Joining a batch that another call stands behind would overtake that call, which may bring what this one needs.
    const canJoin = waiting?.place === this.#database.queued && waiting.items.length < MAX_BATCH_LENGTH;
    const batch = canJoin ? waiting : this.#newBatch();
    const position = batch.items.push(item) - 1;
    const outcome = (await batch.outcomes)[position];
    if (outcome === undefined) throw new OlmError("INVALID_STATE", "A batch gave too few outcomes");
    return outcome;
  }

  #newBatch(): Batch<Item, Outcome> {
    const items: Item[] = [];
    const outcomes = this.#database.transact((tx) => {
      if (this.#waiting?.items === items) this.#waiting = undefined;
      return this.#work(tx, items);
    });
    return (this.#waiting = { items, outcomes, place: this.#database.queued });
  }
}
