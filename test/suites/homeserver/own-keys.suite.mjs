// What we do about our own keys, and about sizes, where the right answer depends on how Synapse behaves.
import assert from "node:assert/strict";
import { test } from "node:test";
import { PkSigning } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, signJson } from "olm-ts/matrix";
import { httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { API, Client, PICKLE_KEY } from "./clients.mjs";
import { login, register } from "../../support/synapse/synapse.mjs";

const { SYNAPSE_URL } = process.env;
const post = (account, endpoint, body) => httpTransport(account)({ method: "POST", path: `${API}/${endpoint}`, body });
const newClient = async (name) => Client.open(await register(SYNAPSE_URL, name));

async function publishedKeys(account) {
  const { userId, deviceId } = account;
  return (await post(account, "keys/query", { device_keys: { [userId]: [] } })).device_keys[userId][deviceId];
}

async function claimKeys(account, count) {
  const body = { one_time_keys: { [account.userId]: { [account.deviceId]: "signed_curve25519" } } };
  for (let i = 0; i < count; i++) await post(account, "keys/claim", body);
}

test("an empty store leaves alone the keys that its login already has", async () => {
  const { account } = await newClient("alice");
  const before = await publishedKeys(account);
  await assert.rejects(Client.open(account), { code: "DEVICE_KEYS_CHANGED" });
  assert.deepEqual(await publishedKeys(account), before);
});

test("device keys that list their algorithms in the other order keep their cross-signature", async () => {
  const account = await register(SYNAPSE_URL, "alice");
  const { userId, deviceId } = account;
  const seeds = createCrossSigningKeys();
  await (await Client.open(await login(SYNAPSE_URL, userId))).crypto.crossSign(seeds);

  const store = new MemoryStore();
  const device = await OlmDevice.open({ store, pickleKey: PICKLE_KEY });
  const keys = {
    [`curve25519:${deviceId}`]: device.deviceCurve25519Key,
    [`ed25519:${deviceId}`]: device.deviceEd25519Key,
  };
  const algorithms = ["m.megolm.v1.aes-sha2", "m.olm.v1.curve25519-aes-sha2"];
  const own = await signJson(
    { user_id: userId, device_id: deviceId, algorithms, keys },
    device,
    userId,
    `ed25519:${deviceId}`,
  );
  await post(account, "keys/upload", { device_keys: own });
  const signer = PkSigning.fromSeed(Buffer.from(seeds["m.cross_signing.self_signing"], "base64"));
  const signed = await signJson(own, signer, userId, `ed25519:${signer.publicKey}`);
  await post(account, "keys/signatures/upload", { [userId]: { [deviceId]: signed } });

  const migrated = await Client.open(account, { store });
  await migrated.sync();
  assert.deepEqual((await publishedKeys(account)).algorithms, algorithms);
  const devices = await (await newClient("bob")).crypto.getDevices([userId]);
  assert.equal(devices.find((listed) => listed.deviceId === deviceId).trust, "cross-signed");
});

test("a store restored from an old copy publishes new keys, and says that it looks restored", async () => {
  const original = await newClient("alice");
  const copy = new MemoryStore();
  const records = await original.store.list("", { limit: 1000 });
  await copy.commit({ conditions: new Map(), writes: new Map(records.map(({ key, value }) => [key, value])) });
  await claimKeys(original.account, 3);
  await original.sync();
  await claimKeys(original.account, 3);

  const restored = await Client.open(original.account, { store: copy });
  await restored.sync();
  assert.deepEqual(
    restored.warnings.map(({ code }) => code),
    ["STORE_RESTORED"],
  );
  const { one_time_key_counts } = await post(original.account, "keys/upload", {});
  assert.ok(one_time_key_counts.signed_curve25519 >= 50);
  assert.deepEqual(await restored.crypto.owedWork(), []);
});

test("Synapse passes on 47 kB of to-device content, and refuses 49 kB", async () => {
  const [alice, bob] = [await newClient("alice"), await newClient("bob")];
  const send = (length) => alice.crypto.sendToDevice([bob.account], "org.example.large", { text: "x".repeat(length) });
  await send(47_000);
  assert.equal((await bob.sync()).events[0].content.text.length, 47_000);
  await assert.rejects(send(49_000), { status: 413, errcode: "M_TOO_LARGE" });
});
