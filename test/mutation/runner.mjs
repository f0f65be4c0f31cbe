// Hands tests to a worker, and replaces one that runs out of memory or cannot be stopped.
import { once } from "node:events";
import { Worker } from "node:worker_threads";

const cpuTime = () => process.cpuUsage().user / 1000;

export class Runner {
  #workerData;
  #worker;
  runs = 0;

  constructor(workerData) {
    this.#workerData = workerData;
  }

  /** `allowedTime` is in milliseconds of this process's CPU, so that a busy machine kills nothing. */
  async run(job, allowedTime) {
    if (!this.#worker) {
      const options = {
        workerData: this.#workerData,
        resourceLimits: { maxOldGenerationSizeMb: 2048, maxYoungGenerationSizeMb: 192 },
      };
      this.#worker = new Worker(new URL("worker/main.mjs", import.meta.url), options);
      await once(this.#worker, "message");
    }
    this.runs++;
    const [worker, limit] = [this.#worker, cpuTime() + allowedTime];
    const watch = setInterval(() => cpuTime() > limit && worker.emit("error", new Error("Out of time")), 500);
    try {
      worker.postMessage(job);
      return (await once(worker, "message"))[0];
    } catch (error) {
      await this.stop();
      return { failure: error.message, isEndless: true, hits: job.mutants };
    } finally {
      clearInterval(watch);
    }
  }

  async stop() {
    await this.#worker?.on("error", () => {}).terminate();
    this.#worker = undefined;
  }
}
