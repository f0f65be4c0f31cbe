// The delays and limits of docs/reference/matrix.md.
import { encodeHex } from "../../../../../src/encoding/hex.js";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { OlmError } from "../../../../../src/errors.js";
import { handleWith } from "../../../../../src/matrix/machine/olm/receiving/handlers.js";
import { listOwedWork, OwedKind } from "../../../../../src/matrix/machine/owed.js";
import { TimeSlice } from "../../../../../src/crypto/async/time-slice.js";
import { inBatches } from "../../../../../src/matrix/machine/pacing.js";
import { quotaLeft, spendQuota } from "../../../../../src/matrix/machine/quotas.js";
import { refusalOrThrow } from "../../../../../src/matrix/machine/refusal.js";
import { halvesOf } from "../../../../../src/matrix/machine/requests.js";
import { Bench, BOB, CAROL, DAY, HOUR, many, MINUTE, START } from "./support.js";

let bench;
beforeEach(async () => void (bench = await Bench.open()));
afterEach(() => vi.useRealTimers());

describe("owed work", () => {
  const [chores, duties] = [new OwedKind("chore", () => null, "do a chore"), new OwedKind("duty", () => null)];
  const fail = (kind, ...rest) => bench.transact((tx) => kind.postpone(bench.machine, tx, ["id"], ...rest));

  it("is retried twice at once, and then after a second that doubles up to 15 minutes", async () => {
    await bench.transact((tx) => chores.owe(tx, "id", null));
    expect(await bench.owed("chore")).toEqual([
      { kind: "chore", userIds: [], since: START, attempts: 0, notBefore: START },
    ]);
    const delays = [];
    for (let i = 0; i < 14; i++) {
      await fail(chores);
      delays.push(((await bench.owed("chore"))[0].notBefore - START) / 1000);
    }
    expect(delays).toEqual([0, 0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 900, 900]);
  });

  it.each([
    [chores, 19, 7 * DAY, true],
    [chores, 18, 7 * DAY, false],
    [chores, 19, 7 * DAY - 1, false],
    [duties, 19, 7 * DAY, false],
  ])("is given up after 20 attempts and a week, unless it is never to be", async (kind, attempts, age, isGivenUp) => {
    await bench.transact((tx) => kind.put(tx, { ...kind.owe(tx, "id", null, [BOB]), attempts }));
    bench.time += age;
    await fail(kind);
    expect(await bench.owed(kind.kind)).toHaveLength(isGivenUp ? 0 : 1);
    const warning = { code: "GAVE_UP", message: "Gave up trying to do a chore", userIds: [BOB] };
    expect(bench.warnings()).toEqual(isGivenUp ? [warning] : []);
  });

  it("is listed oldest first, and is due at its time or if a wrong clock set that", async () => {
    const delays = [0, 1, HOUR, HOUR + 1, -1, 0, 0];
    for (const [i, delay] of delays.entries()) {
      bench.time = START - 100 + i;
      await bench.transact((tx) => chores.owe(tx, `${i}`, null, [`${i}`], START + delay));
    }
    bench.time = START;
    expect((await chores.listDue(bench.machine)).map(({ id }) => id)).toEqual(["0", "3", "4", "5", "6"]);
    expect((await listOwedWork(bench.machine.database)).flatMap(({ userIds }) => userIds)).toEqual(many(7, String));
  });
});

it.each([
  ["events", 20_000],
  ["notices", 5000],
  ["undecryptable", 20],
  ["deviceChecks", 10_000],
])("a user has an hour's quota of %s: %d", async (resource, limit) => {
  const left = (userId = BOB) => bench.inTx(quotaLeft, userId, resource);
  const versions = await bench.versions();
  await bench.inTx(spendQuota, BOB, resource, 0);
  expect(await bench.versions()).toEqual(versions);
  await bench.inTx(spendQuota, BOB, resource);
  bench.time += HOUR - MINUTE;
  await bench.inTx(spendQuota, BOB, resource, 2);
  await bench.inTx(spendQuota, BOB, "keyRequests");
  expect([await left(), await left(CAROL)]).toEqual([limit - 3, limit]);
  bench.time += MINUTE;
  expect(await left()).toBe(limit);
});

it("splits lists into batches and halves, and spells transaction ids in full", () => {
  expect(inBatches([1, 2, 3, 4, 5], 2)).toEqual([[1, 2], [3, 4], [5]]);
  expect([halvesOf([1, 2, 3]), halvesOf([1])]).toEqual([[[1, 2], [3]], []]);
  expect(encodeHex(Uint8Array.of(0, 10, 255))).toBe("000aff");
});

it("lets the event loop turn after 15 ms of work, and no sooner", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  const slice = new TimeSlice();
  const yieldsAfter = async (milliseconds) => {
    let hasTurned = false;
    const turn = new Promise((resolve) => setImmediate(() => resolve((hasTurned = true))));
    vi.setSystemTime(Date.now() + milliseconds);
    await slice.yieldIfOver();
    const result = hasTurned;
    await turn;
    return result;
  };
  expect([await yieldsAfter(14), await yieldsAfter(1), await yieldsAfter(1)]).toEqual([false, true, false]);
});

it.each(["STORE_FAILED", "ACCOUNT_MISMATCH", "DEVICE_CLOSED", "NO_SECURE_RANDOM"])(
  "%s is no one event's fault",
  (code) => {
    expect(() => refusalOrThrow(new OlmError(code, "ours"))).toThrow("ours");
  },
);

it("a subject's handler takes its own type of event, and a refusal takes back what it wrote", async () => {
  const error = new OlmError("BAD_EVENT", "refused");
  const handler = async (machine, tx, { sender }) => {
    await spendQuota(tx, sender, "notices");
    if (sender === CAROL) throw error;
  };
  const handle = (type, sender) => bench.step(handleWith([["ours", handler]]), { type, sender });
  expect([await handle("other", BOB), await handle("ours", BOB), await handle("ours", CAROL)]).toEqual([
    false,
    true,
    error,
  ]);
  expect([await bench.inTx(quotaLeft, BOB, "notices"), await bench.inTx(quotaLeft, CAROL, "notices")]).toEqual([
    4999, 5000,
  ]);
});
