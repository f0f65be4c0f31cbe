// Each conversation runs twice on the same random bytes: once between two real libolms, and once between parties that
// hop between libolm and us through pickles. Every message and every pickle of the two runs must be the same.
import fc from "fast-check";
import { Account, Session } from "olm-ts";
import { expect, test } from "vitest";
import { openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { intoLibolm, KEY } from "../../support/pairs.mjs";

class LibolmParty {
  constructor(random, account, session) {
    this.random = random;
    this.account = account ? intoLibolm(Olm.Account, account) : new Olm.Account();
    if (!account) withLibolmRandom(random, () => this.account.create());
    this.session = session && intoLibolm(Olm.Session, session);
  }
  publish(count, useFallback) {
    withLibolmRandom(this.random, () => {
      this.account.generate_one_time_keys(count);
      this.account.generate_fallback_key();
    });
    const keys = JSON.parse(useFallback ? this.account.fallback_key() : this.account.one_time_keys()).curve25519;
    this.account.mark_keys_as_published();
    return [JSON.parse(this.account.identity_keys()).curve25519, Object.values(keys)[0]];
  }
  begin(identityKey, oneTimeKey) {
    this.session = new Olm.Session();
    withLibolmRandom(this.random, () => this.session.create_outbound(this.account, identityKey, oneTimeKey));
  }
  encrypt(text) {
    return withLibolmRandom(this.random, () => this.session.encrypt(text));
  }
  decrypt({ type, body }) {
    if (!this.session) {
      this.session = new Olm.Session();
      this.session.create_inbound(this.account, body);
      this.account.remove_one_time_keys(this.session);
    }
    return this.session.decrypt(type, body);
  }
  hop() {
    return new OurParty(this.random, this.account.pickle(KEY), this.session?.pickle(KEY));
  }
  release() {
    this.account.free();
    this.session?.free();
  }
}

class OurParty {
  constructor(random, account, session) {
    this.random = random;
    this.account = account ? Account.fromPickle(account, KEY, { random }) : Account.create({ random });
    this.session = session && Session.fromPickle(session, KEY, { random });
  }
  publish(count, useFallback) {
    this.account.generateOneTimeKeys(count);
    this.account.generateFallbackKey();
    const key = useFallback ? this.account.fallbackKey.key : Object.values(this.account.oneTimeKeys)[0];
    this.account.markKeysAsPublished();
    return [this.account.identityKeys.curve25519, key];
  }
  begin(identityKey, oneTimeKey) {
    this.session = this.account.createOutboundSession(identityKey, oneTimeKey);
  }
  encrypt(text) {
    return this.session.encrypt(text);
  }
  decrypt(message) {
    if (this.session) return this.session.decrypt(message).text;
    const { session, plaintext } = this.account.createInboundSession(message);
    this.session = session;
    return plaintext.text;
  }
  hop() {
    return new LibolmParty(this.random, this.account.pickle(KEY), this.session?.pickle(KEY));
  }
  release() {
    this.account.wipe();
    this.session?.wipe();
  }
}

/** libolm keeps the skipped keys of chains that it has dropped, which nothing can use. We wipe them. */
function withoutOrphans(pickle) {
  const { plaintext, chainsAt, chains, skipped } = openSession(pickle, KEY);
  const usable = skipped.filter((key) => chains.some((chain) => chain.subarray(0, 32).equals(key.subarray(0, 32))));
  const head = plaintext.subarray(0, chainsAt + 4 + 68 * chains.length);
  return seal(Buffer.concat([head, Uint8Array.of(0, 0, 0, usable.length), ...usable]), KEY);
}

function outcome(work) {
  try {
    return { text: work() };
  } catch (error) {
    if (error.name !== "OlmError" && !error.message.startsWith("OLM.")) throw error;
    return { refused: true };
  }
}

const side = fc.constantFrom(0, 1);
// libolm's JavaScript binding cuts text at NUL and drops a byte-order mark.
const text = fc.string({ unit: "binary", maxLength: 40 }).map((s) => s.replace(/[\0\ufeff]/g, ""));
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ act: fc.constant("send"), side, text }) },
  { weight: 6, arbitrary: fc.record({ act: fc.constant("exchange"), side, text }) },
  { weight: 5, arbitrary: fc.record({ act: fc.constant("deliver"), side, pick: fc.nat() }) },
  { weight: 1, arbitrary: fc.record({ act: fc.constant("lose"), side, pick: fc.nat() }) },
  { weight: 1, arbitrary: fc.record({ act: fc.constant("replay"), side, pick: fc.nat() }) },
  { weight: 2, arbitrary: fc.record({ act: fc.constant("hop"), side }) },
);
const conversation = fc.record({
  seed: fc.nat(),
  startsAsUs: fc.constantFrom([true, false], [false, true], [true, true]),
  useFallback: fc.boolean(),
  steps: fc.array(step, { minLength: 120, maxLength: 200 }),
});

test("long conversations with loss, reordering, replays and hops match libolm byte for byte", () => {
  const seen = { decrypted: 0, late: 0, refused: 0, hops: 0, orphans: 0 };

  const converse = ({ seed, startsAsUs, useFallback, steps }) => {
    const reference = [0, 1].map((i) => new LibolmParty(seededRandom(`${seed} ${i}`)));
    const subject = [0, 1].map((i) => new (startsAsUs[i] ? OurParty : LibolmParty)(seededRandom(`${seed} ${i}`)));
    for (const [alice, bob] of [reference, subject]) alice.begin(...bob.publish(3, useFallback));
    const inboxes = [0, 1].map(() => ({ waiting: [], delivered: [], unread: 0 }));

    const send = (from, plaintext) => {
      const inbox = inboxes[1 - from];
      // Past 40 skipped keys libolm forgets some that we keep.
      if (!reference[from].session || inbox.unread === 40) return false;
      const message = reference[from].encrypt(plaintext);
      expect(subject[from].encrypt(plaintext)).toEqual(message);
      inbox.waiting.push({ message, plaintext });
      inbox.unread++;
      return true;
    };
    const receive = (to, sent) => {
      const expected = outcome(() => reference[to].decrypt(sent.message));
      expect(outcome(() => subject[to].decrypt(sent.message))).toEqual(expected);
      if (expected.refused) return void seen.refused++;
      expect(expected.text).toBe(sent.plaintext);
      inboxes[to].delivered.push(sent);
      inboxes[to].unread--;
      seen.decrypted++;
    };

    for (const { act, side, text, pick } of steps) {
      const { waiting, delivered } = inboxes[side];
      if (act === "send") send(side, text);
      if (act === "exchange" && send(side, text)) receive(1 - side, inboxes[1 - side].waiting.pop());
      if (act === "lose" && waiting.length > 0) waiting.splice(pick % waiting.length, 1);
      if (act === "replay" && delivered.length > 0) receive(side, delivered[pick % delivered.length]);
      if (act === "deliver" && waiting.length > 0) {
        const before = seen.decrypted;
        receive(side, waiting.splice(pick % waiting.length, 1)[0]);
        seen.late += seen.decrypted - before;
      }
      if (act === "hop") {
        const previous = subject[side];
        subject[side] = previous.hop();
        previous.release();
        seen.hops++;
      }

      for (const i of [0, 1]) {
        expect(subject[i].account.pickle(KEY)).toBe(reference[i].account.pickle(KEY));
        if (!reference[i].session) continue;
        const [pickle, theirs] = [subject[i].session.pickle(KEY), reference[i].session.pickle(KEY)];
        const expected = withoutOrphans(theirs);
        expect(subject[i] instanceof OurParty ? pickle : withoutOrphans(pickle)).toBe(expected);
        if (expected !== theirs) seen.orphans++;
      }
    }
    for (const party of [...reference, ...subject]) party.release();
  };

  fc.assert(fc.property(conversation, converse), { seed: 20261220, numRuns: 15 });
  for (const [what, count] of Object.entries(seen)) expect(count, what).toBeGreaterThan(50);
});
