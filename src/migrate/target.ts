// The store that a migration writes to, and the rules that make it safe to run again.
//
// The first commit stores the account with a mark that keeps OlmDevice.open out, and the last takes the mark away.
// While it is there the device cannot have been used, so the source is the truth, and a new run starts over.
// Once it is gone the device may have moved on, so only what cannot go stale is taken: room keys and replay records.
import { putAccount } from "../device/olm/account.js";
import { Database, type Work } from "../storage/database.js";
import { BATCH_LENGTH } from "../device/megolm/key-importer.js";
import { noteImportedHandshake } from "../device/olm/receive.js";
import { importSession, peerRecordKey, sessionsWith } from "../device/olm/sessions.js";
import { importOutboundGroupSession, outboundGroupRecordKey } from "../device/megolm/outbound.js";
import { outboundGroupRecords } from "../device/megolm/records.js";
import { accountRecord, migrationRecord, peerRecords, sessionRecords } from "../device/olm/records.js";
import { damaged } from "../storage/seal.js";
import { seenEventRecordKey } from "../device/megolm/replays.js";
import type { RoomKeyOutcome } from "../device/megolm/room-key.js";
import { addRoomKey, recordKeyOf } from "../device/megolm/room-keys.js";
import { reading } from "../storage/store-calls.js";
import type { Store } from "../storage/store.js";
import type { Transaction } from "../storage/transaction.js";
import { encodeBase64 } from "../encoding/base64.js";
import { equalBytes, wipe } from "../encoding/bytes.js";
import type { Data } from "../encoding/data.js";
import { OlmError, orRefusal } from "../errors.js";
import { sessionIdOf } from "../olm/handshake.js";
import { wipeAccount, type AccountState } from "../state/account.js";
import { outboundGroupSecrets } from "../state/megolm.js";
import type { Item, OlmItem } from "./items.js";
import type { UnlockedSource } from "./source.js";

/** What `OlmDevice.open` is given afterwards. */
export interface MigrationTarget {
  readonly store: Store;
  readonly pickleKey: Data;
}

export type Outcome = RoomKeyOutcome | OlmError;

/** The store was empty, held an interrupted migration of this device, or held the device itself. */
export type TargetState = "empty" | "interrupted" | "migrated";

const notRestored = (): OlmError =>
  new OlmError("STALE_SOURCE", "The device has been migrated before, and a session it lacks may repeat keys if added");

/** A stored record that contradicts an item, or is damaged, costs that item alone. */
function asOutcome(error: unknown): Outcome {
  const codes = ["SENDER_MISMATCH", "BAD_SESSION_KEY", "STORE_CORRUPTED"];
  if (error instanceof OlmError && codes.includes(error.code)) return error;
  throw error;
}

/** The record that decides what becomes of an item. */
function keyOf(tx: Transaction, item: Item): { readonly name: string } {
  if (item.kind === "olmSessions") return peerRecordKey(tx, item.theirKey);
  if (item.kind === "replayRecords") return seenEventRecordKey(tx, item.seen);
  if (item.kind === "roomKeys") return recordKeyOf(tx, item.key);
  return outboundGroupRecordKey(tx, encodeBase64(item.state.signingKey.publicKey));
}

async function stateOf(tx: Transaction, account: AccountState): Promise<TargetState> {
  const key = tx.key(accountRecord);
  const stored = (await tx.get(key))?.state;
  if (tx.isStoreEmpty) return "empty";
  if (!stored) throw damaged(key.name);
  wipeAccount(stored);
  const isSame = (name: "identityKey" | "signingKey") => equalBytes(stored[name].publicKey, account[name].publicKey);
  if (!isSame("identityKey") || !isSame("signingKey")) {
    const theirs = encodeBase64(stored.signingKey.publicKey);
    throw new OlmError("ACCOUNT_MISMATCH", `The target holds another device (Ed25519 key ${theirs}), which is kept`);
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
  readonly #dryRun: boolean;
  #state: TargetState = "empty";
  /** This run's mark, once it is in the store. */
  #mark: string | undefined;

  private constructor(store: Store, database: Database, source: UnlockedSource, dryRun: boolean) {
    this.#source = source;
    this.#store = store;
    this.#database = database;
    this.#dryRun = dryRun;
  }

  /** Writes nothing. */
  static async open({ store, pickleKey }: MigrationTarget, source: UnlockedSource, dryRun: boolean): Promise<Target> {
    try {
      return new Target(store, await Database.open(store, pickleKey), source, dryRun);
    } catch (error) {
      if (!(error instanceof OlmError) || error.code !== "BAD_PICKLE_KEY") throw error;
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
    if (state === "interrupted") await this.#dropSessions();
    return state;
  }

  /** One atomic batch. An item that is refused spoils no other. */
  write(items: readonly Item[]): Promise<Outcome[]> {
    return this.#transact(async (tx) => {
      await tx.load(items.map((item) => keyOf(tx, item)));
      const outcomes: Outcome[] = [];
      for (const item of items) outcomes.push(await this.#add(tx, item).catch(asOutcome));
      return outcomes;
    });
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

  async #add(tx: Transaction, item: Item): Promise<Outcome> {
    switch (item.kind) {
      case "olmSessions":
        return this.#addOlmSession(tx, item);
      case "outboundGroupSessions": {
        if (this.#state !== "migrated") return this.#added(await importOutboundGroupSession(tx, item.state));
        const stored = tx.peek(outboundGroupRecordKey(tx, encodeBase64(item.state.signingKey.publicKey)));
        if (stored) wipe(...outboundGroupSecrets(stored));
        return stored ? "kept" : notRestored();
      }
      case "roomKeys":
        return addRoomKey(tx, item.key);
      case "replayRecords": {
        const key = seenEventRecordKey(tx, item.seen);
        if (tx.peek(key)) return "kept";
        tx.put(key, item.seen);
        return "added";
      }
    }
  }

  async #addOlmSession(tx: Transaction, { theirKey, state, lastReceived }: OlmItem): Promise<Outcome> {
    if (this.#state === "migrated") {
      const id = sessionIdOf(state.keys);
      return (await sessionsWith(tx, theirKey)).some((entry) => entry.sessionId === id) ? "kept" : notRestored();
    }
    const refusal = orRefusal(() => {
      noteImportedHandshake(tx, this.#source.account, state);
    });
    if (refusal) return refusal;
    return this.#added(await importSession(tx, theirKey, state, lastReceived));
  }

  /** A dry run still sees the sessions that a real one would have dropped. */
  #added(isNew: boolean): Outcome {
    return isNew || (this.#dryRun && this.#state === "interrupted") ? "added" : "kept";
  }

  /** The old client may have run since the interruption, and sending on a stale copy would use a key twice. */
  async #dropSessions(): Promise<void> {
    for (const { prefix } of [peerRecords, sessionRecords, outboundGroupRecords]) {
      for (let page; (page = await reading(() => this.#store.list(prefix, { limit: BATCH_LENGTH }))).length > 0;) {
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
