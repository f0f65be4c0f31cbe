// What vodozemac's four pickles share. Bytes are arrays of numbers, and public keys are derived, not stored.
import { ed25519KeyPair, ed25519KeyPairOfExpanded } from "../../crypto/ed25519.js";
import { runSync } from "../../crypto/procedure.js";
import { isBytes } from "../../encoding/arguments.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import type { Ed25519KeyPair } from "../../state/keys.js";
import type { Version } from "../../state/version.js";
import type { Layout, Warn } from "../format.js";
import { parseJson, type Field } from "../json.js";

export const vodozemacLayout = <State>(
  kind: string,
  read: (json: Field, warn: Warn) => State,
  write: (state: State, warn: Warn) => object,
): Layout<State> => ({
  read: (plaintext, warn) => read(parseJson(plaintext, `vodozemac ${kind}`), warn),
  write: (state, warn) =>
    encodeUtf8(JSON.stringify(write(state, warn), (_, value: unknown) => (isBytes(value) ? [...value] : value))),
});

export function readSigningKey(json: Field): Ed25519KeyPair {
  const key = json.get("signing_key");
  const expanded = key.optional("Expanded");
  return expanded
    ? runSync(ed25519KeyPairOfExpanded(expanded.bytes(64)))
    : runSync(ed25519KeyPair(key.get("Normal").bytes()));
}

export const writeSigningKey = ({ seed, expandedKey }: Ed25519KeyPair) =>
  seed ? { Normal: seed } : { Expanded: expandedKey };

/** Pickles older than version 2 have no config. */
export function readConfig(json: Field): Version {
  const version = json.optional("config")?.get("version");
  if (!version || version.is("V1")) return 1;
  if (version.is("V2")) return 2;
  throw version.mustBe('"V1" or "V2"');
}

export const writeConfig = (version: Version) => ({ version: `V${version}` });
