// Each case is real libolm with one small fault, of the sort that implementations have had.
import { runConformance } from "olm-ts/conformance";
import { expect, test } from "vitest";
import { edit, flip } from "../../support/core/forge.mjs";
import { Olm, withLibolmRandom } from "../../support/libolm.mjs";
import { fileOf, texts, vectors } from "../../support/core/vector-files.mjs";

/** `fault(real, ...args)` replaces one method, and is called on the object. */
function withFault(className, method, fault) {
  function Faulty() {
    const object = new Olm[className]();
    const real = object[method].bind(object);
    return Object.assign(object, { [method]: (...args) => fault.call(object, real, ...args) });
  }
  return { ...Olm, [className]: Faulty };
}

const failuresIn = (file, libolm) =>
  runConformance([file], { libolm, withRandom: withLibolmRandom })
    .results.filter(({ outcome }) => outcome === "failed")
    .map(({ id }) => id);

/** Tries a second way if the first throws. */
const orElse =
  (second) =>
  (real, ...args) => {
    try {
      return real(...args);
    } catch (error) {
      try {
        return second(real, ...args);
      } catch {
        throw error;
      }
    }
  };
const refuse = (name) => {
  throw new Error(`OLM.${name}`);
};

const FAULTS = [
  [
    "ignores a bit of the Olm MAC",
    "olm/mac-last-byte",
    "Session",
    "decrypt",
    orElse((real, type, body) => real(type, flip(body, -1))),
  ],
  [
    "ignores the Olm version",
    "olm/version-2",
    "Session",
    "decrypt",
    orElse((real, type, body) => real(type, flip(body, 0))),
  ],
  [
    "lets a message decrypt twice",
    "olm/new-chain-in-order-012",
    "Session",
    "decrypt",
    function (real, type, body) {
      return ((this.seen ??= {})[body] ??= real(type, body));
    },
  ],
  [
    "changes its state on a bad message",
    "olm/ciphertext-altered",
    "Session",
    "decrypt",
    function (real, ...args) {
      return orElse(() => (this.encrypt(""), refuse()))(real, ...args);
    },
  ],
  [
    "allows a gap of only 1,999",
    "olm/gap-of-2000-on-new-chain",
    "Session",
    "decrypt",
    (real, type, body) =>
      Buffer.from(body, "base64").includes("10d00f22", 0, "hex") ? refuse("BAD_MESSAGE_MAC") : real(type, body),
  ],
  ["trims the plaintext", "olm/normal-message-json", "Session", "decrypt", (real, ...args) => real(...args).trim()],
  [
    "does not check who sent a pre-key message",
    "olm/pre-key-from-someone-else",
    "Session",
    "create_inbound_from",
    function (_, account, __, body) {
      this.create_inbound(account, body);
    },
  ],
  ["keeps a used one-time key", "account/published-key-works-once", "Account", "remove_one_time_keys", () => {}],
  [
    "never forgets a fallback key",
    "account/fallback-key-is-forgotten-when-old",
    "Account",
    "forget_old_fallback_key",
    () => {},
  ],
  ["signs Latin-1", "account/sign-unicode", "Account", "sign", (real, text) => real(Buffer.from(text, "latin1"))],
  [
    "keeps 24 bits of an export's index",
    "megolm/export-at-16777216",
    "InboundGroupSession",
    "export_session",
    (real, index) => real(index & 0xffffff),
  ],
  [
    "exports from before its first index",
    "megolm/export-at-256",
    "InboundGroupSession",
    "export_session",
    function (real, index) {
      return real(Math.max(index, this.first_known_index()));
    },
  ],
  [
    "skips a session key's signature",
    "megolm/session-key-signature-altered",
    "InboundGroupSession",
    "create",
    function (real, key) {
      orElse(() => this.import_session(edit(key, (bytes) => bytes.subarray(0, 165).with(0, 1))))(real, key);
    },
  ],
  [
    "names the wrong error",
    "megolm/signature-s-altered",
    "InboundGroupSession",
    "decrypt",
    (real, body) => {
      try {
        return real(body);
      } catch {
        refuse("BAD_MESSAGE_MAC");
      }
    },
  ],
  [
    "cuts a pickle key at NUL",
    "pickle/session-key-with-nul",
    "Session",
    "unpickle",
    (real, key, pickle) => real(typeof key === "string" ? key.split("\0")[0] : key, pickle),
  ],
  [
    "verifies a message up to its NUL",
    "signature/message-with-nul-added",
    "Utility",
    "ed25519_verify",
    (real, key, message, signature) =>
      real(key, typeof message === "string" ? message.split("\0")[0] : message, signature),
  ],
  [
    "mends the old SAS MAC",
    "sas/hkdf-hmac-sha256-with-matrix-info",
    "SAS",
    "calculate_mac",
    function (_, ...args) {
      return this.calculate_mac_fixed_base64(...args);
    },
  ],
  [
    "clamps a backup key",
    "pk/private-key-is-kept-unclamped",
    "PkDecryption",
    "get_private_key",
    (real) => real().with(0, real()[0] & 248),
  ],
];

test.each(FAULTS)("an implementation that %s fails %s", (_, name, ...fault) => {
  const file = fileOf(...vectors.filter(({ id }) => id === `libolm/${name}`));
  expect(
    failuresIn(
      file,
      withFault(fault[0], fault[1], (real, ...args) => real(...args)),
    ),
  ).toEqual([]);
  expect(failuresIn(file, withFault(...fault))).toEqual([`libolm/${name}`]);
});

test("the old pickles catch an implementation that loses a version 3 account's previous fallback key", () => {
  const faulty = withFault("Account", "unpickle", function (real, ...args) {
    real(...args);
    this.forget_old_fallback_key();
  });
  expect(failuresIn(JSON.parse(texts["old-pickles.json"]), faulty)).toContainEqual(
    expect.stringMatching(/account-3\.2\.2$/),
  );
});
