export { Collator, type CollatorOptions, type DroppedMessage } from "../parts/collator.js";
export { split } from "../parts/format.js";
