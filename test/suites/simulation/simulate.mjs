// Runs one plan. This is the entry of the bundle that build.mjs makes.
import { settle } from "./checks/liveness.mjs";
import { dehydrationSteps } from "./steps/dehydration.mjs";
import { historySteps } from "./steps/history.mjs";
import { honestSteps } from "./steps/honest.mjs";
import { hostileSteps } from "./steps/hostile.mjs";
import { NOTHING_TO_DO } from "./steps/pick.mjs";
import { serverSteps } from "./steps/server.mjs";
import { stateSteps } from "./steps/state.mjs";
import { trustSteps } from "./steps/trust.mjs";
import { forgetPlaintexts } from "./world/engine.mjs";
import { bytesFor } from "./world/random.mjs";
import { Violation, World } from "./world/world.mjs";

const STEPS = {
  ...honestSteps,
  ...serverSteps,
  ...hostileSteps,
  ...trustSteps,
  ...historySteps,
  ...dehydrationSteps,
  ...stateSteps,
};

async function take(world, { name, args }) {
  try {
    await STEPS[name](world, ...args);
    world.tally(`step: ${name}`);
  } catch (error) {
    if (error !== NOTHING_TO_DO) throw error;
  }
}

async function run(world, { steps }) {
  for (const step of steps) {
    world.trace?.(`${step.name}${step.during ? `, during ${step.during.name}` : ""}`);
    world.mishap = step.mishap && { ...step.mishap };
    world.isInterleaving = step.during !== undefined;
    // Two calls that both find no session both claim a key.
    if (step.during) for (const device of world.ours) device.mishaps++;
    await Promise.all([take(world, step), step.during && take(world, step.during)]);
    await world.finishBackgroundWork();
    Object.assign(world, { mishap: undefined, isInterleaving: false });
    if (world.violation) return;
  }
  await settle(world);
}

/** Resolves to the first check that did not hold, if any. `tally` is told of each kind of thing that happens. */
export async function simulate(plan, { trace, tally = () => undefined } = {}) {
  const world = new World(plan, { trace, tally });
  // The Rust SDK can be given no clock, and secret storage no random source.
  const { now } = Date;
  Date.now = performance.now = () => world.time;
  const random = bytesFor("platform");
  crypto.getRandomValues = (bytes) => (bytes.set(random(bytes.length)), bytes);
  try {
    await run(world, plan);
  } catch (error) {
    world.violation ??= new Violation("exception", error.stack ?? error);
  } finally {
    Date.now = now;
    delete performance.now;
    delete crypto.getRandomValues;
    for (const device of world.devices) device.stop();
    forgetPlaintexts();
  }
  return world.violation;
}
