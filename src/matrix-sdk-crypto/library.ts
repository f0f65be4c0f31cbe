// Loading the library, and its versions.
import { Freeable, type FieldsOf } from "./freeable.js";

/** Resolves at once, and fetches nothing: there is no WebAssembly to load. */
export const initAsync: (url?: URL | string) => Promise<void> = () => Promise.resolve();

/** Does nothing: there is nothing to start. */
export function start(): void {
  // The original installs Rust's panic handler here.
}

/** The releases whose behaviour this entry follows. The two `git_` fields say that it is olm-ts. */
export class Versions extends Freeable {
  readonly #fields: FieldsOf<Versions>;

  /** @internal */
  constructor(fields: FieldsOf<Versions>) {
    super();
    this.#fields = fields;
  }

  get git_description(): string {
    return this.#fields.git_description;
  }

  get git_sha(): string {
    return this.#fields.git_sha;
  }

  get matrix_sdk_crypto(): string {
    return this.#fields.matrix_sdk_crypto;
  }

  get vodozemac(): string {
    return this.#fields.vodozemac;
  }
}

export function getVersions(): Versions {
  return new Versions({
    git_description: "olm-ts, as v18.9.0",
    git_sha: "olm-ts",
    matrix_sdk_crypto: "0.19.1",
    vodozemac: "0.11.0",
  });
}
