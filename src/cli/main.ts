import { OlmError } from "../errors.js";
import { parseArguments, quoteName } from "./arguments.js";
import { CommandError, usageError, type Call, type Command, type Io, type Output } from "./command.js";
import { COMMANDS } from "./commands/all.js";
import { packageVersion } from "./package.js";
import { jsonText, oneLine, table } from "./print.js";

const overview = (): string => `Usage: olm-ts COMMAND [OPTIONS]

Olm and Megolm, Matrix's end-to-end encryption.

Commands:
${table(COMMANDS.map(({ name, summary }) => ["", name, summary]))}

Options:
  --json     Print the result as JSON
  --help     Print this, or after a command, its own help
  --version  Print the version

Exit codes: 0 fine, 1 failed, 2 wrong usage.`;

function commandNamed(name: string): Command {
  const command = COMMANDS.find((candidate) => candidate.name === name);
  if (command) return command;
  throw usageError(`Unknown ${name.startsWith("-") ? "option" : "command"}${quoteName(name)}: see "olm-ts --help"`);
}

async function dispatch(
  args: string[],
  has: (flag: string) => boolean,
  call: Pick<Call, "io" | "warn">,
): Promise<Output> {
  if (has("--version")) return { text: packageVersion(), json: { version: packageVersion() } };
  const [name, ...rest] = args;
  if (has("--help") || has("-h") || name === "help") {
    const topic = args.find((word) => word !== "help" && !word.startsWith("-"));
    const help = topic === undefined ? overview() : commandNamed(topic).help;
    return { text: help, json: { help } };
  }
  if (name === undefined) throw usageError(`Name a command (${COMMANDS.map((c) => c.name).join(", ")}), or see --help`);
  const command = commandNamed(name);
  return command.run({ ...call, ...parseArguments(command, rest) });
}

function describe(error: unknown): { code: string; message: string } {
  const code = error instanceof OlmError || error instanceof CommandError ? error.code : "UNEXPECTED";
  return { code, message: oneLine(error instanceof Error ? error.message : String(error)) };
}

/** Runs the command line and gives the exit code. Never throws. */
export async function main(args: readonly string[], io: Io): Promise<number> {
  const flags = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  const has = (flag: string) => flags.includes(flag);
  const printJson = (value: object) => {
    io.stdout(`${jsonText(value)}\n`);
  };
  const warnings: object[] = [];
  const warn: Call["warn"] = ({ code, message }) => {
    warnings.push({ code, message });
    io.stderr(`olm-ts: warning: ${oneLine(message)}\n`);
  };

  try {
    const output = await dispatch(args.slice(args[0] === "--json" ? 1 : 0), has, { io, warn });
    if (has("--json")) printJson({ ...output.json, warnings });
    else if (output.text !== "") io.stdout(`${output.text}\n`);
    return output.failed ? 1 : 0;
  } catch (thrown) {
    const error = describe(thrown);
    io.stderr(`olm-ts: ${error.message}\n`);
    if (has("--json")) printJson({ error, warnings });
    return error.code === "USAGE" ? 2 : 1;
  }
}
