// MatrixCrypto carries on from what 0.2.0 stored. vectors/recorders/own-stores/matrix-crypto.mjs tells how it came about.
import { InboundGroupSession } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { afterEach, expect, it, vi } from "vitest";
import { loadFixture } from "../../../support/matrix/recorded-store.mjs";

const [ROOM, BOB, CAROL, DAVE] = ["!0:x", "@bob:x", "@carol:x", "@dave:x"];

afterEach(() => vi.useRealTimers());

async function openAlice() {
  const fixture = await loadFixture("matrix-crypto-0.2.0");
  const { time, store, server, pickleKey, self, files } = fixture;
  vi.useFakeTimers({ toFake: ["Date"], now: time });
  const [transport, requests, warnings] = [server.login(self.userId, self.deviceId), [], []];
  const request = (call) => (requests.push(call), transport(call));
  const media = { upload: vi.fn(), download: async (url) => files[url.split("/").at(-1)] };
  const device = await OlmDevice.open({ store, pickleKey });
  const options = { media, shareSecrets: true, keyRequests: true, onWarning: (warning) => warnings.push(warning) };
  const crypto = await MatrixCrypto.open({ device, userId: self.userId, deviceId: self.deviceId, request, ...options });
  let { since } = fixture;
  async function hear() {
    const sync = await transport({ method: "GET", path: `/_matrix/client/v3/sync?since=${since}` });
    since = sync.next_batch;
    return crypto.receiveSync(sync);
  }
  const read = (event) => crypto.decryptRoomEvent(event.room_id, event);
  return { ...fixture, device, crypto, requests, warnings, hear, read };
}

it("reads old messages with the same trust, and refuses the same", async () => {
  const { events, read } = await openAlice();
  await expect(read({ ...events.signed, event_id: "$replayed" })).rejects.toMatchObject({ code: "REPLAYED_MESSAGE" });
  await expect(read({ ...events.signed, sender: CAROL })).rejects.toMatchObject({ code: "SENDER_MISMATCH" });
  for (const [body, facts] of Object.entries({
    own: { trust: "cross-signed", origin: "own" },
    signed: { trust: "cross-signed", origin: "direct", device: { verified: true } },
    unsigned: { trust: "unsigned", origin: "direct", device: { verified: false } },
    shared: { trust: "unknown", origin: "forwarded", sharedBy: BOB },
  })) {
    expect(await read(events[body])).toMatchObject({ content: { body }, ...facts });
  }
  await expect(read(events.withheld)).rejects.toMatchObject({ reason: "m.unverified" });
  await expect(read(events.unshared)).rejects.toMatchObject({ reason: "m.history_not_shared" });
});

it("keeps its identity, its private keys, whom it verified and the room's settings", async () => {
  const { crypto, device, self, crossSigningKeys, encryption, requests } = await openAlice();
  expect(device.deviceEd25519Key).toBe(self.ed25519);
  expect(await crypto.crossSigning.exportKeys()).toEqual(crossSigningKeys);
  for (const userId of [self.userId, BOB]) {
    expect(await crypto.getIdentity(userId)).toMatchObject({ status: "verified" });
  }
  expect(await crypto.roomEncryption(ROOM)).toMatchObject(encryption);
  expect(requests).toEqual([]);
  expect(await crypto.backup.status()).toMatchObject({ enabled: true, trusted: true, canRestore: true });
});

it("sends the next message on the same session, and not to the blocked device", async () => {
  const { crypto, device, events, encryption } = await openAlice();
  const room = { members: [BOB, CAROL], encryption, historyVisibility: "shared" };
  const { content, skipped } = await crypto.encryptRoomEvent(ROOM, "m.room.message", { body: "next" }, room);
  expect(content.session_id).toBe(events.own.content.session_id);
  expect(skipped).toMatchObject([{ userId: CAROL }]);
  const keys = [];
  for await (const key of device.exportRoomKeys()) keys.push(key);
  const { session_key } = keys.find((key) => key.session_id === content.session_id);
  const { text, messageIndex } = InboundGroupSession.fromExport(session_key).decrypt(content.ciphertext);
  expect([JSON.parse(text).content, messageIndex]).toEqual([{ body: "next" }, 1]);
});

it("does the work that it owed", async () => {
  const { crypto, server, self, time, events, hear, read, requests, warnings } = await openAlice();
  const owedKinds = async () => [...new Set((await crypto.owedWork()).map(({ kind }) => kind))].sort();
  expect(await owedKinds()).toEqual([
    ...["backup", "device-list", "key-bundle", "olm-message"],
    ...["own-keys", "signature", "to-device", "waiting-events"],
  ]);
  const inbox = (userId, deviceId) => server.device(userId, deviceId).inbox.map(({ event }) => event.type);

  // Past every delay before a retry.
  vi.setSystemTime(time + 6 * 60_000);
  await crypto.flush();
  expect(inbox(BOB, "BOB")).toEqual(["m.room.encrypted"]);
  // The three cross-signing keys and the backup's, for the verified device alone.
  expect(inbox(self.userId, "SECOND").filter((type) => type === "m.room.encrypted")).toHaveLength(4);
  expect(inbox(self.userId, "UNSIGNED")).toEqual(["m.room_key_request"]);
  expect(server.device(self.userId, self.deviceId).oneTimeKeys.size).toBe(1 + 5);
  expect(await crypto.getIdentity(DAVE)).toMatchObject({ status: "verified" });
  expect(await read(events.offered)).toMatchObject({ content: { body: "offered" }, sharedBy: BOB });
  const uploads = requests.filter(({ method, path }) => method === "PUT" && path.includes("room_keys/keys"));
  expect(uploads.flatMap(({ body }) => Object.keys(body.rooms))).toContain("!unsent:x");

  const { events: heard, failures } = await hear();
  expect(heard.map(({ type }) => type).sort()).toEqual(["org.example.early", "org.example.unheard"]);
  await hear();
  await crypto.flush();
  expect([failures, warnings, await owedKinds()]).toEqual([[], [], []]);
});

it("replaces the dehydrated device after a week, with the key that it kept", async () => {
  const { crypto, server, self, time } = await openAlice();
  const deviceId = () => server.user(self.userId).dehydrated.device_id;
  const before = deviceId();
  await crypto.flush();
  expect(deviceId()).toBe(before);
  vi.setSystemTime(time + 8 * 24 * 3_600_000);
  await crypto.flush();
  expect(deviceId()).not.toBe(before);
});
