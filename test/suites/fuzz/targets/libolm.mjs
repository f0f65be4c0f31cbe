// Our decoders against real libolm's. We refuse more than it does, so an input goes to libolm only once we have taken
// it: libolm must then take it too, give the same result, and be left in the same state.
import assert from "node:assert/strict";
import { decodeMegolmMessage } from "olm-ts/codec";
import * as ours from "olm-ts/compat";
import { accountLayouts, outboundGroupLayouts, sessionLayouts } from "../../../../src/pickle/layouts.js";
import { inboundGroupLayouts } from "../../../../src/pickle/layouts.js";
import { pkDecryptionLayouts } from "../../../../src/pickle/libolm/pk.js";
import { readPickle, writePickle } from "../../../../src/pickle/pickle.js";
import { bytesOf, toBase64 } from "../../../support/core/forge.mjs";
import { seal } from "../../../support/core/pickle-plaintext.mjs";
import { Olm } from "../../../support/libolm.mjs";
import { castOf, sessionState } from "../cast.mjs";
import { attempt, KEY } from "../checks.mjs";
import { forgeMegolm, forgeNormal, forgePreKey, signInPlace } from "../forge.mjs";
import { joinPieces, pieces } from "../input.mjs";
import { picklePlaintexts, recorded } from "../seeds.mjs";

await ours.init();
const cast = castOf(1);

/** Runs `script` on both libraries. It gets the means to make objects, which are pickled at the end. */
function compare(script, normalise = (pickle) => pickle) {
  const play = (library) => {
    const objects = [];
    const make = (name, pickle) => {
      objects.push(new library[name]());
      if (pickle) objects.at(-1).unpickle(KEY, pickle);
      return objects.at(-1);
    };
    try {
      return [script(make), objects.map((object) => normalise(object.pickle(KEY)))];
    } finally {
      for (const object of objects) object.free();
    }
  };
  const result = attempt(() => {
    try {
      return play(ours);
    } catch (error) {
      throw error.message.startsWith("OLM.") ? error.cause : error;
    }
  });
  if (result) assert.deepEqual(result, play(Olm));
  return result?.[1];
}

/** libolm's binding cuts a plaintext at NUL and misreads what is not UTF-8, so only plain text is compared. */
const comparable = (sealed, text) => (sealed?.every((byte) => byte > 0 && byte < 128) ? text : undefined);

function pickles(kind, name, layouts, describe) {
  return {
    seeds: picklePlaintexts(kind).filter((plaintext) => plaintext[0] % 128 === 0),
    run(plaintext) {
      // A state that is repaired on reading, or too full for libolm, differs on purpose, and says so.
      let isDifferent = false;
      const warn = () => (isDifferent = true);
      const state = attempt(() => layouts.libolm.read(new Uint8Array(plaintext), warn));
      if (state) layouts.libolm.write(state, warn);
      // Reading also sorts keys and raises the id counter, where libolm keeps them as they come.
      const normalise = (pickle) => writePickle(layouts, readPickle(layouts, pickle, KEY), KEY);
      if (state && !isDifferent) compare((make) => describe(make(name, seal(plaintext, KEY))), normalise);
    },
  };
}

export const cases = {
  "Olm messages": {
    seeds: [...cast.normalMessages, joinPieces([8, 6, 1].map((i) => cast.normalMessages[i]))],
    run(bytes) {
      let pickle = cast.sessionPickle;
      for (const message of pieces(bytes, 4).map((piece) => new Uint8Array(piece))) {
        const sealed = forgeNormal(sessionState(pickle), message);
        pickle =
          compare((make) => comparable(sealed, make("Session", pickle).decrypt(1, toBase64(message))))?.[0] ?? pickle;
      }
    },
  },
  "pre-key messages": {
    seeds: cast.preKeyMessages,
    run(bytes) {
      const message = new Uint8Array(bytes);
      const sealed = forgePreKey(cast.account, message, 1);
      const body = toBase64(message);
      compare((make) => {
        const [account, session] = [make("Account", cast.accountPickle), make("Session")];
        session.create_inbound(account, body);
        const text = session.decrypt(0, body);
        account.remove_one_time_keys(session);
        return [comparable(sealed, text), session.session_id(), session.matches_inbound(body)];
      });
    },
  },
  "Megolm messages": {
    seeds: cast.megolmMessages,
    run(bytes) {
      const message = new Uint8Array(bytes);
      const sealed = forgeMegolm(cast.group, message);
      compare((make) => {
        const session = make("InboundGroupSession");
        session.create(cast.sessionKey);
        // libolm compares indices as signed differences, and so cannot look 2^31 ahead.
        if (attempt(() => decodeMegolmMessage(message).index) > 2 ** 31) return undefined;
        const { plaintext, message_index } = session.decrypt(toBase64(message));
        return [comparable(sealed, plaintext), message_index];
      });
    },
  },
  "session keys and exports": {
    seeds: [bytesOf(cast.sessionKey), ...recorded(/fromExport/, "exported")],
    run(bytes) {
      if (bytes[0] === 2) signInPlace(cast.group.signingKey, bytes);
      compare((make) => {
        const session = make("InboundGroupSession");
        session[bytes[0] === 2 ? "create" : "import_session"](toBase64(bytes));
        // libolm's binding gives an index from 2^31 up as a negative number.
        const index = session.first_known_index() >>> 0;
        return [session.session_id(), index, session.export_session(Math.min(index + 3, 2 ** 32 - 1))];
      });
    },
  },
  account: pickles("account", "Account", accountLayouts, (account) => [account.identity_keys(), account.sign("text")]),
  session: pickles("session", "Session", sessionLayouts, (session) => session.session_id()),
  outbound: pickles("outbound", "OutboundGroupSession", outboundGroupLayouts, (session) => session.encrypt("text")),
  inbound: pickles("inbound", "InboundGroupSession", inboundGroupLayouts, (session) => session.session_id()),
  pkDecryption: pickles("pkDecryption", "PkDecryption", pkDecryptionLayouts, (key) => [...key.get_private_key()]),
};
