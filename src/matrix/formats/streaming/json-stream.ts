// Reads a large JSON document from a stream: objects a member at a time, and any value whole, through JSON.parse.
import { tooLarge } from "../../../encoding/arguments.js";
import { concatBytes } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import { Fields } from "../fields.js";
import { isJsonSpace, JsonNesting } from "./json-nesting.js";
import { piecesOf, type ByteSource } from "./sources.js";

const PIECE_LENGTH = 1 << 16;
const MAX_VALUE_BYTES = 1_000_000;
const SUBJECT = "The server's reply";

const malformed = (): OlmError => new OlmError("BAD_RESPONSE", `${SUBJECT} is not the JSON expected, or is cut off`);

export class JsonStream {
  readonly #pieces: AsyncGenerator<Uint8Array, void>;
  #piece: Uint8Array = new Uint8Array(0);
  #at = 0;

  constructor(source: ByteSource) {
    this.#pieces = piecesOf(source, PIECE_LENGTH);
  }

  /** The names of the object that comes next. Read each member's value before asking for the next name. */
  async *members(): AsyncGenerator<string, void> {
    await this.#expect("{");
    if (await this.#takes("}")) return;
    do {
      const name = await this.value();
      if (typeof name !== "string") throw malformed();
      await this.#expect(":");
      yield name;
    } while (await this.#takes(","));
    await this.#expect("}");
  }

  /** The name or member's value that comes next. It ends before the next `,`, `:` or `}` that is not inside it. */
  async value(): Promise<unknown> {
    const [nesting, parts]: [JsonNesting, Uint8Array[]] = [new JsonNesting(), []];
    for (let length = 0; ;) {
      if (!(await this.#fill())) throw malformed();
      const [piece, start] = [this.#piece, this.#at];
      this.#at = nesting.nextSeparator(piece, start);
      // A source may reuse its buffer for the next chunk.
      parts.push(new Uint8Array(piece.subarray(start, this.#at)));
      length += this.#at - start;
      if (length > MAX_VALUE_BYTES) throw tooLarge(`A value in ${SUBJECT.toLowerCase()}`, MAX_VALUE_BYTES);
      if (this.#at < piece.length) return Fields.parse(decodeUtf8(concatBytes(parts)), "BAD_RESPONSE", SUBJECT).value;
    }
  }

  async end(): Promise<void> {
    if (await this.#skipSpace()) throw malformed();
  }

  /** Cancels the source, unless it has ended. */
  async close(): Promise<void> {
    await this.#pieces.return();
  }

  /** Says whether there is a byte to read. */
  async #fill(): Promise<boolean> {
    if (this.#at < this.#piece.length) return true;
    const next = await this.#pieces.next();
    if (!next.done) [this.#piece, this.#at] = [next.value, 0];
    return !next.done;
  }

  async #skipSpace(): Promise<boolean> {
    while (await this.#fill()) {
      while (isJsonSpace(this.#piece[this.#at])) this.#at++;
      if (this.#at < this.#piece.length) return true;
    }
    return false;
  }

  async #takes(character: string): Promise<boolean> {
    const isNext = (await this.#skipSpace()) && this.#piece[this.#at] === character.charCodeAt(0);
    if (isNext) this.#at++;
    return isNext;
  }

  async #expect(character: string): Promise<void> {
    if (!(await this.#takes(character))) throw malformed();
  }
}
