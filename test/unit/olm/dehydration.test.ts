import { createCipheriv } from "node:crypto";
import { Account, dehydrateAccount, OutboundGroupSession, rehydrateAccount } from "olm-ts";
import { expect, test } from "vitest";
import { dehydrate, rehydrate, USER } from "../../support/core/vodozemac-wasm.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { b64, flip, KEY, libolmSessionTo, unb64 } from "../../support/pairs.mjs";

const random = seededRandom("dehydration");
const key = random(32);

/** An m.room_key event over a new Olm session, and the id of the room key in it. */
function roomKeyFor({ curve25519, ed25519 }, oneTimeKey) {
  const [sender, group] = [Account.create({ random }), OutboundGroupSession.create({ random })];
  const payload = {
    type: "m.room_key",
    sender: "@bob:example.org",
    recipient: USER,
    keys: { ed25519: sender.identityKeys.ed25519 },
    recipient_keys: { ed25519 },
    content: {
      algorithm: "m.megolm.v1.aes-sha2",
      room_id: "!room:example.org",
      session_id: group.id,
      session_key: group.sessionKey(),
    },
  };
  const content = {
    algorithm: "m.olm.v1.curve25519-aes-sha2",
    sender_key: sender.identityKeys.curve25519,
    ciphertext: { [curve25519]: sender.createOutboundSession(curve25519, oneTimeKey).encrypt(JSON.stringify(payload)) },
  };
  return { id: group.id, event: { type: "m.room.encrypted", sender: payload.sender, content } };
}

test.each([true, false])("vodozemac rehydrates ours and reads its room keys (fallback key: %s)", async (fallback) => {
  const account = Account.create({ random });
  const keys = Object.values(account.generateOneTimeKeys(3).created);
  if (fallback) account.generateFallbackKey();
  const sent = [...keys, ...(fallback ? [account.fallbackKey.key] : [])].map((k) =>
    roomKeyFor(account.identityKeys, k),
  );
  const before = account.pickle(KEY);

  const events = sent.map(({ event }) => event);
  const found = await rehydrate(key, account.identityKeys.curve25519, dehydrateAccount(account, key), events);
  expect(found).toEqual(sent.map(({ id }) => id));
  expect(account.pickle(KEY)).toBe(before);
});

test("we rehydrate vodozemac's, read what was sent to it, and would write the same bytes", async () => {
  const { device_id: id, device_data: data, device_keys, one_time_keys, fallback_keys } = await dehydrate(key);
  const account = rehydrateAccount(data, key, { random: () => unb64(data.nonce) });
  expect(account.identityKeys).toEqual({ curve25519: id, ed25519: device_keys.keys[`ed25519:${id}`] });
  expect(dehydrateAccount(account, key)).toEqual(data);
  expect(account.oneTimeKeys).toEqual({});

  const published = Object.values(one_time_keys);
  expect(account.storedOneTimeKeyCount).toBe(published.length);
  expect(account.sign(JSON.stringify({ key: published[0].key }))).toBe(published[0].signatures[USER][`ed25519:${id}`]);
  for (const { key: theirs } of [published[0], published.at(-1), ...Object.values(fallback_keys)]) {
    const message = libolmSessionTo(account, theirs).session.encrypt("while you were away");
    expect(account.createInboundSession(message).plaintext.text).toBe("while you were away");
  }
  expect(account.storedOneTimeKeyCount).toBe(published.length - 2);
});

test("an account that the format cannot hold is refused, with the remedy", () => {
  const account = Account.create({ random });
  const seedless = errorOf(() => dehydrateAccount(Account.fromPickle(account.pickle(KEY), KEY), key));
  expect(seedless).toMatchObject({ code: "SEED_UNKNOWN", message: expect.stringContaining("new account") });

  const kept = Account.fromPickle(account.pickle(key, { format: "vodozemac" }), key);
  expect(rehydrateAccount(dehydrateAccount(kept, key), key).identityKeys).toEqual(account.identityKeys);

  account.generateFallbackKey();
  account.generateFallbackKey();
  expect(codeOf(() => dehydrateAccount(account, key))).toBe("UNSUPPORTED_BY_FORMAT");
  expect(codeOf(() => dehydrateAccount({}, key))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => dehydrateAccount(kept, key.subarray(1)))).toBe("INVALID_ARGUMENT");
});

test("bad device data is refused", () => {
  const data = dehydrateAccount(Account.create({ random }), key);
  const sealed = (...parts) => {
    const cipher = createCipheriv("chacha20-poly1305", key, unb64(data.nonce), { authTagLength: 16 });
    const body = cipher.update(Buffer.concat(parts.map((part) => Buffer.from(part))));
    return { device_pickle: b64(Buffer.concat([body, cipher.final(), cipher.getAuthTag()])) };
  };
  const head = [[0, 0, 0, 1], random(64)];
  for (const [change, code] of [
    [{ algorithm: "org.matrix.msc3814.v1.olm" }, "UNSUPPORTED_ALGORITHM"],
    [{ nonce: b64(random(11)) }, "CORRUPTED_PICKLE"],
    [{ nonce: undefined }, "INVALID_ARGUMENT"],
    [{ device_pickle: flip(data.device_pickle, 9) }, "BAD_PICKLE_KEY"],
    [{ device_pickle: "" }, "BAD_PICKLE_KEY"],
    [sealed([0, 0, 0, 2]), "UNKNOWN_PICKLE_VERSION"],
    [sealed(...head, [255, 255, 255, 255]), "CORRUPTED_PICKLE"],
    [sealed(...head, [0, 0, 0, 0, 0, 0]), "PICKLE_EXTRA_DATA"],
    [sealed(...head, [0, 0, 0x13, 0x89], random(5001 * 32), [0]), "LIMIT_EXCEEDED"],
  ]) {
    expect(codeOf(() => rehydrateAccount({ ...data, ...change }, key))).toBe(code);
  }
  expect(codeOf(() => rehydrateAccount(data, random(32)))).toBe("BAD_PICKLE_KEY");
});
