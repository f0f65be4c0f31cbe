import { entries, mapValues, notFound, refuse } from "./common.mjs";

const currentOf = (user) => user.backups.findLast(({ deleted }) => !deleted);
const backupOf = (user, version) =>
  (version === undefined ? currentOf(user) : user.backups.find((it) => it.version === version && !it.deleted)) ??
  notFound("Backup version");

const tally = ({ rooms, etag }) => ({
  etag: String(etag),
  count: [...rooms.values()].reduce((sum, sessions) => sum + sessions.size, 0),
});

function createVersion({ user, body: { algorithm, auth_data } }) {
  const version = String(user.backups.length + 1);
  user.backups.push({ version, algorithm, auth_data, etag: 0, deleted: false, rooms: new Map() });
  return { version };
}

function getVersion({ user }, wanted) {
  const backup = backupOf(user, wanted);
  return { version: backup.version, algorithm: backup.algorithm, auth_data: backup.auth_data, ...tally(backup) };
}

function updateVersion({ user, body }, version) {
  const backup = backupOf(user, version);
  if ((body.version ?? version) !== version) refuse(400, "M_INVALID_PARAM", "Version in body does not match");
  if (body.algorithm !== backup.algorithm) refuse(400, "M_INVALID_PARAM", "Algorithm does not match");
  backup.auth_data = body.auth_data;
  return {};
}

function deleteVersion({ user }, version) {
  Object.assign(backupOf(user, version), { deleted: true, rooms: new Map() });
  return {};
}

/** Synapse takes a key that is better in any one respect. */
const isBetter = (key, old) =>
  (key.is_verified && !old.is_verified) ||
  key.first_message_index < old.first_message_index ||
  key.forwarded_count < old.forwarded_count;

function putKeys({ user, query, body }, roomId, sessionId) {
  const backup = backupOf(user, query.version ?? refuse(400, "M_MISSING_PARAM", "The version is missing"));
  const { version: current_version } = currentOf(user);
  if (backup.version !== current_version) {
    refuse(403, "M_WRONG_ROOM_KEYS_VERSION", "Wrong room_keys version", { current_version });
  }
  const rooms = roomId ? { [roomId]: sessionId ? { sessions: { [sessionId]: body } } : body } : body.rooms;
  const keys = entries(rooms).flatMap(([room, { sessions }]) => entries(sessions).map((entry) => [room, ...entry]));
  if (keys.some(([, , key]) => typeof key.is_verified !== "boolean")) {
    refuse(400, "M_INVALID_PARAM", "is_verified must be a boolean");
  }
  const better = keys.filter(([room, id, key]) => {
    const old = backup.rooms.get(room)?.get(id);
    return !old || isBetter(key, old);
  });
  for (const [room, id, key] of better) backup.rooms.set(room, (backup.rooms.get(room) ?? new Map()).set(id, key));
  if (better.length > 0) backup.etag++;
  return tally(backup);
}

function getKeys({ user, query }, roomId, sessionId) {
  const { rooms } = backupOf(user, query.version ?? refuse(400, "M_MISSING_PARAM", "The version is missing"));
  const room = (sessions) => ({ sessions: Object.fromEntries(sessions ?? []) });
  if (sessionId) return rooms.get(roomId)?.get(sessionId) ?? notFound("Room key");
  return roomId ? room(rooms.get(roomId)) : { rooms: mapValues(rooms, room) };
}

export const routes = {
  "POST room_keys/version": createVersion,
  "GET room_keys/version": getVersion,
  "GET room_keys/version/*": getVersion,
  "PUT room_keys/version/*": updateVersion,
  "DELETE room_keys/version/*": deleteVersion,
  "PUT room_keys/keys": putKeys,
  "PUT room_keys/keys/*": putKeys,
  "PUT room_keys/keys/*/*": putKeys,
  "GET room_keys/keys": getKeys,
  "GET room_keys/keys/*": getKeys,
  "GET room_keys/keys/*/*": getKeys,
};
