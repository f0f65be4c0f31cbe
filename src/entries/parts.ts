/**
 * Carries a ciphertext over a transport with a small size limit, such as push payloads, data channels or radio.
 * {@link split} cuts it into numbered parts, and a {@link Collator} joins them in any order.
 * @module
 */
export { Collator, type CollatorOptions, type DroppedMessage } from "../parts/collator.js";
export { split } from "../parts/format.js";
