// While a device moves between stores, each store's header is wrapped in a mark. Every commit depends on the header, so
// the mark stops a device that is already open too. The first release takes it for a newer format, and stops as well.
import { concatBytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";

/** In place of the format version, which never comes near it. */
const MARK = 0xff;
export const MOVE_ID_LENGTH = 16;
const HEADER_OFFSET = 2 + MOVE_ID_LENGTH;

/** Each is stored as its position, counted from 1. */
const STAGES = ["arriving", "leaving", "left"] as const;
export type MoveStage = (typeof STAGES)[number];

export interface MoveMark {
  readonly stage: MoveStage;
  /** Names one run, in both stores. */
  readonly id: Uint8Array;
}

export const markHeader = ({ stage, id }: MoveMark, header: Uint8Array): Uint8Array =>
  concatBytes([Uint8Array.of(MARK, STAGES.indexOf(stage) + 1), id, header]);

export function unmarkHeader(value: Uint8Array): { mark: MoveMark | undefined; header: Uint8Array } {
  const stage = value[0] === MARK ? STAGES[(value[1] ?? 0) - 1] : undefined;
  if (stage === undefined) return { mark: undefined, header: value };
  return { mark: { stage, id: value.subarray(2, HEADER_OFFSET) }, header: value.subarray(HEADER_OFFSET) };
}

/** Why no device runs on a store with this mark. */
export function moveError({ stage }: MoveMark): OlmError {
  if (stage === "left") {
    return new OlmError("STORE_MOVED", "The device has been copied to another store, and runs only there");
  }
  const direction = stage === "arriving" ? "into" : "out of";
  return new OlmError("INVALID_STATE", `A copy ${direction} this store has not finished: wait for it, or run it again`);
}
