import { readFileSync } from "node:fs";
import { OlmDevice } from "olm-ts/device";
import { expect } from "vitest";
import { Olm } from "../libolm.mjs";

export const NEW_KEY = "the new pickle key";

export const fixturePath = (name) => new URL(`../fixtures/migrate/${name}`, import.meta.url);
export const fixture = (name) => JSON.parse(readFileSync(fixturePath(`${name}.json`), "utf8"));
/** What the client's peers sent after it had stopped, and what else the recorder knew. */
export const afterwardsOf = (name) => fixture(`${name}.afterwards`);

export const target = (store) => ({ store, pickleKey: NEW_KEY });
export const openDevice = (store) => OlmDevice.open(target(store));
export const contentsOf = (store) => store.list("", { limit: 1e6 });
export const counts = (changes) => ({ added: 0, improved: 0, kept: 0, skipped: 0, ...changes });
/** What a report says of a source that holds only keys and sessions. */
export const NOTHING_ELSE = Object.fromEntries(
  ["withheldNotices", "roomSettings", "identities", "devices", "trackedUsers", "secrets"].map((kind) => [
    kind,
    counts(),
  ]),
);
export const refused = (promise, code, message = /./) =>
  expect(promise).rejects.toMatchObject({ name: "OlmError", code, message: expect.stringMatching(message) });

export const receive = (device, { senderKey, type, body }) => device.receiveMessage(senderKey, { type, body });
export const readRoom = (device, { roomId, sessionId, body }, event = null) =>
  device.decryptGroupMessage(roomId, sessionId, body, event);

export function unpickled(Class, key, pickle) {
  const object = new Class();
  object.unpickle(key, pickle);
  return object;
}

export async function expectOlmToGoOn(device, afterwards) {
  const { identityKeys, peer } = afterwards;
  expect({ curve25519: device.deviceCurve25519Key, ed25519: device.deviceEd25519Key }).toEqual(identityKeys);
  new Olm.Utility().ed25519_verify(identityKeys.ed25519, "signed", await device.sign("signed"));
  expect(await device.getOneTimeKeys()).toEqual({ curve25519: {} });
  expect(await device.getSessionIdForDevice(peer.curve25519)).toBe(peer.sessionId);

  await refused(receive(device, afterwards.toSpentKey), "BAD_MESSAGE_KEY_ID");
  for (const message of afterwards.olm) {
    expect((await receive(device, message)).plaintext.text, message.about).toBe(message.plaintext);
  }
  await refused(receive(device, afterwards.toStoredKeyAgain), "BAD_MESSAGE_KEY_ID");

  const { type, body } = await device.encryptMessage(peer.curve25519, peer.sessionId, "an answer");
  expect(unpickled(Olm.Session, peer.pickleKey, peer.pickle).decrypt(type, body)).toBe("an answer");
}

export async function expectMegolmToGoOn(device, { megolm, sent, seen }) {
  for (const message of megolm) {
    expect(await readRoom(device, message)).toMatchObject({
      plaintext: { text: message.plaintext },
      messageIndex: message.messageIndex,
      senderKey: message.senderKey,
      keysClaimed: { ed25519: message.ed25519 },
      origin: message.origin,
    });
  }
  expect(await readRoom(device, sent)).toMatchObject({
    origin: "own",
    senderKey: device.deviceCurve25519Key,
  });

  // The clients that keep replay records keep outbound sessions too.
  if (!seen) return;
  await refused(readRoom(device, seen, { id: "$replayed", timestamp: seen.timestamp }), "REPLAYED_MESSAGE");
  const again = await readRoom(device, seen, { id: seen.eventId, timestamp: seen.timestamp });
  expect(again.plaintext.text).toBe(seen.plaintext);
  const inbound = new Olm.InboundGroupSession();
  inbound.create(sent.sessionKey);
  const next = await device.encryptGroupMessage(sent.sessionId, "next");
  expect(inbound.decrypt(next)).toEqual({ plaintext: "next", message_index: 1 });
}

/** Opens the migrated device, and has it carry on where the old client stopped. */
export async function expectToGoOn(store, afterwards) {
  const device = await openDevice(store);
  await expectOlmToGoOn(device, afterwards);
  await expectMegolmToGoOn(device, afterwards);
  await device.close();
}

/** Room keys made by real libolm, each with a message. */
export function libolmRoomKeys(count, pickleKey) {
  return Array.from({ length: count }, () => {
    const [outbound, inbound] = [new Olm.OutboundGroupSession(), new Olm.InboundGroupSession()];
    outbound.create();
    inbound.create(outbound.session_key());
    const key = { sessionId: inbound.session_id(), pickle: inbound.pickle(pickleKey), body: outbound.encrypt("hello") };
    for (const session of [outbound, inbound]) session.free();
    return { roomId: "!many:example.org", ...key };
  });
}
