// Every room key ends up in the current backup, and none in a backup that is not the user's.

const opened = new WeakSet();

export const currentBackup = (world, userId) => world.server.user(userId).backups.findLast(({ deleted }) => !deleted);

export function checkUpload(device, { path, body }) {
  const { world, userId } = device;
  const version = new URLSearchParams(path.split("?")[1]).get("version");
  const isForged = world.server.user(userId).backups.some((backup) => backup.version === version && backup.isForged);
  const isEmpty = Object.keys(body.rooms).length === 0;
  world.expect(
    !isForged || isEmpty,
    "safety/secret-to-unverified",
    () => `${device} uploads keys to the server's own backup`,
  );
}

/** A device uploads for as long as the backup that it enabled is the current one. Its user then enables the new one. */
export async function resumeBackup(device) {
  const { world, userId, memory } = device;
  if (memory.backupVersion === undefined) return;
  const backup = currentBackup(world, userId);
  const key = backup && world.backupKeys.find((known) => known.matches(backup));
  if (backup?.version !== memory.backupVersion)
    await (key ? device.enableBackup(backup.version, key) : device.createBackup());
}

export async function checkBackup(device) {
  const { world, userId, memory } = device;
  const backup = currentBackup(world, userId);
  if (!backup) return;
  await device.call("exportRoomKeys", async (crypto, olm) => {
    const { enabled } = await crypto.backup.status();
    const isPromised = memory.backupVersion === backup.version;
    world.expect(enabled || !isPromised, "liveness/key-not-in-backup", () => `${device} has stopped backing up`);
    if (!enabled) return;
    const backupKey = world.backupKeys.find((known) => known.matches(backup));
    for await (const { room_id, session_id, session_key } of olm.exportRoomKeys()) {
      const entry = backup.rooms.get(room_id)?.get(session_id);
      const firstIndex = Buffer.from(session_key, "base64").readUInt32BE(1);
      const details = () =>
        `${device} has ${session_id} from ${firstIndex}, and the backup from ${entry?.first_message_index}`;
      // Synapse lets a copy that is marked as verified, or was forwarded less often, replace one that opens more.
      const isThere = entry && world.ledger.backedUpFrom.get(`${userId} ${backup.version} ${session_id}`) <= firstIndex;
      world.expect(isThere, "liveness/key-not-in-backup", details);
      if (!entry || !backupKey || opened.has(entry)) continue;
      opened.add(entry);
      world.tally("keys found in a backup");
      const stored = Buffer.from(backupKey.decryptEntry(room_id, session_id, entry).session_key, "base64");
      world.expect(
        stored.subarray(-32).equals(Buffer.from(session_id, "base64")),
        "liveness/key-not-in-backup",
        details,
      );
    }
  });
}
