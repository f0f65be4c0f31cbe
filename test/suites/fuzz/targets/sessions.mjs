// Messages through real sessions, behind a valid MAC and signature. What decrypts must give the plaintext that was
// sealed; the same message with one bit changed must not decrypt; a refusal must change nothing.
import assert from "node:assert/strict";
import { Account, Ecies, InboundGroupSession, PkDecryption, Sas, Session } from "olm-ts";
import { decodePreKeyMessage } from "olm-ts/codec";
import { runSync } from "../../../../src/crypto/procedure.js";
import { curve25519KeyPair, diffieHellman } from "../../../../src/crypto/curve25519.js";
import { bytesOf, join, pkcs7, toBase64 } from "../../../support/core/forge.mjs";
import { castOf, NEW_RATCHET_KEY, sessionState } from "../cast.mjs";
import { assertSameBytes, atomically, attempt, KEY, stateOf } from "../checks.mjs";
import { forgeMegolm, forgeNormal, forgePreKey, sealInPlace, signInPlace } from "../forge.mjs";
import { Input, joinPieces, pieces } from "../input.mjs";
import { recorded, stepsOf } from "../seeds.mjs";

/** The MAC is different for every message, so it serves to choose the bit. */
function altered(bytes) {
  const copy = Uint8Array.from(bytes);
  copy[(bytes.at(-1) * 256 + bytes.at(-2)) % bytes.length] ^= 1 << (bytes.at(-3) & 7);
  return toBase64(copy);
}

function assertPlaintext(result, sealed) {
  if (!result) return;
  assert(sealed, "A message that was not sealed decrypted");
  assertSameBytes(result.bytes, sealed, "The plaintext is not the one that was sealed");
}

const olm = ({ sessionPickle, normalMessages, options }) => ({
  seeds: [...normalMessages, joinPieces([normalMessages[8], [], normalMessages[6], normalMessages[1]])],
  run(bytes) {
    const session = Session.fromPickle(sessionPickle, KEY);
    const pickle = () => session.pickle(KEY, options);
    const decrypt = (type, body) => atomically(pickle, () => session.decrypt({ type, body }));
    for (const piece of pieces(bytes, 5)) {
      if (piece.length === 0) {
        atomically(pickle, () => session.encrypt("reply"));
        continue;
      }
      const message = new Uint8Array(piece);
      const inner = attempt(() => decodePreKeyMessage(message).message);
      const sealed = forgeNormal(sessionState(pickle()), inner ?? message);
      if (sealed) assert(!decrypt(1, altered(inner ?? message)), "An altered message decrypted");
      const result = decrypt(inner ? 0 : 1, toBase64(message));
      assertPlaintext(result, sealed);
      if (result) assert(!decrypt(inner ? 0 : 1, toBase64(message)), "A message decrypted twice");
      attempt(() => session.matches({ type: 0, body: toBase64(message) }));
    }
    session.describe();
  },
});

const preKey = ({ accountPickle, account: state, preKeyMessages, options }) => ({
  seeds: preKeyMessages,
  run(bytes) {
    const account = Account.fromPickle(accountPickle, KEY);
    const message = new Uint8Array(bytes);
    const sealed = forgePreKey(state, message, options.version);
    const body = toBase64(message);
    const result = atomically(stateOf(account), () =>
      account.createInboundSession({ type: 0, body }, undefined, options),
    );
    assertPlaintext(result?.plaintext, sealed);
    if (!result) return;
    assert(result.session.matches({ type: 0, body }, result.theirIdentityKey));
    const session = Session.fromPickle(result.session.pickle(KEY, options), KEY);
    atomically(stateOf(session), () => session.encrypt("reply"));
  },
});

function megolm({ sessionKey, group, megolmMessages, options }) {
  const start = InboundGroupSession.fromSessionKey(sessionKey, options).pickle(KEY, options);
  return {
    seeds: [...megolmMessages, joinPieces(megolmMessages.slice(0, 4).reverse())],
    run(bytes) {
      const [single, batch] = [0, 1].map(() => InboundGroupSession.fromPickle(start, KEY));
      const pickle = () => single.pickle(KEY, options);
      const bodies = [];
      const results = pieces(bytes, 4).map((piece) => {
        const message = new Uint8Array(piece);
        const sealed = forgeMegolm(group, message);
        if (sealed) assert(!atomically(pickle, () => single.decrypt(altered(message))), "An altered message decrypted");
        bodies.push(toBase64(message));
        const result = atomically(pickle, () => single.decrypt(bodies.at(-1)));
        assert.equal(!result, !sealed, "A message must decrypt if it is sealed, and only then");
        assertPlaintext(result, sealed);
        return result && { ok: true, ...result };
      });
      assert.deepEqual(
        batch.decryptMany(bodies).map((result) => (result.ok ? result : undefined)),
        results,
      );
      assert.equal(batch.pickle(KEY, options), pickle());
    },
  };
}

const [v1, v2] = [castOf(1), castOf(2)];
const pkKey = runSync(curve25519KeyPair(new Uint8Array(32).fill(7)));
const fixed = (byte) => ({ random: (length) => new Uint8Array(length).fill(byte) });
const opening = Ecies.create(fixed(2)).establishOutbound(Ecies.create(fixed(1)).publicKey, "first");

export const cases = {
  Olm: olm(v1),
  "Olm, version 2": olm(v2),
  "pre-key": preKey(v1),
  "pre-key, version 2": preKey(v2),
  Megolm: megolm(v1),
  "Megolm, version 2": megolm(v2),
  "session key and export": {
    seeds: [bytesOf(v1.sessionKey), ...recorded(/fromSessionKey/, "sessionKey"), ...recorded(/fromExport/, "exported")],
    run(bytes) {
      const isSigned = bytes[0] === 2;
      if (isSigned) signInPlace(v1.group.signingKey, bytes);
      const session = attempt(() => InboundGroupSession[isSigned ? "fromSessionKey" : "fromExport"](toBase64(bytes)));
      if (!session) return;
      assertSameBytes(bytesOf(session.exportAt()).subarray(1), bytes.subarray(1, 165));
      const later = InboundGroupSession.fromExport(
        session.exportAt(Math.min(session.firstKnownIndex + 1, 2 ** 32 - 1)),
      );
      assert.equal(later.merge(session).firstKnownIndex, session.firstKnownIndex);
    },
  },
  PK: {
    seeds: [join([8], NEW_RATCHET_KEY, pkcs7(Buffer.from("plaintext")))],
    run(bytes) {
      const input = new Input(bytes);
      const mac = new Uint8Array(input.byte() % 33);
      const [ephemeral, ciphertext] = [input.take(32), new Uint8Array(input.rest)];
      const secret = attempt(() => runSync(diffieHellman(pkKey, ephemeral, "The key")));
      const sealed = secret && sealInPlace(secret, "", { ciphertext, mac, authenticated: [] });
      const message = { ephemeral: toBase64(ephemeral), mac: toBase64(mac), ciphertext: toBase64(ciphertext) };
      const result = attempt(() => PkDecryption.fromPrivateKey(pkKey.privateKey).decrypt(message));
      assert.equal(!result, !sealed || mac.length !== 8);
      assertPlaintext(result, sealed);
    },
  },
  "ECIES and SAS": {
    seeds: [
      opening,
      ...stepsOf(/^ecies\.(establishInbound|decrypt)|^sas\.setTheirKey/).map((step) => step.message ?? step.key),
    ]
      .filter((text) => text.length < 300)
      .slice(0, 30),
    run(bytes) {
      const text = bytes.toString();
      const channel = Ecies.create(fixed(1));
      // A channel has no pickle. It is unchanged if it still takes the genuine message.
      const result = attempt(() => channel.establishInbound(text)) ?? channel.establishInbound(opening);
      assert.equal(result.text, "first");
      assert(!attempt(() => channel.decrypt(text)), "A message that was not sealed decrypted");
      attempt(() => Ecies.create(fixed(2)).establishOutbound(text, ""));
      const sas = Sas.create(fixed(3));
      if (!attempt(() => (sas.establish(text), true))) sas.establish(toBase64(NEW_RATCHET_KEY));
      assert(!attempt(() => (sas.verifyMac("input", "info", text), true)), "A MAC that was not computed verified");
    },
  },
};
