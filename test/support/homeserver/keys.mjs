import { canonicalJson, entries, mapValues, refuse, serverOf, signedText } from "./common.mjs";
import { withSignatures, publicKeyOf } from "./cross-signing.mjs";
import { deviceOf, noteKeyChange } from "./state.mjs";

const MAX_ONE_TIME_KEYS = 500;

export const keyCounts = (device) => ({ signed_curve25519: device.oneTimeKeys.size });
export const unusedFallbackTypes = ({ fallbackKey }) => (fallbackKey?.used === false ? ["signed_curve25519"] : []);

/** As in Synapse, the three parts are stored in turn, so device keys stay when the one-time keys are refused. */
export function uploadKeys({ state, userId, deviceId, device, body }) {
  const { device_keys: keys } = body;
  if (keys && (keys.user_id !== userId || keys.device_id !== deviceId)) {
    refuse(400, "M_BAD_JSON", "The device keys are not those of the authenticated device");
  }
  if (keys && canonicalJson(keys) !== canonicalJson(device.keys)) {
    // Cross-signatures of the old keys stay on record, where they no longer verify and block new ones.
    device.keys = keys;
    noteKeyChange(state, userId);
  }

  const fresh = entries(body.one_time_keys).filter(([id, key]) => {
    const old = device.oneTimeKeys.get(id);
    if (old && signedText(old) !== signedText(key)) {
      const both = `Old key: ${canonicalJson(old)}; new key: ${canonicalJson(key)}`;
      refuse(400, "M_UNKNOWN", `One time key ${id} already exists. ${both}`);
    }
    return !old;
  });
  if (fresh.length > 0 && device.oneTimeKeys.size + fresh.length > MAX_ONE_TIME_KEYS) {
    refuse(400, "M_TOO_LARGE", `The device would hold over ${MAX_ONE_TIME_KEYS} one-time keys`);
  }
  for (const [id, key] of fresh) device.oneTimeKeys.set(id, key);

  for (const [id, key] of entries(body.fallback_keys ?? body["org.matrix.msc2732.fallback_keys"])) {
    if (canonicalJson(key) !== canonicalJson(device.fallbackKey?.key)) device.fallbackKey = { id, key, used: false };
  }
  return { one_time_key_counts: keyCounts(device) };
}

/** Parts a request by user into what can be answered and the `failures` of servers that are down. */
function reachable(server, byUser) {
  const isDown = (userId) => server.unreachable.has(serverOf(userId));
  const down = Object.keys(byUser ?? {}).filter(isDown);
  return {
    asked: mapValues(byUser, (value, userId) => (isDown(userId) ? undefined : value)),
    failures: Object.fromEntries(down.map((id) => [serverOf(id), { status: 503, message: "Not ready for retry" }])),
  };
}

function queryKeys({ server, state, userId: asker, body }) {
  const { asked, failures } = reachable(server, body.device_keys);
  const perUser = (pick) => mapValues(asked, (ids, userId) => pick(state.users.get(userId), userId, ids));
  const crossSigningKeys = (usage) =>
    perUser((user, userId) => {
      const key = user?.crossSigningKeys[usage];
      if (!key || (usage === "user_signing" && userId !== asker)) return undefined;
      return withSignatures(user, publicKeyOf(key), key, [userId, asker]);
    });
  return {
    failures,
    device_keys: perUser((user, userId, ids) =>
      mapValues(user?.devices, ({ keys }, id) =>
        keys && (ids.length === 0 || ids.includes(id))
          ? { ...withSignatures(user, id, keys, [userId]), unsigned: {} }
          : undefined,
      ),
    ),
    master_keys: crossSigningKeys("master"),
    self_signing_keys: crossSigningKeys("self_signing"),
    user_signing_keys: crossSigningKeys("user_signing"),
  };
}

/** The oldest one-time key, or else the fallback key. */
function takeKey(device) {
  const [oldest] = device?.oneTimeKeys ?? [];
  if (oldest) {
    device.oneTimeKeys.delete(oldest[0]);
    return Object.fromEntries([oldest]);
  }
  if (!device?.fallbackKey) return undefined;
  device.fallbackKey.used = true;
  return { [device.fallbackKey.id]: device.fallbackKey.key };
}

function claimKeys({ server, state, body }) {
  const { asked, failures } = reachable(server, body.one_time_keys);
  const claimed = mapValues(asked, (devices, userId) => {
    const keys = mapValues(devices, (_, deviceId) => takeKey(deviceOf(state, userId, deviceId)));
    return entries(keys).length > 0 ? keys : undefined;
  });
  return { one_time_keys: claimed, failures };
}

export const routes = {
  "POST keys/upload": uploadKeys,
  "POST keys/query": queryKeys,
  "POST keys/claim": claimKeys,
};
