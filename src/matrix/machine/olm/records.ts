import type { JsonObject } from "../../formats/fields.js";
import { addressOf, listOf, records, stringsOf, tableOf } from "../records/declare.js";

/** By Curve25519 key: the Ed25519 key that its holder named in their latest Olm payload. */
export const ownerRecords = /* @__PURE__ */ records("owner", (fields) => fields.string());

/**
 * By Curve25519 key, until its holder has written to us: from each session's id to the Ed25519 key of the device that
 * signed its one-time key.
 */
export const claimantRecords = /* @__PURE__ */ records("claimants", ({ value }) =>
  tableOf(value, (fields) => fields.string()),
);

/** The devices that release 0.1.0 owed a new Olm session. It is read once, and becomes owed work. */
export const wedgedRecord = /* @__PURE__ */ records("wedged", ({ value }) => listOf(value, addressOf));

/** What an Olm event held. For a room key, `content` has only the room and session id. */
export interface Receipt {
  readonly type: string;
  readonly content: JsonObject;
  readonly ed25519: string;
}

/** By a hash of the event: what the Olm events of the latest sync held. One that was not for the application counts as `m.dummy`. */
export const receiptRecords = /* @__PURE__ */ records<Receipt>("receipt", (fields) => ({
  type: fields.string("type"),
  content: fields.object("content"),
  ed25519: fields.string("ed25519"),
}));

/** The hashes under which there may be receipts. */
export const receiptIndexRecord = /* @__PURE__ */ records("receipts", ({ value }) => stringsOf(value));

/** The users who have events waiting, so that a sync's commit can depend on them. */
export const waitingIndexRecord = /* @__PURE__ */ records("waiting", ({ value }) => stringsOf(value));
