import type { Curve25519KeyPair } from "../../state/keys.js";
import { Reader, writeElements } from "../binary.js";
import type { Layouts } from "../format.js";
import { readCurve25519, writeCurve25519 } from "./keys.js";

/** No other format has a pickle for this key. */
export const pkDecryptionLayouts: Layouts<Curve25519KeyPair> = {
  libolm: {
    kind: "PkDecryption",

    read(plaintext) {
      const reader = new Reader(plaintext, "PkDecryption");
      reader.version(1);
      const key = readCurve25519(reader, "key pair");
      reader.end();
      return key;
    },

    write: (key) => writeElements(1, writeCurve25519(key)),
  },
};
