import { notFound, refuse, serverOf } from "./common.mjs";
import { removeDevice } from "./state.mjs";

const asOwner = (handle) => (call, userId, type) =>
  userId === call.userId ? handle(call, type) : refuse(403, "M_FORBIDDEN", "That is another user's account data");

const download = ({ state }, _, mediaId) => state.media[mediaId] ?? notFound("File");

function logout({ state, userId, deviceId }, target = deviceId) {
  removeDevice(state, userId, target);
  return {};
}

export const routes = {
  "GET account/whoami": ({ userId, deviceId }) => ({ user_id: userId, device_id: deviceId }),
  "POST logout": logout,
  "DELETE devices/*": logout,
  "GET devices": ({ user }) => ({ devices: [...user.devices.keys()].map((id) => ({ device_id: id })) }),
  "GET user/*/account_data/*": asOwner(
    ({ user }, type) => user.accountData.get(type)?.content ?? notFound("Account data"),
  ),
  "PUT user/*/account_data/*": asOwner(({ state, user, body }, type) => {
    user.accountData.set(type, { position: ++state.position, content: body });
    return {};
  }),
  "POST upload": ({ state, userId, body }) => ({
    content_uri: `mxc://${serverOf(userId)}/${state.media.push(body) - 1}`,
  }),
  "GET media/download/*/*": download,
  "GET download/*/*": download,
};
