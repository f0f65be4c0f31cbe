// vodozemac counts one-time and fallback ids apart, from 0, and stores the next id to use where we keep the last used.
import { curve25519KeyPair } from "../../crypto/curve25519.js";
import { runSync } from "../../crypto/procedure.js";
import { MAX_UINT32 } from "../../encoding/bytes.js";
import type { AccountState, OneTimeKey } from "../../state/account.js";
import { DEFAULT_LIMITS } from "../../state/limits.js";
import { cannotHold, warnOfIdTexts } from "../capacity.js";
import type { Field } from "../json.js";
import { repairAccount } from "../repair.js";
import { readSigningKey, vodozemacLayout, writeSigningKey } from "./fields.js";

const readKey = (id: number, published: boolean, privateKey: Field): OneTimeKey => ({
  id,
  idSize: 8,
  published,
  keyPair: runSync(curve25519KeyPair(privateKey.bytes())),
});

/** The ids that a map of keys has. Each costs a scalar multiplication, so their number is bounded. */
function readIds(keys: Field): string[] {
  const ids = keys.names();
  const isId = (id: string) => String(Number(id) >>> 0) === id;
  if (ids.length <= DEFAULT_LIMITS.oneTimeKeys && ids.every(isId)) return ids;
  throw keys.mustBe(`at most ${DEFAULT_LIMITS.oneTimeKeys} keys, under ids from 0 to ${MAX_UINT32}`);
}

function readOneTimeKeys(json: Field): OneTimeKey[] {
  const publicKeys = json.get("public_keys");
  const privateKeys = json.get("private_keys");
  const unpublished = new Map(readIds(publicKeys).map((id) => [id, publicKeys.get(id).bytes()]));
  return readIds(privateKeys).map((id) => readKey(Number(id), !unpublished.has(id), privateKeys.get(id)));
}

const byId = (keys: readonly OneTimeKey[], half: "publicKey" | "privateKey") =>
  Object.fromEntries(keys.map((key) => [key.id, key.keyPair[half]]));

const writeFallbackKey = (key: OneTimeKey | undefined) =>
  key ? { key_id: key.id, key: key.keyPair.privateKey, published: key.published } : null;

export const vodozemacAccount = /* @__PURE__ */ vodozemacLayout<AccountState>(
  "account",
  (json, warn) => {
    const oneTime = json.get("one_time_keys");
    const fallback = json.get("fallback_keys");
    const counters = [oneTime.optional("key_id") ?? oneTime.get("next_key_id"), fallback.get("key_id")];
    const account = {
      signingKey: readSigningKey(json),
      identityKey: runSync(curve25519KeyPair(json.get("diffie_hellman_key").bytes())),
      oneTimeKeys: readOneTimeKeys(oneTime),
      fallbackKeys: [fallback.optional("fallback_key"), fallback.optional("previous_fallback_key")].flatMap((key) =>
        key ? readKey(key.get("key_id").integer(), key.get("published").boolean(), key.get("key")) : [],
      ),
      lastKeyId: Math.max(0, ...counters.map((next) => next.integer(MAX_UINT32 + 1) - 1)),
    };
    return repairAccount(account, warn);
  },
  (account, warn) => {
    const { oneTimeKeys, fallbackKeys, lastKeyId } = account;
    if (oneTimeKeys.length > DEFAULT_LIMITS.oneTimeKeys) {
      throw cannotHold("vodozemac", `${oneTimeKeys.length} one-time keys, only ${DEFAULT_LIMITS.oneTimeKeys}`);
    }
    warnOfIdTexts(account, 8, warn);
    const unpublished = oneTimeKeys.filter((key) => !key.published);
    return {
      signing_key: writeSigningKey(account.signingKey),
      diffie_hellman_key: account.identityKey.privateKey,
      one_time_keys: {
        next_key_id: lastKeyId + 1,
        public_keys: byId(unpublished, "publicKey"),
        private_keys: byId(oneTimeKeys, "privateKey"),
      },
      fallback_keys: {
        key_id: lastKeyId + 1,
        fallback_key: writeFallbackKey(fallbackKeys[0]),
        previous_fallback_key: writeFallbackKey(fallbackKeys[1]),
      },
    };
  },
);
