// How MatrixCrypto sends the machine's requests, and what it refuses before making any.
import { OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, MatrixCrypto } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { Driver } from "../../../../../src/matrix/client/driver.js";
import { Locks } from "../../../../../src/matrix/machine/locks.js";
import { rejection } from "../../../../support/matrix/rejection.js";
import { ALICE, Bench, BOB, many, MEGOLM, ROOM } from "./support.js";

const KEY = "A".repeat(43);

describe("a request that fails", () => {
  /** Sends it to a server that takes only the probe, and gives what was sent and told. */
  async function send(error, { isSuspect = false, ...facts } = {}) {
    const log = [];
    const transport = async ({ path }) => (log.push(path), path === "probe" ? {} : Promise.reject(error));
    const call = (endpoint) => ({ method: "POST", prefix: "", endpoint, body: {} });
    const blame = { isSuspect, probe: call("probe"), refused: async () => (log.push("refused"), []) };
    const request = { ...call("request"), blame, failed: async () => log.push("failed"), ...facts };
    await new Driver({}, transport).send([request]).catch((thrown) => expect(thrown).toBe(error));
    return log.join(" ");
  }
  const [BLAMED, FAILED] = ["request probe request refused", "request failed"];

  it.each([
    [{ status: 400 }, BLAMED],
    [{ statusCode: 499 }, BLAMED],
    [{ httpStatus: 403 }, BLAMED],
    [{ errcode: "M_FORBIDDEN" }, BLAMED],
    [{ cause: { errcode: "M_FORBIDDEN" } }, BLAMED],
    [{ status: 500 }, FAILED],
    [{ status: 399 }, FAILED],
    [{}, FAILED],
  ])("with %j is blamed only if the server objected", async (error, expected) => {
    expect([
      await send(error),
      await send(error, { isSuspect: true }),
      await send(error, { blame: undefined }),
    ]).toEqual([expected, BLAMED, FAILED]);
  });

  it.each([
    ...[401, 408, 429].map((status) => ({ status })),
    ...["M_LIMIT_EXCEEDED", "M_UNKNOWN_TOKEN", "M_MISSING_TOKEN"].map((errcode) => ({ errcode })),
  ])("with %j is never blamed", async (error) => {
    expect(await send(error, { isSuspect: true })).toBe(FAILED);
  });

  it("may take an errcode as its answer", async () => {
    const refusedWith = async () => true;
    expect([await send({ errcode: "M_ANY" }, { refusedWith }), await send({}, { refusedWith })]).toEqual([
      "request",
      FAILED,
    ]);
  });

  it("includes one whose reply is an error or no object", async () => {
    const causeOf = async (reply) =>
      (await rejection(new Driver({}, async () => reply).call({ method: "GET", endpoint: "a" }))).cause;
    expect([await causeOf({ errcode: "M_ANY" }), await causeOf({ errcode: 1 }), await causeOf([])]).toEqual([
      { errcode: "M_ANY" },
      undefined,
      undefined,
    ]);
  });

  it("ends its step of a flush only as the third, and no other step", async () => {
    const failures = [];
    const subject = (name) => ({
      due: async () => many(4, () => ({ endpoint: name, failed: async () => failures.push(name) })),
    });
    const bench = await Bench.open({ subjects: [subject("a"), subject("b")] });
    const driver = new Driver(bench.machine, () => Promise.reject(new Error("down")));
    await expect(driver.flush()).rejects.toThrow("down");
    expect(failures.join("")).toBe("aaabbb");
  });
});

it("runs the tasks of one name in order, also one that joins late, and those of another meanwhile", async () => {
  const [locks, log, releases] = [new Locks(), [], []];
  const hold = (name, label) =>
    locks.hold(name, () => (log.push(label), new Promise((resolve) => releases.push(resolve))));
  const settle = () => new Promise(setImmediate);
  for (const [name, label] of [
    ["a", 1],
    ["a", 2],
    ["b", 3],
  ])
    void hold(name, label);
  await settle();
  releases[0]();
  await settle();
  void hold("a", 4);
  await settle();
  expect(log).toEqual([1, 3, 2]);
});

describe("a wrong argument", () => {
  const room = { members: [], encryption: { algorithm: MEGOLM } };
  const opening = (change) => (_, options) => MatrixCrypto.open({ ...options, ...change });
  const encrypting = (place, value) => (crypto) =>
    crypto.encryptRoomEvent(...Object.assign([ROOM, "t", {}, room], { [place]: value }));
  const withOptions = (change) => encrypting(3, { ...room, ...change });
  const device = { userId: BOB, deviceId: "A" };

  it.each([
    [/^options must be/, () => MatrixCrypto.open()],
    [/"userId"/, opening({ userId: "" })],
    [/"deviceId"/, opening({ deviceId: 1 })],
    [/^options.device must be an OlmDevice/, opening({ device: {} })],
    [/^options.request must be a function/, opening({ request: {} })],
    [/^options.bridges must be/, opening({ bridges: BOB })],
    [/^options.strategy must be one of "all", "all-/, opening({ strategy: "none" })],
    [/^options.requireTrust must be/, opening({ requireTrust: "proved" })],
    [/^options.encryptedState must be a boolean/, opening({ encryptedState: 1 })],
    [/options.onWarning/, opening({ onWarning: 1 })],
    [/options.onVerificationRequest/, opening({ onVerificationRequest: 1 })],
    [/^The listener must be a function/, (crypto) => crypto.onChange(null)],
    [/"roomId"/, encrypting(0, "")],
    [/"type"/, encrypting(1, "")],
    [/^The content must be/, encrypting(2, "text")],
    [/^options.members must be/, withOptions({ members: BOB })],
    [/^options.encryption must be/, withOptions({ encryption: MEGOLM })],
    [/^options.stateKey must be/, withOptions({ stateKey: 1 })],
    [/^options.historyVisibility must be/, withOptions({ historyVisibility: "all" })],
    [/^options.strategy must be/, withOptions({ strategy: "none" })],
    [/"roomId"/, (crypto) => crypto.decryptRoomEvent("", {})],
    [/^options.requireTrust must be/, (crypto) => crypto.decryptRoomEvent(ROOM, {}, { requireTrust: 1 })],
    [/"roomId"/, (crypto) => crypto.discardRoomKey("")],
    [/"roomId"/, (crypto) => crypto.roomEncryption("")],
    [/^The content must be/, (crypto) => crypto.roomEncryption(ROOM, MEGOLM)],
    [/^The devices must be/, (crypto) => crypto.sendToDevice(device, "t", {})],
    [/^A device must be/, (crypto) => crypto.sendToDevice([BOB], "t", {})],
    [/"type"/, (crypto) => crypto.sendToDevice([device], "", {})],
    [/^The content must be/, (crypto) => crypto.sendToDevice([device], "t", [])],
    [
      /^The content has more than 100/,
      (crypto) =>
        crypto.sendToDevice(
          [device],
          "t",
          many(100, String).reduce((a) => ({ a }), {}),
        ),
    ],
    [/^The content is over 1000000 bytes/, (crypto) => crypto.sendToDevice([device], "t", { a: "x".repeat(1e6) })],
    [/^userIds must be/, (crypto) => crypto.getDevices(BOB)],
    [/^options.refresh must be/, (crypto) => crypto.getDevices([BOB], { refresh: 1 })],
    [/"userId"/, (crypto) => crypto.getIdentity("")],
    [/"userId"/, (crypto) => crypto.acceptMasterKey("", KEY)],
    [/"masterKey"/, (crypto) => crypto.acceptMasterKey(BOB, "short")],
    [/"userId"/, (crypto) => crypto.verify("", {})],
    [/^options must be/, (crypto) => crypto.verify(BOB)],
    [/"userId"/, (crypto) => crypto.withdrawVerification("")],
    [/"ed25519"/, (crypto) => crypto.setDeviceTrust({ ...device, ed25519: "short" }, "verified")],
    [/^trust must be one of/, (crypto) => crypto.setDeviceTrust(device, "trusted")],
    [/^options must be/, (crypto) => crypto.crossSign(createCrossSigningKeys(), null)],
    [/^options.media must be an object with/, opening({ media: { upload() {} } })],
    [/"roomId"/, (crypto) => crypto.history.share("", BOB, { historyVisibility: "shared" })],
    [/"userId"/, (crypto) => crypto.history.share(ROOM, "", { historyVisibility: "shared" })],
    [/^options.historyVisibility must be/, (crypto) => crypto.history.share(ROOM, BOB, {})],
    [/"roomId"/, (crypto) => crypto.history.accept("", BOB)],
    [/"inviter"/, (crypto) => crypto.history.accept(ROOM, "")],
    [/^options.replace must be/, (crypto) => crypto.dehydration.start({ replace: 1 })],
    [/^The identity must be/, (crypto) => crypto.crossSigning.signUser(BOB)],
  ])("is named: %s", async (pattern, call) => {
    const requests = [];
    const options = {
      device: await OlmDevice.open({ pickleKey: "key" }),
      userId: ALICE,
      deviceId: "OWN",
      media: { upload() {}, download() {} },
      request: (request) => requests.push(request),
    };
    const crypto = await MatrixCrypto.open(options);
    expect([(await rejection((async () => call(crypto, options))())).message, requests]).toEqual([
      expect.stringMatching(pattern),
      [],
    ]);
  });
});
