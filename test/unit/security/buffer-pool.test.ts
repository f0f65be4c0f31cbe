// Node's small Buffers share one slab, all of which shows through the `buffer` of any of them.
import { Account, OutboundGroupSession } from "olm-ts";
import { expect, test } from "vitest";
import { seededRandom } from "../../support/libolm.mjs";

test("no private key is left in the pool that the application's Buffers come from", () => {
  const stream = seededRandom("pool");
  const { poolSize } = Buffer;
  const slabs = new Set();
  const noteSlab = () => slabs.add(Buffer.from("the application's").buffer);
  const draws = [];
  const random = (length) => (noteSlab(), draws.push(stream(length)), draws.at(-1));

  const [alice, bob] = [Account.create({ random }), Account.create({ random })];
  const [key] = Object.values(bob.generateOneTimeKeys(1).created);
  const message = alice.createOutboundSession(bob.identityKeys.curve25519, key).encrypt("hello");
  bob.createInboundSession(message).session.encrypt("hello");
  OutboundGroupSession.create({ random }).encrypt("hello");
  noteSlab();

  const isInPool = (bytes) => [...slabs].some((slab) => Buffer.from(slab).includes(bytes));
  expect(isInPool("the application's")).toBe(true);
  const secrets = draws.flatMap((draw) => [draw.subarray(0, 32), draw.subarray(-32)]);
  expect(secrets.filter(isInPool).length).toBe(0);
  expect(Buffer.poolSize).toBe(poolSize);
});
