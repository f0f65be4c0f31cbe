// Which comb a point gets, and for how long. This decides speed and memory only: every comb gives the same products.
import { buildComb, type Comb, type Shape } from "./comb.js";
import { decode, point } from "./point.js";

/** 6 kB. Building it and using it once costs little more than a multiplication with no table at all. */
export const SMALL: Shape = { teeth: 5, blocks: 2, spacing: 26, divided: false };
/** 49 kB, for a key that signs many messages. */
export const LARGE: Shape = { teeth: 8, blocks: 2, spacing: 16, divided: true };
/** 393 kB, for the base point. */
export const HUGE: Shape = { teeth: 11, blocks: 2, spacing: 12, divided: true };

/** A bigger comb pays for itself in some twenty uses (the base point's: 150), so a few uses must not build one. */
export const USES_BEFORE_LARGE = 8;
export const USES_BEFORE_HUGE = 128;

/** The most that the tables of keys may hold together. */
export const CACHE_BYTES = 4_000_000;

const BASE_POINT = 0x6666666666666666666666666666666666666666666666666666666666666658n;

interface Entry {
  comb: Comb;
  uses: number;
}

const decoded = point();

/** Counts `uses` more uses of a point, and builds its first comb or its `big` one when due. */
function use(entry: Entry | undefined, encoding: bigint, uses: number, big: Shape, due: number): Entry | undefined {
  const total = (entry?.uses ?? 0) + uses;
  const shape = total > due ? big : SMALL;
  if (entry?.comb.shape === shape) return { comb: entry.comb, uses: total };
  return decode(decoded, encoding) ? { comb: buildComb(decoded, shape), uses: total } : undefined;
}

/** The combs of the base point and of the keys last used. */
export class CombCache {
  #base: Entry | undefined;
  /** Least recently used first. */
  readonly #keys = new Map<bigint, Entry>();
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  /** The combs with which to check `uses` signatures, or undefined if the key is not valid. */
  combsFor(key: bigint, uses: number): { B: Comb; A: Comb } | undefined {
    const known = this.#keys.get(key);
    const entry = use(known, key, uses, LARGE, USES_BEFORE_LARGE);
    this.#base = use(this.#base, BASE_POINT, uses, HUGE, USES_BEFORE_HUGE);
    if (!entry || !this.#base) return undefined;

    if (known) this.#forget(key, known);
    this.#keys.set(key, entry);
    this.#bytes += entry.comb.table.byteLength;
    if (this.#bytes > CACHE_BYTES) this.#evict();
    return { B: this.#base.comb, A: entry.comb };
  }

  #evict(): void {
    for (const [key, entry] of this.#keys) {
      if (this.#bytes <= CACHE_BYTES) return;
      this.#forget(key, entry);
    }
  }

  #forget(key: bigint, entry: Entry): void {
    this.#keys.delete(key);
    this.#bytes -= entry.comb.table.byteLength;
  }
}
