// The layouts of docs/reference/formats.md, which are permanent.
import { expect, it } from "vitest";
import * as backup from "../../../../../src/matrix/machine/backup/records.js";
import { scheduleRecord } from "../../../../../src/matrix/machine/dehydration/records.js";
import { owedLists } from "../../../../../src/matrix/machine/devices/query.js";
import * as devices from "../../../../../src/matrix/machine/devices/records.js";
import * as history from "../../../../../src/matrix/machine/history/records.js";
import { outbox } from "../../../../../src/matrix/machine/olm/outbox.js";
import { owedOlmMessages } from "../../../../../src/matrix/machine/olm/owed-messages.js";
import * as olm from "../../../../../src/matrix/machine/olm/records.js";
import { waitingEvents } from "../../../../../src/matrix/machine/olm/receiving/waiting.js";
import * as own from "../../../../../src/matrix/machine/own-keys/records.js";
import { quotaRecords } from "../../../../../src/matrix/machine/quotas.js";
import * as rooms from "../../../../../src/matrix/machine/rooms/records.js";
import { Reader } from "../../../../../src/pickle/binary.js";
import { withEncoded } from "../../../../../src/storage/record-type.js";

/** Members whose values are strings, each a different one. */
const texts = (names) => Object.fromEntries(names.split(" ").map((name) => [name, `a ${name}`]));
const object = { any: ["thing"] };
const receipt = { ...texts("type ed25519"), content: object };
const owed = (kind, data) => ({ kind, id: "id", userIds: ["user"], since: 1, attempts: 2, notBefore: 3, data });
const FAULTS = ["BAD_RESPONSE", "BAD_SIGNATURE", "DEVICE_KEYS_CHANGED", "IDENTITY_KEY_MISMATCH", "LIMIT_EXCEEDED"];
const SECRETS = "m.cross_signing.master m.cross_signing.self_signing m.cross_signing.user_signing";

const user = {
  ...texts("masterKey pinnedMasterKey"),
  ...{ changes: 1, fetched: 2, queryFailedAt: 3 },
  refused: [...FAULTS, "UNSUPPORTED_ALGORITHM"].map((code) => ({ deviceId: code, code })),
  devices: [
    { ...texts("deviceId ed25519 curve25519 signedBy"), listed: true, resets: 4, repairedAt: 5, claimFailedAt: 6 },
  ],
};
const trust = {
  ...texts("userId selfSigningKey userSigningKey verifiedMasterKey"),
  ...{ tracked: true, refreshAt: 1, doubtedAt: 2, wasVerified: true },
  ...{ wedgedKeys: ["a"], signers: ["b"], withdrawn: ["c"], trustedSigners: ["d"] },
  marks: [
    { deviceId: "A", trust: "verified", dehydrated: true },
    { deviceId: "B", trust: "blocked", toldNoOlm: true },
    { deviceId: "C", trust: "ignored" },
  ],
};
const published = {
  ...{ master: { a: 1 }, selfSigning: { b: 2 }, userSigning: { c: 3 } },
  devices: [
    { ...texts("deviceId displayName checkedWith"), keys: object, firstSeenAt: 1, isSigned: true },
    { deviceId: "BAD", keys: object, firstSeenAt: 2, fault: "BAD_SIGNATURE", isSigned: false },
  ],
};
const sharing = { ...texts("sessionId historyVisibility"), restores: 1, pending: ["id"], withheld: { a: "code" } };
const evidence = texts("userId deviceId signedBy forwarder forwarderDevice");
const settings = { rotationMessages: 1, rotationPeriodMs: 2, onlyVerifiedDevices: true, encryptsState: true };
const message = { ...texts("txnId type"), sequence: 1, messages: object, refused: ["user"] };
const olmMessage = { ...texts("userId deviceId type"), content: object, onlyIfVerified: true, needsNewSession: true };

const read = (type, value) => withEncoded(type.write(value), (bytes) => type.read(new Reader(bytes, "record")));

it.each([
  ["self", own.selfRecord, { ...texts("userId deviceId"), published: true }],
  ["own-keys", own.ownKeysRecord, object],
  ["signatures", own.ownSignaturesRecord, object],
  ["signed-keys", own.signedKeysRecord, object],
  ["users-stamp", devices.stampRecord, null],
  ["created", own.creationRecord, 1],
  ["restored", own.restoredRecord, { count: 1, time: 2 }],
  ["user", devices.userRecords, user],
  ["trust", devices.trustRecords, trust],
  ["published", devices.publishedRecords, published],
  ["quota", quotaRecords, { since: 1, used: { events: 2 } }],
  ["owner", olm.ownerRecords, "key"],
  ["claimants", olm.claimantRecords, { session: "key" }],
  ["receipt", olm.receiptRecords, receipt],
  ["receipts", olm.receiptIndexRecord, ["hash"]],
  ["waiting", olm.waitingIndexRecord, ["user"]],
  ["wedged", olm.wedgedRecord, [texts("userId deviceId")]],
  ["room", rooms.roomRecords, { sessionId: "id", createdAt: 1, holders: { address: -1 } }],
  ["sharing", rooms.sharingRecords, sharing],
  ["sharing", rooms.sharingRecords, { ...sharing, isRetired: true }],
  ["settings", rooms.settingsRecords, settings],
  ["sender", rooms.senderRecords, "user"],
  ...["unknown", "unsigned", "broken", "cross-signed"].map((level) => [
    "evidence",
    rooms.evidenceRecords,
    { ...evidence, level },
  ]),
  ["evidence", rooms.evidenceRecords, { level: "verified", legacy: true }],
  ["first-sender", rooms.firstSenderRecords, texts("roomId sender")],
  ["rival-event", rooms.rivalEventRecords, { ...texts("roomId eventId"), timestamp: 1 }],
  ["withheld", rooms.withheldRecords, texts("roomId sessionId sender code")],
  ["bundle", history.offerRecords, { ...texts("roomId sender curve25519 ed25519 url"), info: object }],
  ["bundles", history.offerListRecords, ["name"]],
  ["unshared", history.unsharedRecords, texts("roomId sessionId senderKey")],
  ["room-downloaded", history.downloadedRecords, texts("roomId")],
  ["dehydration", scheduleRecord, { dueAt: 1, ...texts("selfSigningKey") }],
  ["backup", backup.targetRecord, texts("version publicKey")],
  ["backup-queue", backup.queueRecords, texts("roomId sessionId stamp")],
  ["backup-mark", backup.markRecords, { ...texts("roomId version publicKey"), index: 1 }],
  ["backup-sweep", backup.sweepRecord, { ...texts("stamp after"), notBefore: 1, repeats: true }],
  ["recovery-set-up", backup.setUpRecord, { ...texts("keyId backupSecret"), signingKeys: texts(SECRETS) }],
  ...[
    ["own-keys", own.owedUploads, null],
    ["backup", backup.owedBackup, null],
    ["device-list", owedLists, null],
    ["olm-message", owedOlmMessages, olmMessage],
    ["to-device", outbox, message],
    ["to-device", outbox, { ...message, roomKey: { ...texts("roomId sessionId"), resets: { address: 1 } } }],
    ["waiting-events", waitingEvents, [{ senderKey: "key", receipt, event: object, wasReleased: true }]],
    ["key-bundle", history.awaitedBundles, texts("roomId inviter")],
  ].map(([kind, { type }, data]) => [`owed/${kind}`, type, owed(kind, data)]),
])("reads all of a %s record, and nothing that is not one", (kind, type, value) => {
  expect(type.prefix).toBe(`json/matrix-${kind}/`);
  expect(read(type, value)).toEqual(value);
  if (!/^(claimants|receipts|waiting|wedged|bundles|published|users-stamp|settings|evidence)$/.test(kind)) {
    expect(() => read(type, true)).toThrow(expect.objectContaining({ code: "STORE_CORRUPTED" }));
  }
});

it("reads a later release's fault and level as the least that they could mean", () => {
  const refused = [{ deviceId: "A", code: "NEW" }];
  expect(read(devices.userRecords, { ...user, refused }).refused[0].code).toBe("BAD_RESPONSE");
  expect(read(rooms.evidenceRecords, { level: "new" }).level).toBe("unknown");
});
