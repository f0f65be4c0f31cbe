// The person who sits at one of our devices during a verification, and the prompts on its screen.
import { checkVerifiedKeys } from "../checks/trust.mjs";

export class Person {
  /** `{ kind, peer, shown, signal, answer, isConfirmed }`, also those that were taken down. */
  prompts = [];
  /** `{ process, keys, error }`: one for each verification that this side took part in. */
  verifications = [];

  constructor(device) {
    this.device = device;
  }

  /** `peer` is undefined if the other side is no honest device. */
  #prompt = (kind) => (details) =>
    new Promise((answer) => {
      const { userId, deviceId, signal, decimals, bytes } = details;
      const peer = this.device.world.deviceAt(userId, deviceId);
      this.device.world.trace?.(`  ${this.device} is asked to ${kind} with ${userId}/${deviceId}`, decimals ?? "");
      this.prompts.push({ kind, peer, shown: decimals?.join(" ") ?? bytes, signal, answer });
    });

  optionsFor(usesQrCodes) {
    const qr = {
      showQrCode: this.#prompt("show"),
      scanQrCode: this.#prompt("scan"),
      confirmScan: this.#prompt("confirm"),
    };
    return { compare: this.#prompt("compare"), ...(usesQrCodes && qr) };
  }

  /** A verification outlasts the step that begins it. */
  follow(process, promise) {
    const { device } = this;
    const { world } = device;
    const verification = { process };
    this.verifications.push(verification);
    const ended = (outcome) => {
      Object.assign(verification, outcome);
      const how = outcome.keys ? "done" : (outcome.error.reason ?? outcome.error.code ?? "failed");
      world.trace?.(`  ${device}'s verification ends: ${how}`);
      world.tally(`verification: ${how}`);
      if (outcome.keys) checkVerifiedKeys(device, outcome.keys);
    };
    promise.then(
      (keys) => ended({ keys }),
      (error) => ended({ error }),
    );
    return verification;
  }

  get open() {
    return this.prompts.filter(({ kind, signal, isAnswered }) => kind !== "show" && !signal.aborted && !isAnswered);
  }

  /** What the other device's screen shows, or has shown, about this one. */
  #across({ peer }, kind) {
    return (peer?.person?.prompts ?? []).filter((other) => other.peer === this.device && other.kind === kind);
  }

  /** A `careless` person says yes without a look, if the device is the one that they expect. */
  answer(prompt, manner) {
    const { kind, peer, shown } = prompt;
    const reply = (answer) => {
      Object.assign(prompt, { isAnswered: true, isConfirmed: answer !== false });
      this.device.world.trace?.(`  ${this.device} answers ${kind}: ${prompt.isConfirmed}`);
      prompt.answer(answer);
    };
    if (kind === "scan") {
      const code = this.#across(prompt, "show").at(-1);
      // Only one of the two holds up their camera.
      if (code && String(this.device) < String(peer)) reply((prompt.shown = code.shown));
    } else if (manner === "refusing") reply(false);
    else if (kind === "confirm") reply(this.#across(prompt, "scan").some(({ isConfirmed }) => isConfirmed));
    else if (this.#across(prompt, "compare").some((other) => other.shown === shown)) reply(true);
    else if (manner === "careless" && peer) reply(true);
  }

  /** Whether this person and the other confirmed the same code. Scanning a code confirms it. */
  hasConfirmed(peer) {
    return this.prompts.some((prompt) => {
      if (prompt.peer !== peer || !prompt.isConfirmed) return false;
      return (
        prompt.kind !== "compare" ||
        this.#across(prompt, "compare").some((it) => it.isConfirmed && it.shown === prompt.shown)
      );
    });
  }
}
