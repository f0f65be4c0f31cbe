// Cuts a key file's JSON list between its entries, so that JSON.parse can read it a stretch at a time.
import { tooLarge } from "../../../encoding/arguments.js";
import { byteAt, concatBytes, wipe, withSecret } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import { Fields, itemsOf } from "../fields.js";
import { isJsonSpace, JsonNesting } from "../streaming/json-nesting.js";
import { badFile } from "./layout.js";

/** A real entry has about 500 bytes. */
const MAX_ENTRY_BYTES = 10_000_000;
const SUBJECT = "What the key file holds";

/** What may stand before the list, and what then follows it. Older versions of Nheko wrote the second. */
const FRAMES = [
  { before: "[", after: "" },
  { before: '{"sessions":[', after: "}" },
];

const [QUOTE, COMMA, CLOSE_LIST] = [0x22, 0x2c, 0x5d];
const notJson = (): OlmError => new OlmError("BAD_KEY_FILE", `${SUBJECT} is not JSON`);
const noList = (): OlmError => badFile("holds no list of room keys");

export class EntryReader {
  #place: "before" | "inside" | "after" = "before";
  /** What has been read of the text before the list, or after it. */
  #frame = "";
  #expectedAfter = "";
  #isInName = false;
  readonly #nesting = new JsonNesting();
  #hasCut = false;
  /** Copies of what has come since the last cut. */
  readonly #waiting: Uint8Array[] = [];

  /** Gives the entries that these bytes complete. */
  read(bytes: Uint8Array): readonly unknown[] {
    let start = 0;
    while (this.#place === "before" && start < bytes.length) this.#readBefore(byteAt(bytes, start++));
    if (this.#place !== "inside") return this.#readAfter(bytes.subarray(start));

    const { cut, isLast } = this.#scan(bytes, start);
    const entries = cut < 0 ? [] : this.#parse(bytes.subarray(start, cut), isLast);
    const rest = bytes.subarray(cut < 0 ? start : cut + 1);
    if (isLast) {
      this.#place = "after";
      this.#readAfter(rest);
    } else {
      this.#waiting.push(rest.slice());
      const length = this.#waiting.reduce((sum, piece) => sum + piece.length, 0);
      if (length > MAX_ENTRY_BYTES) throw tooLarge("An entry of the key file", MAX_ENTRY_BYTES);
    }
    return entries;
  }

  end(): void {
    if (this.#place === "before") throw noList();
    if (this.#place === "inside" || this.#frame !== this.#expectedAfter) throw notJson();
  }

  wipe(): void {
    wipe(...this.#waiting.splice(0));
  }

  #readBefore(byte: number): void {
    if (isJsonSpace(byte) && !this.#isInName) return;
    if (byte === QUOTE) this.#isInName = !this.#isInName;
    this.#frame += String.fromCharCode(byte);
    const frame = FRAMES.find(({ before }) => before.startsWith(this.#frame));
    if (!frame) throw noList();
    if (frame.before !== this.#frame) return;
    [this.#place, this.#frame, this.#expectedAfter] = ["inside", "", frame.after];
  }

  #readAfter(bytes: Uint8Array): never[] {
    for (const byte of bytes) {
      if (!isJsonSpace(byte)) this.#frame += String.fromCharCode(byte);
      if (!this.#expectedAfter.startsWith(this.#frame)) throw notJson();
    }
    return [];
  }

  /** Finds the end of the list, or else the last comma between two entries. The parser checks the rest. */
  #scan(bytes: Uint8Array, start: number): { cut: number; isLast: boolean } {
    let cut = -1;
    for (let at = start; (at = this.#nesting.nextSeparator(bytes, at)) < bytes.length; at++) {
      if (bytes[at] === CLOSE_LIST) return { cut: at, isLast: true };
      if (bytes[at] !== COMMA) throw notJson();
      cut = at;
    }
    return { cut, isLast: false };
  }

  #parse(last: Uint8Array, isLast: boolean): readonly unknown[] {
    const text = withSecret(concatBytes([...this.#waiting, last]), decodeUtf8);
    this.wipe();
    const entries = itemsOf(Fields.parse(`[${text}]`, "BAD_KEY_FILE", SUBJECT).value);
    // A comma at which the list was cut needs an entry on each side.
    if (entries.length === 0 && (this.#hasCut || !isLast)) throw notJson();
    this.#hasCut = true;
    return entries;
  }
}
