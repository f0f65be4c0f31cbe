// All that the server holds is plain data, so `structuredClone` takes a snapshot and a test can edit any of it.

export const emptyState = () => ({
  /** One counter orders every stream. */
  position: 0,
  users: new Map(),
  rooms: new Map(),
  /** `{ position, userId, onlyFor }`: whose keys changed, and for a private signature who alone may hear of it. */
  keyChanges: [],
  media: [],
});

export function userOf(state, userId) {
  if (!state.users.has(userId)) {
    state.users.set(userId, {
      devices: new Map(),
      /** By usage: `master`, `self_signing`, `user_signing`. */
      crossSigningKeys: {},
      /** `{ target, signer, keyId, signature }`, where `target` is a device id or the public master key. */
      signatures: [],
      accountData: new Map(),
      backups: [],
      dehydrated: undefined,
    });
  }
  return state.users.get(userId);
}

export const deviceOf = (state, userId, deviceId) => state.users.get(userId)?.devices.get(deviceId);

export function noteKeyChange(state, userId, onlyFor) {
  state.keyChanges.push({ position: ++state.position, userId, onlyFor });
}

export function addDevice(state, userId, deviceId) {
  const { devices } = userOf(state, userId);
  if (!devices.has(deviceId)) {
    devices.set(deviceId, {
      keys: undefined,
      oneTimeKeys: new Map(),
      /** `{ id, key, used }` */
      fallbackKey: undefined,
      /** `{ position, event }` */
      inbox: [],
      transactions: new Map(),
    });
    noteKeyChange(state, userId);
  }
  return devices.get(deviceId);
}

export function removeDevice(state, userId, deviceId) {
  const user = userOf(state, userId);
  if (user.dehydrated?.device_id === deviceId) user.dehydrated = undefined;
  if (user.devices.delete(deviceId)) noteKeyChange(state, userId);
}
