// Alice shares a room's earlier messages with Bob as she invites him.
// ALICE and BOB are logins of new accounts, each as JSON: { homeserver, accessToken, userId, deviceId }.
import assert from "node:assert/strict";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { httpMedia, httpTransport } from "../bot/http-transport.mjs";

async function logIn({ userId, deviceId, ...server }) {
  const request = httpTransport(server);
  const device = await OlmDevice.open({ store: new MemoryStore(), pickleKey: "use 32 random bytes instead" });
  const crypto = await MatrixCrypto.open({ device, userId, deviceId, request, media: httpMedia(request) });
  await crypto.setUpRecovery(); // History passes only between cross-signed devices.
  const api = (method, path, body) => request({ method, path: `/_matrix/client/v3/${path}`, body });
  return { userId, crypto, api };
}
const alice = await logIn(JSON.parse(process.env.ALICE));
const bob = await logIn(JSON.parse(process.env.BOB));

// Alice writes in a room of her own.
const encryption = { algorithm: "m.megolm.v1.aes-sha2" };
const initial_state = [{ type: "m.room.encryption", content: encryption }];
const { room_id: roomId } = await alice.api("POST", "createRoom", { initial_state });
const message = { msgtype: "m.text", body: "Before Bob came" };
const options = { members: [alice.userId], encryption, historyVisibility: "shared" };
const { content } = await alice.crypto.encryptRoomEvent(roomId, "m.room.message", message, options);
const { event_id } = await alice.api("PUT", `rooms/${roomId}/send/m.room.encrypted/1`, content);

// She shares its history with Bob, and invites him.
await alice.crypto.history.share(roomId, bob.userId, { historyVisibility: "shared" });
await alice.api("POST", `rooms/${roomId}/invite`, { user_id: bob.userId });

// Bob sees the invitation, joins, and takes the history from the user who invited him.
await bob.crypto.receiveSync(await bob.api("GET", "sync"));
await bob.api("POST", `rooms/${roomId}/join`, {});
await bob.crypto.history.accept(roomId, alice.userId);

const event = await bob.crypto.decryptRoomEvent(roomId, await bob.api("GET", `rooms/${roomId}/event/${event_id}`));
assert.equal(event.content.body, "Before Bob came");
assert.equal(event.sharedBy, alice.userId);
