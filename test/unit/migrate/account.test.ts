// The rules for keys and sessions hold across a migration. Real libolm makes each account, as Hydrogen would store it.
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { afterEach, expect, it, vi } from "vitest";
import { openAccount, seal } from "../../support/core/pickle-plaintext.mjs";
import { HOUR, onlyKey, peer } from "../../support/device.mjs";
import { Olm } from "../../support/libolm.mjs";
import { libolmAccount } from "../../support/pairs.mjs";
import { openDevice, refused, target } from "../../support/migrate/clients.js";

afterEach(() => vi.useRealTimers());

const KEY = "DEFAULT_KEY";

const sourceOf = (pickle, olmSessions = []) => ({
  json: { session: [{ value: { key: "e2ee:olmAccount", value: pickle } }], olmSessions },
});

async function migrated(account, olmSessions?) {
  const store = new MemoryStore();
  await migrate(sourceOf(account.pickle(KEY), olmSessions), target(store));
  return openDevice(store);
}

const greet = (device, key, alice = peer()) =>
  device.receiveMessage(alice.key, alice.sessionTo(device, key).encrypt("hi"));

it("the next key has the id that libolm would give it, though the last one is spent", async () => {
  const { account, identity } = libolmAccount(3);
  const newest = JSON.parse(account.one_time_keys()).curve25519.AAAAAw;
  const inbound = new Olm.Session();
  inbound.create_inbound(
    account,
    peer().sessionTo({ deviceCurve25519Key: identity.curve25519 }, newest).encrypt("").body,
  );
  account.remove_one_time_keys(inbound);
  account.mark_keys_as_published();

  const { created } = await (await migrated(account)).generateOneTimeKeys(1);
  account.generate_one_time_keys(1);
  expect(Object.keys(created)).toEqual(Object.keys(JSON.parse(account.one_time_keys()).curve25519));
});

it("the previous fallback key gets its hour from the migration", async () => {
  const { account } = libolmAccount();
  const [previous] = [0, 1].map(() => {
    account.generate_fallback_key();
    const key = onlyKey(JSON.parse(account.unpublished_fallback_key()));
    account.mark_keys_as_published();
    return key;
  });
  vi.setSystemTime(1000 * HOUR);
  const device = await migrated(account);
  vi.setSystemTime(1001 * HOUR - 1);
  await device.generateOneTimeKeys(1);
  expect((await greet(device, previous)).plaintext.text).toBe("hi");
  vi.setSystemTime(1001 * HOUR);
  await device.generateOneTimeKeys(1);
  await refused(greet(device, previous), "BAD_MESSAGE_KEY_ID");
});

it("more than 32 sessions with one device stay as many", async () => {
  const [{ account }, bob] = [libolmAccount(), peer(1)];
  const sessions = Array.from({ length: 35 }, (_, i) => {
    const session = new Olm.Session();
    session.create_outbound(account, bob.key, bob.oneTimeKeys[0]);
    return {
      value: { senderKey: bob.key, sessionId: session.session_id(), session: session.pickle(KEY), lastUsed: 99 - i },
    };
  });
  const device = await migrated(account, sessions);
  const newest = await device.createOutboundSession(bob.key, bob.oneTimeKeys[0]);
  const kept = sessions.slice(0, 34).map(({ value }) => value.sessionId);
  expect(await device.getSessionIdsForDevice(bob.key)).toEqual([newest, ...kept]);
  const theirs = bob.accept(await device.encryptMessage(bob.key, kept[9], "hi"));
  theirs.decrypt(0, (await device.encryptMessage(bob.key, kept[9], "hi")).body);
  await device.receiveMessage(bob.key, theirs.encrypt("answer"));
  expect(await device.getSessionIdsForDevice(bob.key)).toHaveLength(35);
});

it.each([
  ["signing", 4, 100],
  ["identity", 100, 164],
])("an account that differs in its %s key alone is another device", async (_, start, end) => {
  const [store, pickle] = [new MemoryStore(), libolmAccount().account.pickle(KEY)];
  await migrate(sourceOf(pickle), target(store));
  const [{ plaintext }, other] = [pickle, libolmAccount().account.pickle(KEY)].map((text) => openAccount(text, KEY));
  other.plaintext.copy(plaintext, start, start, end);
  await refused(migrate(sourceOf(seal(plaintext, KEY)), target(store)), "ACCOUNT_MISMATCH");
});
