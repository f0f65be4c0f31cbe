import { OwedKind } from "../owed.js";
import { addressOf, flag, records } from "../records/declare.js";

/** Whose device this is, and whether the server has ever had its keys. */
export const selfRecord = /* @__PURE__ */ records("self", (fields) => ({
  ...addressOf(fields),
  published: flag(fields, "published"),
}));

/** When the store first had an owner. It is 0, or absent, for a device that was made at some earlier time. */
export const creationRecord = /* @__PURE__ */ records("created", (fields) => fields.integer());

/** The `signatures` of our device keys, once a self-signing key's is among them. */
export const ownSignaturesRecord = /* @__PURE__ */ records("signatures", (fields) => fields.object());

/** Our device keys, with our signature alone: as we wrote them, or as the client did that the device came from. */
export const ownKeysRecord = /* @__PURE__ */ records("own-keys", (fields) => fields.object());

/** By public key: the signed objects of the one-time and fallback keys that the server has yet to confirm. */
export const signedKeysRecord = /* @__PURE__ */ records("signed-keys", (fields) => fields.object());

/** How often the store has been found to be an old copy, and when last. No session from before is sent on. */
export const restoredRecord = /* @__PURE__ */ records("restored", (fields) => ({
  count: fields.integer("count"),
  time: fields.integer("time"),
}));

/**
 * By what is owed. `look` asks the server what it has under our device id, `device` uploads the device keys, `count`
 * asks how many one-time keys are left, and `keys` uploads those that the account marks as unpublished.
 * `recount` is a `count` that a sync without counts caused: the next sync answers it or asks it anew.
 * `drain` claims the one-time keys that a later copy of a restored store has left on the server.
 */
export const owedUploads = /* @__PURE__ */ new OwedKind("own-keys", () => null);

export type Upload = "look" | "device" | "count" | "recount" | "drain" | "keys";
