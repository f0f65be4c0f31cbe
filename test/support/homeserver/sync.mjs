import { mapValues } from "./common.mjs";
import { keyCounts, unusedFallbackTypes } from "./keys.mjs";
import { MEMBER, membersOf, membershipAt, stateAt } from "./rooms.mjs";
import { acknowledgeAndPage } from "./to-device.mjs";

const passes = (filter) => (event) =>
  (filter?.types?.includes(event.type) ?? true) && !filter?.not_types?.includes(event.type);

/** What is new for the user in each room. A filter has `types`, `not_types` and, for the timeline only, `limit`. */
function roomNews({ state, userId }, since, filter = {}) {
  return [...state.rooms].flatMap(([roomId, log]) => {
    const own = log.findLast(({ event }) => event.type === MEMBER && event.state_key === userId);
    const membership = own?.event.content.membership;
    const end = membership === "join" ? log.at(-1).position : own?.position;
    if (!own || end <= since || (since === 0 && !["join", "invite"].includes(membership))) return [];
    if (membership === "invite") return [{ roomId, membership, state: stateAt(log, end), timeline: [] }];

    const wasJoined = membershipAt(log, userId, since) === "join";
    const from = wasJoined || membership !== "join" ? since : 0;
    const all = log.filter(
      ({ position, event }) => position > from && position <= end && passes(filter.timeline)(event),
    );
    const shown = all.slice(Math.max(0, all.length - (filter.timeline?.limit ?? Infinity)));
    const start = (shown[0]?.position ?? end + 1) - 1;
    const known = new Set(stateAt(log, from));
    const gap = stateAt(log, start).filter((event) => !known.has(event) && passes(filter.state)(event));
    const timeline = shown.map(({ event }) => event);
    return [{ roomId, membership, wasJoined, state: gap, timeline, limited: shown.length < all.length, start }];
  });
}

/**
 * Key changes are told only to those who share a joined room. Joins and leaves are found among the membership events
 * that `news` shows, so a filter that hides those events also hides them here, as in Synapse.
 */
function deviceLists({ state, userId }, since, news) {
  const joinedRooms = [...state.rooms.values()].filter((log) => membershipAt(log, userId) === "join");
  const sharing = new Set([userId, ...joinedRooms.flatMap((log) => membersOf(log))]);
  const changes = state.keyChanges.filter(
    (change) => change.position > since && (change.onlyFor ? change.onlyFor === userId : sharing.has(change.userId)),
  );
  const [changed, left] = [new Set(changes.map((change) => change.userId)), new Set()];
  for (const { roomId, membership, wasJoined, ...room } of news) {
    const joined = membership === "join";
    if (joined !== Boolean(wasJoined))
      for (const id of membersOf(state.rooms.get(roomId))) (joined ? changed : left).add(id);
    if (!joined) continue;
    for (const { type, state_key, content, unsigned } of [...room.state, ...room.timeline]) {
      if (type !== MEMBER) continue;
      if (["join", "invite", "knock"].includes(content.membership)) changed.add(state_key);
      else if (unsigned.prev_content?.membership === "join") left.add(state_key);
    }
  }
  return { changed: [...changed], left: [...left].filter((id) => !sharing.has(id)) };
}

const accountData = ({ user }, since) =>
  [...user.accountData].flatMap(([type, { position, content }]) => (position > since ? [{ type, content }] : []));

/** Answers at once if `look` finds news or there is no `timeout`, and otherwise when something has changed. */
async function longPoll(call, look) {
  for (let waiting = Number(call.query.timeout) > 0; ;) {
    const { reply, news } = look();
    if (!waiting || news.some((list) => list?.length > 0)) return reply;
    waiting = await call.nextChange(Number(call.query.timeout));
  }
}

const SECTIONS = { join: "join", invite: "invite", leave: "leave", ban: "leave" };

/** The token holds two positions, because to-device messages are paged and all else is not. `filter` is inline JSON. */
function sync(call) {
  const { state, device, query } = call;
  const [since, toDeviceSince] = (query.since ?? "0_0").split("_").map(Number);
  return longPoll(call, () => {
    const { events, next } = acknowledgeAndPage(state, device, toDeviceSince ?? since);
    const news = roomNews(call, since, JSON.parse(query.filter ?? "{}").room);
    const rooms = { join: {}, invite: {}, leave: {} };
    for (const { roomId, membership, timeline, limited, start, ...room } of news) {
      rooms[SECTIONS[membership]][roomId] =
        membership === "invite"
          ? { invite_state: { events: room.state } }
          : { state: { events: room.state }, timeline: { events: timeline, limited, prev_batch: String(start) } };
    }
    const reply = {
      next_batch: `${state.position}_${next}`,
      rooms,
      account_data: { events: accountData(call, since) },
      to_device: { events },
      device_lists: since > 0 ? deviceLists(call, since, news) : { changed: [], left: [] },
      device_one_time_keys_count: keyCounts(device),
      device_unused_fallback_key_types: unusedFallbackTypes(device),
    };
    return { reply, news: [events, news, reply.account_data.events, reply.device_lists.changed] };
  });
}

/** Simplified sliding sync (MSC4186). Any list or subscription selects every room, with all of its state. */
function slidingSync(call) {
  const { state, device, query, body } = call;
  const since = Number(query.pos ?? 0);
  const selections = Object.values({ ...body.lists, ...body.room_subscriptions });
  const limit = Math.max(...selections.map((selection) => selection.timeline_limit ?? 0));
  const make = {
    to_device: (asked) => {
      const { events, next } = acknowledgeAndPage(state, device, Number(asked.since ?? 0), asked.limit);
      return { next_batch: String(next), events };
    },
    e2ee: () => ({
      device_one_time_keys_count: keyCounts(device),
      device_unused_fallback_key_types: unusedFallbackTypes(device),
      device_lists: since > 0 ? deviceLists(call, since, roomNews(call, since)) : undefined,
    }),
    account_data: () => ({ global: accountData(call, since), rooms: {} }),
  };
  return longPoll(call, () => {
    const extensions = mapValues(body.extensions, (asked, name) => (asked.enabled ? make[name]?.(asked) : undefined));
    const news = selections.length > 0 ? roomNews(call, since, { timeline: { limit } }) : [];
    const rooms = news.map(({ roomId, membership, wasJoined, timeline, limited, ...room }) => {
      if (membership === "invite") return [roomId, { initial: true, invite_state: room.state }];
      const current = [...room.state, ...timeline].map((event) => ({ position: 0, event }));
      return [roomId, { initial: wasJoined ? undefined : true, required_state: stateAt(current), timeline, limited }];
    });
    const { to_device, e2ee, account_data } = extensions;
    return {
      reply: { pos: String(state.position), lists: {}, rooms: Object.fromEntries(rooms), extensions },
      news: [news, to_device?.events, e2ee?.device_lists?.changed, account_data?.global],
    };
  });
}

export const routes = { "GET sync": sync, "POST sync": slidingSync };
