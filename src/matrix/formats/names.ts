// The specification's names for algorithms and event types.

export const OLM = "m.olm.v1.curve25519-aes-sha2";
export const MEGOLM = "m.megolm.v1.aes-sha2";
export const SIGNED_CURVE25519 = "signed_curve25519";
export const ENCRYPTED_EVENT = "m.room.encrypted";
export const ROOM_KEY_EVENT = "m.room_key";
export const DUMMY_EVENT = "m.dummy";
export const WITHHELD_EVENT = "m.room_key.withheld";
export const ENCRYPT_STATE_SETTING = "io.element.msc4362.encrypt_state_events";
