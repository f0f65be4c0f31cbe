import { describe, expect, it } from "vitest";
import { runSync } from "../../../src/crypto/procedure.js";
import { ed25519KeyPair } from "../../../src/crypto/ed25519.js";
import { engine as node } from "../../../src/crypto/engines/node.js";
import { engine as portable } from "../../../src/crypto/engines/portable.js";
import { checkEngines, checkStandards } from "../../support/crypto/engine-checks.mjs";

describe.each([portable, node])("the $name engine", (engine) => {
  it.each(Object.entries(checkStandards))("gives the results of %s", (_name, check) => check(engine));
});

describe("the two engines", () => {
  it.each(Object.entries(checkEngines))("agree on %s", (_name, check) => check(portable, node));

  it("agree on a key pair whose public key is not its seed's, as a damaged pickle may hold", () => {
    const [key, other] = [1, 2].map((byte) => runSync(ed25519KeyPair(new Uint8Array(32).fill(byte))));
    const damaged = { ...key, publicKey: other.publicKey };
    expect(node.ed25519Sign(damaged, Uint8Array.of(7))).toEqual(portable.ed25519Sign(damaged, Uint8Array.of(7)));
  });
});
