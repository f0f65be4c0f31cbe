import { OlmError } from "../errors.js";
import { Opaque } from "../state/opaque.js";

// As Node's types do, for the projects whose TypeScript or `lib` is from before `using`.
declare global {
  interface SymbolConstructor {
    readonly dispose: unique symbol;
  }
}

/** The base of every class here. WebAssembly's objects have to be freed, so callers free ours too. */
export abstract class Freeable extends Opaque {
  /** Does nothing, unless the class says otherwise: the object stays usable, and is collected like any other. */
  free(): void {
    // Nothing is held outside the heap.
  }

  [Symbol.dispose](): void {
    this.free();
  }
}

/**
 * @internal
 * What a class's accessors hold. They are accessors, as in the original, so that a test can spy on them and so that a
 * log line shows no secret.
 */
export type FieldsOf<Class> = {
  -readonly [
    Name in keyof Class as Class[Name] extends (...parameters: never) => unknown ? never : Exclude<Name, keyof Freeable>
  ]: Class[Name];
};

/** matrix-js-sdk knows a closed machine by this text, which is WebAssembly's. */
export const usedAfterFree = (): OlmError => new OlmError("DEVICE_CLOSED", "null pointer passed to rust");
