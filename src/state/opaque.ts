/**
 * The base of every public class that has private fields. Vue wraps what it is given in a proxy, through which those
 * fields cannot be reached, unless the object carries the mark that `markRaw` sets. Sealing would do too, but would
 * stop subclasses and spies.
 */
export abstract class Opaque {
  /** @internal */
  get __v_skip(): boolean {
    return true;
  }
}
