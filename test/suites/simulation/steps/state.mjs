// Encrypted state events, and a server that shows them in other places than their authors chose.
import { honestMessages, inject } from "./hostile.mjs";
import { others, pick } from "./pick.mjs";

/** Their outer state keys differ by little, and a colon may stand in a state key. */
const PLACES = [
  { type: "m.room.topic", stateKey: "" },
  { type: "m.room.name", stateKey: "" },
  { type: "org.example.seat", stateKey: "" },
  { type: "org.example.seat", stateKey: "@alice:one" },
  { type: "org.example.seat", stateKey: "@alice" },
];
const OUTER_KEYS = [undefined, "", "m.room.message:", ...PLACES.map(({ type, stateKey }) => `${type}:${stateKey}`)];

export const stateSteps = {
  setState(world, which, room, place) {
    const device = pick(world.ours, which);
    return device.say({ ...pick(world.roomsOf(device.userId), room), state: pick(PLACES, place) }, place);
  },

  /**
   * It shows a message as state, state as a message, or state under another key: to one device under the event's own
   * id, and to the room under a new one. Neither copy may be read, or make the true event count as a replay.
   */
  async moveState(world, number, which, place) {
    const { roomId, event } = pick(honestMessages(world).reverse(), number);
    const state_key = pick(others(OUTER_KEYS, event.state_key), place);
    inject(world, roomId, event.sender, event.content, state_key);
    const device = pick(world.ours, which);
    await device.sync();
    await device.read(roomId, { ...event, state_key });
  },
};
