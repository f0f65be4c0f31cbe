// Verification, secrets, backup and recovery, and what a hostile server tries against them.
import { BackupKey, SecretStorageKey } from "olm-ts/matrix";
import { currentBackup } from "../checks/backup.mjs";
import { storageIdOf } from "../checks/dehydration.mjs";
import { inspectTrust } from "../checks/trust.mjs";
import { HostileDevice } from "../parties/mallory.mjs";
import { Spy } from "../parties/spy.mjs";
import { crossSign } from "./honest.mjs";
import { others, pick, published } from "./pick.mjs";

/** `to` has the `deviceId` or `roomId` to ask at, if any. Resolves to the asker's side of the verification. */
export async function beginVerification(device, userId, to, usesQrCodes) {
  const options = { ...to, ...device.person.optionsFor(usesQrCodes) };
  const begin = (crypto, _, process) => device.person.follow(process, crypto.verify(userId, options));
  device.world.trace?.(`  ${device} asks ${userId} to verify`, to);
  return (await device.call("verify", begin)).value;
}

/** Everyone syncs, and the people answer what is on their screens. */
export async function converse(world, rounds, manner = "honest") {
  for (let round = 0; round < rounds; round++) {
    await world.spy?.sync();
    for (const [i, device] of world.ours.entries()) {
      await device.sync();
      // One side at most is careless or refuses.
      for (const prompt of device.person.open) device.person.answer(prompt, i === 0 ? manner : "honest");
      await world.finishBackgroundWork();
    }
  }
}

async function learnBackupKey(world, userId, recoveryKey) {
  const read = (type) => world.server.user(userId).accountData.get(type).content;
  const { key: id } = read("m.secret_storage.default_key");
  const storage = await SecretStorageKey.fromRecoveryKey(id, read(`m.secret_storage.key.${id}`), recoveryKey);
  const key = BackupKey.fromSecret(await storage.decrypt("m.megolm_backup.v1", read("m.megolm_backup.v1")));
  world.backupKeys.push(key);
}

export const trustSteps = {
  async verify(world, which, other, how) {
    const device = pick(world.ours, which);
    const { userId, deviceId } = pick(others(world.ours, device), other);
    const room = world.roomsOf(device.userId).find(({ roomId }) => world.members(roomId).includes(userId));
    const to = pick([{ deviceId }, {}, room && userId !== device.userId ? { roomId: room.roomId } : {}], how);
    await beginVerification(device, userId, to, how % 4 === 3);
  },
  converse: (world, rounds, manner) =>
    converse(world, 1 + (rounds % 6), pick(["honest", "honest", "careless", "refusing"], manner)),
  inspectTrust: (world, which) => inspectTrust(pick(world.ours, which)),
  sayToVerified(world, which, room) {
    const device = pick(world.ours, which);
    return device.say({ ...pick(world.roomsOf(device.userId), room), strategy: "verified" });
  },
  requestSecrets: (world, which) =>
    pick(world.ours, which).call("requestSecrets", (crypto) => crypto.crossSigning.requestSecrets()),

  async setUpRecovery(world, which) {
    const device = pick(world.ours, which);
    if ((await crossSign(world, device)).error) return;
    const setUp = (crypto) => crypto.setUpRecovery({ replace: "recovery-key" });
    // It fails if the account has a backup whose key this device lacks, or the server hides the account's identity.
    const { value } = await device.call("setUpRecovery", setUp, {
      codes: world.ledger.liedAbout.has(device.userId) ? "any" : ["ALREADY_SET_UP"],
    });
    if (!value) return;
    world.recoveryKeys.set(device.userId, value.recoveryKey);
    world.storageIds.set(device.userId, storageIdOf(world, device.userId));
    device.memory.backupVersion = currentBackup(world, device.userId).version;
    await learnBackupKey(world, device.userId, value.recoveryKey);
  },

  async recover(world, which) {
    const device = pick(
      world.ours.filter(({ userId }) => world.recoveryKeys.has(userId)),
      which,
    );
    const { userId, memory } = device;
    Object.assign(device, { wasGivenKeys: true, isSigned: true });
    memory.masterKeys.set(userId, world.identities.get(userId).masterKey);
    const recover = (crypto) => crypto.recover({ recoveryKey: world.recoveryKeys.get(userId) });
    // Where the server hides the identity, the call publishes it again, and the server then asks for a password.
    const asksForPassword = (error) => error.status === 401 && world.ledger.liedAbout.has(userId);
    const work = (crypto) =>
      recover(crypto).catch((error) => (asksForPassword(error) ? { backup: "refused" } : Promise.reject(error)));
    const { value, error } = await device.call("recover", work, { codes: "any" });
    world.tally(`recover: ${value?.backup ?? error.code ?? "failed"}`);
    if (value?.backup === "enabled") memory.backupVersion = currentBackup(world, userId).version;
  },

  createBackup: (world, which) => pick(world.ours, which).createBackup(),
  deleteBackup(world, which) {
    const { userId } = pick(world.ours, which);
    const { version } = currentBackup(world, userId) ?? pick([]);
    return world.asUser(userId, "DELETE", `room_keys/version/${version}`);
  },

  /** The server makes a backup whose key it has, and a device of its making sends that key to the user's. */
  async forgeBackup(world, which) {
    const victim = pick(published(world.ours), which);
    const key = BackupKey.create();
    await world.asUser(victim.userId, "POST", "room_keys/version", key.versionInfo);
    currentBackup(world, victim.userId).isForged = true;
    const ghost = new HostileDevice(world, victim.userId, "GHOST").publish();
    await ghost.send(victim, "io.element.msc4385.secret.push", { name: "m.megolm_backup.v1", secret: key.secret() });
    await victim.sync();
    await victim.call("enable", (crypto) => crypto.backup.enable(), { codes: ["TRUST_REQUIRED"] });
  },

  async addSpy(world, which) {
    const victim = pick(published(world.ours), which);
    world.spy ??= await Spy.join(world, victim.userId);
    await world.spy.pry(victim);
  },

  /** From now on the server changes one field of the verification messages that a device is given. */
  tamperWithVerification(world, which, number) {
    const [device, field] = [pick(world.ours, which), pick(["key", "commitment", "keys", "secret", "mac"], number)];
    const other = new HostileDevice(world, device.userId, "NOBODY").curve25519;
    const rewrites = (asker, _, reply) => {
      for (const { type, content } of (reply.to_device ?? reply.extensions?.to_device)?.events ?? []) {
        if (asker !== device || !type.startsWith("m.key.verification.") || !content[field]) continue;
        content[field] = field === "mac" ? Object.fromEntries(Object.entries(content.mac).slice(1)) : other;
      }
    };
    world.faults.set(`${field} is changed in verifications of ${device}`, { rewrites });
  },
};
