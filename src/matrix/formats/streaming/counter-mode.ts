// AES-256-CTR over data that comes in pieces.
import { aesCtrSync } from "../../../crypto/blocking.js";
import { aesCtr } from "../../../crypto/async/aes-ctr.js";
import { byteAt, concatBytes, decodeUint32, MAX_UINT32, wipe, type Bytes } from "../../../encoding/bytes.js";

const BLOCK = 16;

/** One call of the cipher. The first `skip` bytes of `input` only bring it to the right place in its first block. */
interface Run {
  readonly counter: Uint8Array;
  readonly input: Uint8Array;
  readonly skip: number;
}

/** Encrypts or decrypts, each call going on where the last one ended. The key is borrowed. */
export class CounterMode {
  readonly #key: Uint8Array;
  readonly #iv: Uint8Array;
  readonly #counterBits: 64 | 128;
  #position = 0;

  /** @param counterBits How much of the block counts. With 64, the low half wraps and the high half stays. */
  constructor(key: Uint8Array, iv: Uint8Array, counterBits: 64 | 128 = 128) {
    this.#key = key;
    this.#iv = iv;
    this.#counterBits = counterBits;
  }

  async update(data: Uint8Array): Promise<Bytes> {
    const runs = this.#runsOf(data);
    return joined(runs, await Promise.all(runs.map(({ counter, input }) => aesCtr(this.#key, counter, input))));
  }

  updateSync(data: Uint8Array): Bytes {
    const runs = this.#runsOf(data);
    return joined(
      runs,
      runs.map(({ counter, input }) => aesCtrSync(this.#key, counter, input)),
    );
  }

  /** The cipher always carries through the whole block, so a 64-bit counter starts a new run where it wraps. */
  #runsOf(data: Uint8Array): Run[] {
    const runs: Run[] = [];
    for (let start = 0; start < data.length;) {
      const skip = this.#position % BLOCK;
      const counter = this.#counterAt((this.#position - skip) / BLOCK);
      const isNearWrap = this.#counterBits === 64 && decodeUint32(counter, 8) === MAX_UINT32;
      const room = isNearWrap ? (2 ** 32 - decodeUint32(counter, 12)) * BLOCK - skip : Infinity;
      const piece = data.subarray(start, start + room);
      runs.push({ counter, input: concatBytes([new Uint8Array(skip), piece]), skip });
      start += piece.length;
      this.#position += piece.length;
    }
    return runs;
  }

  #counterAt(block: number): Uint8Array {
    const counter = new Uint8Array(this.#iv);
    for (let i = BLOCK - 1, carry = block; i >= BLOCK - this.#counterBits / 8; i--) {
      carry += byteAt(counter, i);
      counter[i] = carry % 256;
      carry = Math.floor(carry / 256);
    }
    return counter;
  }
}

/** Wipes the working copies, since either side may be a secret. */
function joined(runs: readonly Run[], outputs: readonly Uint8Array[]): Bytes {
  const output = concatBytes(outputs.map((bytes, i) => bytes.subarray(runs[i]?.skip)));
  wipe(...outputs, ...runs.map(({ input }) => input));
  return output;
}
