// Nothing that the library says may hold a secret or a plaintext: no error, warning, description or inspection.
import { inspect } from "node:util";
import { engine } from "#engine";
import * as olm from "olm-ts";
import * as codec from "olm-ts/codec";
import Compat from "olm-ts/compat";
import { describe, expect, test } from "vitest";
import {
  accountLayouts,
  inboundGroupLayouts,
  outboundGroupLayouts,
  sessionLayouts,
} from "../../../src/pickle/layouts.js";
import { readPickle } from "../../../src/pickle/pickle.js";
import { accountSecrets } from "../../../src/state/account.js";
import { inboundGroupSecrets, outboundGroupSecrets } from "../../../src/state/megolm.js";
import { sessionSecrets } from "../../../src/state/session.js";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { cli } from "../../support/cli.mjs";
import { FORMATS, KEY as RECORDED_KEY, recordings } from "../../support/core/recorded-pickles.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { b64, flip, unb64 } from "../../support/pairs.mjs";
import { SecretFinder } from "../../support/secrets/secret-finder.mjs";

const { Account, InboundGroupSession, OutboundGroupSession, Session } = olm;

// The secrets are every random byte drawn, everything that the engine derives, the pickle key and the plaintext.
const finder = new SecretFinder();
const noted = (secret) => (finder.add(secret), secret);
for (const name of ["sha512", "hmacSha256", "hkdfSha256", "x25519"]) {
  const derive = engine[name];
  engine[name] = (...inputs) => {
    const output = derive(...inputs);
    return output && noted(output);
  };
}
const stream = seededRandom("secrets");
const random = (length) => noted(stream(length));
const KEY = noted(b64(stream(24)));
const PLAINTEXT = noted(`${b64(stream(15))} ÿ€ ${b64(stream(15))}`);
const rawKey = random(32);

const [alice, bob] = [Account.create({ random }), Account.create({ random })];
const [spentKey, spareKey] = Object.values(bob.generateOneTimeKeys(2).created);
bob.generateFallbackKey();
const sender = alice.createOutboundSession(bob.identityKeys.curve25519, spentKey);
sender.encrypt("skipped");
const { session } = bob.createInboundSession(sender.encrypt(PLAINTEXT));
sender.decrypt(session.encrypt(PLAINTEXT));
const normal = sender.encrypt(PLAINTEXT);
const preKey = alice.createOutboundSession(bob.identityKeys.curve25519, spareKey).encrypt(PLAINTEXT);
const outbound = OutboundGroupSession.create({ random });
const sessionKey = outbound.sessionKey();
const inbound = InboundGroupSession.fromSessionKey(sessionKey);
const exported = inbound.exportAt();
const groupMessage = outbound.encrypt(PLAINTEXT);
const dehydrated = olm.dehydrateAccount(bob, rawKey);

const core = [bob, session, outbound, inbound];
const pickles = core.flatMap((object) =>
  FORMATS.map((format) => ({ Class: object.constructor, format, pickle: object.pickle(KEY, { format }) })),
);

const stored = new Map([
  [Account, [accountLayouts, accountSecrets]],
  [Session, [sessionLayouts, sessionSecrets]],
  [OutboundGroupSession, [outboundGroupLayouts, outboundGroupSecrets]],
  [InboundGroupSession, [inboundGroupLayouts, inboundGroupSecrets]],
]);
const readable = recordings.filter(({ Class, error }) => Class && !error);
for (const { Class, pickle } of readable) {
  const [layouts, secretsOf] = stored.get(Class);
  finder.add(...secretsOf(readPickle(layouts, pickle, RECORDED_KEY)));
}

const EVERYTHING = { depth: null, showHidden: true, getters: true, maxArrayLength: null, maxStringLength: null };
const shown = (value) => `${inspect(value, EVERYTHING)}\n${JSON.stringify(value)}\n${inspect(structuredClone(value))}`;

function expectNoSecret(texts) {
  for (const text of new Set(texts)) expect(finder.find(text), text).toBeUndefined();
}

/** Runs each piece of work, and checks all that is thrown. Returns the codes. */
function codesOf(works) {
  const errors = new Map();
  for (const work of works) {
    try {
      work();
    } catch (error) {
      expect(error.name, error.stack).toBe("OlmError");
      errors.set(`${error.message} ${error.cause} ${Reflect.ownKeys(error)}`, error);
    }
  }
  expectNoSecret([...errors.values()].map((error) => inspect(error, EVERYTHING)));
  return [...new Set([...errors.values()].map(({ code }) => code))];
}

const every = (step, length) => Array.from({ length: Math.ceil(length / step) }, (_, i) => i * step);

/** The text with a byte changed, cut short at either end, and with a character that is not base64. */
const damaged = (text, step) =>
  every(step, unb64(text).length).flatMap((at) => [
    flip(text, at),
    b64(unb64(text).subarray(0, at)),
    b64(unb64(text).subarray(at + 1)),
    `${text.slice(0, at)}!${text.slice(at)}`,
  ]);

describe("the search", () => {
  const part = Buffer.from(rawKey.subarray(9, 21));
  const inBase64 = (before, alphabet) => Buffer.concat([Buffer.alloc(before), part]).toString(alphabet);
  test.each([
    ["raw", part.toString("latin1")],
    ["raw", PLAINTEXT.slice(15)],
    ["raw", KEY],
    ["hex", `f${part.toString("hex").toUpperCase()}`],
    ["hex", inspect(part)],
    ...[0, 1, 2].flatMap((before) => [
      ["base64", inBase64(before, "base64")],
      ["base64", `x${inBase64(before, "base64url")}`],
    ]),
    ["base64", sessionKey],
    ["decimal", inspect(Uint8Array.from(part))],
    ["decimal", JSON.stringify(Uint8Array.from(part))],
    ["decimal", `${BigInt(`0x${part.toString("hex")}`)}n`],
  ])("finds part of a secret as %s (%#)", (spelling, text) => {
    expect(finder.find(`The value ${text} is wrong`)).toBe(spelling);
  });

  test("knows every secret that an object holds", () => {
    for (const { Class, pickle } of pickles) {
      const [layouts, secretsOf] = stored.get(Class);
      for (const secret of secretsOf(readPickle(layouts, pickle, KEY))) expect(finder.find(b64(secret))).toBe("base64");
    }
  });
});

test("no object shows a secret to inspection, not even through its getters, nor does describe", () => {
  const [sas, ecies] = [olm.Sas.create({ random }), olm.Ecies.create({ random })];
  sas.establish(olm.Sas.create({ random }).publicKey);
  ecies.establishOutbound(olm.Ecies.create({ random }).publicKey, PLAINTEXT);
  const others = [sender, sas, ecies, olm.PkDecryption.create({ random }), olm.PkSigning.create({ random })];
  const compat = core.map((object) => {
    const twin = new Compat[object.constructor.name]();
    twin.unpickle(KEY, object.pickle(KEY));
    return twin;
  });
  expect(shown(bob)).toContain(bob.identityKeys.ed25519);
  expect(session.describe()).toMatch(/skipped message keys: 0/);
  expectNoSecret([...[...core, ...others, ...compat].map(shown), session.describe(), compat[1].describe()]);
});

describe("no error holds a secret", () => {
  test("when one is passed in the wrong place", () => {
    const { curve25519, ed25519 } = alice.identityKeys;
    const secrets = [PLAINTEXT, KEY, sessionKey, exported, rawKey, b64(rawKey), unb64(sessionKey), [...rawKey]];
    const misuses = (secret) => [
      ...[...stored.keys()].map((Class) => () => Class.fromPickle(secret, secret)),
      ...core.map((object) => () => object.pickle(secret, { format: secret })),
      ...Object.values(codec).flatMap((work) => [() => work(secret), () => work(secret, secret)]),
      ...[0, 1, secret].map((type) => () => session.decrypt({ type, body: secret })),
      () => bob.pickle(secret, { format: "vodozemac" }),
      () => Account.create({ random: secret }),
      () => Account.create({ random: () => secret }),
      () => bob.generateOneTimeKeys(secret),
      () => bob.createOutboundSession(secret, secret, { version: secret }),
      () => bob.createInboundSession({ type: 0, body: secret }),
      () => bob.createInboundSession(preKey, secret),
      () => session.matches(preKey, secret),
      () => outbound.encrypt({ secret }),
      () => inbound.decrypt(secret),
      () => inbound.exportAt(secret),
      () => inbound.merge(secret),
      () => InboundGroupSession.fromSessionKey(secret),
      () => InboundGroupSession.fromExport(secret),
      () => olm.verifySignature(secret, secret, bob.sign("other")),
      () => olm.verifySignature(ed25519, secret, secret),
      () => olm.rehydrateAccount({ ...dehydrated, algorithm: secret }, rawKey),
      () => olm.rehydrateAccount({ ...dehydrated, nonce: secret }, rawKey),
      () => olm.rehydrateAccount(dehydrated, secret),
      () => olm.PkEncryption.fromPublicKey(secret),
      () => olm.PkSigning.fromSeed(secret),
      () => olm.PkDecryption.fromPrivateKey(secret),
      () => alice.createOutboundSession(curve25519, secret),
    ];
    expect(codesOf(secrets.flatMap(misuses))).toEqual(
      expect.arrayContaining(["INVALID_ARGUMENT", "INVALID_BASE64", "INVALID_KEY", "BAD_SESSION_KEY", "BAD_SIGNATURE"]),
    );
  });

  test("when a message or session key is damaged", () => {
    const codes = codesOf([
      ...damaged(normal.body, 1).map((body) => () => session.decrypt({ type: 1, body })),
      ...damaged(preKey.body, 7).map((body) => () => bob.createInboundSession({ type: 0, body })),
      ...damaged(groupMessage, 3).map((message) => () => inbound.decrypt(message)),
      ...damaged(sessionKey, 5).map((key) => () => InboundGroupSession.fromSessionKey(key)),
      ...damaged(exported, 5).map((key) => () => InboundGroupSession.fromExport(key).decrypt(groupMessage)),
      ...damaged(dehydrated.device_pickle, 20).map(
        (text) => () => olm.rehydrateAccount({ ...dehydrated, device_pickle: text }, rawKey),
      ),
    ]);
    expect(codes).toEqual(
      expect.arrayContaining(["BAD_MESSAGE_MAC", "BAD_MESSAGE_FORMAT", "BAD_MESSAGE_KEY_ID", "BAD_PICKLE_KEY"]),
    );
  });

  test.each(FORMATS)("when a %s pickle is damaged behind a right MAC, or opened as another kind", (format) => {
    const works = pickles
      .filter((other) => other.format === format)
      .flatMap(({ Class, pickle }) => {
        const plaintext = open(pickle, KEY);
        const variants = every(format === "libolm" ? 3 : 23, plaintext.length).flatMap((at) => [
          plaintext.subarray(0, at),
          Buffer.concat([plaintext.subarray(0, at), plaintext.subarray(at + 4)]),
          Buffer.concat([plaintext.subarray(0, at), Buffer.from("999"), plaintext.subarray(at)]),
        ]);
        return [
          ...variants.map((variant) => () => Class.fromPickle(seal(variant, KEY), KEY)),
          ...[...stored.keys()].map((Other) => () => Other.fromPickle(pickle, KEY)),
          () => Class.fromPickle(pickle, PLAINTEXT),
        ];
      });
    expect(codesOf(works)).toEqual(expect.arrayContaining(["CORRUPTED_PICKLE", "BAD_PICKLE_KEY"]));
  });
});

test("no warning holds a secret", () => {
  const warnings = [];
  const onWarning = (warning) => warnings.push(warning);
  const crowded = Account.create({ random });
  crowded.generateOneTimeKeys(101);
  for (const format of FORMATS) crowded.pickle(KEY, { format, onWarning });
  for (const { Class, pickle } of readable) {
    codesOf([
      () => Class.fromPickle(pickle, RECORDED_KEY, { onWarning }).pickle(KEY, { format: "vodozemac", onWarning }),
    ]);
  }
  expect(new Set(warnings.map(({ code }) => code)).size).toBe(6);
  expectNoSecret(warnings.map(shown));
});

test("olm-ts inspect prints no secret, whether it succeeds or fails", async () => {
  const wire = [normal.body, preKey.body, groupMessage, sessionKey, exported];
  const inputs = [
    ...[...wire, ...damaged(sessionKey, 32), ...damaged(exported, 32), PLAINTEXT, b64(rawKey)].map((text) => [
      text,
      KEY,
    ]),
    ...pickles.flatMap(({ pickle }) => [
      [pickle, KEY],
      [pickle, PLAINTEXT],
      [seal(open(pickle, KEY).subarray(0, -40), KEY), KEY],
    ]),
    [olm.PkDecryption.create({ random }).pickle(KEY), KEY],
    ...readable.map(({ pickle }) => [pickle, RECORDED_KEY]),
  ];
  const outputs = [];
  for (const [input, key] of inputs) {
    for (const flags of [[], ["--json"]]) {
      outputs.push(await cli(["inspect", ...flags], { input, env: { OLM_PICKLE_KEY: key } }));
    }
  }
  expect(new Set(outputs.map(({ code }) => code))).toEqual(new Set([0, 1]));
  expect(outputs.map(({ stdout }) => stdout).join()).toContain(bob.identityKeys.ed25519);
  expectNoSecret(outputs.map(({ stdout, stderr }) => stdout + stderr));
});
