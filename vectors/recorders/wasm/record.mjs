// Writes vectors/vodozemac-wasm.json. Run it after `npm run build:js`: node vectors/recorders/wasm/record.mjs
// vodozemac's ECIES and PK take no random bytes from outside, so there olm-ts plays the end that a vector describes,
// and vodozemac must decrypt each message of ours before it is recorded.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { Ecies, PkEncryption } from "olm-ts";
import { Olm } from "../../../test/support/libolm.mjs";
import { b64, flip, unb64 } from "../../../test/support/pairs.mjs";
import { dehydrate, pkDecrypt, pkEncrypt, rehydrate, sdk, USER } from "../../../test/support/core/vodozemac-wasm.mjs";

const TEXTS = ["", "hello", "sixteen bytes...", "Grüße, 世界 🔑", "x".repeat(300)];
const ZERO_KEY = b64(new Uint8Array(32));
const madeBy = { implementation: "vodozemac", version: sdk.getVersions().vodozemac };
const vectors = [];

function add(area, name, members, steps) {
  vectors.push({ id: `vodozemac-wasm/${area}/${name}`, area, madeBy, ...members, steps });
}

/** How vodozemac words its refusal. Fails if there is none. */
async function refusal(work) {
  try {
    await work();
  } catch (error) {
    return error.message;
  }
  assert.fail("vodozemac accepted it");
}

function createEcies() {
  const key = randomBytes(32);
  const ours = Ecies.create({ random: () => key });
  return { ours, create: { op: "ecies.create", as: "end", random: b64(key), result: ours.publicKey } };
}

function converse(ours, theirs) {
  const messages = TEXTS.flatMap((plaintext) => {
    const sent = ours.encrypt(plaintext);
    assert.equal(theirs.decrypt(sent), plaintext);
    return [
      { op: "ecies.encrypt", on: "end", plaintext, result: sent },
      { op: "ecies.decrypt", on: "end", message: theirs.encrypt(plaintext), result: plaintext },
    ];
  });
  return [{ op: "ecies.checkCode", on: "end", result: theirs.check_code().to_digit() }, ...messages];
}

async function recordEcies() {
  const members = { needs: ["ecies", "random"] };
  for (const [i, plaintext] of TEXTS.slice(0, 3).entries()) {
    const scanner = createEcies();
    const shower = new sdk.Ecies();
    const key = shower.public_key().toBase64();
    const first = scanner.ours.establishOutbound(key, plaintext);
    const inbound = shower.establish_inbound_channel(first);
    assert.equal(inbound.message, plaintext);
    add("ecies", `outbound-${i}`, members, [
      scanner.create,
      { op: "ecies.establishOutbound", on: "end", key, plaintext, result: first },
      ...converse(scanner.ours, inbound.channel),
    ]);

    const { ours, create } = createEcies();
    const outbound = new sdk.Ecies().establish_outbound_channel(new sdk.Curve25519PublicKey(ours.publicKey), plaintext);
    ours.establishInbound(outbound.initial_message);
    const opening = [
      create,
      { op: "ecies.establishInbound", on: "end", message: outbound.initial_message, result: plaintext },
    ];
    const conversation = converse(ours, outbound.channel);
    add("ecies", `inbound-${i}`, members, [...opening, ...conversation]);
    if (i > 0) continue;

    const [next, afterNext] = conversation.filter(({ op }) => op === "ecies.decrypt");
    for (const [name, note, message] of [
      ["out-of-order", "The third message comes second", afterNext.message],
      ["altered", "One bit of the tag is flipped", flip(next.message, -1)],
    ]) {
      add("ecies", name, { ...members, note }, [
        ...opening,
        { op: "ecies.decrypt", on: "end", message, error: "BAD_MESSAGE_MAC" },
      ]);
    }
  }
  const reported = await refusal(() =>
    new sdk.Ecies().establish_outbound_channel(new sdk.Curve25519PublicKey(ZERO_KEY), ""),
  );
  add("ecies", "zero-key", { needs: ["ecies"] }, [
    { op: "ecies.create", as: "end" },
    { op: "ecies.establishOutbound", on: "end", key: ZERO_KEY, plaintext: "", error: "INVALID_KEY", reported },
  ]);
}

async function recordPk() {
  const theirs = new sdk.PkDecryption();
  const [privateKey, key] = [theirs.secretKey().toUint8Array(), theirs.publicKey().toBase64()];
  const open = { op: "pkDecryption.fromPrivateKey", as: "pk", privateKey: b64(privateKey) };
  const decrypt = (message, outcome) => ({ op: "pkDecryption.decrypt", on: "pk", ...message, ...outcome });
  add("pk", "decrypt", {}, [
    open,
    { op: "pkDecryption.publicKey", on: "pk", result: key },
    ...TEXTS.map((text) => decrypt(pkEncrypt(key, Buffer.from(text)), { result: text })),
  ]);

  const binary = Uint8Array.of(0, 255, 192, 0);
  add("pk", "binary", { needs: ["binary"] }, [
    open,
    decrypt(pkEncrypt(key, binary), { result: { base64: b64(binary) } }),
  ]);

  const encryptions = TEXTS.map((plaintext) => {
    const random = randomBytes(32);
    const result = PkEncryption.fromPublicKey(key, { random: () => random }).encrypt(plaintext);
    assert.equal(Buffer.from(pkDecrypt(privateKey, result)).toString(), plaintext);
    return { op: "pk.encrypt", key, plaintext, random: b64(random), result };
  });
  add("pk", "encrypt", { needs: ["random"], note: "Messages that vodozemac decrypted" }, encryptions);

  const message = pkEncrypt(key, Buffer.from("hello"));
  const altered = { ...message, mac: flip(message.mac, 0) };
  const reported = await refusal(() => pkDecrypt(privateKey, altered));
  add("pk", "wrong-mac", {}, [open, decrypt(altered, { error: "BAD_MESSAGE_MAC", reported })]);
}

function preKeyMessage(identityKey, oneTimeKey, plaintext) {
  const [account, session] = [new Olm.Account(), new Olm.Session()];
  account.create();
  session.create_outbound(account, identityKey, oneTimeKey);
  return session.encrypt(plaintext).body;
}

async function recordDehydration() {
  const secret = randomBytes(32);
  const { device_id: id, device_data: data, device_keys: device, ...published } = await dehydrate(secret);
  const [key, pickle, nonce] = [{ base64: b64(secret) }, data.device_pickle, data.nonce];
  const open = { op: "account.rehydrate", as: "account", pickle, nonce, key };
  const identity = { curve25519: device.keys[`curve25519:${id}`], ed25519: device.keys[`ed25519:${id}`] };
  const oneTimeKeys = Object.values(published.one_time_keys);
  const used = [oneTimeKeys[0], oneTimeKeys.at(-1), ...Object.values(published.fallback_keys)];
  const note = "The pre-key messages are libolm's, to two one-time keys and the fallback key that vodozemac published";
  add("dehydration", "rehydrate", { needs: ["dehydration"], note }, [
    open,
    { op: "account.identityKeys", on: "account", result: identity },
    {
      op: "account.sign",
      on: "account",
      message: JSON.stringify({ key: used[0].key }),
      result: used[0].signatures[USER][`ed25519:${id}`],
    },
    ...used.map(({ key: oneTimeKey }, i) => {
      const body = preKeyMessage(identity.curve25519, oneTimeKey, TEXTS[i + 1]);
      return { op: "account.createInboundSession", on: "account", as: `session${i}`, body, result: TEXTS[i + 1] };
    }),
  ]);
  add("dehydration", "dehydrate", { needs: ["dehydration", "random"] }, [
    open,
    { op: "account.dehydrate", on: "account", key, random: nonce, result: { pickle, nonce } },
  ]);
  const wrong = flip(key.base64, 0);
  const reported = await refusal(() => rehydrate(unb64(wrong), id, data, []));
  add("dehydration", "wrong-key", { needs: ["dehydration"] }, [
    { ...open, key: { base64: wrong }, error: "BAD_PICKLE_KEY", reported },
  ]);
}

await recordEcies();
await recordPk();
await recordDehydration();
const lines = vectors.map((vector) => JSON.stringify(vector)).join(",\n");
writeFileSync(new URL("../../vodozemac-wasm.json", import.meta.url), `{"schema":1,"vectors":[\n${lines}\n]}\n`);
