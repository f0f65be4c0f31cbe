// See the specification's "Reporting that decryption keys are withheld". A notice explains a missing key, and does no more.
import type { Transaction } from "../../../storage/transaction.js";
import { MEGOLM, WITHHELD_EVENT, WITHHELD_REASONS } from "../../formats/names.js";
import { addressKey, byUserAndDevice } from "../../formats/device-keys.js";
import { field, isId } from "../../formats/fields.js";
import { HISTORY_NOT_SHARED } from "../../formats/key-bundle.js";
import { announce, type RoomKeyId } from "../changes.js";
import { getUsers, putTrust, userIdsOf, withMarks } from "../devices/users.js";
import { unsharedRecords } from "../history/records.js";
import type { Incoming, Machine, MissingKey } from "../machine.js";
import { DEVICES_PER_REQUEST } from "../olm/claims.js";
import { oweMessage } from "../olm/outbox.js";
import { inBatches } from "../pacing.js";
import { quotaLeft, spendQuota } from "../quotas.js";
import { marksOf } from "../trust/status.js";
import type { Withheld } from "./recipients.js";
import { withheldRecords } from "./records.js";

const NO_OLM = "m.no_olm";
/** A program may show the code, so it is held to the grammar of the specification's identifiers. */
const CODE = /^[a-z][a-z0-9._-]{0,254}$/;

/** `m.no_olm` goes once to each device, ever. Gives those that have not had it. */
async function firstToHearNoOlm(machine: Machine, tx: Transaction, devices: readonly Withheld[]): Promise<Withheld[]> {
  const untold: Withheld[] = [];
  const byUser = new Map(userIdsOf(devices).map((userId) => [userId, new Array<Withheld>()]));
  for (const device of devices) byUser.get(device.userId)?.push(device);
  for (const [userId, user] of await getUsers(machine, tx, byUser.keys())) {
    const theirs = (byUser.get(userId) ?? []).filter(({ deviceId }) => !marksOf(user, deviceId).toldNoOlm);
    const deviceIds = theirs.map(({ deviceId }) => deviceId);
    if (theirs.length > 0) putTrust(tx, withMarks(user.trust, deviceIds, { toldNoOlm: true }));
    untold.push(...theirs);
  }
  return untold;
}

/**
 * Owes a notice to each device that has not had one for this key.
 * @param told By `addressKey`, the code that each has had. The result has it for the devices that are left out now.
 */
export async function oweWithheldNotices(
  machine: Machine,
  tx: Transaction,
  { roomId, sessionId }: RoomKeyId,
  told: Readonly<Record<string, string>>,
  leftOut: readonly Withheld[],
) {
  const { curve25519, deviceId } = machine.self;
  const denied = leftOut.filter(({ code }) => code !== NO_OLM);
  const sessionless = leftOut.filter(({ code }) => code === NO_OLM);
  const due = [
    ...denied.filter((device) => told[addressKey(device)] !== device.code),
    ...(await firstToHearNoOlm(machine, tx, sessionless)),
  ];
  const noticeOf = ({ code }: Withheld) => ({
    algorithm: MEGOLM,
    code,
    reason: WITHHELD_REASONS[code],
    sender_key: curve25519,
    from_device: deviceId,
    ...(code !== NO_OLM && { room_id: roomId, session_id: sessionId }),
  });
  return {
    notices: inBatches(due, DEVICES_PER_REQUEST).map((batch) =>
      oweMessage(tx, { type: WITHHELD_EVENT, messages: byUserAndDevice(batch, noticeOf) }),
    ),
    withheld: Object.fromEntries(denied.map((device) => [addressKey(device), device.code])),
  };
}

/** Stores it under its sender, so that nobody can speak for another's key. A malformed one is passed over. */
export async function takeWithheldNotice(machine: Machine, tx: Transaction, { sender, content }: Incoming) {
  const [code, roomId, sessionId, senderKey] = ["code", "room_id", "session_id", "sender_key"].map((name) =>
    field(content, name),
  );
  if (field(content, "algorithm") !== MEGOLM || typeof code !== "string" || !CODE.test(code)) return;
  if ((await quotaLeft(tx, sender, "notices")) <= 0) return;
  if (code === NO_OLM && isId(senderKey)) {
    tx.put(tx.key(withheldRecords, sender, senderKey), { roomId: undefined, sessionId: undefined, sender, code });
  } else if (code !== NO_OLM && isId(roomId) && isId(sessionId)) {
    putWithheld(tx, { roomId, sessionId }, sender, code);
    announce(machine, tx, { type: "key-withheld", roomId, sessionId, sender, code });
  } else return;
  await spendQuota(tx, sender, "notices");
}

export function putWithheld(tx: Transaction, { roomId, sessionId }: RoomKeyId, sender: string, code: string): void {
  tx.put(tx.key(withheldRecords, roomId, sessionId, sender), { roomId, sessionId, sender, code });
}

/** The code that the event's sender gave for not sending us its key, or else our inviter, if any. */
export async function withheldCodeFor(tx: Transaction, { roomId, sessionId, sender, senderKey }: MissingKey) {
  const keys = [tx.key(withheldRecords, roomId, sessionId, sender), tx.key(withheldRecords, sender, senderKey ?? "")];
  const code = (await tx.getMany(keys)).find((notice) => notice !== undefined)?.code;
  return code ?? ((await tx.get(tx.key(unsharedRecords, roomId, sessionId))) && HISTORY_NOT_SHARED);
}
