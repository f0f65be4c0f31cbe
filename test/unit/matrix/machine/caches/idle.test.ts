// A face may skip the steps of upkeep while the machine is idle, so whatever gives one of them work must end that.
import { beforeEach, expect, it } from "vitest";
import { trackUsers } from "../../../../../src/matrix/machine/devices/lists.js";
import { summaryRecord } from "../../../../../src/matrix/machine/key-requests/ask.js";
import { keyRequests } from "../../../../../src/matrix/machine/key-requests/subject.js";
import { oweMessage } from "../../../../../src/matrix/machine/olm/outbox.js";
import { wedgedRecord } from "../../../../../src/matrix/machine/olm/records.js";
import { requestKeys } from "../../../../../src/matrix/machine/secrets/ask.js";
import { waitingRecord } from "../../../../../src/matrix/machine/secrets/give.js";
import { secretSharing } from "../../../../../src/matrix/machine/secrets/subject.js";
import { signatureUploads } from "../../../../../src/matrix/machine/trust/signatures.js";
import { isIdle } from "../../../../../src/matrix/machine/upkeep.js";
import * as verification from "../../../../../src/matrix/machine/verification/verifications.js";
import { recordsOf, write } from "../../../../support/device.mjs";
import { Bench, BOB, START } from "../steps/support.js";

const SUBJECTS = [signatureUploads, verification.verificationSubject, secretSharing, keyRequests({ asks: true })];

async function owingNothing(subjects) {
  const opened = await Bench.open({ subjects });
  const deletions = (await recordsOf(opened.store, "json/matrix-owed/")).map(({ key }) => [key, null]);
  await write(opened.store, deletions);
  return opened;
}

let bench;
beforeEach(async () => void (bench = await owingNothing(SUBJECTS)));

const verifications = () => verification.verificationsOf(bench.machine);
const request = {
  type: "m.key.verification.request",
  sender: BOB,
  content: { from_device: "PHONE", transaction_id: "1", methods: ["m.sas.v1"], timestamp: START },
};

it.each([
  ["a list to fetch", () => trackUsers(bench.machine, [BOB])],
  ["a message to deliver", () => bench.inTx(oweMessage, { type: "m.dummy", messages: {} })],
  ["a session that the first release had to mend", () => bench.put(wedgedRecord, [], [])],
  ["a secret that waits to be given", () => bench.put(waitingRecord, [], [])],
  ["a secret that we asked for", () => bench.transact((tx) => tx.put(requestKeys(tx).at(-1), { requestId: "1" }))],
  ["a room key that we asked for", () => bench.put(summaryRecord, [], { askedAt: START, sweptAt: START })],
  [
    "a verification's message to send",
    () => verifications().outbox.add([{ type: "t", content: {}, flowId: "1", userId: BOB, deviceIds: ["PHONE"] }]),
  ],
  [
    "a request to verify that waits for its device",
    () => ((verifications().answersRequests = true), bench.step(verification.verificationSubject.onToDevice, request)),
  ],
])("is idle until there is %s", async (_, incur) => {
  expect(await isIdle(bench.machine)).toBe(true);
  await incur();
  expect(await isIdle(bench.machine)).toBe(false);
});

it("is never idle with a subject that does not say when it is", async () => {
  const { machine } = await owingNothing([{ due: async () => [] }]);
  expect(await isIdle(machine)).toBe(false);
});
