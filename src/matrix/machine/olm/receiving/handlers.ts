import type { OlmError } from "../../../../errors.js";
import type { Transaction } from "../../../../storage/transaction.js";
import type { Incoming, Machine } from "../../machine.js";
import { refusalOrThrow } from "../../refusal.js";

/** It refuses an event by throwing, or by giving the error if what it wrote is to stay. */
type Handler = (machine: Machine, tx: Transaction, event: Incoming) => Promise<OlmError | undefined> | Promise<void>;

/** An `onToDevice` that keeps these event types from the application. One that is refused keeps only its Olm step. */
export function handleWith(handlers: readonly (readonly [type: string, handler: Handler])[]) {
  return async (machine: Machine, tx: Transaction, event: Incoming): Promise<boolean | OlmError> => {
    const handler = handlers.find(([type]) => type === event.type)?.[1];
    if (!handler) return false;
    return tx.savepoint(async () => (await handler(machine, tx, event)) ?? true).catch(refusalOrThrow);
  };
}
