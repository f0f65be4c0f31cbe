// The paths that other runtimes take through the Node engine, with node:crypto made to behave as theirs does.
import { expect, it, vi } from "vitest";
import { checkEngines, checkStandards } from "../../support/crypto/engine-checks.mjs";

const calls = vi.hoisted(() => ({ pkcs8: 0, keyObjects: 0, trustsJwk: false, fromJwk: new WeakSet() }));

vi.mock("node:crypto", async (original) => {
  const real = await original();
  return {
    ...real,
    createPrivateKey(options) {
      if (options.format === "jwk" && calls.trustsJwk) {
        const key = real.createPrivateKey(options);
        calls.fromJwk.add(key);
        return key;
      }
      if (options.format === "jwk") throw new Error("Bun refuses a JWK with no public key");
      calls.pkcs8++;
      return real.createPrivateKey(options);
    },
    createPublicKey: (key) => (calls.fromJwk.has(key) ? { export: () => ({ x: "" }) } : real.createPublicKey(key)),
    createSecretKey: (key) => (calls.keyObjects++, real.createSecretKey(key)),
    verify() {
      throw new Error("Not a point");
    },
    diffieHellman(keys) {
      try {
        return real.diffieHellman(keys);
      } catch {
        return Buffer.alloc(32);
      }
    },
  };
});

it("falls back to PKCS#8, uses key objects from Node 24 on, and refuses bad keys however the platform does", async () => {
  const versions = vi.spyOn(process, "versions", "get").mockReturnValue({ ...process.versions, node: "24.0.0" });
  const { engine } = await import("../../../src/crypto/engines/node.js");
  versions.mockRestore();
  for (const check of Object.values(checkStandards)) await check(engine);
  await checkEngines["refusing every X25519 point of low order"](engine, engine);
  expect(engine.ed25519Verify(new Uint8Array(32), new Uint8Array(0), new Uint8Array(64))).toBe(false);
  expect(calls.pkcs8).toBeGreaterThan(0);
  expect(calls.keyObjects).toBeGreaterThan(0);
});

it("falls back as well where the platform takes a JWK's empty public key at its word", async () => {
  calls.trustsJwk = true;
  const { engine } = await import("../../../src/crypto/engines/node.js");
  for (const check of Object.values(checkStandards)) await check(engine);
});
