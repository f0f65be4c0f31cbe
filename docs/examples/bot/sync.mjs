// Two ways to follow a homeserver. Each takes the position that it last gave, waits for news, and gives
// `{ reply, position, invites, events }`. `reply` is for `receiveSync`.
const ENCRYPTED = "m.room.encrypted";
const MEMBER = "m.room.member";
// Clients may send these unencrypted. The request is an `m.room.message`.
const VERIFICATION = ["m.room.message", "m.key.verification.*"];
const TIMEOUT_MS = 30_000;
const TIMELINE_LIMIT = 100;
const OTHER_KIND = "This database has been used with the other kind of sync: leave SYNC as it was";

// Synapse leaves joins and leaves out of `device_lists` unless the filter lets their membership events through. Without
// them, the bot would miss a device that was removed while its owner was away, and go on giving it keys.
const TYPES = [ENCRYPTED, MEMBER, ...VERIFICATION];
const FILTER = JSON.stringify({ room: { timeline: { limit: TIMELINE_LIMIT, types: TYPES } } });

const encryptedIn = (roomId, timeline = []) =>
  timeline.filter(({ type }) => type === ENCRYPTED).map((event) => ({ roomId, event }));

export async function classicSync(request, since) {
  if (typeof since === "object") throw new Error(OTHER_KIND);
  const query = new URLSearchParams({ filter: FILTER, timeout: TIMEOUT_MS, ...(since && { since }) });
  const reply = await request({ method: "GET", path: `/_matrix/client/v3/sync?${query}` });
  return {
    reply,
    position: reply.next_batch,
    invites: Object.keys(reply.rooms?.invite ?? {}),
    events: Object.entries(reply.rooms?.join ?? {}).flatMap(([id, room]) => encryptedIn(id, room.timeline?.events)),
  };
}

/** Simplified sliding sync (MSC4186), over the 1,000 most recently active rooms. */
export async function slidingSync(request, position = {}) {
  if (typeof position !== "object") throw new Error(OTHER_KIND);
  const { pos, toDevice } = position;
  const query = new URLSearchParams({ timeout: TIMEOUT_MS, ...(pos && { pos }) });
  const path = `/_matrix/client/unstable/org.matrix.simplified_msc3575/sync?${query}`;
  const body = {
    lists: { all: { ranges: [[0, 999]], timeline_limit: TIMELINE_LIMIT, required_state: [[MEMBER, "*"]] } },
    extensions: { to_device: { enabled: true, since: toDevice }, e2ee: { enabled: true } },
  };
  let reply;
  try {
    reply = await request({ method: "POST", path, body });
  } catch (error) {
    // The server has forgotten the connection. To-device events have a position of their own, so none is lost.
    if (pos && error.errcode === "M_UNKNOWN_POS") return slidingSync(request, { toDevice });
    throw error;
  }
  const rooms = Object.entries(reply.rooms ?? {});
  const { extensions = {} } = reply;
  if (!pos) {
    // A new connection reports no device changes, so anyone's devices may have changed.
    const changed = rooms.flatMap(([, room]) => (room.required_state ?? []).map((event) => event.state_key));
    extensions.e2ee = { ...extensions.e2ee, device_lists: { changed } };
  }
  // It also repeats the rooms' latest events, which a bot that has synced before passes over rather than answer twice.
  const isRepeat = !pos && toDevice !== undefined;
  return {
    reply: { ...reply, extensions },
    position: { pos: reply.pos, toDevice: extensions.to_device?.next_batch ?? toDevice },
    invites: rooms.filter(([, room]) => room.invite_state).map(([id]) => id),
    events: isRepeat ? [] : rooms.flatMap(([id, room]) => encryptedIn(id, room.timeline)),
  };
}
