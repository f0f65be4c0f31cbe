// Vue wraps what it is given in a proxy, and a proxy cannot reach private fields.
import { readdirSync } from "node:fs";
import { isProxy, reactive, readonly, ref, shallowReactive } from "@vue/reactivity";
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import Olm from "olm-ts/compat";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { describe, expect, test, vi } from "vitest";

const entries = readdirSync(new URL("../../../src/entries", import.meta.url), { recursive: true })
  .filter((file) => file.endsWith(".ts") && file !== "cli.ts")
  .map((file) => file.slice(0, -3));
const modules = await Promise.all(
  entries.map((entry) => import(/* @vite-ignore */ `../../../src/entries/${entry}.ts`)),
);

const isClass = (value) => typeof value === "function" && /^class\b/.test(String(value));
const hasPrivateFields = (Class) =>
  isClass(Class) && (/\.#\w/.test(String(Class)) || hasPrivateFields(Object.getPrototypeOf(Class)));
const classes = modules.flatMap((module, i) =>
  Object.entries(module)
    .filter(([, value]) => hasPrivateFields(value))
    .map(([name, Class]) => [`${entries[i]}: ${name}`, Class]),
);

test("the search for classes with private fields finds them", () => {
  expect(classes.map(([name]) => name)).toEqual(
    expect.arrayContaining(["index: Account", "device: OlmDevice", "stores/sqlite: SqliteStore"]),
  );
});

describe.each([
  ["ref", (object) => ref(object).value],
  ["reactive", reactive],
  ["shallowReactive", shallowReactive],
  ["readonly", readonly],
  ["deep in reactive state", (object) => reactive({ list: [new Map([[0, { object }]])] }).list[0].get(0).object],
  ["deep in readonly state", (object) => readonly(reactive({ list: [{ object }] })).list[0].object],
])("%s", (_, wrap) => {
  test("leaves every exported class with private fields unwrapped: such a class extends Opaque", () => {
    expect(isProxy(wrap(new (class {})()))).toBe(true);
    const wrapped = classes.filter(([, Class]) => isProxy(wrap(Object.create(Class.prototype))));
    expect(wrapped.map(([name]) => name)).toEqual([]);
  });

  test("accounts and sessions talk, also as arguments", () => {
    const [alice, bob] = [wrap(Account.create()), wrap(Account.create())];
    const [oneTimeKey] = Object.values(bob.generateOneTimeKeys(1).created);
    const message = wrap(alice.createOutboundSession(bob.identityKeys.curve25519, oneTimeKey)).encrypt("olm");
    const { session, plaintext } = wrap(bob.createInboundSession(wrap(message)));
    expect([plaintext.text, session.matches(message)]).toEqual(["olm", true]);

    const outbound = wrap(OutboundGroupSession.create());
    const [one, two] = [1, 2].map(() => wrap(InboundGroupSession.fromSessionKey(outbound.sessionKey())));
    expect([one.decrypt(outbound.encrypt("megolm")).text, one.compare(two)]).toEqual(["megolm", "equal"]);
  });

  test("a device opens on a store, and opens again", async () => {
    const options = wrap({ store: new MemoryStore(), pickleKey: new Uint8Array(32).fill(1) });
    const device = wrap(await OlmDevice.open(options));
    await device.generateOneTimeKeys(2);
    await device.close();
    const again = wrap(await OlmDevice.open(options));
    expect(Object.keys((await again.getOneTimeKeys()).curve25519)).toHaveLength(2);
  });

  test("compat's objects work", () => {
    const [outbound, inbound] = [wrap(new Olm.OutboundGroupSession()), wrap(new Olm.InboundGroupSession())];
    outbound.create();
    inbound.create(outbound.session_key());
    expect(inbound.decrypt(outbound.encrypt("compat")).plaintext).toBe("compat");
  });
});

test("an object still takes a spy, and a subclass its own fields", () => {
  class CountingStore extends MemoryStore {
    commits = 0;
  }
  expect(new CountingStore().commits).toBe(0);
  const account = Account.create();
  vi.spyOn(account, "sign").mockReturnValue("spied");
  expect(ref(account).value.sign("")).toBe("spied");
});
