import { OlmError } from "../errors.js";

/** Zeroes each of `secrets` that is not also among `kept`. Successive states share the arrays that did not change. */
export function wipeExcept(secrets: readonly Uint8Array[], kept: readonly Uint8Array[]): void {
  const keep = new Set(kept);
  for (const secret of secrets) if (!keep.has(secret)) secret.fill(0);
}

/**
 * Holds the state of a public class. Step functions work out the next state on the side and the class adopts it last,
 * so a call that throws has changed nothing.
 */
export class Vault<State> {
  #state: State | undefined;
  #loans = 0;
  readonly #name: string;
  readonly #secretsOf: (state: State) => Uint8Array[];

  constructor(name: string, state: State, secretsOf: (state: State) => Uint8Array[]) {
    this.#state = state;
    this.#name = name;
    this.#secretsOf = secretsOf;
  }

  get state(): State {
    if (this.#state === undefined) throw new OlmError("OBJECT_WIPED", `This ${this.#name} has been wiped`);
    return this.#state;
  }

  /**
   * Lends the state to work that may run the caller's code: `options.random`, `onWarning`, a getter. That code cannot
   * change the object meanwhile, which would leave the work with zeroed secrets and stale counters.
   */
  lend<Result>(work: (state: State) => Result): Result {
    this.#loans++;
    try {
      return work(this.state);
    } finally {
      this.#loans--;
    }
  }

  /** Moves to the next state and zeroes the secrets that it no longer holds. */
  adopt(next: State): void {
    this.#checkIdle();
    const previous = this.state;
    this.#state = next;
    if (next !== previous) wipeExcept(this.#secretsOf(previous), this.#secretsOf(next));
  }

  wipe(): void {
    this.#checkIdle();
    if (this.#state !== undefined) wipeExcept(this.#secretsOf(this.#state), []);
    this.#state = undefined;
  }

  #checkIdle(): void {
    if (this.#loans > 0)
      throw new OlmError("INVALID_STATE", `This ${this.#name} is in use: a callback cannot change it`);
  }
}
