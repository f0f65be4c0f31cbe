// Taking in the libolm store of matrix-js-sdk 36 and earlier, which reads that store itself and hands it over in batches.
// It resumes after a restart, so each call is atomic and may be repeated.
import { canonicalId, canonicalKey } from "../../device/ids.js";
import type { RoomKey } from "../../device/megolm/room-key.js";
import { addRoomKeys, recordKeyOf, sessionIdOfRoomKey, wipeRoomKey } from "../../device/megolm/room-keys.js";
import { putAccount, withAccount } from "../../device/olm/account.js";
import { noteImportedHandshake } from "../../device/olm/receive.js";
import { importSession, wipeSessions } from "../../device/olm/sessions.js";
import { equalBytes } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { argumentsOf } from "../../matrix/formats/fields.js";
import { getBackupKey, markBackedUp, putBackupKey } from "../../matrix/machine/backup/records.js";
import { creationRecord } from "../../matrix/machine/own-keys/records.js";
import { evidenceRecords } from "../../matrix/machine/rooms/records.js";
import { putPrivateKeys } from "../../matrix/machine/trust/private-keys.js";
import type { Warn } from "../../pickle/format.js";
import { accountLayouts, inboundGroupLayouts, sessionLayouts } from "../../pickle/layouts.js";
import { readPickleAsync } from "../../pickle/read-async.js";
import { wipeAccount, type AccountState } from "../../state/account.js";
import type { SessionState } from "../../state/session.js";
import type { Transaction } from "../../storage/transaction.js";
import { requireInstance, requireInstances } from "../arguments.js";
import { warn, type JsLogger } from "../logging.js";
import { Runtime } from "../runtime/runtime.js";
import { keysOf } from "../trust/cross-signing.js";
import { deviceIdOf, roomIdOf, userIdOf } from "../values/ids.js";
import { BaseMigrationData, PickledInboundGroupSession, PickledSession } from "./migration-data.js";
import { transactOn, type Unlocked } from "./secret.js";

const warnedTo =
  (logger: JsLogger | undefined): Warn =>
  (_code, message) => {
    warn(logger, message);
  };

/** An account that is there already may have been used since, so it is never overwritten. */
async function adoptAccount(tx: Transaction, account: AccountState): Promise<void> {
  if (tx.isStoreEmpty) {
    putAccount(tx, account);
    tx.put(tx.key(creationRecord), 0);
  } else if (
    !(await withAccount(tx, ({ state }) => equalBytes(state.signingKey.publicKey, account.signingKey.publicKey)))
  ) {
    throw new OlmError("ACCOUNT_MISMATCH", "The store holds another device, which is kept");
  }
}

function requireAccount(tx: Transaction): void {
  if (tx.isStoreEmpty) throw new OlmError("INVALID_STATE", "The store has no account: call migrateBaseData first");
}

async function roomKeyOf(
  session: PickledInboundGroupSession,
  pickleKey: Uint8Array,
  logger: JsLogger | undefined,
): Promise<RoomKey> {
  const { senderSigningKey } = session;
  return {
    roomId: roomIdOf(session.roomId),
    senderKey: canonicalKey(session.senderKey, "The sender key"),
    keysClaimed: senderSigningKey ? { ed25519: canonicalId(senderSigningKey) } : {},
    origin: session.imported ? "file" : "direct",
    forwardingChain: [],
    sharedHistory: false,
    state: await readPickleAsync(inboundGroupLayouts, session.pickle, pickleKey, warnedTo(logger)),
  };
}

export async function migrateBaseData(
  data: BaseMigrationData,
  pickleKey: Uint8Array,
  target: Unlocked,
  logger: JsLogger | undefined,
): Promise<void> {
  const { userId, deviceId, pickledAccount, backupRecoveryKey, backupVersion } = requireInstance(
    data,
    BaseMigrationData,
    "The data",
  );
  const self = { userId: userIdOf(userId), deviceId: deviceIdOf(deviceId) };
  const keys = keysOf(
    data.privateCrossSigningMasterKey,
    data.privateCrossSigningSelfSigningKey,
    data.privateCrossSigningUserSigningKey,
  );
  const secret = backupRecoveryKey && argumentsOf({ backupRecoveryKey }).key("backupRecoveryKey");
  const account = await readPickleAsync(accountLayouts, pickledAccount, pickleKey, warnedTo(logger));
  try {
    await transactOn(target, (tx) => adoptAccount(tx, account));
  } finally {
    wipeAccount(account);
  }
  const runtime = await Runtime.open(self, { ...target, release: () => undefined }, logger);
  try {
    await runtime.transact(async (tx) => {
      await putPrivateKeys(runtime.machine, tx, keys);
      if (secret) putBackupKey(tx, { secret, version: backupVersion });
    });
  } finally {
    runtime.close();
  }
}

export async function migrateOlmSessions(
  sessions: PickledSession[],
  pickleKey: Uint8Array,
  target: Unlocked,
  logger: JsLogger | undefined,
): Promise<void> {
  const opened: { theirKey: string; time: number; state: SessionState }[] = [];
  try {
    for (const { senderKey, lastUseTime, pickle } of requireInstances(sessions, PickledSession, "the sessions")) {
      const [theirKey, time] = [canonicalKey(senderKey, "The sender key"), Number(lastUseTime) || 0];
      opened.push({
        theirKey,
        time,
        state: await readPickleAsync(sessionLayouts, pickle, pickleKey, warnedTo(logger)),
      });
    }
    await transactOn(target, async (tx) => {
      requireAccount(tx);
      await withAccount(tx, async (account) => {
        for (const { state } of opened) await noteImportedHandshake(tx, account.state, state);
      });
      for (const { theirKey, state, time } of opened) await importSession(tx, theirKey, state, time);
    });
  } finally {
    wipeSessions(...opened.map(({ state }) => state));
  }
}

export async function migrateMegolmSessions(
  sessions: PickledInboundGroupSession[],
  pickleKey: Uint8Array,
  target: Unlocked,
  logger: JsLogger | undefined,
): Promise<void> {
  const opened: { offered: RoomKey; backedUp: boolean }[] = [];
  try {
    for (const session of requireInstances(sessions, PickledInboundGroupSession, "the sessions")) {
      opened.push({ offered: await roomKeyOf(session, pickleKey, logger), backedUp: session.backedUp });
    }
    await transactOn(target, async (tx) => {
      requireAccount(tx);
      const { version } = await getBackupKey(tx);
      const placed = opened.map((item) => ({ ...item, key: recordKeyOf(tx, item.offered) }));
      const outcomes = await addRoomKeys(tx, placed);
      for (const [i, { key, offered, backedUp }] of placed.entries()) {
        if (outcomes[i] !== "added") continue;
        tx.put(tx.key(evidenceRecords, offered.roomId, sessionIdOfRoomKey(offered)), {
          level: "unknown",
          legacy: true,
        });
        if (backedUp && version !== undefined) markBackedUp(tx, key, offered, { version });
      }
    });
  } finally {
    for (const { offered } of opened) wipeRoomKey(offered);
  }
}
