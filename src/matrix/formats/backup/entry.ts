// One room key, encrypted for a server-side key backup.
import { lendSecret, type Procedure } from "../../../crypto/procedure.js";
import { decodePublicKey } from "../../../crypto/public-key.js";
import type { Random } from "../../../crypto/random.js";
import { withSharedHistoryNames } from "../../../device/megolm/key-transfer.js";
import { wipe, withSecret } from "../../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import { inboundFromExport } from "../../../megolm/inbound.js";
import { decryptPk, encryptPk, readPkMessage, type PkMessage } from "../../../pk/cipher.js";
import type { Curve25519KeyPair } from "../../../state/keys.js";
import { inboundGroupSecrets } from "../../../state/megolm.js";
import { MEGOLM } from "../names.js";
import { withProvedMark, withRoomTag } from "./room-tag.js";
import { argumentsOf, Fields, itemsOf, toJson, type JsonObject } from "../fields.js";
import { isUnset } from "../symmetric.js";

/** The specification's `KeyBackupData`: what the server keeps for one room key. */
export interface BackupEntry {
  first_message_index: number;
  forwarded_count: number;
  is_verified: boolean;
  session_data: PkMessage;
}

/**
 * Makes the entry for an exported room key. The caller answers for `publicKey`: whoever holds its private half can
 * read the room, so the server's word for it is not enough.
 */
export function* encryptBackupEntry(publicKey: string, roomKey: object, random: Random): Procedure<BackupEntry> {
  const fields = argumentsOf(roomKey);
  // matrix-js-sdk's stores give keys without an algorithm, and the Rust SDK refuses an entry that lacks these three.
  if (!isUnset(fields.get("algorithm"))) fields.algorithm(MEGOLM, "algorithm");
  const required = {
    algorithm: MEGOLM,
    sender_claimed_keys: fields.get("sender_claimed_keys") ?? {},
    forwarding_curve25519_key_chain: itemsOf(fields.get("forwarding_curve25519_key_chain")),
  };
  const session = inboundFromExport(fields.string("session_key"), 1);
  wipe(...inboundGroupSecrets(session));
  const tagged = withRoomTag(withSharedHistoryNames({ ...roomKey, ...required }));
  const content = { ...tagged, room_id: undefined, session_id: undefined };
  const recipient = decodePublicKey(publicKey, "The backup's public key");
  return {
    first_message_index: session.initial.index,
    forwarded_count: required.forwarding_curve25519_key_chain.length,
    is_verified: false,
    session_data: yield* lendSecret(encodeUtf8(toJson(content, "The room key")), (json) =>
      encryptPk(recipient, json, random),
    ),
  };
}

/** One error for every cause: the MAC omits the ciphertext, so telling bad padding from bad JSON would be an oracle. */
export const badBackupEntry = (): OlmError =>
  new OlmError("BAD_BACKUP_ENTRY", "The backup entry was made for another backup key, or is damaged");

/** @throws {OlmError} `BAD_BACKUP_ENTRY`. */
export function* decryptBackupEntry(
  key: Curve25519KeyPair,
  roomId: string,
  sessionId: string,
  entry: unknown,
): Procedure<JsonObject> {
  const ids = argumentsOf({ roomId, sessionId });
  const place = { room_id: ids.id("roomId"), session_id: ids.id("sessionId") };
  const fields = new Fields(entry, "BAD_BACKUP_ENTRY", "The backup entry");
  const text = (name: string) => fields.string("session_data", name);
  const message = { ciphertext: text("ciphertext"), mac: text("mac"), ephemeral: text("ephemeral") };
  try {
    const json = withSecret(yield* decryptPk(key, readPkMessage(message)), decodeUtf8);
    return withProvedMark({ ...Fields.parse(json, "BAD_BACKUP_ENTRY", "The backup entry").object(), ...place });
  } catch {
    throw badBackupEntry();
  }
}
