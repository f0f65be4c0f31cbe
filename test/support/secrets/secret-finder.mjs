// Finds any six consecutive bytes of a known secret in a text, however they are spelt.
const WINDOW = 6;

function* windowsOf(bytes) {
  for (let at = 0; at + WINDOW <= bytes.length; at++) yield bytes.readUIntBE(at, WINDOW);
}

const runs = (text, pattern) => text.match(pattern) ?? [];

/** Each way of reading the text as bytes. */
function* readingsOf(text) {
  yield ["raw", Buffer.from(text, "latin1")];
  yield ["raw", Buffer.from(text)];
  const digits = text.replace(/0x|\\x|\\u00|[\s,:]/g, "");
  for (const run of runs(digits, /[\da-f]{12,}/gi)) {
    for (const bytes of [0, 1].map((skip) => Buffer.from(run.slice(skip), "hex"))) {
      yield ["hex", bytes];
      yield ["hex", Buffer.from(bytes).reverse()];
    }
  }
  for (const run of runs(text, /[\w+/-]{8,}/g)) {
    for (const skip of [0, 1, 2, 3]) yield ["base64", Buffer.from(run.slice(skip), "base64")];
  }
  // As a list, and as JSON.stringify writes a Uint8Array: {"0":17,"1":204}.
  yield ["decimal", Buffer.from(runs(text.replace(/"\d+":/g, ""), /\d+/g).map(Number))];
  for (const run of runs(text, /\d{15,}/g)) {
    const hex = BigInt(run).toString(16);
    const bytes = Buffer.from(hex.length % 2 ? `0${hex}` : hex, "hex");
    yield ["decimal", bytes];
    yield ["decimal", Buffer.from(bytes).reverse()];
  }
}

export class SecretFinder {
  #windows = new Set();

  /** Copies the secrets, which may be wiped afterwards. */
  add(...secrets) {
    for (const secret of secrets) for (const window of windowsOf(Buffer.from(secret))) this.#windows.add(window);
    this.#windows.delete(0);
  }

  /** The spelling in which the text holds a secret, if it does. */
  find(text) {
    for (const [spelling, bytes] of readingsOf(text)) {
      for (const window of windowsOf(bytes)) if (this.#windows.has(window)) return spelling;
    }
    return undefined;
  }
}
