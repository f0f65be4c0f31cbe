// A sync's to-device events and key counts, and what became of each event.
import { isRecord } from "../../encoding/arguments.js";
import { FORWARDED_KEY_EVENT } from "../../matrix/formats/events/sharing-events.js";
import { ENCRYPTED_EVENT, ROOM_KEY_EVENT, SIGNED_CURVE25519 } from "../../matrix/formats/names.js";
import { entriesOf, field } from "../../matrix/formats/fields.js";
import { FULL_PAGE, oneTimeKeyCountIn, type SyncNews } from "../../matrix/formats/events/sync.js";
import { CONSUMED } from "../../matrix/machine/olm/receiving/dispatch.js";
import type { Decrypted, Outcome } from "../../matrix/machine/olm/receiving/receive.js";
import { isSenderVerified } from "../../matrix/machine/olm/receiving/required-trust.js";
import { readInbox } from "../../matrix/machine/secrets/inbox.js";
import { beginSync, finishSync } from "../../matrix/machine/sync.js";
import { parseJsonArray, requireInstance } from "../arguments.js";
import { ToDeviceUnableToDecryptReason } from "../enums.js";
import type { Runtime } from "../runtime/runtime.js";
import { DeviceId, isUserId, UserId } from "../values/ids.js";
import { DeviceLists, requirementOf } from "../values/settings.js";
import {
  DecryptedToDeviceEvent,
  InvalidToDeviceEvent,
  PlainTextToDeviceEvent,
  ToDeviceEncryptionInfo,
  UTDToDeviceEvent,
  type ProcessedToDeviceEvent,
} from "../values/to-device-events.js";

const isWellFormed = (event: unknown): boolean =>
  typeof field(event, "type") === "string" &&
  isUserId(field(event, "sender")) &&
  isRecord(field(event, "content")) &&
  (field(event, "type") !== ENCRYPTED_EVENT || typeof field(event, "content", "algorithm") === "string");

function shownPayload({ payload = {}, receipt }: Decrypted): unknown {
  const { sender, type } = payload;
  const content = Object.fromEntries(entriesOf(payload.content));
  if (type === ROOM_KEY_EVENT) {
    const { algorithm, room_id, session_id } = content;
    return { sender, content: { algorithm, room_id, session_id, session_key: "" }, type };
  }
  if (type === FORWARDED_KEY_EVENT) content.session_key = "";
  if (receipt.type === CONSUMED && "secret" in content) content.secret = "";
  return { ...payload, content };
}

function decrypted(outcome: Decrypted): DecryptedToDeviceEvent {
  const { user, senderKey, roomKey } = outcome;
  const device = roomKey ? undefined : outcome.device;
  const sender = {
    sender: new UserId(user.userId),
    senderDevice: device && new DeviceId(device.deviceId),
    senderCurve25519Key: senderKey,
  };
  return new DecryptedToDeviceEvent(
    shownPayload(outcome),
    new ToDeviceEncryptionInfo(sender, device !== undefined && isSenderVerified(user, device)),
  );
}

function processed(runtime: Runtime, outcome: Outcome): ProcessedToDeviceEvent {
  const { event } = outcome;
  const error = outcome.kind === "failed" ? outcome.error : outcome.refusal;
  if (error) runtime.warn(`A to-device event of ${String(field(event, "sender"))} was refused: ${error.message}`);
  if (field(event, "type") !== ENCRYPTED_EVENT) {
    return outcome.kind === "failed" ? new InvalidToDeviceEvent(event) : new PlainTextToDeviceEvent(event);
  }
  if (outcome.kind === "untrusted")
    return new UTDToDeviceEvent(event, ToDeviceUnableToDecryptReason.UnverifiedSenderDevice);
  if (outcome.kind !== "decrypted" || outcome.repeated)
    return new UTDToDeviceEvent(event, ToDeviceUnableToDecryptReason.DecryptionFailure);
  return decrypted(outcome);
}

export interface SyncArguments {
  readonly toDeviceEvents: string;
  readonly changedDevices: DeviceLists;
  readonly oneTimeKeyCounts: Map<string, number>;
  readonly unusedFallbackKeys: Set<string> | null | undefined;
  readonly settings: unknown;
}

/** @param isSliding Whether a count that is left out is no news, and not zero. */
export function receiveSync(
  runtime: Runtime,
  sync: SyncArguments,
  isSliding: boolean,
): Promise<ProcessedToDeviceEvent[]> {
  const events = parseJsonArray(sync.toDeviceEvents, "The to-device events");
  const lists = requireInstance(sync.changedDevices, DeviceLists, "The device lists");
  const counts = Object.fromEntries(sync.oneTimeKeyCounts);
  const unused = sync.unusedFallbackKeys ?? undefined;
  const isStrict = sync.settings !== undefined && sync.settings !== null && requirementOf(sync.settings) !== "any";
  const news: SyncNews = {
    toDevice: events.filter(isWellFormed),
    changed: lists.changed.map(String),
    left: lists.left.map(String),
    oneTimeKeys: isSliding && !(SIGNED_CURVE25519 in counts) ? undefined : oneTimeKeyCountIn(counts),
    fallbackKey: unused && (unused.has(SIGNED_CURVE25519) ? "not-used" : "used"),
    isCaughtUp: events.length < (isSliding ? 1 : FULL_PAGE),
    roomsWithDepartures: [],
  };
  return runtime.run(async (machine) => {
    runtime.flows.forgetEnded();
    await beginSync(machine, news);
    const received = await finishSync(machine, news, isStrict);
    const outcomes = new Map(received.outcomes.map((outcome) => [outcome.event, outcome]));
    await runtime.flows.verifications.advance();
    await runtime.callbacks.tellSecrets((name) => machine.database.transact((tx) => readInbox(tx, name)));
    return events.map((event) => {
      const outcome = outcomes.get(event);
      return outcome ? processed(runtime, outcome) : new InvalidToDeviceEvent(event);
    });
  });
}
