// Stores that the wasm package writes, on whatever `indexedDB` is.
import { dumpDatabase } from "../migrate/indexeddb.mjs";
import { live, OLD } from "./scenario.mjs";
import { wasmMachine } from "./wasm-machine.mjs";

/** Lives the scenario on one release, or on one and then a later one, and leaves the store under `prefix`. */
export async function liveOnWasm([first, later], prefix, secret) {
  let machine = await wasmMachine(first, { ...OLD, prefix, secret });
  const upgrade = async () => {
    machine.close();
    return (machine = await wasmMachine(later, { ...OLD, prefix, secret }));
  };
  const afterwards = await live(machine, later && upgrade);
  machine.close();
  return afterwards;
}

/** Each database of a store, as `dumpDatabase` gives it. */
export async function databasesOf(prefix) {
  const names = (await indexedDB.databases()).map(({ name }) => name).filter((name) => name.startsWith(`${prefix}::`));
  return Promise.all(names.sort().map(dumpDatabase));
}
