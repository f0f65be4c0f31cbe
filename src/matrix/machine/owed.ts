// Work that is owed. Each piece is a record, written in the commit that incurs it, that stays until a reply confirms the
// work or the machine gives up and says so.
import type { Database } from "../../storage/database.js";
import type { RecordType } from "../../storage/record-type.js";
import type { Transaction } from "../../storage/transaction.js";
import type { Fields } from "../formats/fields.js";
import { warn } from "./changes.js";
import type { Machine } from "./machine.js";
import { DAY_MS, hasTimeCome, HOUR_MS, MINUTE_MS } from "./pacing.js";
import { fieldsOf, records, stringsOf } from "./records/declare.js";

/** A lost connection is usually back at once. */
const IMMEDIATE_RETRIES = 2;
const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 15 * MINUTE_MS;
/** Both must have passed, so that a device which was switched off for a month still tries. */
const GIVE_UP = { afterMs: 7 * DAY_MS, afterAttempts: 20 };

/** By then an outage would usually be over, so the fault may lie in the request. */
export const SUSPECT_AFTER_ATTEMPTS = 3;

/** One piece of work that the device still owes. Times are in milliseconds since 1970. */
export interface OwedWork {
  kind: string;
  /** Whom it concerns, if not ourselves. */
  userIds: string[];
  since: number;
  /** How often it has failed. */
  attempts: number;
  notBefore: number;
}

export interface Owed<Data> extends OwedWork {
  /** Tells it from the others of its kind. */
  id: string;
  data: Data;
}

const readWork = (fields: Fields): OwedWork => ({
  kind: fields.string("kind"),
  userIds: stringsOf(fields.get("userIds")),
  since: fields.integer("since"),
  attempts: fields.integer("attempts"),
  notBefore: fields.integer("notBefore"),
});

/** Every kind lies under this one's prefix. */
export const owedRecords = /* @__PURE__ */ records("owed", readWork);

/** All that a store owes, oldest first. */
export async function listOwedWork(database: Database): Promise<OwedWork[]> {
  const found: OwedWork[] = [];
  for await (const { value } of database.scan(owedRecords)) found.push(value);
  return found.sort((a, b) => a.since - b.since);
}

export const isDue = (now: number, { notBefore }: OwedWork): boolean => hasTimeCome(now, notBefore, HOUR_MS);

/** The records of one kind of owed work. */
export class OwedKind<Data> {
  readonly type: RecordType<Owed<Data>>;

  /** @param task Completes "Gave up trying to ...". Without it, the work is never given up. */
  constructor(
    readonly kind: string,
    parse: (data: Fields) => Data,
    readonly task?: string,
  ) {
    this.type = records(`owed/${kind}`, (fields) => ({
      ...readWork(fields),
      id: fields.string("id"),
      data: parse(fieldsOf(fields.get("data"))),
    }));
  }

  get(tx: Transaction, id: string): Promise<Owed<Data> | undefined> {
    return tx.get(tx.key(this.type, id));
  }

  /** Those of them that are still owed. */
  async getMany(tx: Transaction, ids: readonly string[]): Promise<Owed<Data>[]> {
    return (await tx.getMany(ids.map((id) => tx.key(this.type, id)))).flatMap((owed) => owed ?? []);
  }

  /** Replaces what is owed under that id. */
  owe(tx: Transaction, id: string, data: Data, userIds: readonly string[] = [], notBefore?: number): Owed<Data> {
    const since = tx.now();
    const owed = {
      kind: this.kind,
      id,
      data,
      userIds: [...userIds],
      since,
      attempts: 0,
      notBefore: notBefore ?? since,
    };
    this.put(tx, owed);
    return owed;
  }

  put(tx: Transaction, owed: Owed<Data>): void {
    tx.put(tx.key(this.type, owed.id), owed);
  }

  settle(tx: Transaction, id: string): void {
    tx.delete(tx.key(this.type, id));
  }

  /** Notes a failed attempt at each: it is tried again after a delay that doubles, or given up and reported. */
  async postpone(machine: Machine, tx: Transaction, ids: readonly string[], minDelayMs = 0): Promise<void> {
    const now = tx.now();
    for (const owed of await this.getMany(tx, ids)) {
      const attempts = owed.attempts + 1;
      if (this.task !== undefined && attempts >= GIVE_UP.afterAttempts && now - owed.since >= GIVE_UP.afterMs) {
        this.settle(tx, owed.id);
        warn(machine, tx, { code: "GAVE_UP", message: `Gave up trying to ${this.task}`, userIds: owed.userIds });
        continue;
      }
      const doublings = attempts - IMMEDIATE_RETRIES - 1;
      const delay = doublings < 0 ? 0 : Math.min(FIRST_DELAY_MS * 2 ** doublings, MAX_DELAY_MS);
      this.put(tx, { ...owed, attempts, notBefore: now + Math.max(delay, minDelayMs) });
    }
  }

  /** Oldest first. Not for use inside a transaction, which cannot depend on a range of records. */
  async list({ database }: Pick<Machine, "database">): Promise<Owed<Data>[]> {
    const found: Owed<Data>[] = [];
    for await (const { value } of database.scan(this.type)) found.push(value);
    return found.sort((a, b) => a.since - b.since);
  }

  async listDue(machine: Machine): Promise<Owed<Data>[]> {
    const all = await this.list(machine);
    const now = machine.database.now();
    return all.filter((owed) => isDue(now, owed));
  }
}
