import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { BackupKey, createCrossSigningKeys, decryptKeyFile, encryptKeyFile } from "olm-ts/matrix";
import { beforeEach, describe, expect, it } from "vitest";
import { codeOf } from "../../../support/errors.mjs";
import { RustClient } from "../../../support/rust-sdk/rust-client.mjs";
import { Client, ROOM, roomEvent, text, world } from "../../../support/matrix/accounts.js";

let server, us, rust;
const openRust = (userId, deviceId) => RustClient.open(userId, deviceId, server.login(userId, deviceId));
const rustSays = async (body) => roomEvent(rust.userId, await rust.shareAndEncrypt(ROOM, [us.userId], text(body)));
const sendRaw = (content) => {
  const body = { messages: { [us.userId]: { [us.deviceId]: content } } };
  return rust.request({
    method: "PUT",
    path: `/_matrix/client/v3/sendToDevice/m.room.encrypted/${crypto.randomUUID()}`,
    body,
  });
};
async function ourKeys() {
  const keys = [];
  for await (const key of us.device.exportRoomKeys()) keys.push(key);
  return keys;
}

beforeEach(async () => {
  ({ server, us } = await world("us"));
  rust = await openRust("@rust:test", "RUST");
  await rust.track([us.userId]);
});

describe("with matrix-sdk-crypto-wasm", () => {
  it.each(["we", "they"])("exchanges room events when %s open the Olm session", async (opener) => {
    const fromUs = async (body) => {
      const event = await us.say(body, [rust]);
      await rust.sync();
      expect(await rust.decrypt(ROOM, event)).toMatchObject({ type: "m.room.message", content: text(body) });
    };
    if (opener === "we") await fromUs("first");
    for (const body of ["one", "två 🦀"]) {
      expect(await us.read(await rustSays(body))).toMatchObject({
        content: text(body),
        trust: "unsigned",
        origin: "direct",
        device: { userId: rust.userId, deviceId: "RUST" },
      });
      await fromUs(body);
      await us.crypto.discardRoomKey(ROOM);
      await rust.machine.invalidateGroupSession(new sdk.RoomId(ROOM));
    }
  });

  it("exchanges to-device events", async () => {
    await us.crypto.sendToDevice([rust], "org.example.ping", { n: 1 });
    expect(await rust.sync()).toMatchObject([{ type: "org.example.ping", content: { n: 1 } }]);
    const ours = await rust.device(us.userId, us.deviceId);
    await sendRaw(JSON.parse(await ours.encryptToDeviceEvent("org.example.pong", { n: 2 })));
    expect((await us.sync()).events).toMatchObject([{ type: "org.example.pong", content: { n: 2 } }]);
  });

  it("has its fallback key accepted", async () => {
    const body = { one_time_keys: { [us.userId]: { [us.deviceId]: "signed_curve25519" } } };
    for (let i = 0; i < 50; i++) await rust.request({ method: "POST", path: "/_matrix/client/v3/keys/claim", body });
    const event = await rustSays("by the fallback key");
    const sync = await us.fetchSync();
    expect(sync.device_unused_fallback_key_types).toEqual([]);
    await us.crypto.receiveSync(sync);
    expect((await us.read(event)).content.body).toBe("by the fallback key");
  });

  it("each sees the other as cross-signed", async () => {
    const strict = sdk.TrustRequirement.CrossSigned;
    const unsigned = await us.say("unsigned", [rust]);
    await rust.sync();
    await expect(rust.decrypt(ROOM, unsigned, strict)).rejects.toBeInstanceOf(sdk.MegolmDecryptionError);

    await us.crypto.crossSign(createCrossSigningKeys());
    await rust.bootstrapCrossSigning();
    await us.crypto.discardRoomKey(ROOM);
    await rust.sync();
    const signed = await us.say("signed", [rust]);
    await rust.sync();
    expect((await rust.decrypt(ROOM, signed, strict)).content.body).toBe("signed");
    expect((await us.read(await rustSays("hello"))).trust).toBe("cross-signed");
  });

  it("signs a device with the cross-signing keys that it made", async () => {
    await rust.bootstrapCrossSigning();
    const exported = await rust.machine.exportCrossSigningKeys();
    const second = await Client.open(server, rust.userId, "SECOND");
    await second.crypto.crossSign({
      "m.cross_signing.master": exported.masterKey,
      "m.cross_signing.self_signing": exported.self_signing_key,
      "m.cross_signing.user_signing": exported.userSigningKey,
    });
    await rust.sync();
    expect((await rust.device(rust.userId, "SECOND")).isCrossSigningTrusted()).toBe(true);
    expect(second.sent("device_signing")).toEqual([]);
  });

  it("exchanges key export files", async () => {
    const ours = await us.say("from our file", []);
    const file = await encryptKeyFile(us.device.exportRoomKeys(), "pass", { rounds: 100_000 });
    await rust.machine.importExportedRoomKeys(sdk.OlmMachine.decryptExportedRoomKeys(file, "pass"), () => {});
    expect((await rust.decrypt(ROOM, ours)).content.body).toBe("from our file");

    const theirs = roomEvent(rust.userId, await rust.shareAndEncrypt(ROOM, [], text("from theirs")));
    const exported = sdk.OlmMachine.encryptExportedRoomKeys(await rust.machine.exportRoomKeys(() => true), "pass", 10);
    await us.crypto.getDevices([rust.userId]);
    await us.device.importRoomKeys(await decryptKeyFile(exported, "pass"));
    // The file names a device that we know, but nothing proves that claim.
    expect(await us.read(theirs)).toMatchObject({
      content: text("from theirs"),
      origin: "file",
      trust: "unknown",
      device: undefined,
    });
  });

  it("writes backup entries that it restores", async () => {
    const event = await us.say("from our backup", []);
    const key = BackupKey.create();
    const theirKey = sdk.BackupDecryptionKey.fromBase64(key.secret());
    expect(key.versionInfo.auth_data.public_key).toBe(theirKey.megolmV1PublicKey.publicKeyBase64);

    const [roomKey] = await ourKeys();
    const { session_data: data, ...metadata } = key.encryptEntry(roomKey);
    expect(metadata).toEqual({ first_message_index: 0, forwarded_count: 0, is_verified: false });
    const restored = JSON.parse(theirKey.decryptV1(data.ephemeral, data.mac, data.ciphertext));
    const rooms = new Map([[new sdk.RoomId(ROOM), new Map([[roomKey.session_id, restored]])]]);
    await rust.machine.importBackedUpRoomKeys(rooms, () => {}, "1");
    expect((await rust.decrypt(ROOM, event)).content.body).toBe("from our backup");
  });

  it("restores its backup entries, and refuses damaged ones alike", async () => {
    const event = roomEvent(rust.userId, await rust.shareAndEncrypt(ROOM, [], text("from their backup")));
    const theirKey = sdk.BackupDecryptionKey.createRandomKey();
    const { publicKeyBase64, algorithm } = theirKey.megolmV1PublicKey;
    await rust.machine.enableBackupV1(publicKeyBase64, "1");
    const [[sessionId, entry]] = Object.entries(
      JSON.parse((await rust.machine.backupRoomKeys()).body).rooms[ROOM].sessions,
    );

    const key = BackupKey.fromSecret(theirKey.toBase64());
    const versionInfo = { algorithm, auth_data: { public_key: publicKeyBase64 } };
    expect([key.matches(versionInfo), BackupKey.create().matches(versionInfo), key.matches({})]).toEqual([
      true,
      false,
      false,
    ]);
    await us.device.importRoomKeys([key.decryptEntry(ROOM, sessionId, entry)], { origin: "backup" });
    expect(await us.read(event)).toMatchObject({
      content: text("from their backup"),
      origin: "backup",
      trust: "unknown",
    });

    const flipped = (offset) => {
      const bytes = Buffer.from(entry.session_data.ciphertext, "base64");
      bytes[(offset + bytes.length) % bytes.length] ^= 0x80;
      return { session_data: { ...entry.session_data, ciphertext: bytes.toString("base64") } };
    };
    for (const bad of [flipped(0), flipped(-17), {}]) {
      expect(codeOf(() => key.decryptEntry(ROOM, sessionId, bad))).toBe("BAD_BACKUP_ENTRY");
    }
    expect(codeOf(() => BackupKey.create().decryptEntry(ROOM, sessionId, entry))).toBe("BAD_BACKUP_ENTRY");
  });
});
