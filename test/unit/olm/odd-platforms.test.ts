// Random sources and arrays that look right and are not.
import { randomBytes } from "node:crypto";
import { Account, dehydrateAccount, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { decodeMegolmMessage, encodeMegolmMessage } from "olm-ts/codec";
import { afterEach, expect, test, vi } from "vitest";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { olmPair } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

afterEach(() => vi.unstubAllGlobals());

test("a getRandomValues that returns new bytes and leaves its argument zero, as many stand-ins do, is refused", () => {
  const account = Account.create();
  vi.stubGlobal("crypto", { getRandomValues: (array) => randomBytes(array.length) });
  expect(codeOf(() => Account.create())).toBe("NO_SECURE_RANDOM");
  expect(codeOf(() => OutboundGroupSession.create())).toBe("NO_SECURE_RANDOM");
  expectRefusal(account, "NO_SECURE_RANDOM", () => account.generateOneTimeKeys(1), /does not fill/);
  expectRefusal(account, "NO_SECURE_RANDOM", () => dehydrateAccount(account, new Uint8Array(32)));
  expect(account.generateOneTimeKeys(0).created).toEqual({});
});

test("a getRandomValues that throws, as workerd's does outside a request, gives an OlmError", () => {
  const cause = new Error("Disallowed operation called within global scope");
  vi.stubGlobal("crypto", {
    getRandomValues() {
      throw cause;
    },
  });
  expect(errorOf(() => Account.create())).toMatchObject({ code: "NO_SECURE_RANDOM", cause });
});

function transferred() {
  const bytes = new Uint8Array(32).fill(7);
  structuredClone(bytes, { transfer: [bytes.buffer] });
  return bytes;
}

test.each([
  ["whose buffer was transferred, which reads as empty", transferred],
  ["behind a proxy", () => new Proxy(new Uint8Array(32), {})],
  ["in prototype only", () => Object.create(Uint8Array.prototype)],
])("an array %s is no key, plaintext or field", (_, make) => {
  const session = OutboundGroupSession.create();
  const fields = { index: 0, ciphertext: make(), mac: new Uint8Array(8), signature: new Uint8Array(64) };
  for (const work of [
    () => session.pickle(make()),
    () => session.encrypt(make()),
    () => encodeMegolmMessage(fields),
    () => decodeMegolmMessage(make()),
  ]) {
    expectRefusal(session, "INVALID_ARGUMENT", work);
  }
});

test.each([0, 5, 16, 300])("a plaintext of %i bytes is the whole of its buffer", (length) => {
  const plaintext = "x".repeat(length);
  const { ours, theirs } = olmPair();
  const outbound = OutboundGroupSession.create();
  const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
  for (const { bytes } of [ours.decrypt(theirs.encrypt(plaintext)), inbound.decrypt(outbound.encrypt(plaintext))]) {
    expect(Buffer.from(bytes.buffer).toString()).toBe(plaintext);
  }
});
