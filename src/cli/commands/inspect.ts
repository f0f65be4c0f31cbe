import { decodeBase64 } from "../../encoding/base64.js";
import { type Call, type Command, usageError } from "../command.js";
import { readBase64 } from "../input.js";
import { openWith, PICKLE_KEY, readKey } from "../keys.js";
import { hasPickleLength, openAnyPickle } from "../pickles.js";
import { listFacts, type Facts } from "../print.js";
import { describeStore } from "../stores/describe.js";
import { isStoreName, STORE_HELP } from "../stores/open.js";
import { describeWire, unrecognised } from "../wire.js";

async function describe(call: Call, input: string): Promise<Facts> {
  const bytes = decodeBase64(input, "The input");
  const wire = describeWire(bytes);
  if (wire) return wire;
  if (!hasPickleLength(bytes.length)) throw unrecognised(bytes);
  const key = await readKey(call, PICKLE_KEY);
  const opened = await openWith(key, (keyBytes) => openAnyPickle(input, keyBytes, { onWarning: call.warn }));
  return { kind: opened.kind, format: opened.format, pickleVersion: opened.pickleVersion, ...opened.facts };
}

export const inspect: Command = {
  name: "inspect",
  summary: "Say what a message, session key, pickle or store is",
  help: `Usage: olm-ts inspect [FILE | STORE] [--key-file FILE] [--namespace NAME] [--json]

Says what an Olm or Megolm message, a session key or a pickle is. Without FILE, reads standard input.
Of a store, says whose it is, what it holds and owes, and which records are damaged. Never prints a secret.
${STORE_HELP}

A pickle or a store needs its key: from --key-file, else OLM_PICKLE_KEY, else a hidden prompt.`,
  options: { "key-file": "string", namespace: "string" },
  maxPositionals: 1,

  async run(call) {
    const [name] = call.positionals;
    if (name !== undefined && (await isStoreName(name))) return describeStore(call, name);
    if (call.option("namespace") !== undefined) throw usageError("--namespace is for a store");
    const facts = await describe(call, await readBase64(call.io, name));
    return { text: listFacts(facts), json: facts };
  },
};
