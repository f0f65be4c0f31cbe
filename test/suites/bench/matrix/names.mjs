export const SELF = "@self:example.org";
export const ROOM = "!large:example.org";
export const OLM = "m.olm.v1.curve25519-aes-sha2";
export const MEGOLM = "m.megolm.v1.aes-sha2";
