// The timed steps of one client, inside whichever runtime loads this file. Each gives its milliseconds as `time`.
import { now } from "../../../support/measure.mjs";
import { clients, newServer } from "./clients.mjs";

let server, client;

async function timed(work) {
  const start = now();
  const result = await work();
  return { time: now() - start, result };
}

/** Starts a new client, "ours" or "theirs", and gives its public keys. The time is for learning of the devices. */
export async function open(name, directory) {
  await client?.close();
  server = newServer(directory);
  client = await clients[name](server.request, Object.keys(directory));
  await client.sync();
  const { time } = await timed(client.learnDevices);
  const { keys, fallbackKey } = server.uploaded;
  return { time, keys: { curve25519: keys["curve25519:SELF"], ed25519: keys["ed25519:SELF"], fallbackKey } };
}

/** `hold` is the longest time for which the event loop did not turn. */
export async function share() {
  let [last, hold] = [now(), 0];
  const tick = () => ([last, hold] = [now(), Math.max(hold, now() - last)]);
  const timer = setInterval(tick, 1);
  const { time, result } = await timed(client.send);
  clearInterval(timer);
  tick();
  return { time, hold, sessionId: result.session_id, count: server.delivered.length, last: server.delivered.at(-1) };
}

export function takeIn(events) {
  server.inbox.push(...events);
  return timed(async () => {
    while (server.inbox.length > 0) await client.sync();
  });
}

/** A page of 50 at a time, side by side, as a client decrypts a timeline. `result` is the bodies. */
export function read(events) {
  return timed(async () => {
    const decrypted = [];
    for (let start = 0; start < events.length; start += 50) {
      decrypted.push(...(await Promise.all(events.slice(start, start + 50).map(client.decrypt))));
    }
    return decrypted.map(({ content }) => content.body);
  });
}
