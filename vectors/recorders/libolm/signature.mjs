import { newAccount, newGroup } from "./cast.mjs";
import {
  IDENTITY,
  NON_CANONICAL_IDENTITY,
  NOT_A_POINT,
  ORDER_2,
  UNIVERSAL_SIGNATURE,
} from "../../../test/support/core/forge.mjs";
import { addOrder, edit, flip, join, sign, toBase64 } from "../../../test/support/core/forge.mjs";
import { each, TEXTS, vector } from "./script.mjs";

const VERIFY = "ed25519.verify";

const add = (name, message, write) =>
  vector("signature", name, (v, aside) => {
    const account = newAccount(aside, 0);
    write(v, { key: account.signingKey, message, signature: account.do("sign", { message }) }, aside);
  });

each({ ...TEXTS, bytes: { base64: toBase64([0, 0xff, 0x80]) } }, (name, message) =>
  add(`good-${name}`, message, (v, good) => v.do(VERIFY, good)),
);

each(
  {
    "message-altered": () => ({ message: "hellp" }),
    "message-with-nul-added": () => ({ message: "hello\0" }),
    "r-altered": ({ signature }) => ({ signature: flip(signature, 0) }),
    "s-altered": ({ signature }) => ({ signature: flip(signature, 32) }),
    "s-with-top-bit": ({ signature }) => ({ signature: edit(signature, (bytes) => bytes.with(63, bytes[63] | 0x80)) }),
    "all-zero": () => ({ signature: toBase64(Buffer.alloc(64)) }),
    "of-63-bytes": ({ signature }) => ({ signature: edit(signature, (bytes) => bytes.subarray(0, 63)) }),
    "of-another-key": (_, aside) => ({ key: newAccount(aside, 0).signingKey }),
    "good-only-with-the-cofactor"(_, aside) {
      const { keyPair } = newGroup(aside);
      return { key: toBase64(keyPair.publicKey), signature: toBase64(sign(keyPair, "hello", { offset: ORDER_2 })) };
    },
  },
  (name, change) =>
    add(name, "hello", (v, good, aside) => v.fails("BAD_SIGNATURE", VERIFY, { ...good, ...change(good, aside) })),
);

add("key-is-no-point", "hello", (v, good) =>
  v.fails(["BAD_SIGNATURE", "INVALID_KEY"], VERIFY, { ...good, key: toBase64(NOT_A_POINT) }),
);
add("key-of-31-bytes", "hello", (v, good) =>
  v.fails("INVALID_KEY", VERIFY, { ...good, key: toBase64(IDENTITY.subarray(1)) }),
);

add("s-plus-order", "hello", (v, good) =>
  v.refuses("RFC 8032, 5.1.7: S must be below L", "BAD_SIGNATURE", VERIFY, {
    ...good,
    signature: edit(good.signature, addOrder),
  }),
);
add("of-65-bytes", "hello", (v, good) =>
  v.refuses("RFC 8032, 5.1.7: a signature is two halves of 32 bytes", "BAD_SIGNATURE", VERIFY, {
    ...good,
    signature: edit(good.signature, (bytes) => join(bytes, [0])),
  }),
);
add("key-not-canonical", "hello", (v, good) =>
  v.refuses("RFC 8032, 5.1.3: decoding fails unless y is below p", ["BAD_SIGNATURE", "INVALID_KEY"], VERIFY, {
    ...good,
    key: toBase64(NON_CANONICAL_IDENTITY),
    signature: toBase64(UNIVERSAL_SIGNATURE),
  }),
);
