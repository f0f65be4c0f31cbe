// Matrix specification, "MAC calculation": how each side of a SAS verification vouches for its keys.
import { orRefusal } from "../../../../errors.js";
import type { Sas } from "../../../../sas/sas.js";
import type { DeviceAddress } from "../../../formats/device-keys.js";
import type { Fields, JsonObject } from "../../../formats/fields.js";
import { ProtocolViolation } from "../cancellation.js";
import type { Parties, VerifiedKeys } from "../types.js";

/** In order of preference. The second has libolm's faulty base64, and serves clients that know no other. */
export const MAC_METHODS = ["hkdf-hmac-sha256.v2", "hkdf-hmac-sha256"] as const;
export type MacMethod = (typeof MAC_METHODS)[number];

const KEY_IDS = "KEY_IDS";

const macInfo = (from: DeviceAddress, to: DeviceAddress, flowId: string, keyId: string): string =>
  `MATRIX_KEY_VERIFICATION_MAC${from.userId}${from.deviceId}${to.userId}${to.deviceId}${flowId}${keyId}`;

const listOf = (macs: JsonObject): string => Object.keys(macs).sort().join(",");

/** The content of our `m.key.verification.mac`. */
export function ourMacs(sas: Sas, method: MacMethod, { self, keys, flowId }: Parties): JsonObject {
  const macOf = (input: string, keyId: string) =>
    sas.mac(input, macInfo(self, keys.theirDevice, flowId, keyId), { method });
  const entry = (name: string, key: string) => ({ [`ed25519:${name}`]: macOf(key, `ed25519:${name}`) });
  const master = keys.trustedMasterKey;
  const mac = { ...entry(self.deviceId, self.ed25519), ...(master !== undefined && entry(master, master)) };
  return { mac, keys: macOf(listOf(mac), KEY_IDS) };
}

/** Checks their `m.key.verification.mac` against the flow's keys. Ids of other keys count only in the list. */
export function checkMacs(sas: Sas, method: MacMethod, { self, keys, flowId }: Parties, content: Fields): VerifiedKeys {
  const { theirDevice, theirMasterKey } = keys;
  const check = (input: string, keyId: string, mac: string) => {
    const fault = orRefusal(() => {
      sas.verifyMac(input, macInfo(theirDevice, self, flowId, keyId), mac, { method });
    });
    if (fault) throw new ProtocolViolation("m.key_mismatch", `The MAC of ${keyId} is wrong`);
  };
  const ifCovered = (name: string, key: string) => {
    const keyId = `ed25519:${name}`;
    if (content.get("mac", keyId) === undefined) return undefined;
    check(key, keyId, content.string("mac", keyId));
    return key;
  };
  check(listOf(content.object("mac")), KEY_IDS, content.string("keys"));
  const deviceKey = ifCovered(theirDevice.deviceId, theirDevice.ed25519);
  const masterKey = theirMasterKey === undefined ? undefined : ifCovered(theirMasterKey, theirMasterKey);
  if (deviceKey === undefined && masterKey === undefined)
    throw new ProtocolViolation("m.key_mismatch", "The MAC covers no key that we know");
  return { userId: theirDevice.userId, deviceId: theirDevice.deviceId, deviceKey, masterKey };
}
