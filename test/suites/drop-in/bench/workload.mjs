// One round of matrix-js-sdk's own calls, on whichever back end it loads, with a homeserver in the same process.
import { createClient, MatrixEvent } from "matrix-js-sdk";
import { logger } from "matrix-js-sdk/lib/logger.js";
import { InProcessServer } from "../support/in-process.mjs";

logger.disableAll();
const quiet = { getChild: () => quiet };
for (const level of ["trace", "debug", "info", "warn", "error"]) quiet[level] = () => undefined;

const ENCRYPTION = { type: "m.room.encryption", content: { algorithm: "m.megolm.v1.aes-sha2" } };
const pause = () => new Promise((resolve) => setTimeout(resolve, 10));

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** A page at a time, side by side, as js-sdk decrypts a timeline. */
async function read(client, events) {
  for (let start = 0; start < events.length; start += 50) {
    const page = events.slice(start, start + 50).map((event) => new MatrixEvent(event));
    await Promise.all(page.map((event) => client.decryptEventIfNeeded(event)));
    if (page.some((event) => event.getContent().msgtype !== "m.text")) throw new Error("A message was not decrypted");
  }
}

/** Gives milliseconds by row. The back end is loaded by the first of them, so each round needs a new process or page. */
export async function round({ history, historyKeys, manyKeys, sends }, useIndexedDB) {
  const server = new InProcessServer();
  const options = (name) => ({
    useIndexedDB,
    cryptoDatabasePrefix: `${name} ${Math.random()}`,
    storageKey: new Uint8Array(32),
  });
  const [client, ...others] = ["@me:x", "@b:x", "@c:x"].map((userId) =>
    createClient({ ...server.logIn(userId, "D"), logger: quiet }),
  );
  const times = {};

  times.load = await timed(async () => {
    await client.initRustCrypto(options("me"));
    await client.getCrypto().importRoomKeys(historyKeys.slice(0, 1));
    await read(client, history.slice(0, 1));
  });
  const crypto = client.getCrypto();
  // The upload of the new device's keys goes on in the background, and is no part of the next row.
  await crypto.outgoingRequestsManager.doProcessOutgoingRequests();
  await crypto.importRoomKeys(historyKeys);
  times.read = await timed(() => read(client, history.slice(1)));
  times.import = await timed(() => crypto.importRoomKeysAsJson(manyKeys));

  const { room_id: roomId } = await client.createRoom({ initial_state: [ENCRYPTION] });
  for (const other of others) {
    await other.initRustCrypto(options("other"));
    await other.getCrypto().outgoingRequestsManager.doProcessOutgoingRequests();
    await other.joinRoom(roomId);
  }
  await client.startClient();
  while (client.getRoom(roomId)?.getJoinedMemberCount() !== 3 || !(await crypto.isEncryptionEnabledInRoom(roomId)))
    await pause();
  const encrypt = (body) =>
    crypto.encryptEvent(
      new MatrixEvent({ type: "m.room.message", room_id: roomId, content: { msgtype: "m.text", body } }),
      client.getRoom(roomId),
    );
  await encrypt("The first, which opens the Olm sessions");
  times.send = await timed(async () => {
    for (let i = 0; i < sends; i++) await encrypt(`Message ${i} `.padEnd(200, "."));
  });
  await crypto.outgoingRequestsManager.doProcessOutgoingRequests();
  for (const each of [client, ...others]) each.stopClient();
  return { times, version: crypto.getVersion() };
}

globalThis.round = round;
