// How libolm behaves when an object is unpickled into a second time. No code of ours takes part.
import assert from "node:assert/strict";
import { test } from "node:test";
import Olm from "@matrix-org/olm";
import { connect } from "../../support/peers/conversation.mjs";
import { PICKLE_KEY } from "../../support/peers/peer.mjs";
import { open, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { peers } from "./support.mjs";

await Olm.init();
const libolm = peers["python-olm"];
const sessionPickle = await (await connect(libolm, libolm))[1].pickle("libolm");

test("libolm appends to the lists of a used session", () => {
  const session = new Olm.Session();
  session.unpickle(PICKLE_KEY, sessionPickle);
  session.unpickle(PICKLE_KEY, sessionPickle);
  assert.equal(openSession(session.pickle(PICKLE_KEY)).chains.length, 2);
});

test("libolm answers a truncated pickle with the object's previous error", () => {
  const pk = new Olm.PkDecryption();
  pk.generate_key();
  for (const [object, pickle] of [
    [new Olm.Session(), sessionPickle],
    [new Olm.PkDecryption(), pk.pickle(PICKLE_KEY)],
  ]) {
    assert.throws(() => object.unpickle("another key", pickle), /BAD_ACCOUNT_KEY/);
    assert.throws(() => object.unpickle(PICKLE_KEY, seal(open(pickle).subarray(0, 20))), /BAD_ACCOUNT_KEY/);
  }
});
