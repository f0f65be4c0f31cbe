// A device's store with one record replaced, behind a valid seal or not. The device is then opened and used.
import assert from "node:assert/strict";
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { OutboundGroupSession } from "olm-ts";
import { exportLibolmPickles } from "olm-ts/migrate";
import { readText, withEncoded } from "../../../../src/storage/record-type.js";
import { headerKeyOf } from "../../../../src/storage/seal.js";
import { Reader } from "../../../../src/pickle/binary.js";
import { join } from "../../../support/core/forge.mjs";
import { attemptAsync, KEY } from "../checks.mjs";
import { Input, jsonCase, stringify } from "../input.mjs";
import * as world from "../world.mjs";

const { alicesRecords, BOB, bobsKey, ROOM, withAlice } = world;
const names = [...alicesRecords.keys()];

const headerKey = headerKeyOf(Buffer.from(KEY));
function cipherOf(name) {
  const key = name === "header" ? headerKey : plaintextOf("header").subarray(0, 32);
  return xchacha20poly1305(key, alicesRecords.get(name).subarray(1, 25), Buffer.from(`\x01${name}`));
}
const plaintextOf = (name) => cipherOf(name).decrypt(alicesRecords.get(name).subarray(25));
const sealed = (name, plaintext) => join(alicesRecords.get(name).subarray(0, 25), cipherOf(name).encrypt(plaintext));

const roomKey = JSON.stringify(world.roomKeyPayload(OutboundGroupSession.create()));
const events = [world.toDevice(roomKey), world.toDevice(roomKey, "new")];
const [known, fresh] = events.map(({ content }) => Object.values(content.ciphertext)[0]);

async function drain(items) {
  for await (const item of items) assert(item);
}

/** The calls that read each kind of record. */
const USES = {
  async "header|account"({ device, step }) {
    await step(() => device.receiveMessage(bobsKey, fresh));
    await step(() => device.generateOneTimeKeys(1));
    await step(() => device.generateFallbackKey());
    await step(async () => device.markKeysAsPublished(await device.getOneTimeKeys()));
    await step(() => device.sign("text"));
  },
  async "peer/|olm/"({ device, step }) {
    await step(() => device.getSessionInfoForDevice(bobsKey));
    await step(() => device.receiveMessage(bobsKey, known));
    await step(() => device.receiveMessage(bobsKey, fresh));
    await step(async () => device.encryptMessage(bobsKey, await device.getSessionIdForDevice(bobsKey), "text"));
  },
  async "outbound/"({ device, step }) {
    await step(() => device.getOutboundGroupSessionKey(world.outboundId));
    await step(() => device.encryptGroupMessage(world.outboundId, "text"));
  },
  async "key/|event/"({ device, matrix, step }) {
    await step(() => matrix.decryptRoomEvent(ROOM, world.seenEvent));
    await attemptAsync(() => device.importRoomKeys(device.exportRoomKeys()));
  },
  async "json/"({ matrix, step }) {
    await attemptAsync(() => matrix.receiveSync(world.firstSync));
    await attemptAsync(() => matrix.receiveSync({ to_device: { events }, device_lists: { changed: [BOB] } }));
    await step(() => matrix.decryptRoomEvent(ROOM, world.seenEvent));
    await attemptAsync(() => world.say(matrix, [BOB]));
  },
  "account|peer/|olm/|outbound/|key/": ({ device, step }) => step(() => drain(exportLibolmPickles(device, KEY))),
};

const use = (name, value) =>
  withAlice({ records: [[name, new Uint8Array(value)]] }, async (alice) => {
    for (const [kinds, calls] of Object.entries(USES)) if (new RegExp(`^(${kinds})`).test(name)) await calls(alice);
  });

const asBytes = (seedOf, recordOf) => ({
  seeds: names.map((name, index) => join([index], seedOf(name))),
  run(bytes) {
    const input = new Input(bytes);
    const name = input.pick(names);
    return use(name, recordOf(name, input.rest));
  },
});

const documents = new Map(
  names
    .filter((name) => name.startsWith("json/"))
    .map((name) => [[JSON.parse(readText(new Reader(plaintextOf(name), ""), ""))], name]),
);

export const cases = {
  "behind the seal": asBytes(plaintextOf, sealed),
  "JSON behind the seal": jsonCase([...documents.keys()], (changed, original) => {
    const name = documents.get(original);
    return use(
      name,
      withEncoded(stringify(changed?.[0]), (plaintext) => sealed(name, plaintext)),
    );
  }),
  "as stored": asBytes(
    (name) => alicesRecords.get(name),
    (name, bytes) => bytes,
  ),
};
