/** Whose format a pickle is written in. docs/reference/formats.md#pickles compares them. */
export type PickleFormat = "libolm" | "vodozemac" | "goolm-json";

/** A loss or a repair that did not stop the call. The message never holds a secret. */
export interface Warning {
  code: string;
  message: string;
}

export interface Warned {
  /**
   * Called for each loss or repair that did not stop the call. docs/reference/formats.md#warnings lists those of
   * pickles.
   */
  onWarning?: (warning: Warning) => void;
}

export interface PickleOptions extends Warned {
  /** Default "libolm". */
  format?: PickleFormat;
}

export type Warn = (code: string, message: string) => void;

/** One kind of state in one format, inside the encryption. Neither side shares an array with the other. */
export interface Layout<State> {
  read(plaintext: Uint8Array, warn: Warn): State;
  write(state: State, warn: Warn): Uint8Array;
}

/** By the class that it restores. */
export type PickleKind = "Account" | "Session" | "OutboundGroupSession" | "InboundGroupSession" | "PkDecryption";

/** Every kind has a layout in libolm's format, so that is the one that names it. */
export interface LibolmLayout<State> extends Layout<State> {
  readonly kind: PickleKind;
}

/** One kind of state, in each format that can hold it. */
export type Layouts<State> = { readonly libolm: LibolmLayout<State> } & Partial<Record<PickleFormat, Layout<State>>>;
