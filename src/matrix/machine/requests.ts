// What the machine asks its face to send. Each request carries the steps that take in its outcome.
import type { Random } from "../../crypto/random.js";
import { encodeHex } from "../../encoding/hex.js";
import { decodeUtf8, encodeUtf8 } from "../../encoding/utf8.js";
import type { JsonObject } from "../formats/fields.js";

/** A call to the client-server API. */
export interface Call {
  readonly method: "POST" | "PUT";
  /** What follows the prefix. */
  readonly endpoint: string;
  /** Default: `/_matrix/client/v3/`. */
  readonly prefix?: string | undefined;
  readonly body: JsonObject;
}

/** An id as one segment of a path, or a value in a query. A lone surrogate would make the encoder throw. */
export const pathSegment = (id: string): string => encodeURIComponent(decodeUtf8(encodeUtf8(id)));

export type RequestKind =
  "keys-upload" | "keys-query" | "keys-claim" | "to-device" | "signatures-upload" | "room-message" | "keys-backup";

/** A request that is never answered loses nothing: what it was for stays owed, and is handed out again. */
export interface Request extends Call {
  readonly kind: RequestKind;
  /** Of a message. Its transaction id stays the same until the server has confirmed it. */
  readonly event?: { readonly type: string; readonly txnId: string; readonly roomId?: string };
  /** The server accepted it. Gives the requests that can be made now. */
  succeeded(reply: JsonObject): Promise<Request[]>;
  /** It may or may not have reached the server. */
  failed(): Promise<void>;
  /** Says whether this refusal is an answer, which it has then taken in, rather than a failure. */
  refusedWith?(errcode: string): Promise<boolean>;
  /** Present if something in the request, and not an outage, may be what makes it fail. */
  readonly blame?: Blame | undefined;
}

export interface Blame {
  /** Whether to suspect the request even if the failure does not say that the server refused it. */
  readonly isSuspect: boolean;
  /** The same call with nothing in it to object to. */
  readonly probe: Call;
  /** The server takes the probe, and goes on refusing the request. Gives what to try in its place. */
  refused(): Promise<Request[]>;
}

/** A step that a face runs when the requests of the one before have been sent. */
export type NextStep = () => Promise<Request[]>;

/** 128 random bits in hexadecimal, which is safe in any path. */
export const newTransactionId = (random: Random): string => encodeHex(random(16));

/** Halving singles out a user whom the server refuses in a few requests. Empty for a list of one. */
export function halvesOf<Item>(items: readonly Item[]): Item[][] {
  const middle = Math.ceil(items.length / 2);
  return items.length > 1 ? [items.slice(0, middle), items.slice(middle)] : [];
}
