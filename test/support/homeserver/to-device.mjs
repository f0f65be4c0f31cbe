import { entries, notFound, refuse, utf8 } from "./common.mjs";
import { uploadKeys } from "./keys.mjs";
import { addDevice, removeDevice } from "./state.mjs";

const MAX_CONTENT_BYTES = 65_536;
const PAGE = 100;

/** `deviceId` may be `*`. A message for a device that does not exist is dropped in silence. */
export function deliver(state, userId, deviceId, event) {
  for (const [id, device] of state.users.get(userId)?.devices ?? []) {
    if (deviceId === "*" || deviceId === id) device.inbox.push({ position: ++state.position, event });
  }
}

/** The messages after `since`, and the position from which the next page follows. */
function pageOf(state, device, since, limit = PAGE) {
  const page = device.inbox.filter(({ position }) => position > since).slice(0, limit);
  const full = page.length === limit;
  return { events: page.map(({ event }) => event), next: full ? page.at(-1).position : state.position, full };
}

/** A sync deletes the messages that its token acknowledges, and offers the rest again until a later one does. */
export function acknowledgeAndPage(state, device, since, limit) {
  device.inbox = device.inbox.filter(({ position }) => position > since);
  return pageOf(state, device, since, limit);
}

function sendToDevice({ state, userId: sender, body }, type) {
  const messages = entries(body.messages).flatMap(([userId, contents]) =>
    entries(contents).map(([deviceId, content]) => ({ userId, deviceId, content })),
  );
  for (const { userId, deviceId, content } of messages) {
    const text = JSON.stringify(content);
    if (3 * text.length > MAX_CONTENT_BYTES && utf8(text).length > MAX_CONTENT_BYTES) {
      refuse(413, "M_TOO_LARGE", `To-device message for ${userId}:${deviceId} is too large to send`);
    }
  }
  for (const { userId, deviceId, content } of messages) deliver(state, userId, deviceId, { type, sender, content });
  return {};
}

const dehydratedOf = (user) => user.dehydrated ?? notFound("Dehydrated device");

function putDehydrated(call) {
  const { state, userId, user, body } = call;
  if (!body.device_keys) refuse(400, "M_UNKNOWN", "Device key(s) not found, these must be provided.");
  if (user.dehydrated) removeDevice(state, userId, user.dehydrated.device_id);
  const { device_id: deviceId, device_data } = body;
  uploadKeys({ ...call, deviceId, device: addDevice(state, userId, deviceId) });
  user.dehydrated = { device_id: deviceId, device_data };
  return { device_id: deviceId };
}

function deleteDehydrated({ state, userId, user }) {
  const { device_id } = dehydratedOf(user);
  removeDevice(state, userId, device_id);
  return { device_id };
}

/** Reading deletes nothing, so a rehydration that stops half-way can start again. */
function dehydratedPage({ state, user, query }, deviceId, since) {
  if (user.dehydrated?.device_id !== deviceId) refuse(403, "M_FORBIDDEN", "That is not your dehydrated device");
  return pageOf(state, user.devices.get(deviceId), Number(since?.slice(1) ?? 0), Number(query.limit ?? PAGE));
}

export const routes = {
  "PUT sendToDevice/*/*": sendToDevice,
  "PUT dehydrated_device": putDehydrated,
  "GET dehydrated_device": ({ user }) => dehydratedOf(user),
  "DELETE dehydrated_device": deleteDehydrated,
  "POST dehydrated_device/*/events": (call, deviceId) => {
    const { events, next } = dehydratedPage(call, deviceId, call.body?.next_batch);
    return { events, next_batch: `d${next}` };
  },
  "GET dehydrated_device/*/events": (call, deviceId) => {
    const { events, next, full } = dehydratedPage(call, deviceId, call.query.from);
    return { events, next_batch: full ? `d${next}` : undefined };
  },
};
