import { decodeBase64 } from "../../encoding/base64.js";
import type { PickleFormat } from "../../pickle/format.js";
import { CommandError, usageError, type Call, type Command } from "../command.js";
import { writeNewFile } from "../files.js";
import { readBase64 } from "../input.js";
import { askKey, hasKey, NEW_PICKLE_KEY, openWith, PICKLE_KEY, readKey } from "../keys.js";
import { hasPickleLength, openAnyPickle } from "../pickles.js";
import { describeWire, unrecognised } from "../wire.js";

const FORMATS: readonly PickleFormat[] = ["libolm", "vodozemac", "goolm-json"];

/** Checked before a key is asked for. */
function requirePickle(input: string): string {
  const bytes = decodeBase64(input, "The input");
  const wire = describeWire(bytes);
  if (wire) throw new CommandError("BAD_INPUT", `Only pickles can be converted, and the input's kind is ${wire.kind}`);
  if (!hasPickleLength(bytes.length)) throw unrecognised(bytes);
  return input;
}

async function readNewKey(call: Call): Promise<Uint8Array | undefined> {
  if (call.flag("ask-new-key")) return (await askKey(call, NEW_PICKLE_KEY)).bytes;
  return hasKey(call, NEW_PICKLE_KEY) ? (await readKey(call, NEW_PICKLE_KEY)).bytes : undefined;
}

export const convert: Command = {
  name: "convert",
  summary: "Write a pickle in another format, or under another key",
  help: `Usage: olm-ts convert --to FORMAT [FILE] [OPTIONS]

Writes a pickle in another format, or under another key. Without FILE, reads standard input.

  --to FORMAT          ${FORMATS.join(", ")}
  --output FILE        Write to a new file instead of standard output; never overwrites
  --key-file FILE      The pickle's key; else OLM_PICKLE_KEY, else a hidden prompt
  --new-key-file FILE  The key to write under; else OLM_NEW_PICKLE_KEY, else the same key
  --ask-new-key        Take the new key from a hidden prompt
  --json               Print the result as JSON

vodozemac needs a key of exactly 32 bytes. Use only the new pickle afterwards: two
live copies of an account or a sending session reuse keys.`,
  options: {
    to: "string",
    output: "string",
    "key-file": "string",
    "new-key-file": "string",
    "ask-new-key": "boolean",
  },
  maxPositionals: 1,

  async run(call) {
    const format = FORMATS.find((name) => name === call.option("to"));
    if (!format) throw usageError(`--to must be given, as one of: ${FORMATS.join(", ")}`);
    if (call.flag("ask-new-key") && call.flag("new-key-file")) {
      throw usageError("Give either --ask-new-key or --new-key-file");
    }
    const input = requirePickle(await readBase64(call.io, call.positionals[0]));
    const { opened, key } = await openWith(await readKey(call, PICKLE_KEY), (key) => ({
      opened: openAnyPickle(input, key, { onWarning: call.warn }),
      key,
    }));
    const pickle = opened.pickle((await readNewKey(call)) ?? key, { format, onWarning: call.warn });

    const summary = { kind: opened.kind, from: opened.format, to: format };
    const output = call.option("output");
    if (output === undefined || output === "-") return { text: pickle, json: { ...summary, pickle } };
    await writeNewFile(output, `${pickle}\n`);
    return { text: "", json: { ...summary, output } };
  },
};
