// One room key, encrypted for a server-side key backup.
import { runSync } from "../../crypto/procedure.js";
import { decodePublicKey } from "../../crypto/public-key.js";
import { platformRandom, type Random } from "../../crypto/random.js";
import { withSharedHistoryNames } from "../../device/megolm/key-transfer.js";
import { wipe, withSecret } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { inboundFromExport } from "../../megolm/inbound.js";
import { encryptPk, type PkMessage } from "../../pk/cipher.js";
import { inboundGroupSecrets } from "../../state/megolm.js";
import { MEGOLM } from "./algorithms.js";
import { withRoomTag } from "./backup-room-tag.js";
import { argumentsOf, itemsOf, toJson } from "./fields.js";
import { isUnset } from "./symmetric.js";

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
export function encryptBackupEntry(publicKey: string, roomKey: object, random: Random = platformRandom): BackupEntry {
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
    session_data: withSecret(encodeUtf8(toJson(content, "The room key")), (json) =>
      runSync(encryptPk(recipient, json, random)),
    ),
  };
}
