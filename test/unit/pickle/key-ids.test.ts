import fc from "fast-check";
import { Account } from "olm-ts";
import { expect, test } from "vitest";
import { idNumber, openAccount, seal } from "../../support/core/pickle-plaintext.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { FORMATS, KEY, recorded } from "../../support/core/recorded-pickles.mjs";

const starts = [
  "vodozemac/vodozemac/new-account",
  "vodozemac/vodozemac/account",
  "vodozemac/libolm/account",
  "goolm-0.18.0/libolm/account",
  "goolm-0.23.2/goolm-json/new-account",
  "goolm-0.23.2/goolm-json/account",
  "goolm-0.23.2/libolm/repeated-id",
  "goolm-0.33.0/libolm/account",
];

/** Each takes an account and gives the pickle to go on from, or nothing if it changed the account itself. */
const actions = {
  ...Object.fromEntries(FORMATS.map((format) => [format, (account) => account.pickle(KEY, { format })])),
  oneTimeKey: (account) => void account.generateOneTimeKeys(1),
  fallbackKey: (account) => account.generateFallbackKey(),
  publish: (account) => account.markKeysAsPublished(),
  inLibolm(account) {
    const theirs = new Olm.Account();
    theirs.unpickle(KEY, account.pickle(KEY));
    theirs.generate_one_time_keys(1);
    theirs.generate_fallback_key();
    return theirs.pickle(KEY);
  },
  // As if every one-time key had been used: only the counter then remembers their ids.
  spendAll(account) {
    const { plaintext, fallbackAt } = openAccount(account.pickle(KEY));
    return seal(Buffer.concat([plaintext.subarray(0, 164), Buffer.alloc(4), plaintext.subarray(fallbackAt)]));
  },
};

function onOffer({ oneTimeKeys, fallbackKey }) {
  const keys = Object.entries(oneTimeKeys).map(([id, key]) => ({ kind: "one-time", id, key }));
  return fallbackKey?.published === false ? [...keys, { kind: "fallback", ...fallbackKey }] : keys;
}

test("over any chain of conversions no id is reused, no published key is offered again and no key is lost", () => {
  const random = seededRandom("key ids");
  const run = (start, names) => {
    let account = Account.fromPickle(recorded(start).pickle, KEY, { random });
    const numbers = new Map(onOffer(account).map(({ id, key }) => [key, idNumber(id)]));
    const { ids } = openAccount(account.pickle(KEY));
    const used = [...ids, ...numbers.values()];
    const published = new Set();

    for (const name of names) {
      const before = { offered: onOffer(account), stored: account.storedOneTimeKeyCount };
      if (name === "publish") for (const { key } of before.offered) published.add(key);
      const pickle = actions[name](account);
      if (pickle) account = Account.fromPickle(pickle, KEY, { random });

      for (const { id, key } of onOffer(account)) {
        expect(published).not.toContain(key);
        if (!numbers.has(key)) {
          expect(used).not.toContain(idNumber(id));
          numbers.set(key, idNumber(id));
          used.push(idNumber(id));
        }
        expect(idNumber(id)).toBe(numbers.get(key));
      }
      if (!FORMATS.includes(name)) continue;
      expect(onOffer(account).map(({ key }) => key)).toEqual(before.offered.map(({ key }) => key));
      expect(account.storedOneTimeKeyCount).toBe(before.stored);
    }
  };
  const chains = fc.array(fc.constantFrom(...Object.keys(actions)), { minLength: 8, maxLength: 20 });
  withLibolmRandom(random, () =>
    fc.assert(fc.property(fc.constantFrom(...starts), chains, run), { seed: 5, numRuns: 40 }),
  );
});

test.each([
  ["vodozemac/vodozemac/account", 4],
  ["goolm-0.23.2/goolm-json/account", 6],
  ["goolm-0.33.0/libolm/account", 7],
])("after %s, the next id is %i: none is reused and none skipped", (id, next) => {
  const { created } = Account.fromPickle(recorded(id).pickle, KEY).generateOneTimeKeys(1);
  expect(Object.keys(created).map(idNumber)).toEqual([next]);
});
