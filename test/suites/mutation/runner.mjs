// Hands tests to a worker, and replaces one that runs out of memory or cannot be stopped.
import { once } from "node:events";
import { Worker } from "node:worker_threads";

const LIMITS = { maxOldGenerationSizeMb: 2048, maxYoungGenerationSizeMb: 192 };
const WARMING_UP_MS = 3000;
const TICK_MS = 500;
const MAX_IDLE_TICKS = 6;

const cpuTime = ({ user, system } = process.cpuUsage()) => (user + system) / 1000;

/** Goes by this process's CPU time and the worker's own waiting, so that a busy machine kills nothing. */
function watch(worker, allowedTime) {
  const limit = cpuTime() + allowedTime;
  let [time, active, idleTicks] = [0, 0, 0];
  return setInterval(() => {
    const now = [cpuTime(), worker.performance.eventLoopUtilization().active];
    idleTicks = now[0] - time < 5 && now[1] - active < 1 ? idleTicks + 1 : 0;
    [time, active] = now;
    if (time > limit || idleTicks > MAX_IDLE_TICKS) worker.emit("error", new Error("The test does not end"));
  }, TICK_MS);
}

export class Runner {
  #workerData;
  #worker;
  runs = 0;

  constructor(workerData) {
    this.#workerData = workerData;
  }

  /** `allowedTime` is in milliseconds of CPU. */
  async run(job, allowedTime) {
    const isNew = !this.#worker;
    if (isNew) {
      const options = { workerData: this.#workerData, resourceLimits: LIMITS };
      this.#worker = new Worker(new URL("worker/main.mjs", import.meta.url), options);
      await once(this.#worker, "message");
    }
    this.runs++;
    const watching = watch(this.#worker, allowedTime + (isNew ? WARMING_UP_MS : 0));
    let fault;
    try {
      this.#worker.postMessage(job);
      return (await once(this.#worker, "message"))[0];
    } catch (error) {
      fault = error;
    } finally {
      clearInterval(watching);
    }
    await this.stop();
    // The cause may be something that an earlier mutant left in the worker.
    return isNew ? { failure: fault.message, isEndless: true, hits: job.mutants } : this.run(job, allowedTime);
  }

  async stop() {
    await this.#worker?.on("error", () => {}).terminate();
    this.#worker = undefined;
  }
}
