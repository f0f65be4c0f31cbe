// Secrets that our own devices send one another.
import { requireString } from "../../encoding/arguments.js";
import { requestMissingSecrets } from "../../matrix/machine/secrets/ask.js";
import { pushSecret } from "../../matrix/machine/secrets/give.js";
import { clearInbox, readInbox } from "../../matrix/machine/secrets/inbox.js";
import type { Runtime } from "../runtime/runtime.js";

export const requestMissing = (runtime: Runtime): Promise<boolean> =>
  runtime.transact((tx) => requestMissingSecrets(runtime.machine, tx));

export const push = (runtime: Runtime, name: string): Promise<void> =>
  runtime.transact((tx) => pushSecret(runtime.machine, tx, requireString(name, "The name")));

export const read = (runtime: Runtime, name: string): Promise<Set<string>> =>
  runtime.transact(async (tx) => new Set(await readInbox(tx, requireString(name, "The name"))));

export const clear = (runtime: Runtime, name: string): Promise<void> =>
  runtime.transact((tx) => clearInbox(tx, requireString(name, "The name")));
