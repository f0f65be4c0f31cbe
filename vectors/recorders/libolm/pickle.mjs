// The pickles that 3.2.15 writes. ../../old-pickles.json has the earlier versions.
import { newAccount, newGroup, repickle, send, talking, withUint32 } from "./cast.mjs";
import { flip, join, toBase64, uint32 } from "../../../test/support/core/forge.mjs";
import { each, KEY, vector } from "./script.mjs";

const add = (...args) => vector("pickle", ...args);

const KINDS = {
  account(aside) {
    const account = newAccount(aside, 1);
    account.do("generateFallbackKey");
    return account;
  },
  session(aside) {
    const { alice, bob } = talking(aside);
    send(alice);
    bob.do("decrypt", send(alice));
    return bob;
  },
  outbound: (aside) => newGroup(aside).outbound,
  inbound: (aside) => aside.make("inbound.fromExport", { exported: newGroup(aside).exportAt(7) }),
  pkDecryption: (aside) => aside.make("pkDecryption.fromPrivateKey", { privateKey: toBase64(aside.random(32)) }),
};
const NAME = { account: "identityKeys", pkDecryption: "publicKey" };

const KEYS = {
  empty: "",
  unicode: "ключ 🔑",
  "with-nul": "a\0b",
  binary: { base64: toBase64(Array.from({ length: 32 }, (_, i) => 255 - 8 * i)) },
  "of-200-bytes": "k".repeat(200),
};

each(KINDS, (kind, make) => {
  each(KEYS, (name, key) =>
    add(`${kind}-key-${name}`, (v, aside) => {
      const object = v.make(`${kind}.unpickle`, { pickle: make(aside).do("pickle", { key }), key });
      object.do(NAME[kind] ?? "id");
      object.pickle();
    }),
  );

  each(
    {
      "wrong-key": ["BAD_PICKLE_KEY", String, `${KEY} `],
      "ciphertext-altered": ["BAD_PICKLE_KEY", (pickle) => flip(pickle, 20)],
      "mac-altered": ["BAD_PICKLE_KEY", (pickle) => flip(pickle, -1)],
      "text-cut-short": [["CORRUPTED_PICKLE", "BAD_PICKLE_KEY"], (pickle) => pickle.slice(0, 60)],
      "base64-of-impossible-length": ["INVALID_BASE64", (pickle) => pickle.slice(0, 61)],
      "version-0": ["UNKNOWN_PICKLE_VERSION", (pickle) => withUint32(pickle, 0, 0)],
      "version-5": ["UNKNOWN_PICKLE_VERSION", (pickle) => withUint32(pickle, 0, 5)],
      "ends-early": ["CORRUPTED_PICKLE", (pickle) => repickle(pickle, (bytes) => bytes.subarray(0, -1))],
      "extra-byte": ["PICKLE_EXTRA_DATA", (pickle) => repickle(pickle, (bytes) => join(bytes, [0]))],
    },
    (name, [error, change, key = KEY]) =>
      add(`${kind}-${name}`, (v, aside) =>
        v.fails(error, `${kind}.unpickle`, { pickle: change(make(aside).pickle()), key }),
      ),
  );
});

add("account-with-three-fallback-keys", (v, aside) => {
  const pickle = repickle(newAccount(aside, 0).pickle(), (bytes) => bytes.with(168, 3));
  v.fails("CORRUPTED_PICKLE", "account.unpickle", { pickle, key: KEY });
});

add("account-with-100-keys", (v, aside) => {
  const account = v.open("account", newAccount(aside, 100).pickle());
  account.do("oneTimeKeys");
});

add(
  "session-version-0x80000001",
  (v, aside) => {
    const pickle = repickle(KINDS.session(aside).pickle(), (bytes) =>
      join(uint32(0x8000_0001), bytes.subarray(4), uint32(9)),
    );
    v.open("session", pickle).pickle();
  },
  { note: "No release wrote this version, so the pickle was made by hand. It has one more number at its end." },
);
