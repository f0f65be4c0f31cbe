import { edit, flip, toBase64 } from "../../../test/support/core/forge.mjs";
import { each, TEXTS, vector } from "./script.mjs";

/** `write` is given the private key, and a way to encrypt to it within either script. */
const add = (name, write, more) =>
  vector(
    "pk",
    name,
    (v, aside) => {
      const privateKey = toBase64(aside.random(32));
      const key = aside.make("pkDecryption.fromPrivateKey", { privateKey }).do("publicKey");
      const encrypt = (plaintext, script = aside) => script.do("pk.encrypt", { key, plaintext });
      write({ v, privateKey, encrypt, decryption: () => v.make("pkDecryption.fromPrivateKey", { privateKey }) });
    },
    more,
  );

each(TEXTS, (name, text) => {
  add(`encrypt-${name}`, ({ v, encrypt }) => encrypt(text, v));
  add(`decrypt-${name}`, ({ encrypt, decryption }) => decryption().do("decrypt", encrypt(text)));
  add(`sign-${name}`, ({ v, privateKey }) => v.do("pk.sign", { seed: privateKey, message: text }));
});

add("private-key-is-kept-unclamped", ({ v }) => {
  const decryption = v.make("pkDecryption.fromPrivateKey", { privateKey: toBase64(Buffer.alloc(32, 0xff)) });
  for (const op of ["publicKey", "privateKey"]) decryption.do(op);
});

each(
  {
    "mac-altered": ["BAD_MESSAGE_MAC", "mac", (mac) => flip(mac, -1)],
    "mac-of-4-bytes": [
      ["BAD_MESSAGE_MAC", "INVALID_BASE64"],
      "mac",
      (mac) => edit(mac, (bytes) => bytes.subarray(0, 4)),
    ],
    "ephemeral-key-altered": ["BAD_MESSAGE_MAC", "ephemeral", (key) => flip(key, 3)],
    "ephemeral-key-of-31-bytes": ["INVALID_KEY", "ephemeral", (key) => edit(key, (bytes) => bytes.subarray(1))],
    // The block before the last flips bits of the last, whose final byte is the padding's length.
    "padding-past-the-start": [
      "BAD_MESSAGE_PADDING",
      "ciphertext",
      (text) => edit(text, (b) => b.with(15, b[15] ^ 0x80)),
    ],
  },
  (name, [error, member, change]) =>
    add(name, ({ encrypt, decryption }) => {
      const message = encrypt(TEXTS["17-bytes"]);
      decryption().fails(error, "decrypt", { ...message, [member]: change(message[member]) });
    }),
);

add(
  "mac-does-not-cover-the-ciphertext",
  ({ encrypt, decryption }) => {
    const message = encrypt(`sixteen letters${"\x01"}, and what followed them`);
    decryption().do("decrypt", { ...message, ciphertext: edit(message.ciphertext, (bytes) => bytes.subarray(0, 16)) });
  },
  { note: "A known flaw of the format: the ciphertext is cut to its first block, and still decrypts." },
);

add("recipient-key-of-31-bytes", ({ v }) =>
  v.fails("INVALID_KEY", "pk.encrypt", { key: toBase64(Buffer.alloc(31, 9)), plaintext: "hello" }),
);
