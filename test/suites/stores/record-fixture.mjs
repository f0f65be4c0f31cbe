// Writes fixtures/RELEASE.db with the built package, and beside it what real libolm, its peer, knows. Run it when a
// release changes what is stored, after `npm run test:stores`. Never replace the fixture of a published release.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import Database from "better-sqlite3";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { Olm } from "../../support/libolm.mjs";
import { openDevice } from "../../support/stores/device-checks.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const name = path(
  `../../support/fixtures/released/sqlite/${JSON.parse(readFileSync(path("../../../package.json"), "utf8")).version}`,
);
if (existsSync(`${name}.db`)) throw new Error(`${name}.db exists`);
mkdirSync(path("../../support/fixtures/released/sqlite"), { recursive: true });

const database = new Database(`${name}.db`);
const device = await openDevice(await SqliteStore.open(database));
const neighbour = await openDevice(await SqliteStore.open(database, { namespace: "@neighbour:example.org/DEVICE" }));

const peer = new Olm.Account();
peer.create();
peer.generate_one_time_keys(1);
const { curve25519: peerKey, ed25519: peerSigningKey } = JSON.parse(peer.identity_keys());
const firstOf = ({ curve25519 }) => Object.values(curve25519)[0];
function dial(key) {
  const session = new Olm.Session();
  session.create_outbound(peer, device.deviceCurve25519Key, key);
  return session;
}

const published = Object.values((await device.generateOneTimeKeys(2)).created);
await device.generateFallbackKey();
const fallbackKey = firstOf(await device.getFallbackKey());
await device.markKeysAsPublished([...published, fallbackKey]);
const unpublished = (await device.generateOneTimeKeys(2)).created;

// A session from each of a one-time key and the fallback key, and one that the device began. One message is held back.
const [accepted, fallback, begun] = [dial(published[0]), dial(fallbackKey), new Olm.Session()];
const heldBack = accepted.encrypt("held back");
const spent = [accepted.encrypt("hello"), fallback.encrypt("hello")];
for (const message of spent) await device.receiveMessage(peerKey, message);
const begunId = await device.createOutboundSession(peerKey, firstOf(JSON.parse(peer.one_time_keys())));
const greeting = await device.encryptMessage(peerKey, begunId, "hello");
begun.create_inbound(peer, greeting.body);
begun.decrypt(greeting.type, greeting.body);

const outboundId = await device.createOutboundGroupSession();
const outboundKey = (await device.getOutboundGroupSessionKey(outboundId)).key;
await device.encryptGroupMessage(outboundId, "index 0");

const roomKeys = [];
for (const origin of ["own", "direct", "forwarded", "backup", "file"]) {
  const writer = new Olm.OutboundGroupSession();
  writer.create();
  const [roomId, id] = [`!${origin}-é:example.org`, writer.session_id()];
  await device.addInboundGroupSession(
    roomId,
    peerKey,
    id,
    writer.session_key(),
    { ed25519: peerSigningKey },
    { origin },
  );
  const body = writer.encrypt(origin);
  await device.decryptGroupMessage(roomId, id, body, { id: "$seen", timestamp: 1 });
  roomKeys.push({ roomId, id, origin, body });
}

const facts = {
  identity: [device.deviceCurve25519Key, device.deviceEd25519Key, neighbour.deviceEd25519Key],
  peerKey,
  peerSigningKey,
  unpublished,
  sessions: [begun, fallback, accepted].map((session) => session.pickle("")),
  heldBack,
  spent,
  onSpentKey: dial(published[0]).encrypt("too late"),
  onLiveKeys: [published[1], fallbackKey].map((key) => dial(key).encrypt("new session")),
  outbound: { id: outboundId, key: outboundKey, nextIndex: 1 },
  roomKeys,
};
writeFileSync(`${name}.json`, `${JSON.stringify(facts, null, 2)}\n`);
database.close();
