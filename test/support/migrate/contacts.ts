// Stores in which the older clients have met the users and devices of the recorder's contacts.mjs.
import { readFileSync } from "node:fs";
import { brotliDecompressSync } from "node:zlib";
import { MatrixCrypto } from "olm-ts/matrix";
import { expect } from "vitest";
import { getBackupKey } from "../../../src/matrix/machine/backup/records.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { fixturePath, openDevice } from "./clients.js";

const USERS = ["old", "bob", "carol", "dave", "erin"].map((name) => `@${name}:example.org`);
const nameOf = (userId) => userId.slice(1, userId.indexOf(":"));

function untagged(_, value) {
  const bytes = value?.$bytes && Uint8Array.from(value.$bytes);
  return bytes ? (value.$type === "ArrayBuffer" ? bytes.buffer : bytes) : value;
}

export const contactsFixture = (name) =>
  JSON.parse(brotliDecompressSync(readFileSync(fixturePath(`contacts/${name}.json.br`))).toString(), untagged);

/** What the device makes of everyone, when the server gives `reply` or, by default, nothing at all. */
export async function viewOf(store, reply: object = { failures: { "example.org": {} } }) {
  const device = await openDevice(store);
  const crypto = await MatrixCrypto.open({
    device,
    userId: USERS[0],
    deviceId: "OLDDEVICE",
    request: async () => reply,
  });
  const view = { identities: {}, devices: {} };
  for (const { userId, deviceId, trust, verified, blocked } of await crypto.getDevices(USERS)) {
    if (deviceId === "OLDDEVICE") continue;
    view.devices[`${nameOf(userId)} ${deviceId}`] = blocked ? "blocked" : verified ? "verified" : trust;
  }
  for (const userId of USERS) view.identities[nameOf(userId)] = (await crypto.getIdentity(userId))?.status;
  const [keys, backup] = [await crypto.crossSigning.exportKeys(), await device[INTERNAL]().transact(getBackupKey)];
  await device.close();
  return { ...view, secrets: { ...keys, "m.megolm_backup.v1": backup.secret }, backupVersion: backup.version };
}

export const BY_HAND = { "erin PEER": "verified", "erin BLOCKED": "blocked" };

/** The device knows all this before it has heard from the server, and the server's list then changes none of it. */
export async function expectView(newStore, { reply }, expected) {
  expect(await viewOf(await newStore())).toEqual(expected);
  expect(await viewOf(await newStore(), reply)).toEqual(expected);
}
