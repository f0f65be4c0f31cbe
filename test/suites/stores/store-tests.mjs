import { describe, test } from "vitest";
import { connections, contract } from "../../support/stores/contract.mjs";
import { deviceChecks, openDevice, twoDevices } from "../../support/stores/device-checks.mjs";

/** Declares the tests that every store must pass, from functions that open a namespace on each of two connections. */
export function testStore(open, openOther) {
  describe("the contract", () => {
    const setUp = connections(open, openOther);
    for (const [name, check] of Object.entries(contract)) test(name, async () => check(await setUp(name)));
  });

  describe("OlmDevice", () => {
    const setUp = twoDevices(open, (name) => openOther(name).then(openDevice));
    for (const [name, check] of Object.entries(deviceChecks)) test(name, async () => check(await setUp(name)));
  });
}
