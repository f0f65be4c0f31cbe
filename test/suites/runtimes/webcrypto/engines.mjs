// Which engine handles the secrets, on a whole WebCrypto, on a part of one, and on none.
import assert from "node:assert/strict";
import { before, describe, test } from "node:test";
import { scenes } from "./scenes.mjs";

export const NO_CALLS = { aes: 0, x25519: 0, ed25519: 0 };

const all = (engine) => ({ x25519: engine, ed25519: engine, aesCbc: engine, aesCtr: engine });
const used = ({ nobleCalls }) => Object.keys(nobleCalls).filter((name) => nobleCalls[name] > 0);
/** What these send depends on the random bytes alone, and not on the clock or on timing. */
const CONVERSATIONS = ["OlmDevice", "MatrixCrypto", "the drop-in"];

/** WebCrypto's name, that of `getCryptoEngines`, noble's counter, and a scene that needs the algorithm. */
const ALGORITHMS = [
  ["X25519", "x25519", "x25519", "OlmDevice"],
  ["Ed25519", "ed25519", "ed25519", "OlmDevice"],
  ["AES-CBC", "aesCbc", "aes", "OlmDevice"],
  ["AES-CTR", "aesCtr", "aes", "an attachment"],
];

export function testEngines(browserName, page) {
  const play = (names, platform = {}) => page().callInWorker("/webcrypto.js", "play", names, platform);
  let whole;
  before(async () => (whole = await play(Object.keys(scenes))));

  describe("with WebCrypto", () => {
    test("says that it is in use", () => assert.deepEqual(whole.engines, all("webcrypto")));

    for (const [name, { expected }] of Object.entries(scenes)) {
      test(`noble sees no secret: ${name}`, () => {
        const { read, nobleCalls } = whole.outcomes[name];
        assert.deepEqual({ read, nobleCalls }, { read: expected, nobleCalls: NO_CALLS });
      });
    }

    test("private keys may begin with a zero byte", async () => {
      const outcomeOn = async (platform) =>
        (await play(["OlmDevice"], { leadingZero: true, ...platform })).outcomes.OlmDevice;
      const [outcome, onNoble] = [await outcomeOn({}), await outcomeOn({ hidden: true })];
      assert.deepEqual([outcome.read, outcome.sent], [scenes.OlmDevice.expected, onNoble.sent]);
      // WebKitGTK takes such a seed only with its public key, so noble derives that, once for each device.
      assert.deepEqual(outcome.nobleCalls, { ...NO_CALLS, ed25519: browserName === "WebKit" ? 2 : 0 });
    });
  });

  describe("without WebCrypto", () => {
    let none;
    before(async () => (none = await play(CONVERSATIONS, { hidden: true })));

    test("says that noble is in use", () => assert.deepEqual(none.engines, all("noble")));

    for (const name of CONVERSATIONS) {
      test(`noble does the work, and sends the same bytes: ${name}`, () => {
        const outcome = none.outcomes[name];
        assert.deepEqual([outcome.read, used(outcome)], [scenes[name].expected, Object.keys(NO_CALLS)]);
        assert.ok(outcome.sent.length > 0);
        assert.deepEqual(outcome.sent, whole.outcomes[name].sent);
      });
    }
  });

  describe("with a part of WebCrypto", () => {
    for (const [algorithm, engine, counter, name] of ALGORITHMS) {
      for (const fault of ["missing", "wrong"]) {
        test(`noble does ${algorithm} alone when that is ${fault}`, async () => {
          const { engines, outcomes } = await play([name], { algorithm, fault });
          assert.deepEqual(engines, { ...all("webcrypto"), [engine]: "noble" });
          assert.deepEqual([outcomes[name].read, used(outcomes[name])], [scenes[name].expected, [counter]]);
          assert.deepEqual(outcomes[name].sent, whole.outcomes[name].sent);
        });
      }
    }
  });
}
