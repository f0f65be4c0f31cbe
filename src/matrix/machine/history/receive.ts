// Taking in a bundle that has been downloaded.
import { BATCH_LENGTH } from "../../../device/megolm/key-importer.js";
import { addRoomKeys, recordKeyOf, sessionIdOfRoomKey, wipeRoomKey } from "../../../device/megolm/room-keys.js";
import { withSecret } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError, orRefusal } from "../../../errors.js";
import { yieldToEventLoop } from "../../../crypto/async/event-loop.js";
import type { Transaction } from "../../../storage/transaction.js";
import { decryptAttachment } from "../../formats/attachment.js";
import { bundleTooLarge, HISTORY_NOT_SHARED, MAX_BUNDLE_BYTES, readBundle } from "../../formats/key-bundle.js";
import { readBundledKey, readUnsharedKey } from "../../formats/key-bundle.js";
import { announce } from "../changes.js";
import { findDevice, getUser } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { inBatches } from "../pacing.js";
import { evidenceRecords, type Evidence } from "../rooms/records.js";
import { hasPinChanged, isBlocked, isCrossSigned } from "../trust/status.js";
import { unsharedRecords, type BundleOffer } from "./records.js";

export interface BundleResult {
  /** How many of its keys the store now has, including those that it had before. */
  readonly keys: number;
  /** How many entries were passed over, and why the first of them was. */
  readonly refused: number;
  readonly firstRefusal: OlmError | undefined;
}

/**
 * A step: the id of the device that made the offer. The sender's list should be fresh.
 * @throws {OlmError} `TRUST_REQUIRED` unless its owner vouches for it, under an identity that we have no cause to doubt.
 */
export async function checkOffer(machine: Machine, offer: BundleOffer): Promise<string> {
  const user = await machine.database.transact((tx) => getUser(machine, tx, offer.sender));
  const device = findDevice(user, offer.curve25519, offer.ed25519);
  const untrusted = (reason: string) =>
    new OlmError("TRUST_REQUIRED", `The key bundle's sender is not trusted as far as required (${reason})`, { reason });
  if (user.verification === "broken") throw untrusted("verification-broken");
  if (machine.policy.identityChangeStopsSending && hasPinChanged(user)) throw untrusted("identity-changed");
  if (!device || !isCrossSigned(user, device)) throw untrusted("unsigned");
  if (isBlocked(user, device.deviceId)) throw untrusted("blocked");
  return device.deviceId;
}

/** Gives the errors of the entries that were refused. */
async function addKeys(tx: Transaction, roomId: string, entries: readonly unknown[], evidence: Evidence) {
  const read = entries.map((entry) => orRefusal(() => readBundledKey(roomId, entry)));
  const keys = read.flatMap((key) => (key instanceof OlmError ? [] : key));
  try {
    const outcomes = await addRoomKeys(
      tx,
      keys.map((offered) => ({ offered, key: recordKeyOf(tx, offered) })),
    );
    // A key that we had keeps what is known of it.
    for (const key of keys.filter((_, i) => outcomes[i] === "added")) {
      tx.put(tx.key(evidenceRecords, roomId, sessionIdOfRoomKey(key)), evidence);
    }
    return [...read, ...outcomes].filter((item) => item instanceof OlmError);
  } finally {
    keys.forEach(wipeRoomKey);
  }
}

function addUnshared(
  machine: Machine,
  tx: Transaction,
  { roomId, sender }: BundleOffer,
  entries: readonly unknown[],
): OlmError[] {
  return entries.flatMap((entry) => {
    const unshared = orRefusal(() => readUnsharedKey(roomId, entry));
    if (unshared instanceof OlmError) return unshared;
    tx.put(tx.key(unsharedRecords, roomId, unshared.sessionId), unshared);
    announce(machine, tx, {
      type: "key-withheld",
      roomId,
      sessionId: unshared.sessionId,
      sender,
      code: HISTORY_NOT_SHARED,
    });
    return [];
  });
}

/**
 * Stores the bundle's keys, a batch to a commit, with the inviter as their forwarder. One bad entry spoils no other.
 * @throws {OlmError} `TRUST_REQUIRED`, `LIMIT_EXCEEDED` or `BAD_ATTACHMENT`, having stored nothing.
 */
export async function importBundle(machine: Machine, offer: BundleOffer, data: Uint8Array): Promise<BundleResult> {
  const { roomId, sender, info } = offer;
  const evidence: Evidence = { level: "unknown", forwarder: sender, forwarderDevice: await checkOffer(machine, offer) };
  if (data.length > MAX_BUNDLE_BYTES) throw bundleTooLarge();
  const bundle = readBundle(withSecret(await decryptAttachment(data, info), decodeUtf8));

  let firstRefusal: OlmError | undefined;
  /** Gives how many were refused. */
  async function store(
    entries: readonly unknown[],
    add: (tx: Transaction, batch: unknown[]) => OlmError[] | Promise<OlmError[]>,
  ) {
    let refused = 0;
    for (const batch of inBatches(entries, BATCH_LENGTH)) {
      const errors = await machine.database.transact((tx) => add(tx, batch), "bulk");
      firstRefusal ??= errors[0];
      refused += errors.length;
      await yieldToEventLoop();
    }
    return refused;
  }
  const refusedKeys = await store(bundle.keys, (tx, batch) => addKeys(tx, roomId, batch, evidence));
  const refusedNotices = await store(bundle.withheld, (tx, batch) => addUnshared(machine, tx, offer, batch));
  return { keys: bundle.keys.length - refusedKeys, refused: refusedKeys + refusedNotices, firstRefusal };
}
