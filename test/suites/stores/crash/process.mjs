import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";

const THROWN = { refused: "STORE_FAILED", lost: "STORE_OUTCOME_UNKNOWN", unanswered: "STORE_OUTCOME_UNKNOWN" };

/** A commit is refused, or is lost on its way, or takes effect without an answer. */
export const FAULTS = Object.keys(THROWN);

/** The parent's handle on a process that runs worker.mjs. */
export class DeviceProcess {
  isOpen = false;
  isBusy = false;
  isKilled = false;
  #child;
  #tally;
  #answer;

  constructor(parameters, tally) {
    this.#tally = tally;
    this.#child = fork(new URL("worker.mjs", import.meta.url), parameters);
    this.#child.on("message", (reply) => this.#answer(reply));
    // Unlike "exit", "disconnect" comes after the last message.
    this.gone = Promise.all([once(this.#child, "disconnect"), once(this.#child, "exit")]);
    this.gone.then(() => this.#answer(undefined));
    this.ready = new Promise((resolve) => (this.#answer = resolve));
  }

  kill() {
    this.isKilled = true;
    this.#child.kill("SIGKILL");
    return this.gone;
  }

  /**
   * Calls a method of the device. `saved` tells whether its change took effect: true, false, or undefined if the
   * process died first. `acknowledged` tells whether it gave a `result`. An error that is not `allowed` fails the test.
   */
  async call(method, parameters, { fault, allowed = [] } = {}) {
    if (this.isKilled) return { saved: false };
    this.isBusy = true;
    const reply = await new Promise((resolve) => {
      this.#answer = resolve;
      this.#child.send({ method, parameters, fault }, () => {});
    });
    this.isBusy = false;
    if (reply === undefined) {
      if (!this.isKilled) throw new Error("A worker died by itself");
      this.#tally.interrupted++;
      return { saved: undefined };
    }
    const { result, code, stack, struck } = reply;
    if (struck !== undefined) {
      assert.equal(code, THROWN[struck], `${method} must throw when its commit is ${struck}, and gave ${code}`);
      this.#tally.faults.push(`${method} ${struck}`);
      return { saved: struck === "unanswered" };
    }
    if (code === undefined) return { saved: true, acknowledged: true, result };
    assert.ok(allowed.includes(code), `${method} threw ${code}: ${stack}`);
    return { saved: false, code };
  }
}
