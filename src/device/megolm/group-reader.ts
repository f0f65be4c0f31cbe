import { OlmError } from "../../errors.js";
import type { Database } from "../../storage/database.js";
import { decryptGroupMessages, type DecryptedGroupMessage, type GroupRequest } from "./decrypt.js";

const MAX_BATCH_LENGTH = 100;

interface Batch {
  readonly requests: GroupRequest[];
  readonly results: Promise<(DecryptedGroupMessage | null | OlmError)[]>;
  /** Its place among the database's calls. */
  readonly place: number;
}

/** Gives decryptions that wait side by side one commit, since a durable commit costs far more than a decryption. */
export class GroupReader {
  readonly #database: Database;
  /** The batch that has not begun. */
  #waiting: Batch | undefined;

  constructor(database: Database) {
    this.#database = database;
  }

  async decrypt(request: GroupRequest): Promise<DecryptedGroupMessage | null> {
    this.#database.checkOpen();
    const waiting = this.#waiting;
    // Joining a batch that another call stands behind would overtake that call, which may bring the key.
    const canJoin = waiting?.place === this.#database.queued && waiting.requests.length < MAX_BATCH_LENGTH;
    const batch = canJoin ? waiting : this.#newBatch();
    const position = batch.requests.push(request) - 1;
    const result = (await batch.results)[position] ?? null;
    if (result instanceof OlmError) throw result;
    return result;
  }

  #newBatch(): Batch {
    const requests: GroupRequest[] = [];
    const results = this.#database.transact((tx) => {
      if (this.#waiting?.requests === requests) this.#waiting = undefined;
      return decryptGroupMessages(tx, requests);
    });
    return (this.#waiting = { requests, results, place: this.#database.queued });
  }
}
