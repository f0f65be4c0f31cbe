// What Hydrogen does with an OutboundGroupSession that it has freed, and how far compat goes along.
import Compat from "olm-ts/compat";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Vault } from "../../../src/state/vault.js";
import { codeOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { account, filled } from "../../support/core/compat-objects.mjs";

const ZERO_ID = "A".repeat(43);
const created = (library) => filled(library, "OutboundGroupSession", "create");

function expectFreed(session) {
  expect(session.session_id()).toBe(ZERO_ID);
  for (const method of ["create", "encrypt", "message_index", "pickle", "session_key"]) {
    expect([method, codeOf(() => session[method](""))]).toEqual([method, "OBJECT_WIPED"]);
  }
}

afterEach(() => vi.restoreAllMocks());

describe.each([
  ["libolm", Olm],
  ["compat", Compat],
])("in %s", (_, library) => {
  test("a freed session's id is all zeros", () => {
    const session = created(library);
    session.free();
    expect(session.session_id()).toBe(ZERO_ID);
  });

  test("a freed session acts as the one constructed at once, and frees it", async () => {
    const session = created(library);
    const oldId = session.session_id();
    session.free();
    const replacement = created(library);
    const inbound = filled(Olm, "InboundGroupSession", "create", replacement.session_key());
    await Promise.resolve();

    expect(inbound.decrypt(session.encrypt("first"))).toEqual({ plaintext: "first", message_index: 0 });
    expect(inbound.decrypt(replacement.encrypt("second"))).toEqual({ plaintext: "second", message_index: 1 });
    expect([session.session_id(), session.pickle("")]).toEqual([inbound.session_id(), replacement.pickle("")]);
    expect(session.session_id()).not.toBe(oldId);
    session.free();
    expect(replacement.session_id()).toBe(ZERO_ID);
  });
});

describe("in compat, a freed session follows no replacement", () => {
  test.each([
    ["another object is constructed", () => new Compat.Session()],
    ["another object is used", (other) => other.sign("")],
    ["another object is freed", (other) => other.free()],
  ])("once %s", (_, between) => {
    const [session, other] = [created(Compat), account(Compat)];
    session.free();
    between(other);
    created(Compat);
    expectFreed(session);
  });

  test("after an await, even if it is freed again, which leaves the later session alone", async () => {
    const session = created(Compat);
    session.free();
    await undefined;
    session.free();
    const later = created(Compat);
    expectFreed(session);
    session.free();
    expect(later.message_index()).toBe(0);
  });

  test("but the first, nor that one's own replacement", () => {
    const session = created(Compat);
    session.free();
    const [first, second] = [new Compat.OutboundGroupSession(), created(Compat)];
    first.create();
    expect([first, second].map((other) => other.session_id() === session.session_id())).toEqual([true, false]);
    first.free();
    created(Compat);
    expectFreed(session);
  });

  test.each(["Account", "Session", "InboundGroupSession", "PkDecryption"])("if it is a freed %s", (kind) => {
    const object = new Compat[kind]();
    object.free();
    new Compat[kind]();
    expect(codeOf(() => object.pickle(""))).toBe("OBJECT_WIPED");
  });
});

test("the keys of a freed session are zeroed, and so are its replacement's when either is freed", () => {
  const adopt = vi.spyOn(Vault.prototype, "adopt");
  const secretsOf = (session) => {
    session.encrypt("");
    const [{ ratchet, signingKey }] = adopt.mock.lastCall;
    return [ratchet.data, signingKey.expandedKey];
  };
  const areZero = (secrets) => secrets.map((secret) => secret.every((byte) => byte === 0));
  const session = created(Compat);
  const old = secretsOf(session);
  session.free();
  const current = secretsOf(created(Compat));
  expect(areZero([...old, ...current])).toEqual([true, true, false, false]);
  session.free();
  expect(areZero(current)).toEqual([true, true]);
});

test("an empty PkDecryption gives no private key, where libolm gives zeros", () => {
  expect(new Olm.PkDecryption().get_private_key()).toEqual(new Uint8Array(32));
  expect(codeOf(() => new Compat.PkDecryption().get_private_key())).toBe("INVALID_STATE");
});
