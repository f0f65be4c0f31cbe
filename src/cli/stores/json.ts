import { CommandError } from "../command.js";
import { readFile } from "../files.js";
import { decodeText } from "../input.js";

/** How much of the text V8 quotes before an unexpected token. */
const QUOTED_BEFORE = 10;

const lineAt = (text: string, offset: number): number => text.slice(0, offset).split("\n").length;

/** Only the place is taken from the parser's message, since the text that it quotes may hold a key. */
function offsetOf(error: unknown, text: string): number {
  const position = /position (\d+)/.exec(String(error))?.[1];
  if (position !== undefined) return Number(position);
  const [, isCut, quoted] = /', (\.\.\.)?"(.*)"/s.exec(String(error)) ?? [];
  if (quoted === undefined) return text.length;
  return isCut ? text.indexOf(quoted) + QUOTED_BEFORE : 0;
}

/** The JSON in a file that is known not to be an SQLite database. */
export async function readJson(path: string): Promise<unknown> {
  const badInput = (fault: string) => new CommandError("BAD_INPUT", `${path} ${fault}`);
  const bytes = await readFile(path);
  const decoded = decodeText(bytes);
  const text = decoded ?? bytes.toString();
  if (text.trim() === "") throw badInput("is empty");
  // A browser's console copies the result of JSON.stringify as a string.
  if (!/^\s*"?\{/.test(text)) throw badInput('is neither an SQLite database nor JSON that starts with "{"');
  if (decoded === undefined) {
    throw badInput(`is not UTF-8 on line ${lineAt(text, text.indexOf("\ufffd"))}: save it as UTF-8`);
  }
  try {
    const json: unknown = JSON.parse(text);
    return typeof json === "string" ? JSON.parse(json) : json;
  } catch (error) {
    throw badInput(`is not valid JSON near line ${lineAt(text, offsetOf(error, text))}`);
  }
}
