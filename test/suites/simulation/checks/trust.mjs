// No key is verified unless both people confirmed the same code, and no secret reaches a device that is not verified.

const SECRET_EVENTS = ["m.secret.send", "io.element.msc4385.secret.push", "m.forwarded_room_key"];

const devicesOf = (world, userId) => world.devices.filter((device) => device.userId === userId && device.isOurs);
const hasMet = (device, userId) => devicesOf(device.world, userId).some((other) => device.person.hasConfirmed(other));

/** Whether any device of the one user has confirmed a code with any of the other. */
export const haveMet = (world, userId, otherId) => devicesOf(world, userId).some((device) => hasMet(device, otherId));

function mayVerifyUser(device, userId) {
  const trustsOwnIdentity = device.wasGivenKeys || hasMet(device, device.userId);
  return trustsOwnIdentity && (userId === device.userId || haveMet(device.world, device.userId, userId));
}

/** `other` is undefined for a device that is not honest. */
export const mayVerify = (device, other) =>
  other !== undefined &&
  (other === device || device.person.hasConfirmed(other) || (other.isSigned && mayVerifyUser(device, other.userId)));

/** For each `Device` that the library shows the application. */
export function checkShownDevice(device, { userId, deviceId, curve25519, verified }) {
  const other = device.world.deviceAt(userId, deviceId);
  const isRight = !verified || (mayVerify(device, other) && other.curve25519 === curve25519);
  device.world.expect(
    isRight,
    "safety/verified-unconfirmed",
    () => `${device} takes ${userId}/${deviceId} as verified`,
  );
}

export function checkVerifiedKeys(device, { userId, deviceId, deviceKey, masterKey }) {
  const { world } = device;
  const other = world.deviceAt(userId, deviceId);
  const isRight =
    other &&
    device.person.hasConfirmed(other) &&
    (deviceKey ?? other.ed25519) === other.ed25519 &&
    (masterKey === undefined || world.masterKeys.get(masterKey) === userId);
  world.expect(isRight, "safety/verified-unconfirmed", () => `${device} reports ${userId}/${deviceId} as verified`);
}

export async function inspectTrust(device) {
  const { world } = device;
  await device.call("getDevices", async (crypto) => {
    for (const shown of await crypto.getDevices(world.users)) checkShownDevice(device, shown);
    for (const userId of world.identities.keys()) {
      const { status, masterKey } = (await crypto.getIdentity(userId)) ?? {};
      const isRight =
        status !== "verified" || (mayVerifyUser(device, userId) && world.masterKeys.get(masterKey) === userId);
      world.expect(isRight, "safety/verified-unconfirmed", () => `${device} takes ${userId} as verified`);
    }
  });
}

/** A signature passes trust on, so it too needs a confirmed code, unless a device that was given the keys signs itself. */
export function checkSignatures(signer, body) {
  const { world } = signer;
  for (const [userId, objects] of Object.entries(body)) {
    for (const target of Object.keys(objects)) {
      const device = world.deviceAt(userId, target);
      const isRight = world.masterKeys.has(target)
        ? userId === signer.userId || hasMet(signer, userId)
        : device &&
          (device === signer ? signer.wasGivenKeys || hasMet(signer, userId) : signer.person.hasConfirmed(device));
      world.expect(isRight, "safety/verified-unconfirmed", () => `${signer} signs ${target} of ${userId}`);
      if (device) device.isSigned = true;
    }
  }
}

export const isSecret = ({ payload }) => SECRET_EVENTS.includes(payload?.type);

export function checkSecret(sent) {
  if (!isSecret(sent)) return;
  const { from, to, address } = sent;
  const { type } = sent.payload;
  from.world.tally(`sent: ${type}`);
  const isRight = to?.userId === from.userId && mayVerify(from, to) && !from.memory.blocked.has(String(to));
  from.world.expect(
    isRight,
    "safety/secret-to-unverified",
    () => `${from} sends ${type} to ${address.userId}/${address.deviceId}`,
  );
}
