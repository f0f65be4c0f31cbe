import { EventEmitter, once } from "node:events";

const refuse = (status, message) => {
  throw Object.assign(new Error(message), { status, errcode: status === 404 ? "M_NOT_FOUND" : "M_UNKNOWN" });
};
const mapValues = (object, map) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, map(v, k)]));

/** As much of a homeserver as encrypted chat needs, in memory. It checks no permissions. */
export class MemoryHomeserver {
  #users = new Map();
  #rooms = new Map();
  #media = [];
  #transactions = new Map();
  #changes = new EventEmitter();
  #position = 0;

  /** Adds a device, and returns its transport: a function like that of `httpTransport`. */
  login(userId, deviceId, signal) {
    const device = { userId, deviceId, signal, inbox: [], oneTimeKeys: new Map() };
    this.#user(userId).devices.set(deviceId, device);
    return async ({ method, path, body }) => {
      const url = new URL(path, "http://memory");
      const route = url.pathname.replace(/^\/_matrix\/\w+\/v\d\//, "").split("/");
      const transaction = method === "PUT" && /\/send(ToDevice)?\//.test(path) && `${userId} ${deviceId} ${path}`;
      if (this.#transactions.has(transaction)) return this.#transactions.get(transaction);
      const query = Object.fromEntries(url.searchParams);
      const reply = await this.#handle(device, method, route.map(decodeURIComponent), structuredClone(body), query);
      if (transaction) this.#transactions.set(transaction, reply);
      return structuredClone(reply);
    };
  }

  logout(userId, deviceId) {
    this.#user(userId).devices.delete(deviceId);
    this.#keysChanged(userId);
  }

  #handle(device, method, [area, a, b, c], body, query) {
    const { userId, deviceId } = device;
    if (area === "account") return { user_id: userId, device_id: deviceId };
    if (area === "sync") return this.#sync(device, Number(query.since ?? 0), Number(query.timeout ?? 0));
    if (area === "keys") return this.#keys(device, a, body);
    if (area === "room_keys") return this.#backup(this.#user(userId), method, [a, b, c], body);
    if (area === "rooms") return this.#room(userId, a, b, c, body);
    if (area === "upload") return { content_uri: `mxc://memory/${this.#media.push(body) - 1}` };
    if (area === "media") return this.#media[c] ?? refuse(404, "No such file");
    if (area === "user") {
      const { accountData } = this.#user(userId);
      if (method === "GET") return accountData.get(c) ?? refuse(404, "No such account data");
      accountData.set(c, body);
    } else if (area === "sendToDevice") {
      for (const [toUser, contents] of Object.entries(body.messages)) {
        for (const [toDevice, content] of Object.entries(contents)) {
          const { devices } = this.#user(toUser);
          for (const target of toDevice === "*" ? devices.values() : [devices.get(toDevice)]) {
            this.#deliver(target, { toDevice: { type: a, sender: userId, content } });
          }
        }
      }
    } else if (area === "createRoom") {
      const roomId = `!${this.#rooms.size}:memory`;
      this.#rooms.set(roomId, { members: new Set([userId]), state: body.initial_state });
      for (const invitee of body.invite) this.#broadcast([invitee], { invite: roomId });
      return { room_id: roomId };
    } else refuse(404, "No such endpoint");
    return {};
  }

  #room(sender, roomId, action, type, content) {
    const { members, state } = this.#rooms.get(roomId);
    if (action === "state") return state.find((event) => event.type === type)?.content ?? refuse(404, "No such state");
    if (action === "joined_members") return { joined: Object.fromEntries([...members].map((id) => [id, {}])) };
    if (action === "join") members.add(sender);
    if (action === "leave") members.delete(sender);
    if (action !== "send") return {};
    const event = { type, sender, content, event_id: `$${++this.#position}`, origin_server_ts: Date.now() };
    this.#broadcast(members, { roomId, event });
    return { event_id: event.event_id };
  }

  /** Only the latest backup is kept. */
  #backup(user, method, [action, roomId, sessionId], body) {
    if (method === "POST") user.backup = { info: { ...body, version: String(++this.#position) }, rooms: {} };
    const { info, rooms } = user.backup ?? refuse(404, "No backup");
    for (const [id, { sessions }] of Object.entries(body?.rooms ?? {})) {
      rooms[id] = { sessions: { ...rooms[id]?.sessions, ...sessions } };
    }
    const count = Object.values(rooms).reduce((sum, { sessions }) => sum + Object.keys(sessions).length, 0);
    if (action === "version" || method === "PUT") return { ...info, count, etag: String(count) };
    if (sessionId) return rooms[roomId]?.sessions[sessionId] ?? refuse(404, "No such key");
    return roomId ? (rooms[roomId] ?? { sessions: {} }) : { rooms };
  }

  #keys(device, action, body) {
    const user = this.#user(device.userId);
    if (action === "query") {
      const perUser = (pick) => mapValues(body.device_keys, (_, userId) => pick(this.#user(userId)));
      const published = ({ devices }) => [...devices].flatMap(([id, { keys }]) => (keys ? [[id, keys]] : []));
      return JSON.parse(
        JSON.stringify({
          device_keys: perUser((other) => Object.fromEntries(published(other))),
          master_keys: perUser((other) => other.master_key),
          self_signing_keys: perUser((other) => other.self_signing_key),
          user_signing_keys: perUser((other) => (other === user ? other.user_signing_key : undefined)),
        }),
      );
    }
    if (action === "claim") {
      const claim = (userId) => (_, deviceId) => {
        const other = this.#user(userId).devices.get(deviceId);
        const [first] = other?.oneTimeKeys ?? [];
        if (first) other.oneTimeKeys.delete(first[0]);
        else if (other) other.fallbackUnused = false;
        return first ? Object.fromEntries([first]) : (other?.fallback ?? {});
      };
      return { one_time_keys: mapValues(body.one_time_keys, (devices, userId) => mapValues(devices, claim(userId))) };
    }
    if (action === "upload") {
      device.keys = body.device_keys ?? device.keys;
      for (const [id, key] of Object.entries(body.one_time_keys ?? {})) device.oneTimeKeys.set(id, key);
      if (Object.keys(body.fallback_keys ?? {}).length > 0) {
        Object.assign(device, { fallback: body.fallback_keys, fallbackUnused: true });
      }
      if (body.device_keys) this.#keysChanged(device.userId);
      return { one_time_key_counts: { signed_curve25519: device.oneTimeKeys.size } };
    }
    if (action === "device_signing") {
      const { master_key, self_signing_key, user_signing_key } = body;
      Object.assign(user, { master_key, self_signing_key, user_signing_key });
    } else {
      for (const [owner, objects] of Object.entries(body)) {
        for (const [id, { signatures }] of Object.entries(objects)) {
          const signed = this.#user(owner).devices.get(id)?.keys ?? this.#user(owner).master_key;
          Object.assign((signed.signatures[device.userId] ??= {}), signatures[device.userId]);
        }
      }
    }
    this.#keysChanged(device.userId);
    return {};
  }

  async #sync(device, since, timeout) {
    // As on a real server, events are offered again until a later `since` acknowledges them.
    device.inbox = device.inbox.filter(({ position }) => position > since);
    while (timeout > 0 && device.inbox.length === 0) await once(this.#changes, "change", { signal: device.signal });
    const rooms = { invite: {}, join: {} };
    for (const { invite, roomId, event } of device.inbox) {
      if (invite) rooms.invite[invite] = {};
      if (event) (rooms.join[roomId] ??= { timeline: { events: [] } }).timeline.events.push(event);
    }
    return {
      next_batch: String(this.#position),
      rooms,
      to_device: { events: device.inbox.flatMap(({ toDevice }) => toDevice ?? []) },
      device_lists: { changed: [...new Set(device.inbox.flatMap(({ changed }) => changed ?? []))] },
      device_one_time_keys_count: { signed_curve25519: device.oneTimeKeys.size },
      device_unused_fallback_key_types: device.fallbackUnused ? ["signed_curve25519"] : [],
    };
  }

  #user(userId) {
    if (!this.#users.has(userId)) this.#users.set(userId, { devices: new Map(), accountData: new Map() });
    return this.#users.get(userId);
  }

  #keysChanged(userId) {
    this.#broadcast(this.#users.keys(), { changed: userId });
  }

  #broadcast(userIds, item) {
    for (const userId of userIds) for (const device of this.#user(userId).devices.values()) this.#deliver(device, item);
  }

  #deliver(device, item) {
    device?.inbox.push({ ...item, position: ++this.#position });
    this.#changes.emit("change");
  }
}
