import { changePickleKey } from "../../storage/maintenance/change-key.js";
import { requireHeader } from "../../storage/maintenance/sealed-store.js";
import { type Command, usageError } from "../command.js";
import { NEW_PICKLE_KEY, openWith, PICKLE_KEY, readKey } from "../keys.js";
import { readNewStoreKey, STORE_HELP, storeNamed, withStore } from "../stores/open.js";

export const changeKey: Command = {
  name: "change-key",
  summary: "Put a store under another pickle key",
  help: `Usage: olm-ts change-key STORE [OPTIONS]

Puts a store under another pickle key, in one commit. A program that has it open must open it again.
${STORE_HELP}

The old key together with an earlier copy of the store still opens all that the store holds, now and
later. If both may have leaked, use "olm-ts copy", which seals every record under a new key.

Options:
  --namespace NAME     Which namespace in STORE
  --key-file FILE      The present key; else OLM_PICKLE_KEY, or a prompt
  --new-key-file FILE  The new key; else OLM_NEW_PICKLE_KEY, or a prompt
  --json               Print the result as JSON`,
  options: { namespace: "string", [PICKLE_KEY.option]: "string", [NEW_PICKLE_KEY.option]: "string" },
  maxPositionals: 1,
  async run(call) {
    const [name] = call.positionals;
    if (!name) throw usageError('Name the STORE: see "olm-ts change-key --help"');
    await withStore(storeNamed(name, call.option("namespace")), "write", async (store) => {
      await requireHeader(store);
      const [key, newKey] = [await readKey(call, PICKLE_KEY), await readNewStoreKey(call)];
      await openWith(key, (pickleKey) => changePickleKey({ store, pickleKey }, newKey.bytes));
    });
    return { text: `${name} is now under the new pickle key.`, json: { store: name } };
  },
};
