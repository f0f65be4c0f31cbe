import { notFound, refuse, serverOf, utf8 } from "./common.mjs";

const MAX_EVENT_BYTES = 65_536;
export const MEMBER = "m.room.member";

/** A room is its log of `{ position, event }`. This is its state after `position`, as events. */
export function stateAt(log, position = Infinity) {
  const state = new Map();
  for (const { event, ...item } of log) {
    if (item.position <= position && "state_key" in event) state.set(`${event.type}\0${event.state_key}`, event);
  }
  return [...state.values()];
}

const stateEvent = (log, type, key, position = Infinity) =>
  log.findLast((item) => item.position <= position && item.event.state_key === key && item.event.type === type)?.event;

export const membershipAt = (log, userId, position) => stateEvent(log, MEMBER, userId, position)?.content.membership;

export const membersOf = (log, memberships = ["join"]) =>
  stateAt(log)
    .filter(({ type, content }) => type === MEMBER && memberships.includes(content.membership))
    .map(({ state_key }) => state_key);

function append({ server, state, userId: sender }, log, type, content, stateKey) {
  if (utf8(JSON.stringify(content)).length > MAX_EVENT_BYTES) refuse(413, "M_TOO_LARGE", "The event is too large");
  const position = ++state.position;
  const event = { type, sender, content, event_id: `$${position}`, origin_server_ts: server.now(), unsigned: {} };
  if (stateKey !== undefined) {
    event.state_key = stateKey;
    event.unsigned.prev_content = stateEvent(log, type, stateKey)?.content;
  }
  log.push({ position, event });
  return { event_id: event.event_id };
}

function createRoom(call) {
  const { state, userId, body = {} } = call;
  const roomId = `!${state.rooms.size}:${serverOf(userId)}`;
  const log = [];
  state.rooms.set(roomId, log);
  append(call, log, "m.room.create", { room_version: "11" }, "");
  append(call, log, MEMBER, { membership: "join" }, userId);
  append(call, log, "m.room.history_visibility", { history_visibility: "shared" }, "");
  for (const { type, content, state_key = "" } of body.initial_state ?? []) append(call, log, type, content, state_key);
  for (const invitee of body.invite ?? []) append(call, log, MEMBER, { membership: "invite" }, invitee);
  return { room_id: roomId };
}

/** Anyone who is not banned may join, and any member may do anything: there are no join rules or power levels. */
function setMembership(call, roomId, userId, membership) {
  const log = call.state.rooms.get(roomId) ?? notFound("Room");
  const before = membershipAt(log, userId);
  if (before === "ban" && userId === call.userId) refuse(403, "M_FORBIDDEN", "You are banned from this room");
  if (before === "join" && membership === "invite") refuse(403, "M_FORBIDDEN", `${userId} is already in the room`);
  if (before !== membership) append(call, log, MEMBER, { membership }, userId);
  return membership === "join" ? { room_id: roomId } : {};
}

const asMember =
  (handle) =>
  (call, roomId, ...rest) => {
    const log = call.state.rooms.get(roomId) ?? [];
    if (membershipAt(log, call.userId) !== "join") refuse(403, "M_FORBIDDEN", `${call.userId} is not in the room`);
    return handle({ ...call, roomId }, log, ...rest);
  };
const own = (membership) => (call, roomId) => setMembership(call, roomId, call.userId, membership);
const others = (membership) => asMember((call) => setMembership(call, call.roomId, call.body.user_id, membership));
const getState = asMember((_, log, type, key = "") => stateEvent(log, type, key)?.content ?? notFound("State"));
const putState = asMember((call, log, type, key = "") => append(call, log, type, call.body, key));
const inRoom = (roomId) => (event) => ({ ...event, room_id: roomId });

function messages({ roomId, query }, log) {
  const back = query.dir !== "f";
  const from = query.from ? parseInt(query.from) : back ? Infinity : 0;
  const rest = back
    ? log.filter((item) => item.position <= from).reverse()
    : log.filter((item) => item.position > from);
  const page = rest.slice(0, Number(query.limit ?? 10));
  const end = page.length > 0 ? String(page.at(-1).position - Number(back)) : undefined;
  return { start: query.from ?? "", end, chunk: page.map(({ event }) => event).map(inRoom(roomId)) };
}

export const routes = {
  "POST createRoom": createRoom,
  "POST join/*": own("join"),
  "POST rooms/*/join": own("join"),
  "POST rooms/*/leave": own("leave"),
  "POST rooms/*/invite": others("invite"),
  "POST rooms/*/kick": others("leave"),
  "POST rooms/*/ban": others("ban"),
  "POST rooms/*/unban": others("leave"),
  "PUT rooms/*/send/*/*": asMember((call, log, type) => append(call, log, type, call.body)),
  "PUT rooms/*/state/*": putState,
  "PUT rooms/*/state/*/*": putState,
  "GET rooms/*/state/*": getState,
  "GET rooms/*/state/*/*": getState,
  "GET rooms/*/state": asMember(({ roomId }, log) => stateAt(log).map(inRoom(roomId))),
  "GET rooms/*/messages": asMember(messages),
  "GET rooms/*/event/*": asMember(({ roomId }, log, id) =>
    inRoom(roomId)(log.find(({ event }) => event.event_id === id)?.event ?? notFound("Event")),
  ),
  "GET rooms/*/members": asMember(({ roomId }, log) => ({
    chunk: stateAt(log)
      .filter(({ type }) => type === MEMBER)
      .map(inRoom(roomId)),
  })),
  "GET rooms/*/joined_members": asMember((_, log) => ({
    joined: Object.fromEntries(membersOf(log).map((userId) => [userId, {}])),
  })),
  "GET joined_rooms": ({ state, userId }) => ({
    joined_rooms: [...state.rooms].filter(([, log]) => membershipAt(log, userId) === "join").map(([id]) => id),
  }),
};
