// The limbs and magnitudes of field.ts, in exact arithmetic.

/** Limb i is a multiple of 2^exponent(i). */
export const exponent = (i) => Math.ceil(21.25 * i);

export const limbs = Array.from({ length: 12 }, (_, i) => i);
export const unit = (i) => 1n << BigInt(exponent(i));

/** The greatest value that limb i may have at a magnitude. */
export const limit = (i, magnitude) => ((BigInt(magnitude) * 1004n * unit(i + 1)) / 2000n / unit(i)) * unit(i);

export const hasMagnitude = (a, magnitude) =>
  limbs.every((i) => BigInt(a[i]) % unit(i) === 0n && BigInt(Math.abs(a[i])) <= limit(i, magnitude));
