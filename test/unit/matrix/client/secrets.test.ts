// No error, logged object, request or stored record of this layer shows a secret or plaintext.
import { randomBytes } from "node:crypto";
import { inspect } from "node:util";
import { OutboundGroupSession } from "olm-ts";
import * as matrix from "olm-ts/matrix";
import { expect, it } from "vitest";
import { SecretFinder } from "../../../support/secrets/secret-finder.mjs";
import { rejection } from "../../../support/matrix/rejection.js";
import { contents, MEGOLM, ROOM, roomEvent, world } from "../../../support/matrix/accounts.js";

const WORDS = "Zq7#kW~p2!vX9&jH";
const shown = (value) => inspect(value, { depth: null, showHidden: true, getters: true, maxStringLength: null });
const bytesOf = (base64) => Buffer.from(base64, "base64");

function expectHidden(secrets, values) {
  const finder = new SecretFinder();
  finder.add(...secrets);
  for (const secret of secrets) expect(finder.find(shown({ secret }))).toBeDefined();
  for (const value of values) {
    const text = typeof value === "string" ? value : shown(value);
    expect(finder.find(text), text.slice(0, 200)).toBeUndefined();
  }
}

it("shows no room key, cross-signing key or plaintext of an event", async () => {
  const { alice, bob } = await world("alice", "bob");
  const signingKeys = matrix.createCrossSigningKeys();
  await alice.crypto.crossSign(signingKeys);
  await bob.read(await alice.say(WORDS, [bob]));
  await alice.crypto.sendToDevice([bob], "org.example.secret", { secret: WORDS });
  await bob.sync();
  const stored = [...(await contents(alice.store)), ...(await contents(bob.store))];

  const session = OutboundGroupSession.create();
  const key = { algorithm: MEGOLM, room_id: ROOM, session_id: session.id, session_key: session.sessionKey() };
  const keyEvent = (change) => alice.olmEvent(bob, { type: "m.room_key", content: { ...key, ...change } });
  const { failures } = await bob.receive(
    await alice.olmEvent(bob, `{"content":${WORDS}}`),
    await alice.olmEvent(bob, { content: WORDS }),
    await alice.olmEvent(bob, { sender: WORDS }),
    await keyEvent({ algorithm: WORDS }),
    await keyEvent({ session_key: `${key.session_key}!` }),
    await keyEvent({ session_key: key.session_key.slice(0, 200) }),
    await keyEvent({ session_id: key.session_key }),
    await keyEvent({}),
  );
  expect(failures).toHaveLength(7);

  const holding = (payload) =>
    roomEvent(alice.userId, { algorithm: MEGOLM, session_id: session.id, ciphertext: session.encrypt(payload) });
  const cycle = { [WORDS]: {} };
  cycle[WORDS].cycle = cycle;
  const errors = [
    await rejection(bob.read(holding(WORDS))),
    await rejection(bob.read(holding(JSON.stringify({ room_id: WORDS })))),
    await rejection(bob.read(holding(JSON.stringify({ room_id: ROOM, type: "x", content: WORDS })))),
    await rejection(alice.say(WORDS.repeat(4000), [bob])),
    await rejection(alice.say(cycle, [bob])),
    await rejection(bob.crypto.crossSign({ ...signingKeys, "m.cross_signing.user_signing": WORDS })),
  ];

  const ratchets = [bytesOf(key.session_key).subarray(5, 133)];
  for await (const { session_key } of alice.device.exportRoomKeys())
    ratchets.push(bytesOf(session_key).subarray(5, 133));
  expectHidden(
    [WORDS, ...ratchets.map((ratchet) => ratchet.subarray(0, 48)), ...Object.values(signingKeys).map(bytesOf)],
    [
      ...[...failures, ...errors, alice.crypto, bob.crypto],
      ...[...alice.requests, ...bob.requests].map((request) => JSON.stringify(request)),
      ...stored.map(({ key, value }) => key + Buffer.from(value).toString("latin1")),
    ],
  );
});

it("shows no passphrase, recovery key, backup key or attachment key", async () => {
  const { BackupKey, SecretStorageKey } = matrix;
  const backupKey = BackupKey.create();
  const typed = backupKey.recoveryKey();
  const description = { algorithm: "m.secret_storage.v1.aes-hmac-sha2" };
  const storageKey = await SecretStorageKey.fromRecoveryKey("id", description, typed);
  const stored = await storageKey.encrypt("name", WORDS);
  const other = await SecretStorageKey.create();
  const file = await matrix.encryptKeyFile([{ secret: WORDS }], WORDS, { rounds: 100_000 });
  const { data, info } = await matrix.encryptAttachment(Buffer.from(WORDS));
  const calls = [
    () => SecretStorageKey.fromRecoveryKey(other.id, other.description, typed),
    () => SecretStorageKey.fromPassphrase(other.id, other.description, WORDS),
    () => storageKey.decrypt("another name", stored),
    () => BackupKey.fromRecoveryKey(`${typed.slice(0, -1)}0`),
    () => BackupKey.fromRecoveryKey(`${typed}1`),
    () => BackupKey.fromSecret(`${backupKey.secret()}!`),
    () => backupKey.encryptEntry({ algorithm: MEGOLM, session_key: WORDS }),
    () => matrix.decryptKeyFile(file, `${WORDS}.`),
    () => matrix.encryptKeyFile([WORDS], WORDS),
    () => matrix.decryptAttachment(randomBytes(data.length), info),
    () => matrix.decryptAttachment(data, { ...info, key: { ...info.key, k: `${info.key.k}!` } }),
  ];
  const errors = [];
  for (const call of calls) errors.push(await rejection(Promise.resolve().then(call)));
  expectHidden(
    [WORDS, typed, typed.replaceAll(" ", ""), bytesOf(backupKey.secret()), bytesOf(info.key.k)],
    [...errors, backupKey, storageKey, stored, file],
  );
});
