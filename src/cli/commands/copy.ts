import { copyDevice, type CopyOptions } from "../../storage/maintenance/copy.js";
import { type Call, type Command, usageError } from "../command.js";
import { hasKey, NEW_PICKLE_KEY, PICKLE_KEY } from "../keys.js";
import { checkTarget, isSameFile, readNewStoreKey, storeNamed, unlockStore, withStore } from "../stores/open.js";
import { progressPrinter } from "../stores/progress.js";

function optionsFor(call: Call): CopyOptions {
  const print = progressPrinter(call);
  return {
    onWarning: call.warn,
    onProgress({ copied, checked }) {
      print(`${copied} records copied, ${checked} checked`, checked === copied);
    },
  };
}

export const copy: Command = {
  name: "copy",
  summary: "Move a device from one store of olm-ts to another",
  help: `Usage: olm-ts copy FROM TO [OPTIONS]

Copies a device to an empty store and checks the copy. From then on FROM refuses to run, also in a
program that has it open. If a run is interrupted, run it again. Another device at TO is never overwritten.
Each is an SQLite file, or a postgres:// URL whose password is in PGPASSWORD or ~/.pgpass.

Options:
  --namespace NAME      Which namespace in FROM
  --new-namespace NAME  Which namespace in TO; else the same
  --key-file FILE       The pickle key of FROM; else OLM_PICKLE_KEY, or a prompt
  --new-key-file FILE   The pickle key of TO; else OLM_NEW_PICKLE_KEY, else the same key
  --json                Print the result as JSON`,
  options: {
    namespace: "string",
    "new-namespace": "string",
    [PICKLE_KEY.option]: "string",
    [NEW_PICKLE_KEY.option]: "string",
  },
  maxPositionals: 2,
  async run(call) {
    const [fromName, toName] = call.positionals;
    if (!fromName || !toName) throw usageError('Name both FROM and TO: see "olm-ts copy --help"');
    const from = storeNamed(fromName, call.option("namespace"));
    const to = storeNamed(toName, call.option("new-namespace") ?? from.namespace);
    if (from.namespace === to.namespace && (fromName === toName || isSameFile(fromName, toName))) {
      throw usageError("FROM and TO are the same store");
    }
    await checkTarget(toName);
    const report = await withStore(from, "write", async (store) => {
      const source = await unlockStore(call, store);
      const pickleKey = hasKey(call, NEW_PICKLE_KEY) ? (await readNewStoreKey(call)).bytes : source.pickleKey;
      return withStore(to, "create", (store) => copyDevice(source, { store, pickleKey }, optionsFor(call)));
    });
    const text = `Copied ${report.records} records to ${toName}. The old store no longer runs, but still holds its keys: delete it.`;
    return { text, json: report };
  },
};
