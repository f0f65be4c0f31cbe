// What a client does, with this runtime's own randomness.
import { Account, InboundGroupSession, OlmError, OutboundGroupSession, Session, verifySignature } from "olm-ts";
import Olm from "olm-ts/compat";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { decryptAttachment, encryptAttachment } from "olm-ts/matrix";

export const TEXT = "Grüße, 世界 🔐";

function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected}, got ${actual}`);
}

function codeOf(work) {
  try {
    return work();
  } catch (error) {
    return error instanceof OlmError ? error.code : error;
  }
}

/** Talks over Olm and Megolm, and gives messages for `peer`, a real libolm outside this runtime, to read. */
export function converse(peer) {
  const [alice, bob] = [Account.create(), Account.create()];
  const [oneTimeKey] = Object.values(bob.generateOneTimeKeys(1).created);
  const group = OutboundGroupSession.create();
  const sessionKey = group.sessionKey();

  const toBob = alice.createOutboundSession(bob.identityKeys.curve25519, oneTimeKey);
  const { session, plaintext } = bob.createInboundSession(toBob.encrypt(sessionKey));
  const toAlice = Session.fromPickle(session.pickle("key"), "key");
  const reply = toAlice.encrypt(TEXT);
  expect(toBob.decrypt(reply).text, TEXT);
  expect(
    codeOf(() => toBob.decrypt(reply)),
    "MESSAGE_KEY_UNAVAILABLE",
  );
  expect(toAlice.decrypt(toBob.encrypt(TEXT)).text, TEXT);

  // Enough messages for the verifier to build a table for their key.
  const messages = Array.from({ length: 20 }, (_, index) => group.encrypt(TEXT + index));
  const inbound = InboundGroupSession.fromSessionKey(plaintext.text);
  messages.forEach((message, index) => expect(inbound.decrypt(message).text, TEXT + index));
  inbound.decryptMany(messages).forEach(({ text }, index) => expect(text, TEXT + index));

  const signature = alice.sign(TEXT);
  expect(
    codeOf(() => verifySignature(bob.identityKeys.ed25519, TEXT, signature)),
    "BAD_SIGNATURE",
  );
  const olm = alice.createOutboundSession(peer.identityKey, peer.fallbackKey).encrypt(sessionKey);
  return { olm, megolm: messages[19], signature, signingKey: alice.identityKeys.ed25519 };
}

export async function converseThroughCompat() {
  await Olm.init();
  const [outbound, inbound] = [new Olm.OutboundGroupSession(), new Olm.InboundGroupSession()];
  outbound.create();
  inbound.create(outbound.session_key());
  expect(inbound.decrypt(outbound.encrypt(TEXT)).plaintext, TEXT);
}

export async function converseThroughDevices() {
  const open = () =>
    OlmDevice.open({ store: new MemoryStore(), pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
  const [alice, bob, heir] = [await open(), await open(), await open()];
  const [aliceKey, bobKey, room] = [alice.deviceCurve25519Key, bob.deviceCurve25519Key, "!room:example.org"];
  await bob.generateOneTimeKeys(1);
  const [oneTimeKey] = Object.values((await bob.getOneTimeKeys()).curve25519);

  const groupId = await alice.createOutboundGroupSession();
  const { key } = await alice.getOutboundGroupSessionKey(groupId);
  const message = await alice.encryptMessage(bobKey, await alice.createOutboundSession(bobKey, oneTimeKey), key);
  const { plaintext } = await bob.receiveMessage(aliceKey, message);
  await bob.addInboundGroupSession(
    room,
    aliceKey,
    groupId,
    plaintext.text,
    { ed25519: alice.deviceEd25519Key },
    { origin: "direct" },
  );
  await heir.importRoomKeys(bob.exportRoomKeys());

  const body = await alice.encryptGroupMessage(groupId, TEXT);
  for (const reader of [bob, heir]) {
    expect(
      (await reader.decryptGroupMessage(room, groupId, body, { id: "$event", timestamp: 1 })).plaintext.text,
      TEXT,
    );
  }
}

/** Uses WebCrypto where there is one, and noble where there is not. */
export async function sendAttachment() {
  const file = Uint8Array.from({ length: 100 }, (_, index) => index);
  const { data, info } = await encryptAttachment(file);
  expect((await decryptAttachment(data, info)).join(), file.join());
}
