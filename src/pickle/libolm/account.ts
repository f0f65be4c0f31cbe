import type { AccountState, OneTimeKey } from "../../state/account.js";
import { LIBOLM_LIMITS } from "../../state/limits.js";
import { listOf, Reader, writeElements, type Element } from "../binary.js";
import { warnOfIdTexts } from "../capacity.js";
import type { LibolmLayout } from "../format.js";
import { libolmKindOf } from "../kind.js";
import { repairAccount } from "../repair.js";
import { readCurve25519, readEd25519, writeCurve25519, writeEd25519 } from "./keys.js";

const readKey = (reader: Reader, field: string): OneTimeKey => ({
  id: reader.uint32(field),
  idSize: 4,
  published: reader.boolean(field),
  keyPair: readCurve25519(reader, field),
});

const writeKey = (key: OneTimeKey): Element => [key.id, key.published, writeCurve25519(key.keyPair)];

function readFallbackKeys(reader: Reader, version: number): OneTimeKey[] {
  if (version === 2) return [];
  const count = version === 3 ? 2 : reader.uint8("fallback key count");
  if (count > 2) throw reader.corrupted("counts more than two fallback keys");
  const keys = Array.from({ length: count }, () => readKey(reader, "fallback keys"));
  if (version === 4) return keys;
  // Version 3 always has both slots, and its "published" flag means "in use".
  const firstUnused = keys.findIndex((key) => !key.published);
  return firstUnused < 0 ? keys : keys.slice(0, firstUnused);
}

export const libolmAccount: LibolmLayout<AccountState> = {
  kind: "Account",

  read(plaintext, warn) {
    const reader = new Reader(plaintext, "account");
    const version = reader.version(1, 2, 3, 4);
    if (version === 1) {
      // Most other kinds have a version 1 too, so only the whole shape shows that an account is at stake.
      const fault =
        libolmKindOf(plaintext) === "Account"
          ? "holds a version 1 account, with only half of the Ed25519 key, which is compromised: create a new account"
          : "has the wrong length for version 1";
      throw reader.corrupted(fault, "BAD_LEGACY_ACCOUNT_PICKLE");
    }
    const signingKey = readEd25519(reader, warn);
    const identityKey = readCurve25519(reader, "identity key");
    const oneTimeKeys = reader.list("one-time keys", (field) => readKey(reader, field));
    const fallbackKeys = readFallbackKeys(reader, version);
    // vodozemac and older goolm store the next id here. Taking it as used costs one id.
    const lastKeyId = reader.uint32("key id counter");
    reader.end();
    return repairAccount({ signingKey, identityKey, oneTimeKeys, fallbackKeys, lastKeyId }, warn);
  },

  write(account, warn) {
    const { signingKey, identityKey, oneTimeKeys, fallbackKeys, lastKeyId } = account;
    warnOfIdTexts(account, 4, warn);
    if (oneTimeKeys.length > LIBOLM_LIMITS.oneTimeKeys) {
      const kept = `${LIBOLM_LIMITS.oneTimeKeys} of these ${oneTimeKeys.length} one-time keys`;
      warn("LIBOLM_WOULD_TRIM", `libolm itself would keep only ${kept}`);
    }
    return writeElements(
      4,
      writeEd25519(signingKey),
      writeCurve25519(identityKey),
      listOf(oneTimeKeys, writeKey),
      Uint8Array.of(fallbackKeys.length),
      fallbackKeys.map(writeKey),
      lastKeyId,
    );
  },
};
