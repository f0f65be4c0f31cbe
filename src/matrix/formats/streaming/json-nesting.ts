// Finds where a JSON value ends, in bytes that come in pieces. It checks nothing: JSON.parse reads what it has cut out.

const [QUOTE, COMMA, COLON, BACKSLASH] = [0x22, 0x2c, 0x3a, 0x5c];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];

export const isJsonSpace = (byte: number | undefined): boolean =>
  byte === 0x20 || byte === 0x09 || byte === 0x0a || byte === 0x0d;

export class JsonNesting {
  #depth = 0;
  #isInString = false;
  #isEscaped = false;

  /** The offset of the next `,`, `:`, `]` or `}` that is inside no string, list or object, or else the length. */
  nextSeparator(bytes: Uint8Array, start: number): number {
    for (let i = start; i < bytes.length; i++) {
      const byte = bytes[i];
      if (this.#isInString) {
        this.#isInString = this.#isEscaped || byte !== QUOTE;
        this.#isEscaped = !this.#isEscaped && byte === BACKSLASH;
      } else if (byte === QUOTE) {
        this.#isInString = true;
      } else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
        this.#depth++;
      } else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) {
        if (this.#depth === 0) return i;
        this.#depth--;
      } else if ((byte === COMMA || byte === COLON) && this.#depth === 0) {
        return i;
      }
    }
    return bytes.length;
  }
}
