import { knock, newAccount, withUint32 } from "./cast.mjs";
import { toBase64 } from "../../../test/support/core/forge.mjs";
import { each, TEXTS, vector } from "./script.mjs";

const add = (...args) => vector("account", ...args);

for (const count of [0, 1, 2, 10]) add(`create-with-${count}-keys`, (v) => newAccount(v, count).pickle());

each({ ...TEXTS, nul: "a\0b", bytes: { base64: toBase64([0xff, 0, 0xc3, 0x28]) } }, (name, message) =>
  add(`sign-${name}`, (v, aside) => v.open("account", newAccount(aside, 0).pickle()).do("sign", { message })),
);

add("publish-hides-keys", (v, aside) => {
  const account = v.open("account", newAccount(aside, 3).pickle());
  account.do("oneTimeKeys");
  account.do("markKeysAsPublished");
  account.do("oneTimeKeys");
  account.pickle();
  account.do("generateOneTimeKeys", { count: 2, random: false });
  account.do("oneTimeKeyIds");
});

for (const counter of [254, 65_534, 2 ** 24 - 2, 2 ** 31 - 2, 2 ** 32 - 4]) {
  add(`key-ids-after-${counter}`, (v, aside) => {
    const account = v.open("account", withUint32(newAccount(aside, 0).pickle(), -4, counter));
    account.do("generateOneTimeKeys", { count: 3, random: false });
    account.do("oneTimeKeyIds");
  });
}

add("fallback-keys-share-the-counter", (v, aside) => {
  const account = v.open("account", newAccount(aside, 1).pickle());
  account.do("fallbackKey");
  for (let round = 0; round < 3; round++) {
    account.do("generateFallbackKey");
    account.do("fallbackKey");
    account.do("generateOneTimeKeys", { count: 1 });
    account.do("oneTimeKeys");
    if (round > 0) account.do("markKeysAsPublished");
    account.do("fallbackKey");
    account.pickle();
  }
  account.do("forgetOldFallbackKey");
  account.pickle();
});

for (const published of [false, true]) {
  add(`${published ? "" : "un"}published-key-works-once`, (v, aside) => {
    const bob = newAccount(aside, 3);
    if (published) bob.do("markKeysAsPublished");
    const [first, second] = [1, 1].map((which) => knock(aside, bob, bob.oneTimeKeys[which]).body);
    const account = v.open("account", bob.pickle());
    account.make("createInboundSession", { body: first });
    account.do("oneTimeKeys");
    account.pickle();
    for (const body of [first, second]) account.fails("BAD_MESSAGE_KEY_ID", "createInboundSession", { body });
  });
}

const rotate = (account) => account.do("generateFallbackKey", { random: false });
const forget = (account) => account.do("forgetOldFallbackKey");
each(
  {
    "survives-use": [true],
    "survives-forgetting-the-old-one": [true, forget],
    "survives-one-rotation": [true, rotate],
    "is-forgotten-when-old": [false, rotate, forget],
    "is-lost-after-two-rotations": [false, rotate, rotate],
  },
  (name, [works, ...changes]) =>
    add(`fallback-key-${name}`, (v, aside) => {
      const bob = newAccount(aside, 0);
      rotate(bob);
      const { key } = bob.do("fallbackKey");
      const account = v.open("account", bob.pickle());
      account.make("createInboundSession", { body: knock(aside, bob, key).body });
      for (const change of changes) change(account);
      const { body } = knock(aside, bob, key);
      if (works) account.make("createInboundSession", { body });
      else account.fails("BAD_MESSAGE_KEY_ID", "createInboundSession", { body });
    }),
);

for (const total of [100, 101]) {
  const write = (v, aside) => {
    const bob = newAccount(aside, 2);
    const account = v.open("account", bob.pickle());
    account.do("generateOneTimeKeys", { count: total - 2, random: false });
    const [oldest, next] = bob.oneTimeKeys.map((key) => ({ body: knock(aside, bob, key).body }));
    if (total === 100) account.make("createInboundSession", oldest);
    else account.fails("BAD_MESSAGE_KEY_ID", "createInboundSession", oldest);
    account.make("createInboundSession", next);
  };
  add(`oldest-of-${total}-keys`, write, { needs: total > 100 ? ["libolm-limits"] : [] });
}
