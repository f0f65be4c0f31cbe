// Writes a store with every kind of record, and what real libolm needs to carry on with it. Each format version gets a
// new fixture, and the old ones are never recorded again:
// npx esbuild test/unit/device/record-store.mjs --bundle --format=esm --packages=external | node --input-type=module
import { putAccount, withAccount } from "../../../src/device/olm/account.ts";
import { importSession } from "../../../src/device/olm/sessions.ts";
import { jsonRecords } from "../../../src/storage/record-type.ts";
import { migrationRecord } from "../../../src/device/olm/records.ts";
import { MemoryStore, OlmDevice } from "../../../src/entries/device.ts";
import { createOutboundSession } from "../../../src/olm/handshake.ts";
import { INTERNAL } from "../../../src/state/internal.ts";
import { Olm } from "../../support/libolm.mjs";

const [pickleKey, roomId] = ["the key of the fixture", "!zimmer-ü:example.org"];
const store = new MemoryStore();
const device = await OlmDevice.open({ store, pickleKey });
const transact = (work) => device[INTERNAL]().transact(work);
const dump = async (prefix) =>
  Object.fromEntries(
    (await store.list(prefix, { limit: 1000 })).map(({ key, value }) => [key, Buffer.from(value).toString("base64")]),
  );

const peer = new Olm.Account();
peer.create();
peer.generate_one_time_keys(1);
const { curve25519: peerKey, ed25519 } = JSON.parse(peer.identity_keys());
const [peerOneTimeKey] = Object.values(JSON.parse(peer.one_time_keys()).curve25519);
function sessionOn(key) {
  const session = new Olm.Session();
  session.create_outbound(peer, device.deviceCurve25519Key, key);
  return session;
}

const [spent, published, unpublished] = Object.values((await device.generateOneTimeKeys(3)).created);
await device.markKeysAsPublished([spent, published]);
const fallbackKeys = [];
while (fallbackKeys.length < 2) {
  await device.generateFallbackKey();
  fallbackKeys.push(...Object.values((await device.getFallbackKey()).curve25519));
  await device.markKeysAsPublished(fallbackKeys);
}

// What only a migration brings: a key id as vodozemac writes it, and a version 2 session.
await transact(async (tx) => {
  const widen = (key) => (key.published ? key : { ...key, idSize: 8 });
  await withAccount(tx, ({ state }) => putAccount(tx, { ...state, oneTimeKeys: state.oneTimeKeys.map(widen) }));
  const theirKeys = [peerKey, peerOneTimeKey].map((key) => new Uint8Array(Buffer.from(key, "base64")));
  await importSession(tx, peerKey, createOutboundSession(tx.identity, ...theirKeys, 2, tx.random), 0);
  tx.put(tx.key(jsonRecords("fixture"), "a", "b"), { list: [1, "é", null] });
});

const usedHandshake = sessionOn(fallbackKeys[0]).encrypt("on the previous fallback key");
await device.receiveMessage(peerKey, usedHandshake);
const session = sessionOn(spent);
const skipped = session.encrypt("skipped");
const { sessionId } = await device.receiveMessage(peerKey, session.encrypt("received"));
session.decrypt(1, (await device.encryptMessage(peerKey, sessionId, "sent")).body);

const outboundId = await device.createOutboundGroupSession();
const outboundKey = (await device.getOutboundGroupSessionKey(outboundId)).key;
await device.encryptGroupMessage(outboundId, "sent");

const roomKeys = [];
for (const origin of ["own", "direct", "forwarded", "backup", "file"]) {
  const [outbound, inbound] = [new Olm.OutboundGroupSession(), new Olm.InboundGroupSession()];
  outbound.create();
  outbound.encrypt("before the key");
  inbound.create(outbound.session_key());
  const entry = {
    algorithm: "m.megolm.v1.aes-sha2",
    room_id: roomId,
    sender_key: peerKey,
    session_id: outbound.session_id(),
    session_key: inbound.export_session(1),
    sender_claimed_keys: origin === "backup" ? {} : { ed25519 },
    forwarding_curve25519_key_chain: origin === "file" ? [peerOneTimeKey] : [],
    ...(origin === "file" && { "org.matrix.msc3061.shared_history": true }),
  };
  if (origin === "file" || origin === "backup") await device.importRoomKeys([entry], { origin });
  else
    await device.addInboundGroupSession(
      roomId,
      peerKey,
      entry.session_id,
      outbound.session_key(),
      { ed25519 },
      { origin },
    );
  roomKeys.push({ origin, entry, message: outbound.encrypt(origin) });
}
const seen = { id: "$seen", timestamp: 1_700_000_000_000 };
await device.decryptGroupMessage(roomId, roomKeys[0].entry.session_id, roomKeys[0].message, seen);

const records = await dump("");
await transact((tx) => tx.put(tx.key(migrationRecord), "a run"));
const fixture = {
  pickleKey,
  records,
  unfinishedMigration: await dump("migration"),
  identity: { curve25519: device.deviceCurve25519Key, ed25519: device.deviceEd25519Key },
  keys: { spent, published, unpublished, fallbackKeys },
  olm: { peerKey, sessionId, peerSession: session.pickle(pickleKey), skipped, usedHandshake },
  megolm: { outboundId, outboundKey, roomKeys, seen },
};
console.log(JSON.stringify(fixture, undefined, 2));
