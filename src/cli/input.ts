// The one place that undoes what editors, shells and clipboards do to a value.
import { CommandError, usageError, type Io } from "./command.js";
import { readAll, readFile } from "./files.js";

/** By the byte-order mark; without one, by where the zero bytes of ASCII in UTF-16 fall. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

/** UTF-8 or UTF-16, less any byte-order mark. Undefined for bytes that are neither. */
export function decodeText(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

const QUOTED = /^(?:"(.*)"|'(.*)'|`{1,3}([^`]*)`{1,3}|[“„](.*)[”“]|‘(.*)’)[,;]?$/;
/** White space, and the marks without width that web pages and chat clients put into long words. */
const INVISIBLE = /[\s\u00ad\u200b\u200e\u200f\u2060]+/g;

const badInput = (fault: string): CommandError => new CommandError("BAD_INPUT", `The input ${fault}`);

/** Says where a stray character is and of what sort, but not which: the text may be a secret. */
function strayCharacter(text: string, stray: string): CommandError {
  if (/^\s*[{[]/.test(text))
    return badInput("is JSON: give only the base64 value in it, or if it is a dump of a store, use migrate --dry-run");
  if (/\p{Cc}/u.test(stray)) return badInput("is binary data, not base64 text in UTF-8 or UTF-16");
  const lines = text.slice(0, text.indexOf(stray)).split(/\r\n?|\n/);
  const place = `line ${lines.length}, column ${(lines.at(-1) ?? "").length + 1}`;
  if (/["'`“”‘’]/.test(stray)) return badInput(`has a quote that does not enclose all of it, at ${place}`);
  const hint = /[-_]/.test(stray) ? ' (Olm uses "+" and "/", not the URL-safe "-" and "_")' : "";
  return badInput(`is not base64: the character at ${place} is outside the alphabet${hint}`);
}

/** The unpadded base64 in `text`, without its wrapping, quotes and padding. */
export function cleanBase64(text: string): string {
  const joined = text.replace(INVISIBLE, "");
  // Only one of the groups matches. Within quotes, JSON may have escaped a slash or a line break.
  const quoted = QUOTED.exec(joined)
    ?.slice(1)
    .join("")
    .replaceAll("\\/", "/")
    .replace(/\\[rn]/g, "");
  const value = (quoted ?? joined).replace(/={1,2}$/, "");
  if (value === "") throw badInput("is empty");
  const stray = /[^A-Za-z0-9+/=]/.exec(value)?.[0];
  if (stray !== undefined) throw strayCharacter(text, stray);
  if (value.includes("=")) throw badInput('goes on after "=": give one base64 value and nothing else');
  return value;
}

/** The base64 value in a file, or with no file or "-", on standard input. */
export async function readBase64(io: Io, path: string | undefined): Promise<string> {
  let bytes: Uint8Array;
  if (path !== undefined && path !== "-") bytes = await readFile(path);
  else if (io.stdin) bytes = await readAll(io.stdin);
  else if (io.ask) return cleanBase64(await io.ask("Paste the input (hidden), then an empty line: ", "paragraph"));
  else throw usageError("Name a file, or pipe the input in");
  const text = decodeText(bytes);
  if (text === undefined) throw badInput("is not text in UTF-8 or UTF-16");
  return cleanBase64(text);
}
