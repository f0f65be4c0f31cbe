// A pickle given to the wrong class.
import { Account, InboundGroupSession, OutboundGroupSession, PkDecryption, Session } from "olm-ts";
import Compat from "olm-ts/compat";
import { expect, test } from "vitest";
import oldPickles from "../../../vectors/old-pickles.json";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { errorOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { libolmObjects } from "./libolm-objects.mjs";
import { KEY, recordings } from "../../support/core/recorded-pickles.mjs";

const classes = [Account, Session, OutboundGroupSession, InboundGroupSession, PkDecryption];
const byFixtureKind = {
  account: Account,
  session: Session,
  outbound_group_session: OutboundGroupSession,
  inbound_group_session: InboundGroupSession,
  pk_decryption: PkDecryption,
};
const { account, session, outbound, inbound } = libolmObjects(2);
const decryption = new Olm.PkDecryption();
decryption.generate_key();
const fromLibolm = [account, session, outbound, inbound, decryption].map((object, i) => ({
  Class: classes[i],
  pickle: object.pickle(KEY),
}));
const isLegacyAccount = ({ expected }) => expected.error?.includes("BAD_LEGACY_ACCOUNT_PICKLE");
const opens = ({ Class, pickle }) => {
  try {
    return Class.fromPickle(pickle, KEY);
  } catch {
    return false;
  }
};

test.each([
  ["libolm", fromLibolm],
  ["vodozemac and goolm", recordings.filter(opens)],
  [
    "old versions of libolm",
    oldPickles.fixtures
      .filter((fixture) => !fixture.expected.error || isLegacyAccount(fixture))
      .map((fixture) => ({ ...fixture, Class: byFixtureKind[fixture.kind] })),
  ],
])("every other class says what a pickle of %s holds", (_, pickles) => {
  expect(new Set(pickles.map(({ Class }) => Class)).size).toBeGreaterThanOrEqual(4);
  for (const { Class, pickle, key = KEY } of pickles) {
    for (const Other of classes.filter((other) => other !== Class)) {
      expect(errorOf(() => Other.fromPickle(pickle, key))).toMatchObject({
        reason: "other-kind",
        message: expect.stringMatching(`another kind of object: ${Class.name}, not ${Other.name} `),
      });
    }
  }
});

test("a session given to Account keeps libolm's code, and is not called compromised", () => {
  const pickle = session.pickle(KEY);
  const message = expect.stringMatching(
    /^The pickle holds another kind of object: Session, not Account(?!.*compromised)/,
  );
  expect(() => new Olm.Account().unpickle(KEY, pickle)).toThrow("OLM.BAD_LEGACY_ACCOUNT_PICKLE");
  expect(errorOf(() => Account.fromPickle(pickle, KEY))).toMatchObject({ code: "BAD_LEGACY_ACCOUNT_PICKLE", message });
  expect(() => new Compat.Account().unpickle(KEY, pickle)).toThrow(
    expect.objectContaining({ message: "OLM.BAD_LEGACY_ACCOUNT_PICKLE", cause: expect.objectContaining({ message }) }),
  );
  const damaged = seal(open(pickle, KEY).subarray(0, -1), KEY);
  expect(errorOf(() => Account.fromPickle(damaged, KEY)).message).not.toContain("compromised");
});

test("a real account of libolm 1.0.0 is still called compromised", () => {
  const { pickle, key } = oldPickles.fixtures.find(isLegacyAccount);
  const error = errorOf(() => Account.fromPickle(pickle, key));
  expect([error.reason, error.message]).toEqual([undefined, expect.stringContaining("compromised")]);
});

test("a pickle that is cut short is not blamed on its kind", () => {
  for (const { Class, pickle } of fromLibolm) {
    const error = errorOf(() => Class.fromPickle(seal(open(pickle, KEY).subarray(0, -1), KEY), KEY));
    expect([error.code, error.reason]).toEqual(["CORRUPTED_PICKLE", undefined]);
  }
});
