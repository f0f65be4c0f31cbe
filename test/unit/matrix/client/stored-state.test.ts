// store-0.1.0.json is Alice's store as that release wrote it, with a record of every kind. Never record it again.
import { readFileSync } from "node:fs";
import { MemoryStore } from "olm-ts/device";
import { afterEach, expect, it, vi } from "vitest";
import { jsonRecords } from "../../../../src/storage/record-type.js";
import { userRecords } from "../../../../src/matrix/machine/devices/records.js";
import {
  ownerRecords,
  receiptIndexRecord,
  receiptRecords,
  wedgedRecord,
} from "../../../../src/matrix/machine/olm/records.js";
import { ownSignaturesRecord, selfRecord } from "../../../../src/matrix/machine/own-keys/records.js";
import { roomRecords, senderRecords } from "../../../../src/matrix/machine/rooms/records.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { Client, ROOM } from "../../../support/matrix/accounts.js";

const { time, sessionId, event, toDevice, records } = JSON.parse(
  readFileSync(new URL("../../../support/fixtures/released/store-0.1.0.json", import.meta.url), "utf8"),
);
const [bob, carol] = [{ userId: "@bob:test" }, { userId: "@carol:test" }];

afterEach(() => vi.useRealTimers());

async function openAlice() {
  vi.useFakeTimers({ toFake: ["Date"], now: time });
  const store = new MemoryStore();
  const writes = new Map(Object.entries(records).map(([key, value]) => [key, Buffer.from(value, "base64")]));
  await store.commit({ conditions: new Map(), writes });
  const alice = Object.assign(new Client(), { userId: "@alice:test", deviceId: "DEVICE", store, forward: () => ({}) });
  await alice.restart();
  return alice;
}

it("reads every field of every kind of record that 0.1.0 stored", async () => {
  const database = (await openAlice()).device[INTERNAL]();
  const scan = async (type) => {
    const values = [];
    for await (const { value } of database.scan(type)) values.push(value);
    return values;
  };
  const types = [selfRecord, ownSignaturesRecord, userRecords, ownerRecords, wedgedRecord, roomRecords, senderRecords];
  types.push(receiptRecords, receiptIndexRecord);
  const kinds = Object.keys(records).flatMap((key) => /^json\/matrix-\w+\//.exec(key) ?? []);
  expect(new Set(types.map(({ prefix }) => prefix))).toEqual(new Set(kinds));
  for (const type of types) {
    expect(await scan(type), type.prefix).toEqual(await scan({ ...jsonRecords(""), prefix: type.prefix }));
  }

  const get = (type, ...ids) => database.transact((tx) => tx.get(tx.key(type, ...ids)));
  expect(await get(userRecords, "@dave:test")).toEqual({
    changes: 3,
    fetched: 2,
    queryFailedAt: 1000,
    masterKey: "shown",
    pinnedMasterKey: "pinned",
    devices: [
      { deviceId: "GONE", ed25519: "e1", curve25519: "c1", listed: false, resets: 0, claimFailedAt: 2000 },
      {
        deviceId: "HERE",
        ed25519: "e2",
        curve25519: "c2",
        listed: true,
        signedBy: "shown",
        resets: 4,
        repairedAt: 3000,
      },
    ],
    refused: [{ deviceId: "BAD", code: "BAD_SIGNATURE" }],
  });
  expect(await get(roomRecords, "!other:test")).toEqual({
    sessionId: "id",
    createdAt: 4000,
    holders: { '["@dave:test","GONE"]': -1, '["@dave:test","HERE"]': 4 },
  });
  const [{ curve25519, ed25519 }] = (await get(userRecords, bob.userId)).devices;
  expect(await get(ownerRecords, curve25519)).toBe(ed25519);
  expect(Object.keys((await get(ownSignaturesRecord))["@alice:test"])).toHaveLength(2);
});

it("carries on from the state that 0.1.0 stored", async () => {
  const alice = await openAlice();
  const forged = { ...event, sender: carol.userId };
  expect(await rejectionCode(alice.crypto.decryptRoomEvent(ROOM, forged))).toBe("SENDER_MISMATCH");
  expect(await alice.crypto.decryptRoomEvent(ROOM, event)).toMatchObject({
    content: { body: "recorded" },
    trust: "cross-signed",
  });
  expect(await alice.receive(...toDevice)).toMatchObject({
    events: [{ content: { n: 1 }, repeated: true }],
    roomKeys: [{ roomId: ROOM }],
  });
  expect((await alice.say("more", [bob, carol])).content.session_id).toBe(sessionId);
  expect(alice.skipped).toMatchObject([{ ...carol, code: "DEVICE_KEYS_CHANGED" }]);
  expect(alice.requests).toEqual([]);

  await alice.restart();
  await alice.crypto.flush();
  expect(alice.requests).toMatchObject([
    { body: { one_time_keys: { [bob.userId]: { DEVICE: "signed_curve25519" } } } },
  ]);
});

it("fetches a list that 0.1.0 stored again, a day after it is first used", async () => {
  const alice = await openAlice();
  for (const [hours, queries] of [
    [0, 0],
    [23, 0],
    [24, 1],
  ]) {
    vi.setSystemTime(time + hours * 3_600_000);
    await alice.crypto.getDevices([bob.userId]);
    expect(alice.sent("keys/query")).toHaveLength(queries);
  }
});
