/* global expect, jest, test */
const Olm = require("olm-ts/compat");
const exercise = require("./exercise.cjs");

test("require gives the Olm object itself", async () => {
  expect(exercise(Olm)).toBe("Grüße\0");
  expect(require("dependency")).toBe(Olm);
  expect(exercise(require("@matrix-org/olm/olm_legacy.js"))).toBe("Grüße\0");
  const init = jest.spyOn(Olm, "init");
  await Olm.init();
  expect(init).toHaveBeenCalledTimes(1);
});

test("a Buffer, which under jsdom is of another realm, serves as bytes", () => {
  const [account, copy] = [new Olm.Account(), new Olm.Account()];
  account.create();
  copy.unpickle("key", account.pickle(Buffer.from("key")));
  new Olm.Utility().ed25519_verify(JSON.parse(copy.identity_keys()).ed25519, Buffer.from("a"), account.sign("a"));
  const seed = Buffer.alloc(32, 1);
  expect(new Olm.PkSigning().init_with_seed(seed)).toBe(new Olm.PkSigning().init_with_seed(new Uint8Array(seed)));
});

test("the main API loads too", () => {
  const { Account, verifySignature } = require("olm-ts");
  const account = Account.create();
  verifySignature(account.identityKeys.ed25519, "a", account.sign(Buffer.from("a")));
  expect(() => verifySignature(account.identityKeys.ed25519, "b", account.sign("a"))).toThrow("signature");
});
