// Olm input that was damaged or made by hand. After each refusal the genuine message must still decrypt.
import { open } from "../../../test/support/core/pickle-plaintext.mjs";
import { knock, midChain, newAccount, send, talking } from "./cast.mjs";
import { BAD_PADDING, LOW_ORDER_KEYS, PADDING_PAST_START } from "../../../test/support/core/forge.mjs";
import {
  bytesOf,
  edit,
  envelope,
  field,
  flip,
  hmac,
  join,
  pkcs7,
  toBase64,
} from "../../../test/support/core/forge.mjs";
import { each, KEY, vector, VODOZEMAC } from "./script.mjs";

const add = (...args) => vector("olm", ...args);
const [FORMAT, MAC] = ["BAD_MESSAGE_FORMAT", "BAD_MESSAGE_MAC"];

/** The parts of the sender's next message. `build` gives whatever is made of them a good MAC. */
function partsOf(sender) {
  const pickle = open(sender.pickle(), KEY);
  const { encrypt, withMac } = envelope(hmac(pickle.subarray(201, 233), [1]), "OLM_KEYS");
  return {
    key: field(0x0a, pickle.subarray(137, 169)),
    index: field(0x10, pickle.readUInt32BE(233)),
    text: field(0x22, encrypt(pkcs7(Buffer.from("hello")))),
    encrypt,
    build: (...fields) => toBase64(withMac(join([3], ...fields))),
  };
}

function normalMessage(name, start, make, judge) {
  add(name, (v, aside) => {
    const { alice, bob } = start(aside);
    const parts = start === midChain ? partsOf(alice) : undefined;
    const genuine = send(alice);
    judge(v.open("session", bob.pickle()), { type: 1, body: make(genuine.body, parts) }, genuine);
  });
}

const refused = (error) => (session, message, genuine) => {
  session.fails(error, "decrypt", message);
  session.do("decrypt", genuine);
  session.pickle();
};

const DAMAGE = {
  "mac-first-byte": [MAC, (body) => flip(body, -8)],
  "mac-last-byte": [MAC, (body) => flip(body, -1)],
  "ciphertext-altered": [MAC, (body) => flip(body, -9)],
  "index-altered": [MAC, (body) => edit(body, (bytes) => bytes.with(36, 9))],
};
each(DAMAGE, (name, [error, make]) => normalMessage(`new-chain-${name}`, talking, make, refused(error)));
normalMessage("new-chain-ratchet-key-altered", talking, (body) => flip(body, 3), refused(MAC));

each(
  {
    ...DAMAGE,
    "ratchet-key-altered": ["UNKNOWN_RATCHET_KEY", (body) => flip(body, 3)],
    "version-2": ["BAD_MESSAGE_VERSION", (body) => flip(body, 0)],
    "version-4": ["BAD_MESSAGE_VERSION", (body) => edit(body, (bytes) => bytes.with(0, 4))],
    empty: [FORMAT, () => ""],
    "cut-short": [FORMAT, (body) => edit(body, (bytes) => bytes.subarray(0, 45))],
    "mac-missing": [FORMAT, (body) => edit(body, (bytes) => bytes.subarray(0, -8))],
    "base64-of-impossible-length": ["INVALID_BASE64", (body) => body.slice(0, 81)],
    "no-ratchet-key": [FORMAT, (_, p) => p.build(p.index, p.text)],
    "no-index": [FORMAT, (_, p) => p.build(p.key, p.text)],
    "no-ciphertext": [FORMAT, (_, p) => p.build(p.key, p.index)],
    "ratchet-key-of-31-bytes": [FORMAT, (_, p) => p.build(field(0x0a, p.key.subarray(3)), p.index, p.text)],
    "ratchet-key-of-33-bytes": [FORMAT, (_, p) => p.build(field(0x0a, p.key.subarray(1)), p.index, p.text)],
    "length-past-the-end": [FORMAT, (_, p) => p.build(p.key, p.index, p.text.with(1, 17))],
    "index-of-4294967294": ["MESSAGE_GAP_TOO_LARGE", (_, p) => p.build(p.key, field(0x10, 2 ** 32 - 2), p.text)],
    "padding-past-the-start": [
      "BAD_MESSAGE_PADDING",
      (_, p) => p.build(p.key, p.index, field(0x22, p.encrypt(PADDING_PAST_START))),
    ],
    "field-added-after-the-mac-was-made": [
      MAC,
      (body) => edit(body, (bytes) => join(bytes.subarray(0, -8), field(0x28, 7), bytes.subarray(-8))),
    ],
  },
  (name, [error, make]) => normalMessage(name, midChain, make, refused(error)),
);

each(
  {
    "fields-reversed": (_, p) => p.build(p.text, p.index, p.key),
    "unknown-integer-field": (_, p) => p.build(p.key, field(0x28, 300), p.index, p.text),
    "unknown-string-field": (_, p) => p.build(p.key, p.index, p.text, field(0x32, Buffer.from("more"))),
  },
  (name, make) => normalMessage(name, midChain, make, (session, message) => session.do("decrypt", message)),
);

const strictly = (error) => (session, message) => session.refuses(VODOZEMAC, error, "decrypt", message);
each(BAD_PADDING, (name, blocks) => {
  const make = (_, p) => p.build(p.key, p.index, field(0x22, p.encrypt(blocks)));
  normalMessage(name, midChain, make, strictly("BAD_MESSAGE_PADDING"));
});
normalMessage(
  "index-past-32-bits",
  midChain,
  (_, p) => p.build(p.key, field(0x10, 2 ** 32 + 1), p.text),
  strictly([FORMAT, "MESSAGE_GAP_TOO_LARGE"]),
);

/** A pre-key message begins with three keys of 34 bytes each, tag and length included. */
const rearrange = (pick) => (body) =>
  edit(body, (bytes) => {
    const [oneTimeKey, baseKey, identityKey] = [1, 35, 69].map((at) => bytes.subarray(at, at + 34));
    return join([3], ...pick({ oneTimeKey, baseKey, identityKey, inner: bytes.subarray(103) }));
  });

function preKeyMessage(name, make, judge) {
  add(`pre-key-${name}`, (v, aside) => {
    const bob = newAccount(aside);
    const { body, identityKey } = knock(aside, bob);
    judge(v.open("account", bob.pickle()), { body: make(body) }, { body, identityKey });
  });
}

each(
  {
    "mac-altered": [MAC, (body) => flip(body, -1)],
    "base-key-altered": [MAC, (body) => flip(body, 40)],
    "identity-key-altered": [MAC, (body) => flip(body, 75)],
    "unknown-one-time-key": ["BAD_MESSAGE_KEY_ID", (body) => flip(body, 5)],
    "inner-version-2": ["BAD_MESSAGE_VERSION", (body) => flip(body, 105)],
    nothing: [FORMAT, () => ""],
    "cut-short": [FORMAT, (body) => edit(body, (bytes) => bytes.subarray(0, -20))],
    "no-one-time-key": [FORMAT, rearrange((p) => [p.baseKey, p.identityKey, p.inner])],
    "no-base-key": [FORMAT, rearrange((p) => [p.oneTimeKey, p.identityKey, p.inner])],
    "no-identity-key": [FORMAT, rearrange((p) => [p.oneTimeKey, p.baseKey, p.inner])],
    "no-inner-message": [FORMAT, rearrange((p) => [p.oneTimeKey, p.baseKey, p.identityKey])],
    "short-base-key": [
      FORMAT,
      rearrange((p) => [p.oneTimeKey, field(0x12, p.baseKey.subarray(3)), p.identityKey, p.inner]),
    ],
    "is-a-normal-message": [FORMAT, (body) => edit(body, (bytes) => bytes.subarray(105))],
  },
  (name, [error, make]) =>
    preKeyMessage(name, make, (account, message, genuine) => {
      account.fails(error, "createInboundSession", message);
      account.make("createInboundSession", genuine);
    }),
);

preKeyMessage("from-someone-else", String, (account, { body }, genuine) => {
  account.fails("IDENTITY_KEY_MISMATCH", "createInboundSession", { body, identityKey: flip(genuine.identityKey, 0) });
  account.make("createInboundSession", genuine);
});

preKeyMessage(
  "fields-in-goolm-order",
  rearrange((p) => [p.oneTimeKey, p.identityKey, p.baseKey, p.inner]),
  (account, message) => account.make("createInboundSession", message).do("id"),
);

preKeyMessage(
  "outer-version-2",
  (body) => flip(body, 0),
  (account, { body }, { identityKey }) =>
    account.refuses(VODOZEMAC, "BAD_MESSAGE_VERSION", "createInboundSession", { body, identityKey }),
);

for (const which of ["identityKey", "oneTimeKey"]) {
  const outbound = (name, change, judge) =>
    add(`outbound-${which === "identityKey" ? "identity" : "one-time"}-key-${name}`, (v, aside) => {
      const bob = newAccount(aside);
      const keys = { identityKey: bob.identityKey, oneTimeKey: bob.oneTimeKeys[0] };
      judge(v.open("account", newAccount(aside, 0).pickle()), { ...keys, [which]: change(keys[which]) });
    });
  const fails = (account, keys) => account.fails("INVALID_KEY", "createOutboundSession", keys);
  const refuses = (error) => (account, keys) => account.refuses(VODOZEMAC, error, "createOutboundSession", keys);

  outbound("of-31-bytes", (key) => toBase64(bytesOf(key).subarray(1)), fails);
  outbound("of-33-bytes", (key) => toBase64(join(bytesOf(key), [0])), fails);
  outbound("outside-the-alphabet", (key) => `!${key.slice(1)}`, refuses("INVALID_BASE64"));
  each(LOW_ORDER_KEYS, (name, key) => outbound(`low-order-${name}`, () => toBase64(key), refuses("INVALID_KEY")));
}
