// Between an honest device and the homeserver: the standing faults, which refuse requests or change replies.
import { serverOf } from "../../../support/homeserver/common.mjs";

export const injected = (message, status, errcode) =>
  Object.assign(new Error(message), { isInjected: true, status, errcode });

export const endpointOf = ({ path }) =>
  /^\/_matrix\/\w+\/(?:unstable\/)?[^/]+\/((?:keys\/|room_keys\/)?\w+)/.exec(path)[1];

/** The users whom a query, a claim or a to-device request is about. */
export const usersNamedIn = (request) =>
  Object.keys(
    {
      "keys/query": request.body?.device_keys,
      "keys/claim": request.body?.one_time_keys,
      sendToDevice: request.body?.messages,
    }[endpointOf(request)] ?? {},
  );

/** A fault has any of `refuses(device, request)`, which gives an error, `rewrites(device, request, reply)` and `down`. */
export async function serve(world, device, request) {
  const faults = [...world.faults.values()];
  const endpoint = endpointOf(request);
  const log = (outcome) => world.trace?.(`    ${device} ${endpoint} ${usersNamedIn(request)} ${outcome}`);
  const noteTrouble = (userIds) => userIds.forEach((userId) => world.troubledAt.set(userId, world.time));
  for (const fault of faults) {
    const error = fault.refuses?.(device, request);
    if (!error) continue;
    // That one other user is refused is no excuse for a call to fail.
    if (!fault.onlyFor || fault.onlyFor === device.userId) world.strikes++;
    noteTrouble(fault.onlyFor ? [fault.onlyFor] : usersNamedIn(request));
    log(`refused: ${error.message}`);
    throw error;
  }
  const down = faults.map((fault) => fault.down).filter((name) => name && name !== serverOf(device.userId));
  world.server.unreachable = new Set(down);
  const answer = device.transport(request);
  world.server.unreachable = new Set();
  const reply = await answer.catch((error) => {
    log(`${error.status} ${error.message.slice(0, 60)}`);
    throw error;
  });
  log("");
  const lacksKey = (userId) =>
    Object.keys(request.body.one_time_keys?.[userId] ?? {}).some((id) => !reply.one_time_keys[userId]?.[id]);
  noteTrouble(usersNamedIn(request).filter((userId) => reply.failures?.[serverOf(userId)] || lacksKey(userId)));
  world.ledger.serverAccepted(device, request, reply);
  for (const fault of faults) fault.rewrites?.(device, request, reply);
  return reply;
}
