// What the checks know of a dehydrated device. It does nothing, but others send to it as to any device.

export class DehydratedDevice {
  /** It never restores a store. */
  restores = 0;
  isSigned = true;
  /** Both are set when the server takes it and drops it. */
  published;
  loggedOutAt;

  /** `body` is that of the request which uploads it. */
  constructor({ world, userId }, { device_id: deviceId, device_keys }) {
    Object.assign(this, { world, userId, deviceId });
    this.curve25519 = device_keys.keys[`curve25519:${deviceId}`];
    this.signer = Object.keys(device_keys.signatures[userId]).find((keyId) => keyId !== `ed25519:${deviceId}`);
    this.identity = world.identities.get(userId);
  }

  toString() {
    return `${this.userId}'s dehydrated ${this.deviceId.slice(0, 6)}`;
  }

  get onServer() {
    return this.world.server.device(this.userId, this.deviceId);
  }
}
