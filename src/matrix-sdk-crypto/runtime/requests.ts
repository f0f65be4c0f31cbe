// The machine's requests as this API's classes, and the way back from an id to the request that had it.
import { ENCRYPTED_EVENT } from "../../matrix/formats/names.js";
import { entriesOf, type JsonObject } from "../../matrix/formats/fields.js";
import type { Machine } from "../../matrix/machine/machine.js";
import { isWithin, MINUTE_MS } from "../../matrix/machine/pacing.js";
import { newTransactionId, type Request } from "../../matrix/machine/requests.js";
import { isIdle, upkeepSteps } from "../../matrix/machine/upkeep.js";
import { requireInstance } from "../arguments.js";
import { RequestType } from "../enums.js";
import {
  KeysClaimRequest,
  KeysQueryRequest,
  KeysUploadRequest,
  RoomMessageRequest,
  SignatureUploadRequest,
  ToDeviceRequest,
  type OutgoingRequest,
  type OutgoingVerificationRequest,
} from "../values/requests.js";

/** This API never reports a failure, so a message counts as failed once it has gone unanswered for this long. */
const PATIENCE_MS = 5 * MINUTE_MS;

/**
 * These get a new id each time that they are handed out, and the caller sets their pace. Counting each as a failure
 * would hold them back long after an outage. They are remembered, since a late reply must not pass for a recent one.
 */
const ASKED_AFRESH: readonly RequestType[] = [
  RequestType.KeysUpload,
  RequestType.KeysQuery,
  RequestType.KeysClaim,
  RequestType.SignatureUpload,
];
const MAX_REMEMBERED = 256;

/** How long the server may wait for other servers to answer a claim. */
const CLAIM_TIMEOUT_MS = 10_000;

type Outcomes = Pick<Request, "succeeded" | "failed">;

interface Handed {
  readonly type: RequestType;
  readonly outcomes: Outcomes;
  readonly since: number;
  /** Whether its caller sends it, so that `outgoingRequests` is not to offer it too. */
  readonly isPrivate: boolean;
}

/** Servers log `org.matrix.msgid`, by which one message can be followed from end to end. */
export const withMessageId = (content: unknown, id: string): JsonObject => ({
  ...Object.fromEntries(entriesOf(content)),
  "org.matrix.msgid": id,
});

function toDeviceBody(type: string, txnId: string, body: JsonObject): string {
  if (type !== ENCRYPTED_EVENT) return JSON.stringify(body);
  let count = 0;
  const mapValues = (table: unknown, map: (value: unknown) => unknown) =>
    Object.fromEntries(entriesOf(table).map(([name, value]) => [name, map(value)]));
  const messages = mapValues(body.messages, (devices) =>
    mapValues(devices, (content) => withMessageId(content, `${txnId}-${count++}`)),
  );
  return JSON.stringify({ messages });
}

/** A message's id is its transaction id. */
export function messageRequestOf(
  { type, txnId, roomId }: { type: string; txnId: string; roomId?: string | undefined },
  body: JsonObject,
): OutgoingVerificationRequest {
  if (roomId === undefined) return new ToDeviceRequest(txnId, type, txnId, toDeviceBody(type, txnId, body));
  return new RoomMessageRequest(txnId, roomId, txnId, type, JSON.stringify(body));
}

function outgoingOf(id: string, { kind, body, event }: Request): OutgoingRequest {
  if (event) return messageRequestOf(event, body);
  if (kind === "keys-claim") return new KeysClaimRequest(id, JSON.stringify({ ...body, timeout: CLAIM_TIMEOUT_MS }));
  if (kind === "keys-query") return new KeysQueryRequest(id, JSON.stringify(body));
  return new (kind === "keys-upload" ? KeysUploadRequest : SignatureUploadRequest)(id, JSON.stringify(body));
}

export class Requests {
  readonly #machine: Machine;
  readonly #handed = new Map<string, Handed>();

  constructor(machine: Machine) {
    this.#machine = machine;
  }

  newId(): string {
    return newTransactionId(this.#machine.database.random);
  }

  /** A message that is handed out again keeps its id, and the time at which it first was. */
  expect(id: string, type: RequestType, outcomes: Outcomes, isPrivate = true): void {
    const since = this.#handed.get(id)?.since ?? this.#machine.database.now();
    this.#handed.set(id, { type, outcomes, since, isPrivate });
  }

  isAwaited(id: string): boolean {
    return this.#handed.has(id);
  }

  hand(request: Request, isPrivate = true): OutgoingRequest {
    const id = request.event?.txnId ?? this.newId();
    const outgoing = outgoingOf(id, request);
    this.expect(id, outgoing.type, request, isPrivate);
    return outgoing;
  }

  /** For the steps that give one kind of request only. */
  handAll<Outgoing>(requests: readonly Request[], Class: abstract new (...parameters: never) => Outgoing): Outgoing[] {
    return requests.map((request) => requireInstance(this.hand(request), Class, "The request"));
  }

  /** All that the machine owes. */
  async due(): Promise<OutgoingRequest[]> {
    await this.#expire();
    if (await isIdle(this.#machine)) return [];
    const due: Request[] = [];
    for (const step of upkeepSteps(this.#machine)) due.push(...(await step()));
    return due
      .filter(({ event }) => !event || !this.#handed.get(event.txnId)?.isPrivate)
      .map((request) => this.hand(request, false));
  }

  async #expire(): Promise<void> {
    const now = this.#machine.database.now();
    const old = [...this.#handed].filter(([, { since }]) => !isWithin(now, since, PATIENCE_MS));
    const afresh = old.filter(([, { type }]) => ASKED_AFRESH.includes(type));
    for (const [id] of afresh.slice(0, -MAX_REMEMBERED)) this.#handed.delete(id);
    for (const [id, { type, outcomes }] of old)
      if (!ASKED_AFRESH.includes(type) && this.#handed.delete(id)) await outcomes.failed();
  }

  /** Says whether the id was one of ours. What follows from the reply is owed, and so comes with the next {@link due}. */
  async settle(id: string, type: RequestType, reply: JsonObject): Promise<boolean> {
    const handed = this.#handed.get(id);
    if (handed?.type !== type) return false;
    await handed.outcomes.succeeded(reply);
    this.#handed.delete(id);
    return true;
  }
}
