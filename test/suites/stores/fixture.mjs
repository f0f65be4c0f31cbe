// What a store of record-fixture.mjs must still do, in every later release.
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { Olm } from "../../support/libolm.mjs";
import { fails, same } from "../../support/stores/check.mjs";
import { openDevice } from "./device-checks.mjs";

export function fixtures() {
  const folder = fileURLToPath(new URL("../../support/fixtures/released/sqlite/", import.meta.url));
  const names = readdirSync(folder).filter((name) => name.endsWith(".db"));
  same(names.includes("0.1.0.db"), true);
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
  same(
    await device.getSessionIdsForDevice(peerKey),
    sessions.map((session) => session.session_id()),
  );
  const receive = async (message) => (await device.receiveMessage(peerKey, message)).plaintext.text;
  for (const message of facts.spent) await fails(receive(message), "MESSAGE_KEY_UNAVAILABLE");
  await fails(receive(facts.onSpentKey), "BAD_MESSAGE_KEY_ID");
  same(await receive(facts.heldBack), "held back");
  for (const message of facts.onLiveKeys) same(await receive(message), "new session");
  for (const session of sessions) {
    const { type, body } = await device.encryptMessage(peerKey, session.session_id(), "ping");
    same([session.decrypt(type, body), await receive(session.encrypt("pong"))], ["ping", "pong"]);
  }
}

async function checkMegolm(device, { outbound, roomKeys, peerKey, peerSigningKey }) {
  const reader = new Olm.InboundGroupSession();
  reader.create(outbound.key);
  same(reader.decrypt(await device.encryptGroupMessage(outbound.id, "next")).message_index, outbound.nextIndex);
  for (const { roomId, id, origin, body } of roomKeys) {
    const read = (eventId) => device.decryptGroupMessage(roomId, id, body, { id: eventId, timestamp: 1 });
    await fails(read("$replayed"), "REPLAYED_MESSAGE");
    const event = await read("$seen");
    same(
      [event.plaintext.text, event.origin, event.senderKey, event.keysClaimed],
      [origin, origin, peerKey, { ed25519: peerSigningKey }],
    );
  }
}

export async function checkFixture(database, facts) {
  const device = await openDevice(await SqliteStore.open(database));
  const neighbour = await openDevice(await SqliteStore.open(database, { namespace: "@neighbour:example.org/DEVICE" }));
  same([device.deviceCurve25519Key, device.deviceEd25519Key, neighbour.deviceEd25519Key], facts.identity);
  new Olm.Utility().ed25519_verify(device.deviceEd25519Key, "text", await device.sign("text"));
  same((await device.getOneTimeKeys()).curve25519, facts.unpublished);
  await device.generateOneTimeKeys(5);
  same(Object.keys((await device.getOneTimeKeys()).curve25519).length, Object.keys(facts.unpublished).length + 5);
  await checkOlm(device, facts);
  await checkMegolm(device, facts);
}
