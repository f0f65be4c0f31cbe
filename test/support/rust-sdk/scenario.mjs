// One life that every Rust SDK client lives, among peers on the newest wasm release. What is returned lets a test set
// up the server and one of the peers again, as they were when the client stopped.
import * as newest from "@matrix-org/matrix-sdk-crypto-wasm";
import { Homeserver } from "../../../test/support/homeserver/index.mjs";
import { dumpDatabase } from "../migrate/indexeddb.mjs";
import { SdkClient } from "./client.mjs";
import { wasmMachine } from "./wasm-machine.mjs";

export const OLD = { userId: "@old:example.org", deviceId: "OLDDEVICE" };
/** Verified. */
export const BOB = "@bob:example.org";
/** Never verified, and has replaced her identity. */
export const CAROL = "@carol:example.org";
/** Verified, and has replaced his identity since. */
export const DAVE = "@dave:example.org";
/** Has no identity. Her device PEER is verified by hand, and BLOCKED is blacklisted. */
export const ERIN = "@erin:example.org";
export const ROOM = "!room:example.org";
/** The client has made a key for this room, and stopped before it sent it. */
export const UNSENT_ROOM = "!unsent:example.org";
export const OTHER_ROOM = "!other:example.org";
export const DEHYDRATION_KEY = Array.from({ length: 32 }, (_, i) => 7 * i);
export const BACKUP_KEY = Array.from({ length: 32 }, (_, i) => 8 * i);
export const SETTINGS = { rotationMs: 86_400_000, rotationMessages: 77 };

const { publicKeyBase64 } = await newest
  .initAsync()
  .then(() => newest.BackupDecryptionKey.fromBase64(Buffer.from(BACKUP_KEY).toString("base64")).megolmV1PublicKey);

/** `upgrade`, if given, replaces the machine once it has sessions, keys and an identity. The last machine stays open. */
export async function live(firstMachine, upgrade) {
  const server = new Homeserver();
  const requests = [];
  const connect = (machine, { userId, deviceId }, isPeer) => {
    const forward = server.login(userId, deviceId);
    const request = (request) => {
      if (!request.path.endsWith("/keys/query")) requests.push({ userId, deviceId, ...request });
      return forward(request);
    };
    return new SdkClient({ machine, request, userId, deviceId, isPeer });
  };
  const peer = async (userId, deviceId, prefix) => {
    const client = connect(await wasmMachine(newest, { userId, deviceId, prefix }), { userId, deviceId }, true);
    await client.sync([OLD.userId]);
    return client;
  };

  const old = connect(firstMachine, OLD, false);
  await old.sync();
  await old.bootstrap();
  const prefix = `bob-${crypto.randomUUID()}`;
  const [bob, carol, dave] = [await peer(BOB, "PEER", prefix), await peer(CAROL, "PEER"), await peer(DAVE, "PEER")];
  const [erin, blocked] = [await peer(ERIN, "PEER"), await peer(ERIN, "BLOCKED")];
  for (const client of [bob, carol, dave]) await client.bootstrap();
  await old.sync([BOB, CAROL, DAVE, ERIN]);
  for (const userId of [BOB, DAVE]) await old.verify(userId);
  await bob.verify(OLD.userId);
  await old.machine.setTrust({ userId: ERIN, deviceId: "PEER", trust: "Verified" });
  await old.machine.setTrust({ userId: ERIN, deviceId: "BLOCKED", trust: "BlackListed" });

  const events = {};
  for (const [name, client] of Object.entries({ bob, carol }))
    events[name] = await client.say(ROOM, [OLD.userId], name);
  await old.sync();
  if (upgrade) old.machine = await upgrade();
  // The client begins the sessions with Erin's devices.
  events.own = await old.say(ROOM, [BOB, ERIN], "own");
  for (const client of [bob, erin]) await client.sync();
  for (const [name, client] of Object.entries({ dave, erin }))
    events[name] = await client.say(ROOM, [OLD.userId], name);
  await old.sync();

  const auth_data = { public_key: publicKeyBase64 };
  await old.request("POST", "room_keys/version", { algorithm: "m.megolm_backup.v1.curve25519-aes-sha2", auth_data });
  await old.send(await old.machine.backUp({ key: BACKUP_KEY, version: "1" }));
  const backedUp = Object.keys(events);

  events.imported = await blocked.say(ROOM, [], "imported");
  await old.machine.importKeys({ keys: await blocked.machine.exportKeys() });
  await old.machine.setRoomSettings({ roomId: ROOM, ...SETTINGS });
  await old.prepareRoomKey(UNSENT_ROOM, [BOB]);
  for (const client of [carol, dave]) await client.bootstrap();
  await old.sync([CAROL, DAVE]);
  events.daveAgain = await dave.say(OTHER_ROOM, [OLD.userId], "daveAgain");
  await erin.machine.setTrust({ ...OLD, trust: "BlackListed" });
  const withheld = await erin.say(ROOM, [OLD.userId], "withheld");
  await old.sync();

  const history = {};
  for (const [name, event] of Object.entries(events)) {
    const roomId = name === "daveAgain" ? OTHER_ROOM : ROOM;
    history[name] = { roomId, event, shields: (await old.machine.decrypt({ roomId, event })).shields };
  }
  await old.sync();
  await bob.sync();
  for (const client of [bob, carol, dave, erin, blocked]) client.machine.close();
  const { keys } = server.device(OLD.userId, OLD.deviceId).keys;
  return {
    identityKeys: { curve25519: keys[`curve25519:${OLD.deviceId}`], ed25519: keys[`ed25519:${OLD.deviceId}`] },
    secrets: await old.machine.secrets({}),
    hasDehydrationKey: await old.machine.saveDehydrationKey({ key: DEHYDRATION_KEY }),
    history,
    withheld,
    backedUp,
    stoppedAt: Date.now(),
    requests,
    since: { old: old.since, bob: bob.since },
    bob: await dumpDatabase(`${prefix}::matrix-sdk-crypto`),
  };
}
