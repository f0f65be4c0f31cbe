// No error of SAS, PK, ECIES or compat may hold a secret or a plaintext, whatever is passed where.
import { inspect } from "node:util";
import { engine } from "#engine";
import { Ecies, PkDecryption, PkEncryption, PkSigning, Sas } from "olm-ts";
import Compat from "olm-ts/compat";
import { expect, test } from "vitest";
import { account, conversation, filled, group } from "../../support/core/compat-objects.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { b64, flip } from "../../support/pairs.mjs";
import { SecretFinder } from "../../support/secrets/secret-finder.mjs";

// The secrets are every random byte drawn and everything that the engine derives, expected MACs among it.
const finder = new SecretFinder();
const noted = (secret) => (secret && finder.add(secret), secret);
for (const name of ["sha512", "hmacSha256", "hkdfSha256", "x25519"]) {
  const derive = engine[name];
  engine[name] = (...inputs) => noted(derive(...inputs));
}
const stream = seededRandom("verification secrets");
const random = (length) => noted(stream(length));
const PLAINTEXT = noted(`${b64(stream(15))} ÿ€ ${b64(stream(15))}`);
const SECRETS = [PLAINTEXT, b64(random(32)), b64(random(100)), random(31), random(32), { key: random(32) }];

const EVERYTHING = { depth: null, showHidden: true, getters: true, maxArrayLength: null, maxStringLength: null };

/** Calls each method with each secret as its arguments. */
const misuses = (make) =>
  Object.entries(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(make())))
    .filter(([name, { value }]) => name !== "constructor" && value?.length > 0)
    .flatMap(([name]) => SECRETS.map((secret) => () => make()[name](secret, secret, secret)));

/** Runs each piece of work and checks all that is thrown, causes included. Gives the codes, or libolm's names. */
function failuresOf(works) {
  const failures = new Set();
  for (const work of works) {
    try {
      work();
    } catch (error) {
      const text = inspect(error, EVERYTHING);
      expect(finder.find(text), text).toBeUndefined();
      expect((error.cause ?? error).name, text).toBe("OlmError");
      failures.add(error.code ?? error.message);
    }
  }
  return [...failures].sort();
}

test("SAS, PK and ECIES", () => {
  const sas = Sas.create({ random });
  sas.establish(Sas.create({ random }).publicKey);
  const decryption = PkDecryption.create({ random });
  const encryption = PkEncryption.fromPublicKey(decryption.publicKey, { random });
  const message = encryption.encrypt(PLAINTEXT);
  const [shower, scanner] = [Ecies.create({ random }), Ecies.create({ random })];
  shower.establishInbound(scanner.establishOutbound(shower.publicKey, PLAINTEXT));
  const objects = [sas, decryption, encryption, shower, PkSigning.create({ random })];

  expect(
    failuresOf([
      ...objects.flatMap((object) => misuses(() => object)),
      ...[Sas, Ecies].flatMap((Class) => misuses(() => Class.create({ random }))),
      () => sas.verifyMac(PLAINTEXT, "info", flip(sas.mac(PLAINTEXT, "info"), 0)),
      () => decryption.decrypt({ ...message, mac: flip(message.mac, 0) }),
      () => decryption.decrypt({ ...message, ciphertext: flip(message.ciphertext, -17) }),
      () => shower.decrypt(flip(scanner.encrypt(PLAINTEXT), -1)),
    ]),
  ).toEqual([
    "BAD_MESSAGE_FORMAT",
    "BAD_MESSAGE_MAC",
    "BAD_MESSAGE_PADDING",
    "INVALID_ARGUMENT",
    "INVALID_BASE64",
    "INVALID_KEY",
    "INVALID_STATE",
  ]);
});

test("compat", () => {
  void Compat.init({ random });
  const { alice, bob, first } = conversation(Compat);
  const session = filled(Compat, "Session", "create_inbound", bob, first);
  const { outbound, inbound } = group(Compat);
  const decryption = new Compat.PkDecryption();
  const objects = [
    ...[account(Compat), alice, outbound, inbound, decryption, new Compat.Utility()],
    filled(Compat, "PkEncryption", "set_recipient_key", decryption.generate_key()),
    filled(Compat, "PkSigning", "init_with_seed", random(32)),
    filled(Compat, "SAS", "set_their_key", new Compat.SAS().get_pubkey()),
  ];
  const sessionKey = outbound.session_key();

  const failures = failuresOf([
    () => session.decrypt(0, flip(alice.encrypt(PLAINTEXT).body, -1)),
    () => inbound.decrypt(flip(outbound.encrypt(PLAINTEXT), -1)),
    () => inbound.create(flip(sessionKey, -1)),
    () => inbound.import_session(sessionKey),
    () => bob.unpickle(PLAINTEXT, bob.pickle("another key")),
    () => bob.unpickle(PLAINTEXT, outbound.pickle(PLAINTEXT)),
    ...objects.flatMap((object) => misuses(() => object)),
  ]);
  expect(failures).toEqual(
    expect.arrayContaining([
      "INVALID_ARGUMENT",
      "OLM.BAD_ACCOUNT_KEY",
      "OLM.BAD_MESSAGE_MAC",
      "OLM.BAD_SESSION_KEY",
      "OLM.BAD_SIGNATURE",
      "OLM.INVALID_BASE64",
      "OLM.OLM_INPUT_BUFFER_TOO_SMALL",
    ]),
  );
  for (const object of objects) {
    expect(finder.find(inspect(object, EVERYTHING) + JSON.stringify(object))).toBeUndefined();
  }
});
