/** 1: the specified protocol, with an 8-byte MAC. 2: vodozemac's variant with the whole 32-byte MAC. */
export type Version = 1 | 2;

export interface Versioned {
  /**
   * Version 2 is vodozemac's experimental variant, which Matrix does not use, and only the `"vodozemac"` pickle format
   * can hold it. Both ends must agree beforehand. No message chooses the version, so nobody can downgrade a session.
   * Default: 1.
   */
  version?: Version;
}
