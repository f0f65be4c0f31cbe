// The machine's view of a device that is being moved in. It runs steps inside the migration's transactions.
import { runAsync } from "../../crypto/async/run.js";
import { signData } from "../../crypto/ed25519.js";
import { signJson } from "../../matrix/formats/signed-json.js";
import type { Machine } from "../../matrix/machine/machine.js";
import { claimStore, markPublished } from "../../matrix/machine/own-keys/own-device.js";
import { creationRecord, owedUploads } from "../../matrix/machine/own-keys/records.js";
import { identityKeysOf } from "../../olm/account-keys.js";
import type { Database } from "../../storage/database.js";
import type { Transaction } from "../../storage/transaction.js";
import type { UnlockedSource } from "../source.js";

/** If the source does not say whose device it is, no user is taken for our own. */
export function machineFor(database: Database, { account, owner }: UnlockedSource): Machine {
  const { userId = "", deviceId = "" } = owner ?? {};
  const signer = { sign: (text: string) => runAsync(signData(account.signingKey, text)) };
  return {
    self: { userId, deviceId, ...identityKeysOf(account) },
    database,
    policy: { identityChangeStopsSending: false, asksBeforePublishing: false, asksAboutSenders: false },
    subjects: [],
    listeners: new Set(),
    sign: (object) => signJson(object, signer, userId, `ed25519:${deviceId}`),
  };
}

/**
 * Ties the store to its user and device id, if the source vouches for them.
 * Device keys that the server has are not uploaded again.
 */
export async function claimFor(machine: Machine, tx: Transaction, { owner, createdAt }: UnlockedSource): Promise<void> {
  // Else the device would count as made at its first opening here.
  tx.put(tx.key(creationRecord), createdAt ?? 0);
  if (owner?.isPublished === undefined) return;
  await claimStore(machine, tx);
  if (!owner.isPublished) return;
  markPublished(machine, tx);
  owedUploads.settle(tx, "device");
  owedUploads.owe(tx, "keys", null);
}
