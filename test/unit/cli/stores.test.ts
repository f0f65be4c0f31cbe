import { MemoryStore } from "olm-ts/device";
import { configure, DeviceId, OlmMachine, StoreHandle, UserId } from "olm-ts/matrix-sdk-crypto";
import { inspectStore } from "olm-ts/migrate";
import { expect, test } from "vitest";
import { unlockStore } from "../../../src/cli/stores/open.js";

const callWith = (key) => ({ io: { env: { OLM_PICKLE_KEY: key } }, option: () => undefined });

test("the commands on stores take the passphrase that matrix-js-sdk sealed one with", async () => {
  const store = new MemoryStore();
  configure({ openStore: () => store });
  const handle = await StoreHandle.open("app", "secret");
  const machine = await OlmMachine.initFromStore(new UserId("@a:example.org"), new DeviceId("A"), handle);
  const ed25519 = machine.identityKeys.ed25519.toBase64();
  machine.close();

  const report = await inspectStore(await unlockStore(callWith("secret"), store));
  expect(report.identityKeys.ed25519).toBe(ed25519);
  await expect(unlockStore(callWith("another"), store)).rejects.toMatchObject({ code: "BAD_PICKLE_KEY" });
});
