// Prints the bytes that stay in use, on the heap and in array buffers, for each live session and for the caches.
import { InboundGroupSession } from "olm-ts";
import { history } from "../workloads.mjs";
import { inUse } from "./in-use.mjs";

const read = (count, length) =>
  Array.from({ length: count }, () => {
    const { key, messages } = history(length);
    const session = InboundGroupSession.fromSessionKey(key);
    for (const message of messages) session.decrypt(message);
    return session;
  });

const atStart = await inUse();
const caches = [];
let perSession;
for (const count of [1000, 4000]) {
  const sessions = read(count, 2);
  const withSessions = await inUse();
  sessions.length = 0;
  const without = await inUse();
  perSession = (withSessions - without) / count;
  caches.push(without - atStart);
}
read(200, 20).length = 0;
caches.push((await inUse()) - atStart);
console.log(JSON.stringify({ perSession, caches }));
