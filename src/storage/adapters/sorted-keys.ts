import type { KeyRange } from "./arguments.js";

/** An insertion shifts one block at most, so its cost stays flat up to millions of keys. */
const MAX_BLOCK_LENGTH = 512;

/** How many of the sorted `keys` are less than `key`. */
function rank(keys: readonly string[], key: string): number {
  let low = 0;
  let high = keys.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((keys[middle] ?? key) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A set of strings that can be read in order from any point. */
export class SortedKeys {
  readonly #blocks: string[][] = [[]];
  /** Block `i` holds the keys up to and including `#bounds[i]`. The last block has no bound. */
  readonly #bounds: string[] = [];

  /** Adds a key that is not in the set. */
  add(key: string): void {
    const index = rank(this.#bounds, key);
    const block = this.#blocks[index] ?? [];
    block.splice(rank(block, key), 0, key);
    if (block.length <= MAX_BLOCK_LENGTH) return;
    this.#blocks.splice(index + 1, 0, block.splice(MAX_BLOCK_LENGTH / 2));
    this.#bounds.splice(index, 0, ...block.slice(-1));
  }

  /** Removes a key that is in the set. */
  delete(key: string): void {
    const index = rank(this.#bounds, key);
    const block = this.#blocks[index] ?? [];
    block.splice(rank(block, key), 1);
    if (block.length > 0 || index === this.#bounds.length) return;
    this.#blocks.splice(index, 1);
    this.#bounds.splice(index, 1);
  }

  /** The first `limit` keys of a range, in order. */
  range({ from, below }: KeyRange, limit: number): string[] {
    const found: string[] = [];
    const last = rank(this.#bounds, below);
    for (let index = rank(this.#bounds, from); index <= last && found.length < limit; index++) {
      const block = this.#blocks[index] ?? [];
      const start = rank(block, from);
      found.push(...block.slice(start, Math.min(rank(block, below), start + limit - found.length)));
    }
    return found;
  }
}
