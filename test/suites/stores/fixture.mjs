// What a store of record-fixture.mjs must still do, in every later release.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { Olm } from "../../support/libolm.mjs";
import { fails } from "../../support/stores/shorthands.mjs";
import { openDevice } from "../../support/stores/device-checks.mjs";

export function fixtures() {
  const folder = fileURLToPath(new URL("../../support/fixtures/released/sqlite/", import.meta.url));
  const names = readdirSync(folder).filter((name) => name.endsWith(".db"));
  assert.deepEqual(names.includes("0.1.0.db"), true);
  return names.map((name) => ({
    path: folder + name,
    facts: JSON.parse(readFileSync(folder + name.replace(/db$/, "json"), "utf8")),
  }));
}

async function checkOlm(device, { peerKey, ...facts }) {
  const sessions = facts.sessions.map((pickle) => {
    const session = new Olm.Session();
    session.unpickle("", pickle);
    return session;
  });
  assert.deepEqual(
    await device.getSessionIdsForDevice(peerKey),
    sessions.map((session) => session.session_id()),
  );
  const receive = async (message) => (await device.receiveMessage(peerKey, message)).plaintext.text;
  for (const message of facts.spent) await fails(receive(message), "MESSAGE_KEY_UNAVAILABLE");
  await fails(receive(facts.onSpentKey), "BAD_MESSAGE_KEY_ID");
  assert.deepEqual(await receive(facts.heldBack), "held back");
  for (const message of facts.onLiveKeys) assert.deepEqual(await receive(message), "new session");
  for (const session of sessions) {
    const { type, body } = await device.encryptMessage(peerKey, session.session_id(), "ping");
    assert.deepEqual([session.decrypt(type, body), await receive(session.encrypt("pong"))], ["ping", "pong"]);
  }
}

async function checkMegolm(device, { outbound, roomKeys, peerKey, peerSigningKey }) {
  const reader = new Olm.InboundGroupSession();
  reader.create(outbound.key);
  assert.deepEqual(
    reader.decrypt(await device.encryptGroupMessage(outbound.id, "next")).message_index,
    outbound.nextIndex,
  );
  for (const { roomId, id, origin, body } of roomKeys) {
    const read = (eventId) => device.decryptGroupMessage(roomId, id, body, { id: eventId, timestamp: 1 });
    await fails(read("$replayed"), "REPLAYED_MESSAGE");
    const event = await read("$seen");
    assert.deepEqual(
      [event.plaintext.text, event.origin, event.senderKey, event.keysClaimed],
      [origin, origin, peerKey, { ed25519: peerSigningKey }],
    );
  }
}

export async function checkFixture(database, facts) {
  const device = await openDevice(await SqliteStore.open(database));
  const neighbour = await openDevice(await SqliteStore.open(database, { namespace: "@neighbour:example.org/DEVICE" }));
  assert.deepEqual([device.deviceCurve25519Key, device.deviceEd25519Key, neighbour.deviceEd25519Key], facts.identity);
  new Olm.Utility().ed25519_verify(device.deviceEd25519Key, "text", await device.sign("text"));
  assert.deepEqual(Object.entries((await device.getOneTimeKeys()).curve25519), Object.entries(facts.unpublished));
  await device.generateOneTimeKeys(5);
  assert.deepEqual(
    Object.keys((await device.getOneTimeKeys()).curve25519).length,
    Object.keys(facts.unpublished).length + 5,
  );
  await checkOlm(device, facts);
  await checkMegolm(device, facts);
}
