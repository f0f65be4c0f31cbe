import { OlmDevice } from "olm-ts/device";
import { BackupKey } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { roomKeyRecordKey } from "../../../../../src/device/megolm/room-keys.js";
import { countRoomKeys } from "../../../../../src/matrix/machine/backup/sweep.js";
import { nextUpload } from "../../../../../src/matrix/machine/backup/upload.js";
import { write } from "../../../../support/device.mjs";
import { rejection } from "../../../../support/matrix/rejection.js";
import { Account, DAY, keyIn, manyKeys, refusal, session, withBackup } from "./support.mjs";

const UPLOAD = /^PUT .*room_keys\/keys/;
const nameOf = ({ database }, roomId) => roomKeyRecordKey(database, roomId, session.id).name;
const machineOf = ({ database }) => ({ database, listeners: new Set() });

describe("uploading", () => {
  it("makes no request and keeps no record until a backup is enabled", async () => {
    const login = await new Account().logIn();
    await login.device.importRoomKeys(manyKeys(2));
    await login.crypto.flush();
    expect(login.requests).toEqual([]);
    expect(await login.store.list("json/matrix-backup", { limit: 1 })).toEqual([]);
    expect(await countRoomKeys(machineOf(login))).toEqual({ total: 2, backedUp: 0 });
    expect(await nextUpload(machineOf(login))).toBeUndefined();
    expect(await rejection(login.backup.upload())).toMatchObject({ code: "NOT_SET_UP", reason: "backup" });
  });

  it("owes each new key from the commit that stores it, also across a restart, and sends it once", async () => {
    const { account, first, key } = await withBackup();
    expect(await first.owesBackup()).toBeUndefined();
    await first.device.importRoomKeys([keyIn("!a:test"), keyIn("!b:test", 1)]);
    const options = { members: [], encryption: { algorithm: "m.megolm.v1.aes-sha2" } };
    await first.crypto.encryptRoomEvent("!a:test", "m.room.message", {}, options);
    expect(await first.owesBackup()).toMatchObject({ attempts: 0 });
    await first.restart();
    await first.crypto.flush();
    await first.crypto.flush();
    expect(first.uploads()).toEqual([3]);
    expect(await first.owesBackup()).toBeUndefined();
    expect(await first.records("backup-queue")).toEqual([]);
    expect(account.backedUp(key).get("!a:test")).toHaveLength(2);
    expect(account.backedUp(key).get("!b:test")).toMatchObject([{ session_key: session.exportAt(1) }]);
    expect(account.backup.rooms.get("!b:test").get(session.id)).toMatchObject({ first_message_index: 1 });
  });

  it("keeps a key for no valid room id on the device, and out of the backup", async () => {
    const { account, first, key } = await withBackup();
    const warnings = [];
    first.crypto.onChange((change) => change.type === "warning" && warnings.push(change));
    const keys = ["!a:test", "junk", "!\ud800"].map((roomId) => keyIn(roomId));
    expect(await first.device.importRoomKeys(keys)).toMatchObject({ added: 3 });
    await first.crypto.flush();
    expect([...account.backedUp(key).keys()]).toEqual(["!a:test"]);
    expect(await first.owesBackup()).toBeUndefined();
    expect(JSON.stringify(warnings)).toContain("no valid room id");
  });

  it("lists no room key to find what is new", async () => {
    const { first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(1));
    const [prefixes, list] = [[], first.store.list.bind(first.store)];
    first.store.list = (prefix, page) => (prefixes.push(prefix), list(prefix, page));
    await first.crypto.flush();
    expect(first.uploads()).toEqual([1]);
    expect(prefixes).toContain("json/matrix-backup-queue/");
    expect(prefixes).not.toContain("key/");
  });

  it("sends the keys from before, a hundred a request and a thousand a flush", async () => {
    const account = new Account();
    const login = await account.logIn();
    await login.device.importRoomKeys(manyKeys(1050));
    await login.backup.create();
    expect(await login.owesBackup()).toBeDefined();
    await login.crypto.flush();
    expect(login.uploads()).toEqual(Array(10).fill(100));
    expect(await countRoomKeys(machineOf(login))).toEqual({ total: 1050, backedUp: 1000 });
    await login.restart();
    await login.crypto.flush();
    expect(login.uploads()).toEqual([50]);
    expect(account.backup.rooms.size).toBe(1050);
    expect([await login.owesBackup(), await login.records("backup-sweep")]).toEqual([undefined, []]);
  });

  it("sends a key again that improved while it was on its way", async () => {
    const { account, first, key } = await withBackup();
    await first.device.importRoomKeys([keyIn("!a:test", 2)]);
    first.on(UPLOAD, async (request, forward) => {
      first.heal();
      await first.device.importRoomKeys([keyIn("!a:test", 1)]);
      return forward(request);
    });
    await first.crypto.flush();
    expect(first.uploads()).toEqual([1, 1]);
    expect(account.backedUp(key).get("!a:test")).toMatchObject([{ session_key: session.exportAt(1) }]);
  });

  it("catches up, after a time disabled, on what is new or better and no more", async () => {
    const { account, first } = await withBackup();
    await first.device.importRoomKeys([keyIn("!same:test", 1), keyIn("!better:test", 1)]);
    await first.crypto.flush();
    await first.device.importRoomKeys([keyIn("!queued:test")]);
    await first.backup.disable();
    expect(await first.owesBackup()).toBeUndefined();
    await first.device.importRoomKeys([keyIn("!better:test"), keyIn("!new:test")]);
    await first.crypto.flush();
    expect(first.uploads()).toEqual([2]);
    expect(await first.backup.status()).toMatchObject({ enabled: false, canRestore: true, keyCount: 2 });
    await first.backup.enable();
    await first.crypto.flush();
    expect(first.uploads()).toEqual([3]);
    expect(account.backup.rooms.get("!better:test").get(session.id).first_message_index).toBe(0);
    await first.backup.enable();
    expect(await first.records("backup-sweep")).toEqual([]);
    await first.backup.create({ replace: true });
    await first.backup.disable();
    expect(await first.records("backup-sweep")).toEqual([]);
  });

  it("finds, when told to upload, the keys that were stored while no MatrixCrypto was open", async () => {
    const { first } = await withBackup();
    const bare = await OlmDevice.open({ store: first.store, pickleKey: "a key for tests only" });
    await bare.importRoomKeys(manyKeys(101));
    await first.backup.upload();
    expect(first.uploads()).toEqual([100, 1]);
  });

  it("passes over a key that was deleted, is damaged, or has no backup format", async () => {
    const { account, first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(4));
    await first.database.transact(async (tx) => {
      const record = roomKeyRecordKey(tx, "!room3:test", session.id);
      const key = await tx.get(record);
      tx.put(record, { ...key, state: { ...key.state, version: 2 } });
    });
    await write(first.store, [
      [nameOf(first, "!room0:test"), null],
      [nameOf(first, "!room1:test"), Uint8Array.of(1, 2, 3)],
      ["json/matrix-backup-queue/damaged", Uint8Array.of(1, 2, 3)],
    ]);
    await first.backup.upload();
    expect([...account.backup.rooms.keys()]).toEqual(["!room2:test"]);
    await first.device.importRoomKeys([keyIn("!gone:test")]);
    await write(first.store, [[nameOf(first, "!gone:test"), null]]);
    first.uploads();
    await first.crypto.flush();
    expect(first.uploads()).toEqual([]);
  });

  it("does not let a page of an earlier search move a later one on", async () => {
    const account = new Account();
    const login = await account.logIn();
    await login.device.importRoomKeys(manyKeys(260));
    await login.backup.create();
    const list = login.store.list.bind(login.store);
    login.store.list = async (prefix, page) => {
      if (prefix === "key/" && page.after) {
        login.store.list = list;
        await login.backup.create({ replace: true });
      }
      return list(prefix, page);
    };
    await login.crypto.flush();
    await login.crypto.flush();
    expect([account.backup.version, account.backup.rooms.size]).toEqual(["2", 260]);
  });
});

describe("a failed upload", () => {
  it("stays owed, backs off, and is forgotten after a success", async () => {
    const { account, first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(101));
    first.on(UPLOAD, () => Promise.reject(new Error("offline")));
    for (let i = 0; i < 3; i++) await expect(first.crypto.flush()).rejects.toThrow("offline");
    await first.device.importRoomKeys([keyIn("!more:test")]);
    await first.crypto.flush();
    expect(first.uploads()).toEqual([100, 100, 100]);
    expect(await first.owesBackup()).toMatchObject({ attempts: 3 });

    account.clock.now += 1000;
    first.on(/^PUT .*room_keys/, (request, forward) =>
      Object.keys(request.body.rooms).length === 2 ? Promise.reject(new Error("offline")) : forward(request),
    );
    await expect(first.crypto.flush()).rejects.toThrow("offline");
    expect(await first.owesBackup()).toMatchObject({ attempts: 1 });
    first.heal();
    await first.crypto.flush();
    expect(account.backup.rooms.size).toBe(102);
  });

  it("backs off also if the note of what is owed had just been settled", async () => {
    const { first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(1));
    await write(
      first.store,
      (await first.records("owed/backup")).map(({ key }) => [key, null]),
    );
    first.on(UPLOAD, () => Promise.reject(new Error("offline")));
    await expect(first.crypto.flush()).rejects.toThrow("offline");
    expect(await first.owesBackup()).toMatchObject({ attempts: 1 });
  });

  it("is not taken for a success on a reply that confirms nothing", async () => {
    const { first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(1));
    first.on(UPLOAD, () => ({}));
    expect((await rejection(first.crypto.flush())).code).toBe("BAD_RESPONSE");
    expect(await countRoomKeys(machineOf(first))).toEqual({ total: 1, backedUp: 0 });
  });

  it.each([
    ["refuses", refusal(400, "M_INVALID_PARAM"), 0],
    ["fails on", refusal(500, "M_UNKNOWN"), 3],
  ])("costs only the key that the server %s, which is tried again the next day", async (_, error, failures) => {
    const { account, first } = await withBackup();
    await first.device.importRoomKeys([...manyKeys(6), keyIn("!refused:test")]);
    first.on(UPLOAD, (request, forward) =>
      "!refused:test" in request.body.rooms ? Promise.reject(error) : forward(request),
    );
    for (let i = 0; i < failures; i++) await expect(first.crypto.flush()).rejects.toBe(error);
    account.clock.now += 1000;
    await first.crypto.flush();
    expect([account.backup.rooms.size, first.warnings]).toEqual([6, ["REQUEST_REFUSED"]]);

    first.heal();
    account.clock.now += DAY - 1;
    await first.crypto.flush();
    expect([account.backup.rooms.size, await first.owesBackup()]).toEqual([6, expect.anything()]);
    account.clock.now += 1;
    await first.crypto.flush();
    expect([account.backup.rooms.size, await first.owesBackup()]).toEqual([7, undefined]);
  });

  it("of a key that is refused in the middle of a search is tried again too", async () => {
    const account = new Account();
    const login = await account.logIn();
    const keys = manyKeys(510);
    await login.device.importRoomKeys(keys);
    const [refused] = keys.map(({ room_id }) => room_id).sort((a, b) => (nameOf(login, a) < nameOf(login, b) ? -1 : 1));
    await login.backup.create();
    login.on(UPLOAD, (request, forward) =>
      refused in request.body.rooms ? Promise.reject(refusal(400, "M_UNKNOWN")) : forward(request),
    );
    await login.backup.upload();
    expect(account.backup.rooms.size).toBe(509);
    login.heal();
    await login.crypto.flush();
    expect(account.backup.rooms.size).toBe(509);
    account.clock.now += DAY;
    await login.crypto.flush();
    expect(account.backup.rooms.size).toBe(510);
  });
});

describe("a backup that is replaced", () => {
  it("is noticed at the next upload, and the new one gets every key once it is enabled", async () => {
    const { account, first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(2));
    await first.crypto.flush();
    const { key } = await (await account.logIn()).backup.create({ replace: true });
    await first.device.importRoomKeys([keyIn("!new:test")]);
    await first.crypto.flush();
    await first.crypto.flush();
    expect([first.uploads(), first.warnings, account.backup.rooms.size]).toEqual([[2, 1], ["BACKUP_REPLACED"], 0]);
    await first.backup.enable(key);
    await first.crypto.flush();
    expect(account.backedUp(key).size).toBe(3);
  });

  it("or deleted makes an explicit upload fail", async () => {
    const { account, first } = await withBackup();
    account.backup.deleted = true;
    await first.device.importRoomKeys(manyKeys(1));
    expect((await rejection(first.backup.upload())).code).toBe("NOT_SET_UP");
    expect(first.warnings).toEqual(["BACKUP_REPLACED"]);
  });

  it.each([
    ["deleted", (backup) => (backup.deleted = true)],
    ["renamed", (backup) => (backup.version = "7")],
    ["under another key with the same version", (backup) => Object.assign(backup, BackupKey.create().versionInfo)],
  ])("is noticed by status: %s", async (_, change) => {
    const { account, first } = await withBackup();
    change(account.backup);
    expect((await first.backup.status())?.enabled).toBeFalsy();
    await first.backup.status();
    expect(first.warnings).toEqual(["BACKUP_REPLACED"]);
  });

  it("under the same version's name gets every key again", async () => {
    const { account, first } = await withBackup();
    await first.device.importRoomKeys(manyKeys(2));
    await first.crypto.flush();
    const key = BackupKey.create();
    Object.assign(account.backup, key.versionInfo, { rooms: new Map() });
    await first.backup.enable(key);
    await first.crypto.flush();
    expect(account.backedUp(key).size).toBe(2);
  });

  it.each(["confirms", "refuses"])(
    "by us is not disturbed when the server then %s an upload to the old one",
    async (how) => {
      const { account, first } = await withBackup();
      await first.device.importRoomKeys(manyKeys(1));
      first.on(UPLOAD, async (request, forward) => {
        const reply = how === "confirms" && (await forward(request));
        first.heal();
        await first.backup.create({ replace: true });
        await first.backup.upload();
        return reply || forward(request);
      });
      await first.crypto.flush();
      expect([account.backup.version, account.backup.rooms.size, first.warnings]).toEqual(["2", 1, []]);
      expect(await countRoomKeys(machineOf(first))).toEqual({ total: 1, backedUp: 1 });
    },
  );
});
