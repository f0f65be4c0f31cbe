import { newGroup, send } from "./cast.mjs";
import {
  BAD_PADDING,
  IDENTITY,
  NOT_A_POINT,
  ORDER_2,
  PADDING_PAST_START,
  UNIVERSAL_SIGNATURE,
} from "../../../test/support/core/forge.mjs";
import {
  addOrder,
  bytesOf,
  edit,
  envelope,
  field,
  flip,
  join,
  pkcs7,
  sign,
  toBase64,
} from "../../../test/support/core/forge.mjs";
import { each, TEXTS, vector, VODOZEMAC } from "./script.mjs";

/** `write` is given a new group session in place of `aside`. */
const add = (name, write, more) => vector("megolm", name, (v, aside) => write(v, newGroup(aside), aside), more);
const receiver = (v, { sessionKey }) => v.make("inbound.fromSessionKey", { sessionKey });
const [FORMAT, VERSION, SIGNATURE] = ["BAD_MESSAGE_FORMAT", "BAD_MESSAGE_VERSION", "BAD_SIGNATURE"];

add("create", (v) => {
  const outbound = v.make("outbound.create");
  for (const op of ["id", "messageIndex", "sessionKey"]) outbound.do(op);
  send(outbound);
  outbound.pickle();
});

each(TEXTS, (name, plaintext) =>
  add(`message-${name}`, (v, group) => {
    receiver(v, group).do("decrypt", { body: send(v.open("outbound", group.pickleAt(0)), plaintext) });
  }),
);

// Where each part of the ratchet turns over, and where the index's varint grows.
for (const edge of [2 ** 7, 2 ** 8, 2 ** 9, 2 ** 14, 2 ** 16, 2 ** 17, 2 ** 21, 2 ** 24, 2 ** 25, 2 ** 28]) {
  add(`send-across-${edge}`, (v, group) => {
    const outbound = v.open("outbound", group.pickleAt(edge - 2));
    const inbound = receiver(v, { sessionKey: outbound.do("sessionKey") });
    inbound.do("firstKnownIndex");
    for (let i = 0; i < 3; i++) inbound.do("decrypt", { body: send(outbound) });
    for (const op of ["messageIndex", "sessionKey"]) outbound.do(op);
  });
}

const INDICES = [1, 255, 256, 257, 511, 65_535, 65_536, 65_537, 0x1_0100, 0xff_ffff, 0x100_0000, 0x100_0001];
for (const index of [...INDICES, 0x101_0101, 0x102_0304, 0x200_0000, 0x7fff_ffff]) {
  add(`jump-to-${index}`, (v, group) => {
    const inbound = receiver(v, group);
    inbound.do("decrypt", { body: group.messageAt(index) });
    inbound.pickle();
    inbound.do("decrypt", { body: group.messageAt(0) });
  });
  add(`export-at-${index}`, (v, group) => {
    const inbound = v.make("inbound.fromExport", { exported: receiver(v, group).do("exportAt", { index }) });
    for (const op of ["id", "firstKnownIndex"]) inbound.do(op);
    inbound.fails("UNKNOWN_MESSAGE_INDEX", "decrypt", { body: group.messageAt(index - 1) });
    inbound.fails("UNKNOWN_MESSAGE_INDEX", "exportAt", { index: index - 1 });
    inbound.do("decrypt", { body: group.messageAt(index) });
  });
}

// From a ratchet whose low bytes are above those of the target.
for (const [from, to] of [
  [0xff, 0x101],
  [0x1fe, 0x301],
  [0xfffe, 0x1_0001],
  [0x1_ff00, 0x3_00ff],
  [0xff_ffff, 0x100_0000],
  [0x1ff_fe80, 0x301_0203],
  [0x7fff_ffff, 0x8000_0000],
  [0x7fff_ffff, 0xffff_fffe],
]) {
  add(`advance-from-${from}-to-${to}`, (v, group) => {
    const inbound = v.make("inbound.fromExport", { exported: group.exportAt(from) });
    v.make("inbound.fromExport", { exported: inbound.do("exportAt", { index: to }) }).do("firstKnownIndex");
    inbound.pickle();
  });
}

add("any-order-and-again", (v, group) => {
  const inbound = receiver(v, group);
  for (const index of [3, 0, 300, 3, 299, 1]) inbound.do("decrypt", { body: group.messageAt(index) });
  inbound.do("firstKnownIndex");
  inbound.pickle();
});

add("import-is-verified-by-a-message", (v, group) => {
  const inbound = v.make("inbound.fromExport", { exported: group.exportAt(0) });
  inbound.pickle();
  inbound.do("decrypt", { body: group.messageAt(0) });
  inbound.pickle();
});

/** The parts of message 0. `build` gives whatever is made of them a good MAC and signature. */
function partsOf({ ratchet, keyPair }) {
  const { encrypt, withMac } = envelope(ratchet, "MEGOLM_KEYS");
  const signed = (bytes, how) => toBase64(join(bytes, sign(keyPair, bytes, how)));
  return {
    index: field(0x08, 0),
    text: field(0x12, encrypt(pkcs7(Buffer.from("hello")))),
    encrypt,
    build: (...fields) => signed(withMac(join([3], ...fields))),
    resign: (body, how) => signed(bytesOf(body).subarray(0, -64), how),
  };
}

const message = (name, make, judge) =>
  add(name, (v, group, aside) => {
    const genuine = group.messageAt(0);
    judge(receiver(v, group), { body: make(genuine, partsOf(group), aside) }, { body: genuine });
  });
const malleated = (body) => edit(body, (bytes) => join(bytes.subarray(0, -64), addOrder(bytes.subarray(-64))));

each(
  {
    "signature-r-altered": [SIGNATURE, (body) => flip(body, -64)],
    "signature-s-altered": [SIGNATURE, (body) => flip(body, -32)],
    "signature-good-only-with-the-cofactor": [SIGNATURE, (body, p) => p.resign(body, { offset: ORDER_2 })],
    "mac-altered": [SIGNATURE, (body) => flip(body, -65)],
    "ciphertext-altered": [SIGNATURE, (body) => flip(body, 5)],
    "index-altered": [SIGNATURE, (body) => flip(body, 2)],
    "of-another-session": [SIGNATURE, (_, __, aside) => newGroup(aside).messageAt(0)],
    "signed-with-mac-first-byte-wrong": ["BAD_MESSAGE_MAC", (body, p) => p.resign(flip(body, -72))],
    "signed-with-mac-last-byte-wrong": ["BAD_MESSAGE_MAC", (body, p) => p.resign(flip(body, -65))],
    "signed-with-wrong-index": ["BAD_MESSAGE_MAC", (body, p) => p.resign(flip(body, 2))],
    "version-2": [VERSION, (body, p) => p.resign(flip(body, 0))],
    "version-4": [VERSION, (body, p) => p.resign(edit(body, (bytes) => bytes.with(0, 4)))],
    empty: [[FORMAT, VERSION], () => ""],
    "cut-to-72-bytes": [[FORMAT, VERSION], (body) => edit(body, (bytes) => bytes.subarray(0, 72))],
    "last-byte-missing": [FORMAT, (body) => edit(body, (bytes) => bytes.subarray(0, -1))],
    "base64-of-impossible-length": ["INVALID_BASE64", (body) => body.slice(0, 121)],
    "no-index": [FORMAT, (_, p) => p.build(p.text)],
    "no-ciphertext": [FORMAT, (_, p) => p.build(p.index)],
    "padding-past-the-start": [
      "BAD_MESSAGE_PADDING",
      (_, p) => p.build(p.index, field(0x12, p.encrypt(PADDING_PAST_START))),
    ],
    "field-added-after-signing": [
      SIGNATURE,
      (body) => edit(body, (bytes) => join(bytes.subarray(0, -72), field(0x18, 7), bytes.subarray(-72))),
    ],
  },
  (name, [error, make]) =>
    message(name, make, (inbound, damaged, genuine) => {
      inbound.fails(error, "decrypt", damaged);
      inbound.do("decrypt", genuine);
    }),
);

each(
  {
    "fields-reversed": (_, p) => p.build(p.text, p.index),
    "unknown-integer-field": (_, p) => p.build(p.index, field(0x18, 300), p.text),
    "unknown-string-field": (_, p) => p.build(p.index, p.text, field(0x22, Buffer.from("more"))),
  },
  (name, make) => message(name, make, (inbound, odd) => inbound.do("decrypt", odd)),
);

const strictMessage = (name, error, make) =>
  message(name, make, (inbound, odd) => inbound.refuses(VODOZEMAC, error, "decrypt", odd));
strictMessage("signature-s-plus-order", SIGNATURE, malleated);
strictMessage("signature-r-is-the-identity", SIGNATURE, (body, p) => p.resign(body, { nonce: 0n }));
strictMessage("index-past-32-bits", [FORMAT, SIGNATURE], (_, p) => p.build(field(0x08, 2 ** 32), p.text));
each(BAD_PADDING, (name, blocks) =>
  strictMessage(name, "BAD_MESSAGE_PADDING", (_, p) => p.build(p.index, field(0x12, p.encrypt(blocks)))),
);

each(
  {
    "session-key": ["inbound.fromSessionKey", "sessionKey", (g) => g.sessionKey, (g) => g.exportAt(0)],
    export: ["inbound.fromExport", "exported", (g) => g.exportAt(0), (g) => g.sessionKey],
  },
  (kind, [op, member, genuine, other]) =>
    each(
      {
        empty: () => "",
        "one-byte-short": (group) => edit(genuine(group), (bytes) => bytes.subarray(0, -1)),
        "version-3": (group) => edit(genuine(group), (bytes) => bytes.with(0, 3)),
        "in-the-other-format": other,
      },
      (name, make) => add(`${kind}-${name}`, (v, group) => v.fails("BAD_SESSION_KEY", op, { [member]: make(group) })),
    ),
);

each({ index: 4, ratchet: 60, "public-key": 140, signature: 200 }, (name, offset) =>
  add(`session-key-${name}-altered`, (v, { sessionKey }) =>
    v.fails(SIGNATURE, "inbound.fromSessionKey", { sessionKey: flip(sessionKey, offset) }),
  ),
);

add("export-with-another-ratchet", (v, group) => {
  const inbound = v.make("inbound.fromExport", { exported: flip(group.exportAt(0), 60) });
  inbound.fails("BAD_MESSAGE_MAC", "decrypt", { body: group.messageAt(0) });
});

const withKey = (base64, ...tail) => edit(base64, (bytes) => join(bytes.subarray(0, 133), ...tail));
each(
  { "s-plus-order": malleated, "signed-by-the-identity": (key) => withKey(key, IDENTITY, UNIVERSAL_SIGNATURE) },
  (name, make) =>
    add(`session-key-${name}`, (v, { sessionKey }) =>
      v.refuses(VODOZEMAC, SIGNATURE, "inbound.fromSessionKey", { sessionKey: make(sessionKey) }),
    ),
);
each(
  {
    "key-is-no-point": ["BAD_SESSION_KEY", (exported) => withKey(exported, NOT_A_POINT)],
    "outside-the-alphabet": ["INVALID_BASE64", (exported) => `${exported.slice(0, 40)}!${exported.slice(41)}`],
  },
  (name, [error, make]) =>
    add(`export-${name}`, (v, group) =>
      v.refuses(VODOZEMAC, error, "inbound.fromExport", { exported: make(group.exportAt(0)) }),
    ),
);
