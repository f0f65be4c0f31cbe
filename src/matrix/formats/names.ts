// The specification's names for algorithms, event types and settings.

export const OLM = "m.olm.v1.curve25519-aes-sha2";
export const MEGOLM = "m.megolm.v1.aes-sha2";
export const BACKUP_ALGORITHM = "m.megolm_backup.v1.curve25519-aes-sha2";
export const SIGNED_CURVE25519 = "signed_curve25519";
export const ENCRYPTED_EVENT = "m.room.encrypted";
export const ROOM_KEY_EVENT = "m.room_key";
export const DUMMY_EVENT = "m.dummy";
export const WITHHELD_EVENT = "m.room_key.withheld";
export const ENCRYPT_STATE_SETTING = "io.element.msc4362.encrypt_state_events";
/** In the order of the Rust SDK's enum. */
export const HISTORY_VISIBILITIES = ["invited", "joined", "shared", "world_readable"] as const;

/** The text that the Rust SDK sends with each code for a withheld key. matrix-js-sdk compares one of them. */
export const WITHHELD_REASONS = {
  "m.blacklisted": "The sender has blocked you.",
  "m.unverified": "The sender has disabled encrypting to unverified devices.",
  "m.unauthorised": "You are not authorised to read the message.",
  "m.unavailable": "The requested key was not found.",
  "m.no_olm": "Unable to establish a secure channel.",
  "m.history_not_shared": "The sender disabled sharing encrypted history.",
};
