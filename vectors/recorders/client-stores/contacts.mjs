// Users and devices for a client to meet, signed with real libolm: two replies to /keys/query, and the user's secrets.
import { randomBytes } from "node:crypto";
import Olm from "@matrix-org/olm";
import { canonicalJson } from "../../../test/support/homeserver/common.mjs";
import { DEVICE, USER } from "./scenario.mjs";

const [BOB, CAROL, DAVE, ERIN] = ["bob", "carol", "dave", "erin"].map((name) => `@${name}:example.org`);
const USAGES = ["master", "self_signing", "user_signing"];
const base64 = (bytes) => bytes.toString("base64").replace(/=+$/, "");

async function sign(object, { userId, keyId, signText }) {
  const { signatures = {}, ...signed } = object;
  const signature = await signText(canonicalJson(signed));
  return {
    ...signed,
    signatures: { ...signatures, [userId]: { ...signatures[userId], [`ed25519:${keyId}`]: signature } },
  };
}

async function newIdentity(userId) {
  const identity = {};
  for (const usage of USAGES) {
    const [signing, seed] = [new Olm.PkSigning(), randomBytes(32)];
    const keyId = signing.init_with_seed(new Uint8Array(seed));
    const object = { user_id: userId, usage: [usage], keys: { [`ed25519:${keyId}`]: keyId } };
    const published = usage === "master" ? object : await sign(object, identity.master);
    identity[usage] = { userId, keyId, signText: (text) => signing.sign(text), secret: base64(seed), published };
  }
  return identity;
}

function deviceKeys({ userId, keyId, ed25519, curve25519, signText }) {
  const keys = { [`curve25519:${keyId}`]: curve25519, [`ed25519:${keyId}`]: ed25519 };
  const algorithms = ["m.olm.v1.curve25519-aes-sha2", "m.megolm.v1.aes-sha2"];
  return sign({ user_id: userId, device_id: keyId, algorithms, keys }, { userId, keyId, signText });
}

function newDevice(userId, keyId) {
  const account = new Olm.Account();
  account.create();
  return deviceKeys({ userId, keyId, ...JSON.parse(account.identity_keys()), signText: (text) => account.sign(text) });
}

async function replyWith(identities, devices) {
  const reply = { failures: {}, device_keys: {}, master_keys: {}, self_signing_keys: {}, user_signing_keys: {} };
  for (const [userId, identity] of Object.entries(identities)) {
    for (const usage of USAGES.slice(0, userId === USER ? 3 : 2))
      reply[`${usage}_keys`][userId] = identity[usage].published;
  }
  for (const device of devices) {
    const signer = identities[device.user_id]?.self_signing;
    const signed = signer ? await sign(device, signer) : device;
    (reply.device_keys[device.user_id] ??= {})[device.device_id] = { ...signed, unsigned: {} };
  }
  return reply;
}

/**
 * Bob is verified. Carol replaces her identity, and so does Dave, who was verified. Erin has none: one of her devices is
 * verified by hand, one is blocked, and one is deleted. `client` has `publishKeys`, `sign` and `meet`.
 */
export async function meetContacts(client) {
  const { ed25519, curve25519 } = await client.publishKeys({});
  const self = { userId: USER, keyId: DEVICE, ed25519, curve25519, signText: (text) => client.sign({ text }) };
  const identities = {};
  for (const userId of [USER, BOB, CAROL, DAVE]) identities[userId] = await newIdentity(userId);
  const own = identities[USER];
  own.master.published = await sign(own.master.published, self);
  for (const { master } of [identities[BOB], identities[DAVE]])
    master.published = await sign(master.published, own.user_signing);

  const peers = [...[BOB, CAROL, DAVE, ERIN].map((userId) => newDevice(userId, "PEER")), newDevice(ERIN, "BLOCKED")];
  const devices = await Promise.all([deviceKeys(self), ...peers]);
  const first = await replyWith(identities, [...devices, await newDevice(ERIN, "GONE")]);
  const replaced = { ...identities, [CAROL]: await newIdentity(CAROL), [DAVE]: await newIdentity(DAVE) };
  const secrets = {
    ...Object.fromEntries(USAGES.map((usage) => [`m.cross_signing.${usage}`, own[usage].secret])),
    "m.megolm_backup.v1": base64(randomBytes(32)),
  };
  const replies = [first, await replyWith(replaced, devices)];
  await client.meet({
    replies,
    secrets,
    backupVersion: "7",
    own: { userId: USER, deviceId: DEVICE },
    verified: { userId: ERIN, deviceId: "PEER" },
    blocked: { userId: ERIN, deviceId: "BLOCKED" },
  });
  return { secrets, reply: replies[1] };
}
