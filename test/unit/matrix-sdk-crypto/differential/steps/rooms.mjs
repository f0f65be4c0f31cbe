// Sending and reading in rooms.
import { ROOMS, STRATEGIES, USERS } from "../world.mjs";

export default {
  /** It syncs first, since two Olm sessions that cross are among the differences. So is what a failed share leaves. */
  async say(peer, strategies = STRATEGIES) {
    await peer.sync();
    const members = USERS.filter((userId) => userId === peer.userId || this.random() < 0.85);
    const settings = {
      sharingStrategy: this.api.CollectStrategy[this.pick(strategies)](),
      historyVisibility: this.pick([2, 2, 2, 1]),
      rotationPeriodMessages: 3n,
    };
    const content = {
      body: `message ${this.events.length}`,
      ...(this.random() < 0.3 && { "m.relates_to": { rel_type: "m.thread", event_id: "$t" } }),
    };
    const roomId = this.pick(ROOMS);
    const event = await this.try(peer, "said", () => peer.say(members, content, settings, roomId));
    if (!event) return void (await peer.machine.invalidateGroupSession(peer.room(roomId)));
    this.events.push(event);
    peer.rooms.add(roomId);
    const reader = this.pick(this.peers);
    await reader.sync();
    await this.read(reader, event);
  },

  async read(peer, event = this.pick(this.events)) {
    if (!event) return;
    const requirement = this.pick([0, 0, 1, 2]);
    const withShields = (info) => [info, info.shieldState(false), info.shieldState(true)];
    await this.try(peer, "decrypted", async () => withShields(await peer.decrypt(event, requirement)));
    await this.try(peer, "info", async () =>
      withShields(await peer.machine.getRoomEventEncryptionInfo(JSON.stringify(event), peer.room(event.room_id))),
    );
  },

  async readAltered(peer) {
    const event = this.pick(this.events);
    const change = this.pick([
      { room_id: "!third:x" },
      { state_key: "m.room.message:" },
      { content: {} },
      { event_id: undefined },
    ]);
    if (event) await this.try(peer, "decrypted", () => peer.decrypt({ ...event, ...change }));
  },

  async invalidate(peer) {
    await this.try(peer, "invalidated", () =>
      peer.machine.invalidateGroupSession(peer.room(this.pick([...peer.rooms, "!third:x"]))),
    );
  },

  async roomSettings(peer) {
    const settings = Object.assign(
      new this.api.RoomSettings(),
      this.pick([{}, { sessionRotationPeriodMessages: 7 }, { algorithm: 0 }]),
    );
    const roomId = this.pick(ROOMS);
    await this.try(peer, "set", () => peer.machine.setRoomSettings(peer.room(roomId), settings));
    await this.try(peer, "settings", () => peer.machine.getRoomSettings(peer.room(roomId)));
  },

  async sayState(peer) {
    await peer.sync();
    const roomId = this.pick(ROOMS);
    await peer.share(USERS, { encryptStateEvents: true }, roomId);
    const content = await peer.machine.encryptStateEvent(peer.room(roomId), "m.room.topic", "", '{"topic":"new"}');
    const extra = { room_id: roomId, state_key: "m.room.topic:" };
    peer.rooms.add(roomId);
    const reader = this.pick(this.peers);
    await reader.sync();
    const event = this.remember(this.network.event(peer.userId, JSON.parse(content), extra));
    await this.read(reader, event);
    await this.try(reader, "moved", () => reader.decrypt({ ...event, state_key: "m.room.name:" }));
  },
};
