import { OlmError } from "../../errors.js";
import { field, type Fields } from "../../matrix/formats/fields.js";
import { ENCRYPTED_EVENT, WITHHELD_REASONS } from "../../matrix/formats/names.js";
import { decryptEvent, senderOfEvent, type DecryptedEvent } from "../../matrix/machine/rooms/decrypt.js";
import type { TrustRequirement } from "../../matrix/machine/rooms/decrypt.js";
import { DecryptionErrorCode } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import type { Runtime } from "../runtime/runtime.js";
import { isUserId } from "../values/ids.js";
import { DecryptedRoomEvent, EncryptionInfo } from "./senders.js";

/** What `decryptRoomEvent` rejects with. As in the original, it is not an `Error`. */
export class MegolmDecryptionError extends Freeable {
  readonly #fields: FieldsOf<MegolmDecryptionError>;

  /** @internal */
  constructor(fields: FieldsOf<MegolmDecryptionError>) {
    super();
    this.#fields = fields;
  }

  get code(): DecryptionErrorCode {
    return this.#fields.code;
  }

  get description(): string {
    return this.#fields.description;
  }

  /** The sender's code for withholding the key, such as `m.unverified`. */
  get withheldCode(): string | undefined {
    return this.#fields.withheldCode;
  }

  /** A fixed text for that code, never the sender's own words. */
  get maybe_withheld(): string | undefined {
    return this.#fields.maybe_withheld;
  }

  static unable_to_decrypt(description: string): MegolmDecryptionError {
    return new MegolmDecryptionError({
      code: DecryptionErrorCode.UnableToDecrypt,
      description,
      withheldCode: undefined,
      maybe_withheld: undefined,
    });
  }
}

/** A notice with any other code explains nothing. */
const WITHHELD = new Map(Object.entries(WITHHELD_REASONS));

function codeOf({ code, reason }: OlmError): DecryptionErrorCode {
  if (code === "UNKNOWN_SESSION") return DecryptionErrorCode.MissingRoomKey;
  if (code === "UNKNOWN_MESSAGE_INDEX") return DecryptionErrorCode.UnknownMessageIndex;
  if (code === "SENDER_MISMATCH") return DecryptionErrorCode.MismatchedSender;
  if (code !== "TRUST_REQUIRED") return DecryptionErrorCode.UnableToDecrypt;
  if (reason === "verification-broken") return DecryptionErrorCode.SenderIdentityVerificationViolation;
  return reason === "unsigned" ? DecryptionErrorCode.UnsignedSenderDevice : DecryptionErrorCode.UnknownSenderDevice;
}

function decryptionError(error: unknown): unknown {
  if (!(error instanceof OlmError)) return error;
  const text = WITHHELD.get(error.reason ?? "");
  return new MegolmDecryptionError({
    code: text ? DecryptionErrorCode.MissingRoomKey : codeOf(error),
    description: error.message,
    withheldCode: text && error.reason,
    maybe_withheld: text,
  });
}

/** An event as callers give it need not say that it is an encrypted one, and its own `room_id` is not looked at. */
function encryptedIn(event: Fields): object {
  if (!isUserId(event.get("sender"))) event.refuse(["sender"], "a user id");
  return { type: ENCRYPTED_EVENT, ...event.object(), room_id: undefined };
}

function clearEventOf({ event, payload }: DecryptedEvent, unsigned: unknown): string {
  const { clearRelation, eventId, sender, timestamp } = event;
  const content =
    clearRelation && field(payload.content, "m.relates_to") === undefined
      ? { ...payload.content, "m.relates_to": clearRelation }
      : payload.content;
  return JSON.stringify({
    ...payload.whole,
    content,
    event_id: eventId,
    sender,
    origin_server_ts: timestamp,
    unsigned: unsigned ?? {},
  });
}

export function decryptRoomEvent(
  runtime: Runtime,
  event: Fields,
  roomId: string,
  required: TrustRequirement,
): Promise<DecryptedRoomEvent> {
  // Unless trust is required, another user's key earns a red shield and not a refusal.
  const rules = { required, readsState: true, mayCarryOthers: () => required === "any", suspectsOthers: true };
  return runtime.run(async (machine) => {
    try {
      const decrypted = await decryptEvent(machine, roomId, encryptedIn(event), rules);
      return new DecryptedRoomEvent(
        clearEventOf(decrypted, event.get("unsigned")),
        new EncryptionInfo({ ...decrypted, eventSender: decrypted.event.sender }),
      );
    } catch (error) {
      throw decryptionError(error);
    }
  });
}

export const encryptionInfoOf = (runtime: Runtime, event: Fields, roomId: string): Promise<EncryptionInfo> =>
  runtime.run(
    async (machine) =>
      new EncryptionInfo({
        ...(await senderOfEvent(machine, roomId, encryptedIn(event))),
        eventSender: event.string("sender"),
      }),
  );
