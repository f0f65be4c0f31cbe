// The text around a key file's bytes: base64 between two marker lines.
import { encodePaddedBase64 } from "../../../encoding/base64.js";
import { byteAt, concatBytes } from "../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../encoding/utf8.js";
import { tryBase64 } from "../fields.js";
import { withoutInvisible } from "../symmetric.js";
import { badFile } from "./layout.js";

const BEGIN_LINE = "-----BEGIN MEGOLM SESSION DATA-----";
const END_LINE = "-----END MEGOLM SESSION DATA-----";
const LINE_LENGTH = 96;
const LINE_BYTES = 72;

/** Each call gives the next stretch of the file's text. */
export class ArmourWriter {
  #opening = `${BEGIN_LINE}\n`;
  #rest: Uint8Array = new Uint8Array(0);

  write(bytes: Uint8Array): string {
    const all = concatBytes([this.#rest, bytes]);
    const whole = all.length - (all.length % LINE_BYTES);
    this.#rest = all.slice(whole);
    return this.#linesOf(all.subarray(0, whole));
  }

  end(): string {
    return `${this.#linesOf(this.#rest)}${END_LINE}\n`;
  }

  #linesOf(bytes: Uint8Array): string {
    // Unlike elsewhere in Matrix, this base64 is padded by those who write it, and some readers insist.
    const base64 = encodePaddedBase64(bytes);
    const lines = [this.#opening];
    this.#opening = "";
    for (let at = 0; at < base64.length; at += LINE_LENGTH) lines.push(base64.slice(at, at + LINE_LENGTH), "\n");
    return lines.join("");
  }
}

// White space is dropped before the markers are sought, since wrapping can break their lines too.
const BEGIN = "-----BEGINMEGOLMSESSIONDATA-----";
const END = "-----ENDMEGOLMSESSIONDATA-----";

/** Takes a file in pieces that may end anywhere, and gives its bytes. Call `end` before relying on having them all. */
export class ArmourReader {
  #place: "start" | "before" | "inside" | "after" = "start";
  /** The end of what has been read, which may be the beginning of a marker. */
  #text = "";
  #partialCharacter: Uint8Array = new Uint8Array(0);
  /** Reported last, since a missing end line explains it better. */
  #isDamaged = false;

  read(piece: string | Uint8Array): Uint8Array {
    // All that matters in the file is ASCII, so without its zero bytes UTF-16 of either order reads the same.
    this.#text += withoutInvisible((typeof piece === "string" ? piece : this.#decode(piece)).replace(/\0/g, ""));
    if (this.#place === "start" && this.#text !== "") this.#place = "before";
    if (this.#place === "before" && this.#text.includes(BEGIN)) {
      this.#take(this.#text.indexOf(BEGIN) + BEGIN.length);
      this.#place = "inside";
    }
    if (this.#text.includes(BEGIN)) throw badFile("holds more than one export: save each on its own");
    if (this.#place === "inside") return this.#readInside();
    this.#text = this.#text.slice(-BEGIN.length);
    return new Uint8Array(0);
  }

  end(): void {
    if (this.#place === "start") throw badFile("is empty");
    if (this.#place === "before") throw badFile(`has no "${BEGIN_LINE}" line: it is not a key export`);
    if (this.#place === "inside") throw badFile(`has no "${END_LINE}" line: it may be cut off`);
    if (this.#isDamaged) throw badFile("is damaged: the text between its marker lines is not base64");
  }

  #readInside(): Uint8Array {
    const stop = this.#text.indexOf(END);
    if (stop >= 0) this.#place = "after";
    // Until then, what stays behind covers a marker that is cut short, and the last group with its padding.
    const base64 = this.#take(stop >= 0 ? stop : 4 * Math.max(0, Math.floor((this.#text.length - BEGIN.length) / 4)));
    const bytes = this.#isDamaged || (stop < 0 && base64.endsWith("=")) ? undefined : tryBase64(base64);
    this.#isDamaged = bytes === undefined;
    return bytes ?? new Uint8Array(0);
  }

  #take(length: number): string {
    const taken = this.#text.slice(0, length);
    this.#text = this.#text.slice(length);
    return taken;
  }

  /** Keeps a last character back if it is not ASCII, since its other bytes may be in the next piece. */
  #decode(piece: Uint8Array): string {
    const bytes = concatBytes([this.#partialCharacter, piece]);
    let cut = bytes.length;
    for (let i = Math.max(0, cut - 3); i < bytes.length; i++) {
      if (byteAt(bytes, i) >= 0xc0) cut = i;
      else if (byteAt(bytes, i) < 0x80) cut = bytes.length;
    }
    this.#partialCharacter = bytes.slice(cut);
    return decodeUtf8(bytes.subarray(0, cut));
  }
}
