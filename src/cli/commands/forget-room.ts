import { forgetRoom } from "../../migrate/maintenance/forget-room.js";
import { type Command, usageError } from "../command.js";
import { PICKLE_KEY } from "../keys.js";
import { STORE_HELP, storeNamed, unlockStore, withStore } from "../stores/open.js";

export const forget: Command = {
  name: "forget-room",
  summary: "Delete all that a store holds about a room",
  help: `Usage: olm-ts forget-room STORE ROOM_ID [OPTIONS]

Deletes a room's keys, replay records and bookkeeping for good: its history can no longer be read.
If a run is interrupted, run it again. Put ROOM_ID in single quotes, since shells act on its "!".
${STORE_HELP}

Options:
  --namespace NAME  Which namespace in STORE
  --key-file FILE   The pickle key; else OLM_PICKLE_KEY, or a prompt
  --json            Print the result as JSON`,
  options: { namespace: "string", [PICKLE_KEY.option]: "string" },
  maxPositionals: 2,
  async run(call) {
    const [name, roomId] = call.positionals;
    if (!name || !roomId) throw usageError('Name both STORE and ROOM_ID: see "olm-ts forget-room --help"');
    if (!roomId.startsWith("!")) throw usageError('ROOM_ID starts with "!": an alias is not known to the store');
    const report = await withStore(storeNamed(name, call.option("namespace")), "write", async (store) =>
      forgetRoom(await unlockStore(call, store), roomId, { onWarning: call.warn }),
    );
    return { text: `Deleted ${report.roomKeys} room keys and ${report.replayRecords} replay records.`, json: report };
  },
};
