// Which secrets still reach noble when every feature of MatrixCrypto and the drop-in is used.
import { setImmediate } from "node:timers/promises";
import { ctr } from "@noble/ciphers/aes.js";
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import * as api from "olm-ts/matrix-sdk-crypto";
import { afterEach, describe, expect, it, vi } from "vitest";
import { engine } from "../../../../src/crypto/engines/portable.js";
import { cryptoWith, OPERATIONS } from "../../../support/crypto/async-engine.mjs";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { MEGOLM, roomEvent } from "../../../support/matrix/accounts.js";
import { pairOn, readyToVerify, startSas } from "../../matrix-sdk-crypto/support/pair.mjs";
import { ROOM } from "../../matrix-sdk-crypto/support/peer.mjs";

vi.mock("@noble/ciphers/aes.js", { spy: true });

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

const KEY = new Uint8Array(32).fill(1);
const SHARED = { historyVisibility: "shared" };

/** Gives each named part of the scene that reached noble, with the operations. The parts must cover the whole scene. */
async function nobleCallsIn(scene) {
  const spies = { ...Object.fromEntries(OPERATIONS.map((name) => [name, vi.spyOn(engine, name)])), aesCtr: ctr };
  const calls = {};
  function note(name) {
    const used = Object.keys(spies).filter((operation) => spies[operation].mock.calls.length > 0);
    if (used.length > 0) calls[name] = [...new Set([...(calls[name] ?? []), ...used])].sort();
    for (const spy of Object.values(spies)) spy.mockClear();
  }
  ctr.mockClear();
  await scene(async (name, work) => {
    note("between the parts");
    const result = await work();
    note(name);
    return result;
  });
  note("between the parts");
  return calls;
}

async function onMatrixCrypto(part) {
  const [server, files] = [new Homeserver(), []];
  const media = {
    upload: async (data) => `mxc://x/${files.push(data) - 1}`,
    download: async (url) => files[url.split("/").at(-1)],
  };
  const agree = { compare: () => true };
  async function join(userId, deviceId) {
    const request = server.login(userId, deviceId);
    const device = await OlmDevice.open({ pickleKey: KEY });
    const onVerificationRequest = (asked) => asked.accept(agree);
    const client = await MatrixCrypto.open({ device, userId, deviceId, request, media, onVerificationRequest });
    await client.flush();
    let since = "";
    async function sync() {
      const news = await request({ method: "GET", path: `/_matrix/client/v3/sync?timeout=0${since}` });
      since = `&since=${news.next_batch}`;
      await client.receiveSync(news);
      await client.flush();
    }
    async function say(body, members) {
      const room = { members, encryption: { algorithm: MEGOLM }, ...SHARED };
      return roomEvent(userId, (await client.encryptRoomEvent(ROOM, "m.room.message", { body }, room)).content);
    }
    const read = async (event) => (await client.decryptRoomEvent(ROOM, event)).content.body;
    return { userId, client, sync, say, read };
  }

  const [alice, bob] = await part("logging in", async () => [await join("@a:x", "A"), await join("@b:x", "B")]);
  const { recoveryKey } = await part("setting up recovery", async () => {
    await bob.client.setUpRecovery({ keepSigningKeys: true });
    return alice.client.setUpRecovery({ keepSigningKeys: true });
  });
  const past = await part("uploading to the backup", async () => {
    const event = await alice.say("past", []);
    await alice.client.backup.upload();
    return event;
  });
  await part("sharing history", async () => {
    await alice.client.history.share(ROOM, bob.userId, SHARED);
    await bob.sync();
    await bob.client.history.accept(ROOM, alice.userId);
    expect(await bob.read(past)).toBe("past");
  });
  await part("verifying", async () => {
    let isOver = false;
    const verifying = alice.client.verify(bob.userId, { ...agree, deviceId: "B" }).finally(() => (isOver = true));
    while (!isOver) await Promise.all([alice.sync(), bob.sync(), setImmediate()]);
    expect(await verifying).toMatchObject({ deviceId: "B", masterKey: expect.any(String) });
  });
  await part("dehydrating", () => alice.client.dehydration.start({ recoveryKey }));
  const missed = await part("sending", () => bob.sync().then(() => bob.say("missed", [alice.userId])));
  const next = await part("logging in", () => join(alice.userId, "NEXT"));
  await part("recovering", () => next.client.recover({ recoveryKey, restore: false, keepSigningKeys: true }));
  await part("restoring", async () => {
    const one = await next.client.backup.restore({ roomId: ROOM, sessionId: past.content.session_id });
    const all = await next.client.backup.restore();
    expect([one.added, all.failed, await next.read(past)]).toEqual([1, 0, "past"]);
  });
  await part("rehydrating", async () => {
    expect((await next.client.dehydration.start({ recoveryKey })).roomKeys).toBe(1);
    expect(await next.read(missed)).toBe("missed");
  });
  await part("making a backup", () => next.client.backup.create({ replace: true }));
}

async function onDropIn(part) {
  const pair = await part("logging in", () => pairOn(api));
  const { alice, bob } = pair;
  await part("cross-signing", async () => {
    await pair.crossSign();
    await alice.machine.sign("text");
    const { masterKey, self_signing_key, userSigningKey } = await alice.machine.exportCrossSigningKeys();
    expect((await alice.machine.importCrossSigningKeys(masterKey, self_signing_key, userSigningKey)).hasMaster).toBe(
      true,
    );
  });
  await part("verifying", async () => {
    const sides = await startSas(pair, await readyToVerify(pair));
    expect([...sides[0].decimals()]).toEqual([...sides[1].decimals()]);
    await alice.send(...(await sides[0].confirm()));
    await bob.send(...(await sides[1].confirm()));
    await pair.settle();
    expect(sides.map((sas) => sas.isDone())).toEqual([true, true]);
  });
  await part("sharing history", async () => {
    const past = await alice.say([alice.userId], { body: "past" }, { historyVisibility: api.HistoryVisibility.Shared });
    const bundle = await alice.machine.buildRoomKeyBundle(alice.room());
    await alice.send(await alice.machine.getMissingSessions([alice.user(bob.userId)]));
    const place = [alice.user(bob.userId), alice.room(), "mxc://x/0", bundle.mediaEncryptionInfo];
    await alice.send(...(await alice.machine.shareRoomKeyBundleData(...place, api.CollectStrategy.allDevices())));
    await bob.sync();
    const offer = await bob.machine.getReceivedRoomKeyBundleData(bob.room(), bob.user(alice.userId));
    await bob.machine.receiveRoomKeyBundle(offer, bundle.encryptedData);
    expect(await bob.read(past)).toEqual({ body: "past" });
  });

  const backupKey = await part("BackupDecryptionKey.createRandomKey", () => api.BackupDecryptionKey.createRandomKey());
  const [[sessionId, { session_data }]] = await part("uploading to the backup", async () => {
    await alice.machine.saveBackupDecryptionKey(backupKey, "1");
    const { decryptionKey } = await alice.machine.getBackupKeys();
    await alice.machine.enableBackupV1(decryptionKey.megolmV1PublicKey.publicKeyBase64, "1");
    return Object.entries(JSON.parse((await alice.machine.backupRoomKeys()).body).rooms[ROOM].sessions);
  });
  const { ephemeral, mac, ciphertext } = session_data;
  const roomKey = await part("BackupDecryptionKey.decryptV1", () => backupKey.decryptV1(ephemeral, mac, ciphertext));
  await part("restoring", async () => {
    const keys = new Map([[alice.room(), new Map([[sessionId, JSON.parse(roomKey)]])]]);
    expect((await alice.machine.importBackedUpRoomKeys(keys, undefined, "1")).totalCount).toBe(1);
  });

  const [devices, key] = [alice.machine.dehydratedDevices(), api.DehydratedDeviceKey.createKeyFromArray(KEY)];
  const { device_id, device_data } = await part("dehydrating", async () => {
    const request = await (await devices.create()).keysForUpload("Dry", key);
    await alice.send(request);
    return JSON.parse(request.body);
  });
  await part("sending", () => bob.sync().then(() => bob.say([alice.userId], { body: "missed" })));
  await part("rehydrating", async () => {
    const path = `/_matrix/client/unstable/org.matrix.msc3814.v1/dehydrated_device/${encodeURIComponent(device_id)}/events`;
    const { events } = await alice.transport({ method: "GET", path });
    const device = await devices.rehydrate(key, new api.DeviceId(device_id), JSON.stringify(device_data));
    expect(await device.receiveEvents(JSON.stringify(events))).toHaveLength(1);
  });

  const pickles = await part("libolm's pickles, made by the test", () => {
    const account = Account.create();
    const [oneTimeKey] = Object.values(account.generateOneTimeKeys(1).created);
    const senderKey = account.identityKeys.curve25519;
    const group = InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey());
    const [session, pickledAccount] = [account.createOutboundSession(senderKey, oneTimeKey), account.pickle(KEY)];
    const ids = { userId: new api.UserId("@c:x"), deviceId: new api.DeviceId("C") };
    return {
      base: Object.assign(new api.BaseMigrationData(), ids, { pickledAccount }),
      olm: Object.assign(new api.PickledSession(), { senderKey, pickle: session.pickle(KEY) }),
      megolm: Object.assign(new api.PickledInboundGroupSession(), {
        senderKey,
        roomId: alice.room(),
        pickle: group.pickle(KEY),
      }),
    };
  });
  const handle = await api.StoreHandle.open();
  await part("migrating an account without its seed", () => api.Migration.migrateBaseData(pickles.base, KEY, handle));
  await part("migrating sessions", async () => {
    await api.Migration.migrateOlmSessions([pickles.olm], KEY, handle);
    await api.Migration.migrateMegolmSessions([pickles.megolm], KEY, handle);
  });
}

describe("with WebCrypto, noble's AES and curves get", () => {
  it("no secret from MatrixCrypto", async () => {
    expect(await nobleCallsIn(onMatrixCrypto)).toEqual({});
  });

  it("from the drop-in only those of synchronous calls, and a key without its seed", async () => {
    expect(await nobleCallsIn(onDropIn)).toEqual({
      "BackupDecryptionKey.createRandomKey": ["x25519PublicKey"],
      "BackupDecryptionKey.decryptV1": ["aesCbcDecrypt", "x25519"],
      "libolm's pickles, made by the test": expect.any(Array),
      "migrating an account without its seed": ["ed25519Sign"],
    });
  });
});

describe("without WebCrypto, the same spies see the secrets", () => {
  const including = (...operations) => expect.arrayContaining(operations);
  const onBoth = {
    "sharing history": including("aesCtr"),
    verifying: including("x25519PublicKey", "x25519"),
    "uploading to the backup": including("x25519PublicKey", "x25519", "aesCbcEncrypt"),
    dehydrating: including("x25519PublicKey", "ed25519PublicKey", "ed25519Sign"),
    rehydrating: including("x25519PublicKey", "x25519", "aesCbcDecrypt"),
  };

  it("of MatrixCrypto", async () => {
    vi.stubGlobal("crypto", cryptoWith(undefined));
    expect(await nobleCallsIn(onMatrixCrypto)).toMatchObject({
      ...onBoth,
      "setting up recovery": including("aesCtr", "x25519PublicKey", "ed25519PublicKey", "ed25519Sign"),
      recovering: including("aesCtr", "x25519PublicKey", "ed25519Sign"),
      restoring: including("x25519", "aesCbcDecrypt"),
      "making a backup": including("x25519PublicKey", "ed25519Sign"),
    });
  });

  it("of the drop-in", async () => {
    vi.stubGlobal("crypto", cryptoWith(undefined));
    expect(await nobleCallsIn(onDropIn)).toMatchObject({
      ...onBoth,
      "cross-signing": including("ed25519PublicKey", "ed25519Sign"),
      "migrating sessions": including("aesCbcDecrypt"),
    });
  });
});
