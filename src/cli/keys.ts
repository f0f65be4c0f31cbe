// Keys never come from an argument, which other users of the machine and the shell's history can see.
import { KEY_LENGTH } from "../crypto/public-key.js";
import { isWrongPickleKey, OlmError } from "../errors.js";
import { CommandError, usageError, type Call } from "./command.js";
import { readFile } from "./files.js";
import { decodeText, encodingOf } from "./input.js";

/** Where one key may come from: the file named by `--option`, else the variable, else a prompt. */
export interface KeySource {
  readonly name: string;
  readonly option: string;
  readonly variable: string;
  /** Nothing can check a key that is yet to be used, so the prompt asks twice. */
  readonly isNew: boolean;
}

export const PICKLE_KEY: KeySource = {
  name: "pickle key",
  option: "key-file",
  variable: "OLM_PICKLE_KEY",
  isNew: false,
};
export const NEW_PICKLE_KEY: KeySource = {
  name: "new pickle key",
  option: "new-key-file",
  variable: "OLM_NEW_PICKLE_KEY",
  isNew: true,
};

export interface Key {
  readonly bytes: Uint8Array;
  /** What else the user may have meant. A MAC tells which is right, so trying them guesses nothing. */
  readonly alternatives: readonly Uint8Array[];
  /** How it was taken, where the user may have meant it otherwise. */
  readonly caveat?: string;
}

function textKey(text: string, file?: Uint8Array): Key {
  const bytes = Buffer.from(text);
  // macOS and some editors write an accent as a character of its own.
  const spellings = [text.trim(), text.normalize("NFC"), text.normalize("NFD")].map((other) => Buffer.from(other));
  const alternatives = [...spellings, file ?? bytes].filter((other) => !bytes.equals(other));
  if (text !== text.trim()) return { bytes, alternatives, caveat: "with the white space at its start or end" };
  if (!file || bytes.equals(file)) return { bytes, alternatives };
  return { bytes, alternatives, caveat: "as one line of UTF-8, without its line break or byte-order mark" };
}

function lineIn(text: string | undefined): { line: string; hasBreak: boolean } | undefined {
  const [, line, rest] = /^(\P{Cc}*)([\t\r\n]\s*)?$/u.exec(text ?? "\0") ?? [];
  return line === undefined ? undefined : { line, hasBreak: rest !== undefined };
}

const hasUtf16Mark = ([first, second]: Uint8Array): boolean =>
  (first === 0xff && second === 0xfe) || (first === 0xfe && second === 0xff);

/**
 * Most random bytes are valid UTF-16, and mostly read as Chinese or Korean. So without a mark only Latin-1 is text, and
 * with one, whatever people can type, except that a file the size of a random key must be in an alphabet.
 */
function isLikelyText(file: Uint8Array, line: string): boolean {
  if (!hasUtf16Mark(file)) return !/[^ -\u00ff]/.test(line);
  return !/[\p{Co}\p{Cn}]/u.test(line) && (file.length !== KEY_LENGTH || !/[\u3000-\uffff]/u.test(line));
}

/** A file that is one line of text gives that line. Any other is a binary key. */
function keyIn(file: Uint8Array): Key {
  const text = lineIn(decodeText(file));
  if (text && (encodingOf(file) === "utf-8" || text.hasBreak || isLikelyText(file, text.line))) {
    return textKey(text.line, file);
  }
  // Nothing says which code page a file is in, so Latin-1 is only tried.
  const doubtful = text ?? lineIn(Buffer.from(file).toString("latin1"));
  const key = { bytes: file, alternatives: doubtful ? [Buffer.from(doubtful.line)] : [] };
  const looksLikeText = text ? hasUtf16Mark(file) : doubtful !== undefined;
  return looksLikeText ? { ...key, caveat: "byte for byte; if it is text, save it as UTF-8" } : key;
}

export const hasKey = (call: Call, source: KeySource): boolean =>
  call.option(source.option) !== undefined || call.io.env[source.variable] !== undefined;

/** Says what the user might not have meant by a new key. It may be empty, as libolm's may. */
function checked(call: Call, source: KeySource, key: Key): Key {
  if (source.isNew && key.bytes.length === 0) {
    call.warn({ code: "EMPTY_KEY", message: `The ${source.name} is empty, so it protects nothing` });
  } else if (source.isNew && key.caveat !== undefined) {
    call.warn({ code: "AMBIGUOUS_KEY", message: `The ${source.name} is taken ${key.caveat}` });
  }
  return key;
}

/** Node has already replaced whatever was not UTF-8, so the bytes meant are lost. */
function decodedKey(call: Call, source: KeySource, text: string, name: string): Key {
  if (text.includes("\ufffd")) throw usageError(`${name} is not UTF-8 text: give a binary key with --${source.option}`);
  return checked(call, source, textKey(text));
}

export async function askKey(call: Call, source: KeySource): Promise<Key> {
  const { ask } = call.io;
  if (!ask) throw usageError(`The ${source.name} is needed: set ${source.variable}, or give --${source.option} FILE`);
  const typed = await ask(`Enter the ${source.name} (hidden): `, "line");
  if (source.isNew && typed !== (await ask("Enter it again: ", "line"))) {
    throw new CommandError("BAD_INPUT", `The two entries of the ${source.name} differ`);
  }
  return decodedKey(call, source, typed, `The ${source.name} entered`);
}

export async function readKey(call: Call, source: KeySource): Promise<Key> {
  const path = call.option(source.option);
  if (path !== undefined) {
    return checked(call, source, keyIn(await readFile(path, `the file given as --${source.option}`)));
  }
  const variable = call.io.env[source.variable];
  return variable === undefined ? askKey(call, source) : decodedKey(call, source, variable, source.variable);
}

/** Calls `open` with the key, then with each alternative for as long as it throws `BAD_PICKLE_KEY`. */
export async function openWith<Result>(key: Key, open: (key: Uint8Array) => Result | Promise<Result>): Promise<Result> {
  try {
    return await open(key.bytes);
  } catch (error) {
    if (!isWrongPickleKey(error)) throw error;
    const [bytes, ...alternatives] = key.alternatives;
    if (bytes) return openWith({ bytes, alternatives }, open);
    throw key.bytes.length > 0 ? error : new OlmError(error.code, `${error.message} (the key given is empty)`);
  }
}
