export type Extent = "line" | "paragraph";

/** All that the command sees of the process around it. */
export interface Io {
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Absent when standard input is a terminal. */
  readonly stdin: AsyncIterable<Uint8Array> | undefined;
  readonly stdout: (text: string) => void;
  readonly stderr: (text: string) => void;
  /** Reads from the terminal without echo: one line, or lines up to an empty one. Absent if there is no terminal. */
  readonly ask: ((question: string, extent: Extent) => Promise<string>) | undefined;
}

/** One run of a subcommand. */
export interface Call {
  readonly io: Io;
  readonly positionals: readonly string[];
  /** The value of a "string" option. */
  readonly option: (name: string) => string | undefined;
  /** Whether a "boolean" option was given. */
  readonly flag: (name: string) => boolean;
  /** Prints one line on standard error. With `--json` it is also listed under `warnings`. */
  readonly warn: (warning: { code: string; message: string }) => void;
}

/** What a subcommand has to say, both ways. Only one is printed. */
export interface Output {
  readonly text: string;
  readonly json: object;
  /** Makes the exit code 1. */
  readonly failed?: boolean;
}

/** A subcommand. `commands/all.ts` lists them, and `main.ts` gives each `--help` and `--json`. */
export interface Command {
  readonly name: string;
  readonly summary: string;
  /** The usage line, then whatever else `--help` should say. */
  readonly help: string;
  readonly options: Readonly<Record<string, "string" | "boolean">>;
  readonly maxPositionals: number;
  /** Whatever it throws is printed as one line. */
  run(call: Call): Promise<Output>;
}

/** A failure of the command itself rather than of the library. `USAGE` exits with 2, the others with 1. */
export class CommandError extends Error {
  constructor(
    readonly code: "USAGE" | "BAD_INPUT" | "FILE_ERROR" | "BAD_MODULE" | "CANCELLED",
    message: string,
  ) {
    super(message);
  }
}

export const usageError = (message: string): CommandError => new CommandError("USAGE", message);
