// What the caller sends to the homeserver. Each `body` is JSON text, and the reply goes to `markRequestAsSent`.
// Callers tell these classes apart with `instanceof`, so none may extend another.
import { RequestType } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";

export type OutgoingRequest =
  | KeysUploadRequest
  | KeysQueryRequest
  | KeysClaimRequest
  | ToDeviceRequest
  | SignatureUploadRequest
  | RoomMessageRequest
  | KeysBackupRequest;

export type OutgoingVerificationRequest = ToDeviceRequest | RoomMessageRequest;

abstract class Request extends Freeable {
  readonly #body: string;

  constructor(body: string) {
    super();
    this.#body = body;
  }

  get body(): string {
    return this.#body;
  }
}

/** A request whose reply the machine waits for. */
abstract class MarkedRequest<Id = string> extends Request {
  readonly #type: RequestType;
  readonly #id: Id;

  constructor(type: RequestType, id: Id, body: string) {
    super(body);
    this.#type = type;
    this.#id = id;
  }

  get type(): RequestType {
    return this.#type;
  }

  get id(): Id {
    return this.#id;
  }
}

/** `POST /keys/upload` */
export class KeysUploadRequest extends MarkedRequest {
  constructor(id: string, body: string) {
    super(RequestType.KeysUpload, id, body);
  }
}

/** `POST /keys/query` */
export class KeysQueryRequest extends MarkedRequest {
  constructor(id: string, body: string) {
    super(RequestType.KeysQuery, id, body);
  }
}

/** `POST /keys/claim` */
export class KeysClaimRequest extends MarkedRequest {
  constructor(id: string, body: string) {
    super(RequestType.KeysClaim, id, body);
  }
}

/** `POST /keys/signatures/upload`. One without an id is not to be marked as sent. */
export class SignatureUploadRequest extends MarkedRequest<string | undefined> {
  constructor(id: string | undefined, signedKeys: string) {
    super(RequestType.SignatureUpload, id, signedKeys);
  }
}

/** `PUT /sendToDevice/{event_type}/{txn_id}` */
export class ToDeviceRequest extends MarkedRequest {
  readonly #fields: { event_type: string; txn_id: string };

  constructor(id: string, eventType: string, txnId: string, body: string) {
    super(RequestType.ToDevice, id, body);
    this.#fields = { event_type: eventType, txn_id: txnId };
  }

  get event_type(): string {
    return this.#fields.event_type;
  }

  get txn_id(): string {
    return this.#fields.txn_id;
  }
}

/** `PUT /rooms/{room_id}/send/{event_type}/{txn_id}` */
export class RoomMessageRequest extends MarkedRequest {
  readonly #fields: { room_id: string; txn_id: string; event_type: string };

  constructor(id: string, roomId: string, txnId: string, eventType: string, content: string) {
    super(RequestType.RoomMessage, id, content);
    this.#fields = { room_id: roomId, txn_id: txnId, event_type: eventType };
  }

  get room_id(): string {
    return this.#fields.room_id;
  }

  get txn_id(): string {
    return this.#fields.txn_id;
  }

  get event_type(): string {
    return this.#fields.event_type;
  }
}

/** `PUT /room_keys/keys?version={version}` */
export class KeysBackupRequest extends MarkedRequest {
  readonly #version: string;

  constructor(id: string, body: string, version: string) {
    super(RequestType.KeysBackup, id, body);
    this.#version = version;
  }

  get version(): string {
    return this.#version;
  }
}

/** `POST /keys/device_signing/upload` */
export class UploadSigningKeysRequest extends Request {}

/** `PUT /dehydrated_device` */
export class PutDehydratedDeviceRequest extends Request {}

/** What publishes a cross-signing identity. Send the device's keys, then the signing keys, then the signatures. */
export class CrossSigningBootstrapRequests extends Freeable {
  readonly #fields: FieldsOf<CrossSigningBootstrapRequests>;

  /** @internal */
  constructor(fields: FieldsOf<CrossSigningBootstrapRequests>) {
    super();
    this.#fields = fields;
  }

  /** Undefined if the device has nothing to upload. */
  get uploadKeysRequest(): KeysUploadRequest | undefined {
    return this.#fields.uploadKeysRequest;
  }

  get uploadSigningKeysRequest(): UploadSigningKeysRequest {
    return this.#fields.uploadSigningKeysRequest;
  }

  get uploadSignaturesRequest(): SignatureUploadRequest {
    return this.#fields.uploadSignaturesRequest;
  }
}
