// Every kind and format of pickle behind a valid MAC, and dehydrated devices. Whatever is read is then used, written in
// each format and read again.
import assert from "node:assert/strict";
import { Account, dehydrateAccount, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { PkDecryption, PkEncryption, rehydrateAccount, Session } from "olm-ts";
import { openAnyPickle } from "../../../../src/cli/pickles.js";
import { chachaDecrypt, chachaEncrypt } from "../../../../src/crypto/chacha.js";
import { accountLayouts } from "../../../../src/pickle/layouts.js";
import { readPickle } from "../../../../src/pickle/pickle.js";
import { bytesOf, toBase64 } from "../../../support/core/forge.mjs";
import { idNumber, seal } from "../../../support/core/pickle-plaintext.mjs";
import { castOf, NEW_RATCHET_KEY, normalMessage, preKeyMessage, sessionState } from "../cast.mjs";
import { atomically, attempt, KEY, stateOf } from "../checks.mjs";
import { forgeNormal, forgePreKey } from "../forge.mjs";
import { jsonCase, stringify } from "../input.mjs";
import { dataOf, picklePlaintexts, stepsOf } from "../seeds.mjs";

const FORMATS = ["libolm", "vodozemac", "goolm-json"];
const KEY_BYTES = Buffer.from(KEY);
const THEIR_KEY = toBase64(NEW_RATCHET_KEY);
const groupMessage = toBase64(castOf(1).megolmMessages[1]);

const KINDS = {
  account: {
    Class: Account,
    identify: (account) => [account.identityKeys, account.storedOneTimeKeyCount, account.fallbackKey?.key],
    use(account, step) {
      const state = readPickle(accountLayouts, account.pickle(KEY), KEY);
      const key = state.oneTimeKeys[0] ?? state.fallbackKeys[0];
      const message = preKeyMessage(key?.keyPair.publicKey ?? NEW_RATCHET_KEY);
      forgePreKey(state, message, 1);
      step(() => account.createInboundSession({ type: 0, body: toBase64(message) }));
      step(() => rehydrateAccount(dehydrateAccount(account, KEY_BYTES), KEY_BYTES));
      const created = step(() => account.generateOneTimeKeys(1))?.created ?? {};
      const used = [...state.oneTimeKeys, ...state.fallbackKeys].map(({ id }) => id);
      for (const id of Object.keys(created)) assert(!used.includes(idNumber(id)), "A key id was used again");
      step(() => account.generateFallbackKey());
      account.markKeysAsPublished();
    },
  },
  session: {
    Class: Session,
    identify: (session) => [session.id],
    use(session, step) {
      const state = sessionState(stateOf(session)());
      const [chain, skipped] = [state.receiverChains.at(-1), state.skippedKeys[0]];
      for (const { ratchetKey, index } of [chain, skipped, { ratchetKey: NEW_RATCHET_KEY, index: 1 }].filter(Boolean)) {
        const message = normalMessage(ratchetKey, index, state.version);
        forgeNormal(state, message);
        step(() => session.decrypt({ type: 1, body: toBase64(message) }));
      }
      step(() => session.encrypt("reply"));
      session.describe();
    },
  },
  outbound: {
    Class: OutboundGroupSession,
    identify: (session) => [session.id, session.messageIndex],
    use(session, step) {
      step(() => session.sessionKey());
      step(() => session.encrypt("hello"));
    },
  },
  inbound: {
    Class: InboundGroupSession,
    identify: (session) => [session.id, session.firstKnownIndex, session.exportAt()],
    use(session, step) {
      step(() => session.decrypt(groupMessage));
      const exported = step(() => session.exportAt(session.firstKnownIndex + 1));
      step(() => session.merge(InboundGroupSession.fromExport(exported)));
      step(() => session.advanceTo(session.firstKnownIndex + 2));
    },
  },
  pkDecryption: {
    Class: PkDecryption,
    identify: (key) => [key.publicKey],
    use: (key, step) => step(() => key.decrypt(PkEncryption.fromPublicKey(key.publicKey).encrypt(THEIR_KEY))),
  },
};

/** What we agree to write we must be able to read, as the same object. */
function assertRoundTrips({ Class, identify }, object) {
  for (const format of FORMATS) {
    const pickle = attempt(() => object.pickle(KEY, { format }));
    if (!pickle) continue;
    const copy = Class.fromPickle(pickle, KEY);
    // vodozemac's format holds no public halves, so it replaces those that the fuzzer has made not to match.
    const other = format === "vodozemac" ? Class.fromPickle(copy.pickle(KEY, { format }), KEY) : object;
    assert.deepEqual(identify(copy), identify(other), format);
  }
}

function exercise(kind, object) {
  if (!object) return;
  assert(stateOf(object)(), "What was read cannot be written");
  assertRoundTrips(kind, object);
  kind.use(object, (work) => atomically(stateOf(object), work));
  assert.deepEqual(kind.identify(kind.Class.fromPickle(stateOf(object)(), KEY)), kind.identify(object));
}

function read(kind, plaintext) {
  const pickle = seal(plaintext, KEY);
  attempt(() => openAnyPickle(pickle, KEY_BYTES, {}));
  exercise(
    kind,
    attempt(() => kind.Class.fromPickle(pickle, KEY)),
  );
}

/** The JSON in a plaintext, with the byte that goolm puts before it. */
function documentIn(plaintext) {
  const start = plaintext.indexOf("{");
  if (start !== (plaintext[0] === 1 ? 1 : 0)) return [];
  try {
    return [
      { json: JSON.parse(plaintext.subarray(start, plaintext.lastIndexOf("}") + 1)), prefix: "\x01".repeat(start) },
    ];
  } catch {
    // A vector about broken JSON.
    return [];
  }
}

function casesOf([name, kind]) {
  const plaintexts = picklePlaintexts(name);
  const asBytes = [name, { seeds: plaintexts, run: (bytes) => read(kind, bytes) }];
  const prefixes = new Map(plaintexts.flatMap(documentIn).map(({ json, prefix }) => [json, prefix]));
  if (name === "pkDecryption") return [asBytes];
  const asJson = jsonCase([...prefixes.keys()], (json, original) =>
    read(kind, prefixes.get(original) + stringify(json)),
  );
  return [asBytes, [`${name} as JSON`, asJson]];
}

const NONCE = new Uint8Array(12);
const deviceData = (plaintext) => ({
  algorithm: "org.matrix.msc3814.v2",
  device_pickle: toBase64(chachaEncrypt(KEY_BYTES, NONCE, plaintext)),
  nonce: toBase64(NONCE),
});
const devices = stepsOf(/^account\.rehydrate/)
  .map(({ key, nonce, pickle }) => chachaDecrypt(dataOf(key), bytesOf(nonce), bytesOf(pickle)))
  .filter(Boolean);

export const cases = {
  ...Object.fromEntries(Object.entries(KINDS).flatMap(casesOf)),
  "dehydrated device": {
    seeds: devices,
    run: (bytes) =>
      exercise(
        KINDS.account,
        attempt(() => rehydrateAccount(deviceData(bytes), KEY_BYTES)),
      ),
  },
  "dehydrated device's data": jsonCase([deviceData(devices[0])], (data) =>
    attempt(() => rehydrateAccount(data, KEY_BYTES)),
  ),
};
