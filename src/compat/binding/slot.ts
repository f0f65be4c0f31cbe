import { invalidArgument, isRecord } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { INTERNAL } from "../../state/internal.js";
import { Vault } from "../../state/vault.js";

let uses = 0;

/** How often slots have been made, used or freed. Two equal readings show that none was touched between them. */
export const slotUses = (): number => uses;

/**
 * The state of an object that libolm's API builds empty and fills later. The classes keep it under a symbol, not in a
 * private field, so that their types stay structural, as libolm's are.
 */
export class Slot<State> {
  #vault: Vault<State> | undefined;
  #freed = false;
  readonly name: string;
  readonly #fillers: string;
  readonly #secretsOf: (state: State) => Uint8Array[];

  /** @param fillers The methods that fill it, for the error. */
  constructor(name: string, fillers: string, secretsOf: (state: State) => Uint8Array[]) {
    this.name = name;
    this.#fillers = fillers;
    this.#secretsOf = secretsOf;
    // Reactive frameworks leave a sealed object unproxied, and a proxy could not reach the private fields.
    // It is not frozen, since Babel turns private fields into properties for React Native.
    Object.seal(this);
    uses++;
  }

  get isFreed(): boolean {
    return this.#freed;
  }

  get state(): State {
    const state = this.stateIfAny;
    if (state !== undefined) return state;
    throw new OlmError("INVALID_STATE", `This ${this.name} is empty: call ${this.#fillers} first`);
  }

  get stateIfAny(): State | undefined {
    this.#use();
    return this.#vault?.state;
  }

  adopt(next: State): void {
    this.#use();
    if (this.#vault) this.#vault.adopt(next);
    else this.#vault = new Vault(this.name, next, this.#secretsOf);
  }

  free(): void {
    this.#vault?.wipe();
    this.#freed = true;
    uses++;
  }

  /** Asked for hidden members and getters, Node's `inspect` would print the state. */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return "[secret]";
  }

  #use(): void {
    if (this.#freed) throw new OlmError("OBJECT_WIPED", `This ${this.name} has been freed`);
    uses++;
  }
}

/** The state of an argument that has to be one of our objects, and not, say, real libolm's. */
export function stateOf<State>(object: { readonly [INTERNAL]: Slot<State> }, name: string): State {
  if (isRecord(object) && object[INTERNAL] instanceof Slot && object[INTERNAL].name === name) {
    return object[INTERNAL].state;
  }
  throw invalidArgument(`The ${name.toLowerCase()}`, `this library's ${name}`, object);
}
