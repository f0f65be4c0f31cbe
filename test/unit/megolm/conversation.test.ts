// A sender and a reader that hop between libolm and us, beside a pair that stays on libolm with the same random bytes.
import fc from "fast-check";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { expect, test } from "vitest";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { intoLibolm, KEY } from "../../support/pairs.mjs";

const isOurs = (session) => session instanceof InboundGroupSession || session instanceof OutboundGroupSession;

function hop(session, Ours, Theirs) {
  const pickle = session.pickle(KEY);
  if (isOurs(session)) return intoLibolm(Theirs, pickle);
  session.free();
  return Ours.fromPickle(pickle, KEY);
}

function read(session, messages, asBatch) {
  if (!isOurs(session)) return messages.map((message) => session.decrypt(message));
  const results = asBatch ? session.decryptMany(messages) : messages.map((message) => session.decrypt(message));
  return results.map(({ text, messageIndex }) => ({ plaintext: text, message_index: messageIndex }));
}

const step = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({
      act: fc.constant("send"),
      text: fc.string({ maxLength: 50 }),
      count: fc.integer({ min: 1, max: 25 }),
    }),
  },
  {
    weight: 5,
    arbitrary: fc.record({
      act: fc.constant("read"),
      picks: fc.array(fc.nat(), { maxLength: 5 }),
      asBatch: fc.boolean(),
    }),
  },
  {
    weight: 1,
    arbitrary: fc.record({ act: fc.constant("export"), index: fc.oneof(fc.nat(600), fc.nat(2 ** 31 - 1)) }),
  },
  { weight: 2, arbitrary: fc.record({ act: fc.constantFrom("hop sender", "hop reader", "share") }) },
);

test("messages, keys, exports and pickles match libolm byte for byte", () => {
  let furthest = 0;
  const converse = (seed, fromExport, steps) => {
    const theirSender = new Olm.OutboundGroupSession();
    withLibolmRandom(seededRandom(seed), () => theirSender.create());
    let sender = OutboundGroupSession.create({ random: seededRandom(seed) });
    let theirReader = new Olm.InboundGroupSession();
    theirReader.create(theirSender.session_key());
    let reader = InboundGroupSession.fromSessionKey(sender.sessionKey());
    if (fromExport) {
      const exported = theirReader.export_session(0);
      theirReader = new Olm.InboundGroupSession();
      theirReader.import_session(exported);
      reader = InboundGroupSession.fromExport(reader.exportAt());
    }
    expect([sender.id, reader.id]).toEqual([theirSender.session_id(), theirReader.session_id()]);

    const sent = [];
    for (const { act, text, count, picks, asBatch, index } of steps) {
      if (act === "hop sender") sender = hop(sender, OutboundGroupSession, Olm.OutboundGroupSession);
      if (act === "hop reader") reader = hop(reader, InboundGroupSession, Olm.InboundGroupSession);
      if (act === "share")
        expect(isOurs(sender) ? sender.sessionKey() : sender.session_key()).toBe(theirSender.session_key());
      if (act === "export") {
        expect(isOurs(reader) ? reader.exportAt(index) : reader.export_session(index)).toBe(
          theirReader.export_session(index),
        );
      }
      for (let i = 0; act === "send" && i < count; i++) {
        sent.push(theirSender.encrypt(text));
        expect(sender.encrypt(text)).toBe(sent.at(-1));
      }
      if (act === "read" && sent.length > 0) {
        const messages = picks.map((pick) => sent[pick % sent.length]);
        expect(read(reader, messages, asBatch)).toEqual(read(theirReader, messages));
      }
      expect(sender.pickle(KEY)).toBe(theirSender.pickle(KEY));
      expect(reader.pickle(KEY)).toBe(theirReader.pickle(KEY));
    }
    furthest = Math.max(furthest, sent.length);
  };
  const steps = fc.array(step, { minLength: 40, maxLength: 70 });
  fc.assert(fc.property(fc.nat(), fc.boolean(), steps, converse), { seed: 20261220, numRuns: 8 });
  expect(furthest).toBeGreaterThan(256);
});
