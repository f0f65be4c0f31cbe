// Four processes work on one device while commits fail and processes are killed.
// OLM_TS_SEED fixes the choices, but not how the processes interleave: the verdict must hold for every interleaving.
import assert, { AssertionError } from "node:assert/strict";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { test } from "vitest";
import { seeded, times } from "../../../support/stores/shorthands.mjs";
import { MegolmPeer } from "./megolm-peer.mjs";
import { OlmPeer } from "./olm-peer.mjs";
import { DeviceProcess, FAULTS } from "./process.mjs";

const KILLS = 200;
const PROCESSES = 4;
/** With four calls each, a round stays below the 40 skipped keys that libolm keeps. */
const OPERATIONS_PER_ROUND = 2;
const WRITING_METHODS = [
  ...["generateOneTimeKeys", "markKeysAsPublished", "generateFallbackKey", "forgetOldFallbackKey"],
  ...["createOutboundSession", "encryptMessage", "receiveMessage", "createOutboundGroupSession", "encryptGroupMessage"],
  ...["addInboundGroupSession", "importRoomKeys", "decryptGroupMessage"],
  ...["createRoomSession", "deleteOutboundGroupSession", "receiveRoomKey"],
];

const { OLM_TS_SCRATCH: scratch, OLM_TS_SEED: seed = "1" } = process.env;

async function crashTest(...parameters) {
  const random = seeded(Number(seed));
  const pick = (items) => items[random(items.length)];
  const megolm = new MegolmPeer();
  const olm = new OlmPeer(random, megolm);
  const all = { ...olm.operations, ...megolm.operations };
  const operations = [...Object.values(all), ...times(2, () => [all.send, all.receive, all.sendToRoom]).flat()];
  const tally = { kills: 0, interrupted: 0, faults: [] };
  const start = () => new DeviceProcess(parameters, tally);
  let workers = times(PROCESSES, start);

  async function open(worker, fault) {
    if (worker.isOpen) return;
    const { acknowledged, result } = await worker.call("open", [], { fault });
    if (acknowledged) assert.equal(result, (olm.deviceKey ??= result), "The device has two identities");
    worker.isOpen = acknowledged;
  }

  /** All four work, and one that is in the middle of a call is killed, a random time after a random step. */
  async function round() {
    await Promise.all(workers.map(({ ready }) => ready));
    let steps = random(PROCESSES * OPERATIONS_PER_ROUND * FAULTS.length);
    let killing;
    const kill = async () => {
      await setTimeout(random(4));
      const victim = pick(workers.filter(({ isBusy }) => isBusy));
      if (victim) tally.kills++;
      await victim?.kill();
    };
    // Sharing the first operation makes the processes collide.
    const shared = pick(operations);
    const work = async (worker) => {
      const plan = [shared, ...times(OPERATIONS_PER_ROUND - 1, () => pick(operations))];
      for (const operation of worker.isOpen ? plan : [open, ...plan]) {
        for (const fault of [...FAULTS, undefined]) {
          if (steps-- === 0) killing = kill();
          await operation(worker, fault);
        }
      }
    };
    await Promise.all(workers.map(work));
    await killing;
    const survivor = pick(workers.filter(({ isKilled }) => !isKilled));
    workers = workers.map((worker) => (worker.isKilled ? start() : worker));
    for (const peer of [olm, megolm]) await peer.settle(survivor);
  }

  try {
    for (let rounds = 0; tally.kills < KILLS; rounds++) {
      if (rounds > 20 * KILLS) throw new Error("The kills keep missing");
      await round();
    }
    // A process that has seen nothing can only answer from the store.
    await Promise.all(workers.map((worker) => worker.kill()));
    const [auditor] = (workers = [start()]);
    await auditor.ready;
    await open(auditor);
    const summary = [await olm.audit(auditor), await megolm.audit(auditor)].join(", ");
    const untried = WRITING_METHODS.flatMap((method) => FAULTS.map((fault) => `${method} ${fault}`)).filter(
      (pair) => !tally.faults.includes(pair),
    );
    if (untried.length > 0) throw new Error(`Never injected: ${untried}`);
    const counts = `${tally.kills} kills (${tally.interrupted} before an answer), ${tally.faults.length} failed commits`;
    console.log(`${parameters[0]}: ${counts}, ${summary}`);
  } finally {
    await Promise.all(workers.map((worker) => worker.kill()));
  }
}

test.concurrent("PostgreSQL", () => crashTest("postgres", "crash"));
test.concurrent("SQLite", () => crashTest("sqlite", join(scratch, "crash.db")));

test.for(["ignores conditions", "forgets writes", "tears commits"])("a store that %s is caught", (defect) =>
  assert.rejects(crashTest("sqlite", join(scratch, `${defect}.db`), defect), AssertionError),
);
