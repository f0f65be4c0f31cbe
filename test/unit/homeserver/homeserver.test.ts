import { describe, expect, it } from "vitest";
import { Homeserver } from "../../support/homeserver/index.mjs";

const [ALICE, BOB] = ["@alice:test", "@bob:test"];

function world() {
  const server = new Homeserver({ verify: () => true });
  const client = (userId, deviceId) => {
    const request = server.login(userId, deviceId);
    const call = (method, path, body?) => request({ method, path: `/_matrix/client/v3/${path}`, body });
    let since;
    const sync = async (more = {}) => {
      const reply = await call("GET", `sync?${new URLSearchParams({ ...(since && { since }), ...more })}`);
      since = reply.next_batch;
      return reply;
    };
    return { call, sync, request };
  };
  return { server, client, alice: client(ALICE, "A"), bob: client(BOB, "B") };
}

describe("the homeserver for tests follows Synapse", () => {
  it("refuses another key under a one-time key's id, until that key is claimed", async () => {
    const { alice, bob } = world();
    const upload = (key) => alice.call("POST", "keys/upload", { one_time_keys: { "signed_curve25519:1": { key } } });
    await upload("first");
    await upload("first");
    await expect(upload("second")).rejects.toMatchObject({ status: 400 });
    await bob.call("POST", "keys/claim", { one_time_keys: { [ALICE]: { A: "signed_curve25519" } } });
    expect(await upload("second")).toEqual({ one_time_key_counts: { signed_curve25519: 1 } });
  });

  it("keeps a stale cross-signature when the device keys change, and ignores a new one", async () => {
    const { alice } = world();
    const key = (usage) => ({ user_id: ALICE, usage: [usage], keys: { [`ed25519:${usage}`]: usage } });
    const signed = (object, by, signature) => ({
      ...object,
      signatures: { [ALICE]: { [`ed25519:${by}`]: signature } },
    });
    const body = { master_key: key("master"), self_signing_key: signed(key("self_signing"), "master", "s") };
    await alice.call("POST", "keys/device_signing/upload", body);
    for (const name of ["old", "new"]) {
      const keys = { user_id: ALICE, device_id: "A", algorithms: [name], keys: {} };
      await alice.call("POST", "keys/upload", { device_keys: keys });
      await alice.call("POST", "keys/signatures/upload", { [ALICE]: { A: signed(keys, "self_signing", name) } });
    }
    const { device_keys } = await alice.call("POST", "keys/query", { device_keys: { [ALICE]: [] } });
    expect(device_keys[ALICE].A).toMatchObject(signed({ algorithms: ["new"] }, "self_signing", "old"));
  });

  it("tells of devices only in a shared room, and of joins only if the filter shows them", async () => {
    const { client, alice, bob } = world();
    const { room_id } = await alice.call("POST", "createRoom", {});
    const phone = client(ALICE, "PHONE");
    await Promise.all([alice.sync(), phone.sync()]);
    client(BOB, "SECOND");
    expect((await alice.sync()).device_lists.changed).toEqual([]);
    await phone.sync();
    await bob.call("POST", `rooms/${room_id}/join`, {});
    expect((await alice.sync()).device_lists.changed).toEqual([BOB]);
    const only = { types: ["m.room.encrypted"] };
    const filter = JSON.stringify({ room: { timeline: only, state: only } });
    expect((await phone.sync({ filter })).device_lists.changed).toEqual([]);
    await bob.call("POST", `rooms/${room_id}/leave`, {});
    expect((await alice.sync()).device_lists).toEqual({ changed: [], left: [BOB] });
  });

  it("pages to-device messages by 100, once for each transaction id, until they are acknowledged", async () => {
    const { alice, bob } = world();
    for (let n = 0; n < 300; n++)
      await alice.call("PUT", `sendToDevice/t/${n % 150}`, { messages: { [BOB]: { B: { n } } } });
    const body = { extensions: { to_device: { enabled: true } } };
    const path = "/_matrix/client/unstable/org.matrix.simplified_msc3575/sync";
    expect((await bob.request({ method: "POST", path, body })).extensions.to_device.events).toHaveLength(100);
    for (const length of [100, 50, 0]) expect((await bob.sync()).to_device.events).toHaveLength(length);
  });

  it("wakes a waiting sync, and refuses a device that has logged out", async () => {
    const { server, alice, bob } = world();
    await bob.sync();
    const waiting = bob.sync({ timeout: 600_000 });
    await alice.call("PUT", "sendToDevice/t/1", { messages: { [BOB]: { "*": {} } } });
    expect((await waiting).to_device.events).toEqual([{ type: "t", sender: ALICE, content: {} }]);
    server.logout(BOB, "B");
    await expect(bob.sync()).rejects.toMatchObject({ status: 401, errcode: "M_UNKNOWN_TOKEN" });
  });

  it("takes room keys only for the current backup, and keeps the better copy", async () => {
    const { alice } = world();
    const put = (version, first_message_index) =>
      alice.call("PUT", `room_keys/keys/!r/s?version=${version}`, { first_message_index, is_verified: false });
    for (let n = 0; n < 2; n++) await alice.call("POST", "room_keys/version", { algorithm: "a", auth_data: {} });
    await expect(put(1, 0)).rejects.toMatchObject({ status: 403, errcode: "M_WRONG_ROOM_KEYS_VERSION" });
    for (const index of [2, 1, 3]) await put(2, index);
    expect(await alice.call("GET", "room_keys/keys/!r/s?version=2")).toMatchObject({ first_message_index: 1 });
  });
});
