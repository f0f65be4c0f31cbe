// Matrix specification, "Key verification framework": one shape for its events, sent to a device or in a room.
import { OlmError } from "../../../errors.js";
import { field, Fields, toJson, type JsonObject } from "../fields.js";

const KINDS = ["request", "ready", "start", "accept", "key", "mac", "done", "cancel"] as const;
export type EventKind = (typeof KINDS)[number];

export const SAS = "m.sas.v1";
export const SHOW_QR = "m.qr_code.show.v1";
export const SCAN_QR = "m.qr_code.scan.v1";
export const RECIPROCATE = "m.reciprocate.v1";
export const METHODS = [SAS, SCAN_QR, SHOW_QR, RECIPROCATE] as const;
export type Method = (typeof METHODS)[number];

/** Real contents have a few hundred characters. Events are held while their sender's devices are queried. */
const MAX_CONTENT_LENGTH = 8192;

export interface VerificationEvent {
  readonly kind: EventKind;
  readonly sender: string;
  /** The device that it came from: its `from_device`, or for the kinds that have none, the one that encrypted it. */
  readonly deviceId: string | undefined;
  /** The transaction id, or in a room the event id of the request. */
  readonly flowId: string;
  readonly roomId: string | undefined;
  /** When a request was made. */
  readonly timestamp: unknown;
  readonly content: Fields;
}

export const eventType = (kind: EventKind): string => `m.key.verification.${kind}`;

/** Which verification event a to-device event is, if it is one. */
const toDeviceKind = (event: unknown): EventKind | undefined =>
  KINDS.find((kind) => eventType(kind) === field(event, "type"));

function roomKind(event: unknown): EventKind | undefined {
  if (field(event, "type") === "m.room.message") {
    return field(event, "content", "msgtype") === eventType("request") ? "request" : undefined;
  }
  const kind = toDeviceKind(event);
  return kind === "request" ? undefined : kind;
}

/**
 * Reads a clear or decrypted event. The result is undefined if it has nothing to do with verification.
 * @param origin The room that it was sent in, and the device that encrypted it, where there are such.
 * @throws {OlmError} `BAD_EVENT` if it cannot be matched to a flow; `EVENT_TOO_LARGE`; `SENDER_MISMATCH`.
 */
export function readVerificationEvent(
  event: unknown,
  origin: { roomId?: string | undefined; deviceId?: string | undefined } = {},
): VerificationEvent | undefined {
  const { roomId } = origin;
  const kind = roomId === undefined ? toDeviceKind(event) : roomKind(event);
  if (kind === undefined) return undefined;
  const outer = new Fields(event, "BAD_EVENT", "The verification event");
  const text = toJson(outer.object("content"), "The verification event");
  if (text.length > MAX_CONTENT_LENGTH) {
    throw new OlmError("EVENT_TOO_LARGE", `The verification event is over ${MAX_CONTENT_LENGTH} characters`);
  }
  const content = Fields.parse(text, "BAD_EVENT", `The ${eventType(kind)} event`);
  const named = content.get("from_device");
  const deviceId = typeof named === "string" ? named : origin.deviceId;
  if (origin.deviceId !== undefined && deviceId !== origin.deviceId) {
    throw new OlmError("SENDER_MISMATCH", "The verification event names another device than the one that encrypted it");
  }
  const common = { kind, sender: outer.id("sender"), deviceId, roomId, content };
  if (roomId === undefined)
    return { ...common, flowId: content.id("transaction_id"), timestamp: content.get("timestamp") };
  const flowId = kind === "request" ? outer.id("event_id") : referencedId(content);
  return { ...common, flowId, timestamp: outer.get("origin_server_ts") };
}

function referencedId(content: Fields): string {
  const path = ["m.relates_to", "rel_type"];
  return content.get(...path) === "m.reference"
    ? content.id("m.relates_to", "event_id")
    : content.refuse(path, "m.reference");
}

/** The fields that tie a content to its flow. */
export const flowReference = (flowId: string, roomId: string | undefined): JsonObject =>
  roomId === undefined ? { transaction_id: flowId } : { "m.relates_to": { rel_type: "m.reference", event_id: flowId } };

/** The content of the `m.room.message` that asks a user to verify. Its event id becomes the flow's id. */
export function roomRequestContent(
  from: { userId: string; deviceId: string },
  to: string,
  methods: readonly Method[],
): JsonObject {
  const body = `${from.userId} asks to verify your keys, but your client does not support verification in a room.`;
  return { msgtype: eventType("request"), body, from_device: from.deviceId, methods: [...methods], to };
}

/** Those of `known` that a list in the content names, in the order of `known`. Other names are not kept. */
export function namesIn<Name extends string>(content: Fields, list: string, known: readonly Name[]): Name[] {
  const names = content.get(list);
  return Array.isArray(names) ? known.filter((name) => names.includes(name)) : content.refuse([list], "an array");
}
