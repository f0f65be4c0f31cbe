// The drop-in carries on from what 0.2.0 stored. vectors/recorders/own-stores/drop-in.mjs tells how it came about.
import * as api from "olm-ts/matrix-sdk-crypto";
import { afterEach, expect, it, vi } from "vitest";
import { loadFixture } from "../../../support/matrix/recorded-store.mjs";
import { Network, Peer, ROOM } from "../../matrix-sdk-crypto/support/peer.mjs";

const bob = { userId: "@bob:x", deviceId: "BOB" };

afterEach(() => {
  vi.useRealTimers();
  api.configure({ openStore: undefined });
});

async function openAlice(otherPassphrase) {
  const fixture = await loadFixture("drop-in-0.2.0");
  const { time, store, server, passphrase, self } = fixture;
  vi.useFakeTimers({ toFake: ["Date"], now: time });
  api.configure({ openStore: () => store });
  const openHandle = () => api.StoreHandle.open("recorded", otherPassphrase ?? passphrase);
  const alice = new Peer(Object.assign(new Network(), { server }), api, self.userId, self.deviceId, openHandle);
  await alice.open();
  return { ...fixture, alice, machine: alice.machine };
}

it("opens under no other passphrase", async () => {
  await expect(openAlice("another")).rejects.toMatchObject({ code: "BAD_PICKLE_KEY" });
});

it("keeps its identity, its secrets, whom it verified and what it knew of rooms", async () => {
  const { alice, machine, self, members, crossSigningKeys, backupKey, dehydrationKey } = await openAlice();
  expect(machine.identityKeys.ed25519.toBase64()).toBe(self.ed25519);
  const { masterKey, self_signing_key, userSigningKey } = await machine.exportCrossSigningKeys();
  expect({ masterKey, self_signing_key, userSigningKey }).toEqual(crossSigningKeys);
  expect(await machine.getSecretsFromInbox("m.megolm_backup.v1")).toEqual(new Set([backupKey]));
  expect((await machine.dehydratedDevices().getDehydratedDeviceKey()).toBase64()).toBe(dehydrationKey);

  for (const user of [self, bob]) expect((await alice.identity(user)).isVerified()).toBe(true);
  const devices = [bob, { ...self, deviceId: "SECOND" }, { userId: "@carol:x", deviceId: "CAROL" }];
  expect((await Promise.all(devices.map(alice.device))).map((it) => it.isVerified())).toEqual([true, true, false]);
  expect([...(await machine.trackedUsers())].map(String).sort()).toEqual(members);

  expect((await machine.getRoomSettings(alice.room())).sessionRotationPeriodMessages).toBe(50);
  expect(await machine.hasDownloadedAllRoomKeys(alice.room())).toBe(true);
  const [{ roomId, inviterId }] = await machine.getAllRoomsPendingKeyBundles();
  expect([roomId, inviterId].map(String)).toEqual(["!invited:x", bob.userId]);
});

it("reads old messages with the same trust, and a new one over an old Olm session", async () => {
  const { alice, events } = await openAlice();
  await expect(alice.read(events.unheard)).rejects.toMatchObject({ code: api.DecryptionErrorCode.MissingRoomKey });
  await alice.hear();
  const { None, Red } = api.ShieldColor;
  for (const [body, color] of Object.entries({ own: None, signed: None, unsigned: Red, unheard: None })) {
    expect(await alice.read(events[body])).toEqual({ body });
    expect((await alice.decrypt(events[body])).shieldState(true).color, body).toBe(color);
  }
});

it("sends what it owed, and the next message on the same session", async () => {
  const { alice, machine, server, members, events, backupKey } = await openAlice();
  const inbox = () => server.device(bob.userId, bob.deviceId).inbox.map(({ event }) => event.type);
  const next = await alice.say(members, { body: "next" });
  expect(next.content.session_id).toBe(events.own.content.session_id);
  expect(await alice.read(next)).toEqual({ body: "next" });

  await alice.share([bob.userId], {}, "!unsent:x");
  expect(inbox()).toEqual(["m.room.encrypted"]);

  // As matrix-js-sdk does at each start.
  await machine.enableBackupV1(api.BackupDecryptionKey.fromBase64(backupKey).megolmV1PublicKey.publicKeyBase64, "1");
  const upload = await machine.backupRoomKeys();
  const { rooms } = JSON.parse(upload.body);
  expect(Object.keys(rooms).sort()).toEqual([ROOM, "!unsent:x"]);
  expect(Object.keys(rooms[ROOM].sessions)).toEqual([events.unsigned.content.session_id]);
  await alice.send(upload);
  const { total, backedUp } = await machine.roomKeyCounts();
  expect([total, backedUp]).toEqual([4, 4]);
});
