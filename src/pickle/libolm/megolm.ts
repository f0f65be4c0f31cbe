import { MEGOLM_RATCHET_LENGTH } from "../../state/megolm.js";
import type { InboundGroupState, MegolmRatchet, OutboundGroupState } from "../../state/megolm.js";
import { Reader, writeElements, type Element } from "../binary.js";
import { requireVersion1 } from "../capacity.js";
import type { LibolmLayout } from "../format.js";
import { readEd25519, writeEd25519 } from "./keys.js";

const readRatchet = (reader: Reader, field: string): MegolmRatchet => ({
  data: reader.bytes(MEGOLM_RATCHET_LENGTH, field),
  index: reader.uint32(field),
});

const writeRatchet = (ratchet: MegolmRatchet): Element => [ratchet.data, ratchet.index];

export const libolmOutboundGroup: LibolmLayout<OutboundGroupState> = {
  kind: "OutboundGroupSession",

  read(plaintext, warn) {
    const reader = new Reader(plaintext, "outbound group session");
    reader.version(1);
    const ratchet = readRatchet(reader, "ratchet");
    const signingKey = readEd25519(reader, warn);
    reader.end();
    return { version: 1, ratchet, signingKey };
  },

  write({ version, ratchet, signingKey }) {
    requireVersion1(version, "libolm");
    return writeElements(1, writeRatchet(ratchet), writeEd25519(signingKey));
  },
};

export const libolmInboundGroup: LibolmLayout<InboundGroupState> = {
  kind: "InboundGroupSession",

  read(plaintext) {
    const reader = new Reader(plaintext, "inbound group session");
    const version = reader.version(1, 2);
    const initial = readRatchet(reader, "initial ratchet");
    const latest = readRatchet(reader, "latest ratchet");
    const signingKey = reader.bytes(32, "signing key");
    // Version 1 is older than exports, so its sessions all came from signed keys.
    const signingKeyVerified = version === 1 || reader.boolean("verified flag");
    reader.end();
    return { version: 1, initial, latest, signingKey, signingKeyVerified };
  },

  write({ version, initial, latest, signingKey, signingKeyVerified }) {
    requireVersion1(version, "libolm");
    return writeElements(2, writeRatchet(initial), writeRatchet(latest), signingKey, signingKeyVerified);
  },
};
