import type { BundleFile, UnsharedKey } from "../../formats/key-bundle.js";
import { OwedKind } from "../owed.js";
import { records, stringsOf } from "../records/declare.js";

/** A key bundle that we have been told of, and the device that told us. */
export interface BundleOffer extends BundleFile {
  readonly roomId: string;
  readonly sender: string;
  readonly curve25519: string;
  readonly ed25519: string;
}

/** By room id and sender: their latest. */
export const offerRecords = /* @__PURE__ */ records<BundleOffer>("bundle", (fields) => ({
  roomId: fields.string("roomId"),
  sender: fields.string("sender"),
  curve25519: fields.string("curve25519"),
  ed25519: fields.string("ed25519"),
  url: fields.string("url"),
  info: fields.object("info"),
}));

/** By sender: the names of the records of their offers, oldest first. Some may have been deleted. */
export const offerListRecords = /* @__PURE__ */ records("bundles", ({ value }) => stringsOf(value));

/** By room id, from when we accepted an invitation until its bundle is in. */
export const awaitedBundles = /* @__PURE__ */ new OwedKind("key-bundle", (fields) => ({
  roomId: fields.string("roomId"),
  inviter: fields.string("inviter"),
}));

/** By room id and session id: a key that our inviter's bundle left out. */
export const unsharedRecords = /* @__PURE__ */ records<UnsharedKey>("unshared", (fields) => ({
  roomId: fields.string("roomId"),
  sessionId: fields.string("sessionId"),
  senderKey: fields.string("senderKey"),
}));

/** By room id. Its presence says that the room's keys have been fetched from the backup. */
export const downloadedRecords = /* @__PURE__ */ records("room-downloaded", (fields) => ({
  roomId: fields.string("roomId"),
}));
