// Sessions to receive the fuzzer's messages, and messages for them to start from, which forge.mjs will seal.
import { Account, OutboundGroupSession } from "olm-ts";
import * as codec from "olm-ts/codec";
import { accountLayouts, outboundGroupLayouts, sessionLayouts } from "../../../src/pickle/layouts.js";
import { readPickle } from "../../../src/pickle/pickle.js";
import { pkcs7 } from "../../support/core/forge.mjs";
import { KEY } from "./checks.mjs";
import { recorded } from "./seeds.mjs";

export const sessionState = (pickle) => readPickle(sessionLayouts, pickle, KEY);

export const NEW_RATCHET_KEY = new Uint8Array(32).fill(9);
const ciphertext = pkcs7(Buffer.from("plaintext"));
const macOf = (version) => new Uint8Array(version === 1 ? 8 : 32);

export const normalMessage = (ratchetKey, index, version = 1) =>
  codec.encodeNormalMessage({ ratchetKey, index, ciphertext, mac: macOf(version) }, { version });

export const preKeyMessage = (oneTimeKey, version = 1) =>
  codec.encodePreKeyMessage({
    oneTimeKey,
    baseKey: new Uint8Array(32).fill(8),
    identityKey: new Uint8Array(32).fill(7),
    message: normalMessage(NEW_RATCHET_KEY, 1, version),
  });

export function castOf(version) {
  const options = { version, format: version === 1 ? "libolm" : "vodozemac" };
  const [alice, bob] = [Account.create(), Account.create()];
  bob.generateFallbackKey();
  const [first, second] = Object.values(bob.generateOneTimeKeys(2).created);
  const theirs = alice.createOutboundSession(bob.identityKeys.curve25519, first, options);
  const { session } = bob.createInboundSession(theirs.encrypt(""), undefined, options);
  // Five chains, each with a skipped key.
  for (let turn = 0; turn < 5; turn++) {
    theirs.decrypt(session.encrypt(""));
    theirs.encrypt("");
    session.decrypt(theirs.encrypt(""));
  }
  session.encrypt("");

  const group = OutboundGroupSession.create(options);
  group.encrypt("");
  const [accountPickle, sessionPickle] = [bob.pickle(KEY), session.pickle(KEY, options)];
  const chains = sessionState(sessionPickle).receiverChains.map((chain) => chain.ratchetKey);
  const megolmMessage = (index) =>
    codec.encodeMegolmMessage({ index, ciphertext, mac: macOf(version), signature: new Uint8Array(64) }, options);
  const fromVectors = (op) => (version === 1 ? recorded(op, "body") : []);
  return {
    options,
    accountPickle,
    account: readPickle(accountLayouts, accountPickle, KEY),
    sessionPickle,
    sessionKey: group.sessionKey(),
    group: readPickle(outboundGroupLayouts, group.pickle(KEY, options), KEY),
    normalMessages: [
      ...[chains[0], chains[4], NEW_RATCHET_KEY].flatMap((key) =>
        [0, 2, 50].map((i) => normalMessage(key, i, version)),
      ),
      ...fromVectors(/^session\.decrypt/),
    ],
    preKeyMessages: [
      ...[second, bob.fallbackKey.key].map((key) => preKeyMessage(codec.fromBase64(key), version)),
      ...fromVectors(/createInboundSession/),
    ],
    megolmMessages: [...[0, 1, 256, 2 ** 24].map(megolmMessage), ...fromVectors(/^inbound\.decrypt/)],
  };
}
