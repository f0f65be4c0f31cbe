import "fake-indexeddb/auto";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { describe, expect, it } from "vitest";
import { restoreDatabase } from "../../../support/migrate/indexeddb.mjs";
import { BY_HAND, contactsFixture, expectView, viewOf } from "../../../support/migrate/contacts.js";
import { counts, target } from "../../../support/migrate/clients.js";

const BOB = "@bob:example.org";
const ERIN = "@erin:example.org";

async function moved(from) {
  const [store, warnings] = [new MemoryStore(), []];
  const report = await migrate(from, target(store), { onWarning: (warning) => warnings.push(warning) });
  return { store, report, warnings };
}

const whole = (from) => async () => {
  const { store, warnings } = await moved(from);
  expect(warnings).toEqual([]);
  return store;
};

describe("matrix-js-sdk", () => {
  it.each(["js-sdk-indexeddb", "js-sdk-localstorage"])("gives devices, verification and secrets from %s", (name) => {
    const recorded = contactsFixture(name);
    return expectView(whole({ json: recorded.dump, pickleKey: recorded.pickleKey }), recorded, {
      // It pins no master key, but remembers whom it had verified.
      identities: { old: "verified", bob: "verified", carol: "unverified", dave: "verification-broken" },
      devices: { "bob PEER": "verified", "carol PEER": "cross-signed", "dave PEER": "cross-signed", ...BY_HAND },
      secrets: recorded.secrets,
    });
  });

  const { dump, pickleKey, secrets, reply } = contactsFixture("js-sdk-indexeddb");
  function changed(change) {
    const json = structuredClone(dump);
    const row = (key) => json.account.find((entry) => entry.key === key);
    change({ json, row, data: json.device_data[0].value });
    return moved({ json, pickleKey });
  }

  it("does not let the server put other keys under a verified device's id", async () => {
    const other = contactsFixture("js-sdk-localstorage").reply.device_keys[ERIN];
    const { devices } = await viewOf((await changed(() => {})).store, { ...reply, device_keys: { [ERIN]: other } });
    expect(devices).toEqual({});
  });

  it("keeps the keys and the trust of a device whose signed form it cut short", async () => {
    const { store, report } = await changed(({ data }) => delete data.devices[ERIN].BLOCKED.signatures);
    expect(report.devices).toEqual(counts({ added: 6 }));
    expect((await viewOf(store)).devices).toMatchObject(BY_HAND);
  });

  it("counts nobody as verified once the device has stopped trusting its own identity", async () => {
    const { store } = await changed(({ json }) => (json.account = json.account.filter(({ key }) => key === "-")));
    expect((await viewOf(store)).identities).toMatchObject({ old: "verification-broken", bob: "verification-broken" });
  });

  it("reads secrets as its older releases cached them", async () => {
    const bytesOf = (name) => new Uint8Array(Buffer.from(secrets[name], "base64"));
    const { store } = await changed(({ row }) => {
      row("ssss_cache:master").value = bytesOf("m.cross_signing.master");
      row("ssss_cache:self_signing").value = JSON.parse(JSON.stringify(bytesOf("m.cross_signing.self_signing")));
      row("ssss_cache:m.megolm_backup.v1").value = bytesOf("m.megolm_backup.v1").join();
    });
    expect((await viewOf(store)).secrets).toEqual(secrets);
  });

  it.each([
    [
      "secrets",
      "BAD_SECRET",
      ({ row }) => (row("ssss_cache:master").value.mac = row("ssss_cache:self_signing").value.mac),
    ],
    ["secrets", "BAD_SECRET", ({ row }) => (row("ssss_cache:user_signing").value = new Uint8Array(32))],
    ["secrets", "STORE_CORRUPTED", ({ row }) => (row("ssss_cache:m.megolm_backup.v1").value = "AAAA")],
    ["identities", "STORE_CORRUPTED", ({ data }) => (data.crossSigningInfo[BOB].keys.master.user_id = ERIN)],
    ["devices", "STORE_CORRUPTED", ({ data }) => delete data.devices[BOB].PEER.keys],
  ])("skips one of the %s with %s, and goes on (%#)", async (kind, code, damage) => {
    const { report, warnings } = await changed(damage);
    expect([report[kind].skipped, warnings.map((warning) => warning.code)]).toEqual([1, [code]]);
  });

  it("reports device lists that are damaged, and keeps no cross-signing key whose user it cannot tell", async () => {
    const { dump, pickleKey } = contactsFixture("js-sdk-localstorage");
    const { report } = await moved({ json: { ...dump, "crypto.device_data": "{" }, pickleKey });
    expect(report).toMatchObject({ devices: counts({ skipped: 1 }), secrets: counts({ added: 1, skipped: 3 }) });
  });

  it("takes nothing of this into a device that has been migrated before", async () => {
    const { store } = await changed(({ data }) => (data.devices[ERIN].PEER.verified = 0));
    expect((await migrate({ json: dump, pickleKey }, target(store))).devices).toEqual(counts({ kept: 6 }));
    expect((await viewOf(store)).devices["erin PEER"]).toBe("unsigned");
  });
});

it("Hydrogen gives devices, verification, and secrets of both kinds", async () => {
  const recorded = contactsFixture("hydrogen");
  await restoreDatabase(recorded.schema, recorded.dump);
  await expectView(whole({ indexedDb: recorded.schema.name }), recorded, {
    // It keeps no earlier master key, and trusts no device by hand.
    identities: { old: "verified", bob: "verified", carol: "unverified", dave: "unverified" },
    devices: {
      "bob PEER": "verified",
      "carol PEER": "cross-signed",
      "dave PEER": "cross-signed",
      "erin PEER": "unsigned",
      "erin BLOCKED": "unsigned",
    },
    secrets: recorded.secrets,
    backupVersion: "7",
  });
});
