// Prints the figures of the section "large-room". Times are in milliseconds and memory in bytes.
import assert from "node:assert";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as dropIn from "olm-ts/matrix-sdk-crypto";
import { interleave, median, now } from "../../../support/measure.mjs";
import { RustClient } from "../../../support/rust-sdk/rust-client.mjs";
import { clients, newServer } from "../matrix/clients.mjs";
import { newDevices } from "../matrix/devices.mjs";
import { ROOM, SELF } from "../matrix/names.mjs";
import { inUse } from "./in-use.mjs";

const [SMALL, LARGE] = [1000, 10_000];
const { directory } = await newDevices(LARGE);
const everyone = Object.keys(directory);

/** matrix-js-sdk tracks a room's members once, and asks for outgoing requests with each message. */
const likeJsSdk = (sdk) => async (request, members) => {
  const client = await RustClient.open(SELF, "SELF", request, sdk);
  return {
    learnDevices: () => client.track(members),
    send: () => client.flush().then(() => client.shareAndEncrypt(ROOM, members, { body: "hello" })),
    sync: () => client.sync(),
  };
};
const openers = { matrixCrypto: clients.ours, dropIn: likeJsSdk(dropIn), theirs: likeJsSdk(theirs) };

/** A client that has shared its key, and what that cost for each device. Each sync says that one member has changed. */
async function enter(name, members) {
  const [server, devices, before] = [newServer(directory), 2 * members.length, await inUse()];
  const request = async (call) => ({ ...(await server.request(call)), device_lists: { changed: [members[0]] } });
  const client = await openers[name](request, members);
  await client.learnDevices();
  const start = now();
  const { session_id } = await client.send();
  const sharing = (now() - start) / devices;
  assert.equal(server.delivered.splice(0).length, devices);
  const send = async () => {
    assert.equal((await client.send()).session_id, session_id);
    assert.equal(server.delivered.length, 0);
  };
  for (let i = 0; i < 3; i++) await send();
  return { ...client, send, sharing, memory: ((await inUse()) - before) / devices };
}

// Every room stays open, or the memory that it gave back would count in favour of the next.
const [small, large, growth] = [[], {}, {}];
async function smallRoom(face) {
  const first = small.length * (SMALL / 2);
  small.push(await enter(face, everyone.slice(first, first + SMALL / 2)));
  return small.at(-1);
}

for (const face of ["matrixCrypto", "dropIn"]) {
  // The first warms the code up. The others stand on both sides of the large room, in case the machine's speed drifts.
  await smallRoom(face);
  const rooms = [await smallRoom(face)];
  large[face] = await enter(face, everyone);
  rooms.push(await smallRoom(face));
  const figuresOf = (some) => ({
    sharing: median(some.map(({ sharing }) => sharing)),
    memory: median(some.map(({ memory }) => memory)),
  });
  growth[face] = [figuresOf(rooms), figuresOf([large[face]])];
}
large.theirs = await enter("theirs", everyone);

/** In all fewer than 100 messages, after which the key would be replaced. */
function timeMessages(rounds, prepare) {
  const contender = (client) => async () => (await prepare(client), client.send);
  const contenders = Object.entries(large).map(([name, client]) => [name, contender(client)]);
  return interleave(Object.fromEntries(contenders), { rounds });
}
const unchanged = await timeMessages(21, () => undefined);
const changed = await timeMessages(7, (client) => client.sync().then(client.learnDevices));
console.log(JSON.stringify({ unchanged, changed, growth }));
