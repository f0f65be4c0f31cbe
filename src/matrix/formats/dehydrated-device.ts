// What the server holds of a dehydrated device (MSC3814).
import { resultAt, runAsync, mapConcurrently } from "../../crypto/async/run.js";
import type { TimeSlice } from "../../crypto/async/time-slice.js";
import { signData } from "../../crypto/ed25519.js";
import { hkdfSha256 } from "../../crypto/hashes/sha2.js";
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { wipe } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { identityKeysOf, publicKeysById } from "../../olm/account-keys.js";
import { rehydrate } from "../../olm/dehydration.js";
import { accountLayouts } from "../../pickle/layouts.js";
import { readPickleAsync } from "../../pickle/read-async.js";
import type { AccountState, OneTimeKey } from "../../state/account.js";
import { deviceKeysObject } from "./device-keys.js";
import { SIGNED_CURVE25519 } from "./names.js";
import { Fields, type JsonObject } from "./fields.js";
import { signJson } from "./signed-json.js";

/** The name under which secret storage holds the key. */
export const DEHYDRATION_SECRET = "org.matrix.msc3814";

const LIBOLM_ALGORITHM = "org.matrix.msc3814.v1.olm";
const PICKLE_KEY_INFO = /* @__PURE__ */ encodeUtf8("dehydrated-device-pickle-key");

/**
 * Opens `device_data` in either form. The caller wipes the account.
 * @throws {OlmError} `BAD_PICKLE_KEY`; `UNSUPPORTED_ALGORITHM`; `BAD_RESPONSE`; an error of the pickle.
 */
export async function openDeviceData(deviceData: unknown, deviceId: string, key: Uint8Array): Promise<AccountState> {
  const fields = new Fields(deviceData, "BAD_RESPONSE", "The dehydrated device");
  const algorithm = fields.string("algorithm");
  if (algorithm === LIBOLM_ALGORITHM) {
    const pickleKey = hkdfSha256(key, encodeUtf8(deviceId), PICKLE_KEY_INFO, KEY_LENGTH);
    try {
      return await readPickleAsync(accountLayouts, fields.string("device_pickle"), pickleKey);
    } finally {
      wipe(pickleKey);
    }
  }
  fields.algorithm("org.matrix.msc3814.v2", "algorithm");
  return runAsync(
    rehydrate({ algorithm, device_pickle: fields.string("device_pickle"), nonce: fields.string("nonce") }, key),
  );
}

/** A new account's public keys, signed by itself. Its device id is its Curve25519 key. */
export async function signedKeysOfAccount(account: AccountState, userId: string) {
  const { curve25519, ed25519 } = identityKeysOf(account);
  const sign = (object: JsonObject, slice?: TimeSlice) =>
    signJson(
      object,
      { sign: (text) => runAsync(signData(account.signingKey, text), slice) },
      userId,
      `ed25519:${curve25519}`,
    );
  async function signEach(keys: readonly OneTimeKey[], extra?: JsonObject): Promise<JsonObject> {
    const entries = Object.entries(publicKeysById(keys));
    const signed = await mapConcurrently(entries, ([, key], slice) => sign({ key, ...extra }, slice));
    return Object.fromEntries(entries.map(([id], i) => [`${SIGNED_CURVE25519}:${id}`, resultAt(signed, i)]));
  }
  return {
    device_id: curve25519,
    device_keys: await sign({
      ...deviceKeysObject({ userId, deviceId: curve25519, curve25519, ed25519 }),
      dehydrated: true,
    }),
    one_time_keys: await signEach(account.oneTimeKeys),
    fallback_keys: await signEach(account.fallbackKeys.slice(0, 1), { fallback: true }),
  };
}

/**
 * One page of the device's events. `next` is undefined after the last.
 * @throws {OlmError} `BAD_RESPONSE`, since taking it for the last page would lose the rest when the device is replaced.
 */
export function readEventsPage(reply: unknown): { events: readonly unknown[]; next: string | undefined } {
  const fields = new Fields(reply, "BAD_RESPONSE", "The dehydrated device's events");
  const events = fields.get("events");
  if (!Array.isArray(events)) return fields.refuse(["events"], "an array");
  // Servers that follow an earlier draft always give a token, and end with an empty page.
  const isLast = events.length === 0 || (fields.get("next_batch") ?? undefined) === undefined;
  return { events, next: isLast ? undefined : fields.id("next_batch") };
}
