// The store that a migration writes to, and the rules that make it safe to run again.
//
// The first commit stores the account with a mark that keeps OlmDevice.open out, and the last takes the mark away.
// While it is there the device cannot have been used, so the source is the truth, and a new run starts over.
// Once it is gone the device may have moved on, so only what cannot go stale is taken: room keys and replay records.
import { BATCH_LENGTH } from "../device/megolm/key-importer.js";
import { outboundGroupRecords } from "../device/megolm/records.js";
import { putAccount } from "../device/olm/account.js";
import { accountRecord, migrationRecord, peerRecords, sessionRecords } from "../device/olm/records.js";
import { encodeBase64 } from "../encoding/base64.js";
import { equalBytes } from "../encoding/bytes.js";
import type { Data } from "../encoding/data.js";
import { isWrongPickleKey, OlmError } from "../errors.js";
import type { Machine } from "../matrix/machine/machine.js";
import { wipeAccount, type AccountState } from "../state/account.js";
import { Database, type Work } from "../storage/database.js";
import { damaged } from "../storage/seal.js";
import { listRecords } from "../storage/store-calls.js";
import type { Store } from "../storage/store.js";
import type { Transaction } from "../storage/transaction.js";
import type { Item } from "./items.js";
import { claimFor, machineFor } from "./matrix/owner.js";
import type { UnlockedSource } from "./source.js";
import { type Outcome, writeItems } from "./write-items.js";

/** What `OlmDevice.open` is given afterwards. */
export interface MigrationTarget {
  readonly store: Store;
  readonly pickleKey: Data;
}

/** The store was empty, held an interrupted migration of this device, or held the device itself. */
export type TargetState = "empty" | "interrupted" | "migrated";

async function stateOf(tx: Transaction, account: AccountState): Promise<TargetState> {
  const key = tx.key(accountRecord);
  const stored = (await tx.get(key))?.state;
  if (tx.isStoreEmpty) return "empty";
  if (!stored) throw damaged(key.name);
  wipeAccount(stored);
  const isSame = (name: "identityKey" | "signingKey") => equalBytes(stored[name].publicKey, account[name].publicKey);
  if (!isSame("identityKey") || !isSame("signingKey")) {
    const theirs = encodeBase64(stored.signingKey.publicKey);
    throw new OlmError(
      "ACCOUNT_MISMATCH",
      `The target holds another device (Ed25519 key ${theirs}), which is kept: import into a new store`,
    );
  }
  return (await tx.get(tx.key(migrationRecord))) === undefined ? "migrated" : "interrupted";
}

/** A transaction that throws writes nothing. */
async function withoutCommit<Result>(database: Database, work: Work<Result>): Promise<Result> {
  const rollback = new Error("Dry run");
  const results: Result[] = [];
  return database
    .transact(async (tx): Promise<Result> => {
      results.push(await work(tx));
      throw rollback;
    }, "bulk")
    .catch((error: unknown) => {
      const result = results.pop();
      if (error !== rollback || result === undefined) throw error;
      return result;
    });
}

export class Target {
  readonly #store: Store;
  readonly #database: Database;
  readonly #source: UnlockedSource;
  readonly #machine: Machine;
  readonly #dryRun: boolean;
  #state: TargetState = "empty";
  /** This run's mark, once it is in the store. */
  #mark: string | undefined;

  private constructor(store: Store, database: Database, source: UnlockedSource, dryRun: boolean) {
    this.#source = source;
    this.#store = store;
    this.#database = database;
    this.#machine = machineFor(database, source);
    this.#dryRun = dryRun;
  }

  /** Writes nothing. */
  static async open({ store, pickleKey }: MigrationTarget, source: UnlockedSource, dryRun: boolean): Promise<Target> {
    try {
      return new Target(store, await Database.open(store, pickleKey), source, dryRun);
    } catch (error) {
      if (!isWrongPickleKey(error)) throw error;
      throw new OlmError(error.code, "The target already holds a device, under another key than the new pickle key");
    }
  }

  /** @throws {OlmError} `ACCOUNT_MISMATCH`, having written nothing. */
  async begin(): Promise<TargetState> {
    const { state, mark } = await this.#transact(async (tx) => {
      const state = await stateOf(tx, this.#source.account);
      if (state === "migrated") return { state };
      const mark = encodeBase64(tx.random(16));
      tx.put(tx.key(migrationRecord), mark);
      putAccount(tx, this.#source.account, this.#source.fallbackPublishedAt);
      return { state, mark };
    });
    this.#state = state;
    if (this.#dryRun) return state;
    this.#mark = mark;
    if (state === "interrupted") await this.#dropLeftovers();
    if (mark !== undefined) await this.#transact((tx) => claimFor(this.#machine, tx, this.#source));
    return state;
  }

  /** One atomic batch. An item that is refused spoils no other. */
  write(items: readonly Item[]): Promise<Outcome[]> {
    const run = {
      machine: this.#machine,
      account: this.#source.account,
      mayHaveRun: this.#state === "migrated",
      seesLeftovers: this.#dryRun && this.#state === "interrupted",
    };
    return this.#transact((tx) => writeItems(run, tx, items));
  }

  async finish(): Promise<void> {
    if (this.#mark === undefined) return;
    await this.#transact((tx) => {
      tx.delete(tx.key(migrationRecord));
    });
  }

  close(): Promise<void> {
    return this.#database.close();
  }

  /** The old client may have run since the interruption, and sending on a stale copy would use a key twice. */
  async #dropLeftovers(): Promise<void> {
    for (const prefix of [peerRecords.prefix, sessionRecords.prefix, outboundGroupRecords.prefix, "json/matrix-"]) {
      for (let page; (page = await listRecords(this.#store, prefix, { limit: BATCH_LENGTH })).length > 0;) {
        const names = page.map((record) => record.key);
        await this.#transact((tx) => {
          for (const name of names) tx.delete({ name });
        });
      }
    }
  }

  /** Every commit depends on the mark, so a run that another has taken over can write no more. */
  async #transact<Result>(work: Work<Result>): Promise<Result> {
    if (this.#dryRun) return withoutCommit(this.#database, work);
    return this.#database.transact(async (tx) => {
      if (this.#mark !== undefined && (await tx.get(tx.key(migrationRecord))) !== this.#mark) {
        throw new OlmError("STORE_BUSY", "Another migration into this store has taken over from this one");
      }
      return work(tx);
    }, "bulk");
  }
}
