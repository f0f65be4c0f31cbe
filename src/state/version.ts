/** 1: the specified protocol, with an 8-byte MAC. 2: vodozemac's variant with the whole 32-byte MAC. */
export type Version = 1 | 2;

export interface Versioned {
  /** Both ends must agree on it beforehand: no message or session key chooses it. Default 1. */
  version?: Version;
}
