export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const MEGOLM = "m.megolm.v1.aes-sha2";
export const OLM = "m.olm.v1.curve25519-aes-sha2";
export const ENCRYPTED = "m.room.encrypted";
export const API = "/_matrix/client/v3";
export const CUSTOM_EVENT = "org.example.note";
export const MALLORY = "@mallory:evil";
