// What a new user gets wrong, and what the error then says.
import { runInNewContext } from "node:vm";
import * as core from "olm-ts";
import { toBase64 } from "olm-ts/codec";
import Compat from "olm-ts/compat";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { PostgresStore } from "olm-ts/stores/postgres";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { expect, test } from "vitest";
import { errorOf } from "../../support/errors.mjs";
import { olmPair } from "../../support/pairs.mjs";

const { Account, InboundGroupSession, OutboundGroupSession, OlmError } = core;
const AWAIT = "(got a Promise: await it first)";

test.each([
  [new ArrayBuffer(1), "(got ArrayBuffer)"],
  [runInNewContext("new ArrayBuffer(1)"), "(got ArrayBuffer)"],
  [new SharedArrayBuffer(1), "(got SharedArrayBuffer)"],
  [Promise.resolve("text"), AWAIT],
  [runInNewContext("Promise.resolve()"), "(got Promise)"],
  [new Blob([]), "(got Blob)"],
  [new DataView(new ArrayBuffer(1)), "(got DataView)"],
  [new Uint16Array(1), "(got Uint16Array)"],
  [[1], "(got array)"],
  [{}, "(got object)"],
  [null, "(got null)"],
  [1, "(got number)"],
])("wrong bytes %# are named: $1", (value, named) => {
  const account = new Compat.Account();
  account.create();
  for (const call of [() => Account.create().sign(value), () => toBase64(value), () => account.pickle(value)]) {
    expect(errorOf(call)).toMatchObject({ code: "INVALID_ARGUMENT", message: expect.stringContaining(named) });
  }
});

test.each([
  ["a message", (promise) => olmPair().ours.decrypt(promise)],
  ["options", (promise) => OlmDevice.open(promise)],
  ["a store", (promise) => OlmDevice.open({ store: promise, pickleKey: "key" })],
  ["a pickle key", (promise) => OlmDevice.open({ store: new MemoryStore(), pickleKey: promise })],
  ["a database", (promise) => SqliteStore.open(promise)],
  ["a pool", (promise) => PostgresStore.open(promise)],
])("a promise of %s is named", async (_, call) => {
  await expect(async () => call(Promise.resolve({}))).rejects.toThrow(AWAIT);
});

const classes = Object.entries(core).filter(([name, value]) => /^[A-Z]/.test(name) && value !== OlmError);

test.each(classes)("new %s is refused, with any argument, and points to methods that exist", (name, Class) => {
  for (const args of [[], ["a key"], [{}, {}]]) {
    const { code, message } = errorOf(() => new Class(...args));
    expect([code, message]).toEqual(["INVALID_ARGUMENT", expect.stringContaining(`new ${name}()`)]);
    const named = [...message.matchAll(/(\w*)\.(\w+)/g)];
    expect(named).not.toEqual([]);
    for (const [, owner, method] of named) {
      expect((owner === "account" ? Account.prototype : core[owner || name])[method]).toBeTypeOf("function");
    }
  }
});

test("new Session() points to the account that makes one", () => {
  expect(() => new core.Session()).toThrow("account.createOutboundSession or account.createInboundSession");
});

test("UNKNOWN_MESSAGE_INDEX carries the first known index, from every call that gives it", async () => {
  const outbound = OutboundGroupSession.create();
  const [early] = ["0", "1", "2"].map((text) => outbound.encrypt(text));
  const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
  const compat = new Compat.InboundGroupSession();
  compat.create(outbound.sessionKey());
  const device = await OlmDevice.open({ pickleKey: "key" });
  const { deviceCurve25519Key: sender_key, deviceEd25519Key: ed25519 } = device;
  await device.importRoomKeys([
    {
      algorithm: "m.megolm.v1.aes-sha2",
      room_id: "!room:example.org",
      session_id: inbound.id,
      session_key: inbound.exportAt(),
      sender_key,
      sender_claimed_keys: { ed25519 },
      forwarding_curve25519_key_chain: [],
    },
  ]);
  for (const error of [
    errorOf(() => inbound.decrypt(early)),
    errorOf(() => inbound.exportAt(2)),
    inbound.decryptMany([early])[0].error,
    await (async () => compat.decrypt(early))().catch((error) => error.cause),
    await device.decryptGroupMessage("!room:example.org", inbound.id, early, null).catch((error) => error),
  ]) {
    expect(error).toMatchObject({ code: "UNKNOWN_MESSAGE_INDEX", firstKnownIndex: 3 });
  }
  expect(Object.keys(errorOf(() => inbound.decrypt(""))).sort()).toEqual(["code", "name"]);
});
