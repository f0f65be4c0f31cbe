/** Follows the prefix that the application chose. */
export const DATABASE_SUFFIX = "::matrix-sdk-crypto";

/** Follows that, in the name of the database that holds the store cipher. */
export const META_SUFFIX = "-meta";
