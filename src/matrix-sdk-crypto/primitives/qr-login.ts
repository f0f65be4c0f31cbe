import { requireBytes, requireString } from "../../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../../encoding/base64.js";
import type { Bytes } from "../../encoding/bytes.js";
import { decodeLoginCode, encodeLoginCode, normalizeUrl, type LoginCode } from "../../matrix/formats/login-code.js";
import { requireChoice } from "../arguments.js";
import { QrCodeIntent } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { curve25519KeyOf, Curve25519PublicKey } from "../values/keys.js";

export class Msc4108IntentData extends Freeable {
  readonly #fields: FieldsOf<Msc4108IntentData>;

  /** @internal */
  constructor(fields: FieldsOf<Msc4108IntentData>) {
    super();
    this.#fields = fields;
  }

  get rendezvousUrl(): string {
    return this.#fields.rendezvousUrl;
  }
  set rendezvousUrl(value: string) {
    this.#fields.rendezvousUrl = value;
  }

  get serverName(): string | undefined {
    return this.#fields.serverName;
  }
  set serverName(value: string | null | undefined) {
    this.#fields.serverName = value ?? undefined;
  }
}

export class Msc4388IntentData extends Freeable {
  readonly #fields: FieldsOf<Msc4388IntentData>;

  /** @internal */
  constructor(fields: FieldsOf<Msc4388IntentData>) {
    super();
    this.#fields = fields;
  }

  get rendezvousId(): string {
    return this.#fields.rendezvousId;
  }
  set rendezvousId(value: string) {
    this.#fields.rendezvousId = value;
  }

  get baseUrl(): string {
    return this.#fields.baseUrl;
  }
  set baseUrl(value: string) {
    this.#fields.baseUrl = value;
  }
}

/** Where the two devices meet. One of the two forms is set. */
export class QrCodeIntentData extends Freeable {
  readonly #fields: FieldsOf<QrCodeIntentData>;

  /** @internal */
  constructor(fields: FieldsOf<QrCodeIntentData>) {
    super();
    this.#fields = fields;
  }

  get msc4108(): Msc4108IntentData | undefined {
    return this.#fields.msc4108;
  }
  set msc4108(value: Msc4108IntentData | null | undefined) {
    this.#fields.msc4108 = value ?? undefined;
  }

  get msc4388(): Msc4388IntentData | undefined {
    return this.#fields.msc4388;
  }
  set msc4388(value: Msc4388IntentData | null | undefined) {
    this.#fields.msc4388 = value ?? undefined;
  }
}

/** What the QR code of a login holds. */
export class QrCodeData extends Freeable {
  #code: LoginCode;

  /** A code of MSC4108. A device that is signed in gives its server's name. */
  constructor(publicKey: Curve25519PublicKey, rendezvousUrl: string, serverName?: string | null) {
    super();
    const isSignedIn = serverName !== undefined && serverName !== null;
    this.#code = {
      msc: 4108,
      publicKey: curve25519KeyOf(publicKey),
      isSignedIn,
      rendezvousUrl: normalizeUrl(rendezvousUrl),
      serverName: isSignedIn ? requireString(serverName, "The server name") : undefined,
    };
  }

  static newMsc4388(
    publicKey: Curve25519PublicKey,
    rendezvousId: string,
    baseUrl: string,
    intent: QrCodeIntent,
  ): QrCodeData {
    return QrCodeData.#of({
      msc: 4388,
      publicKey: curve25519KeyOf(publicKey),
      isSignedIn: requireChoice([false, true], intent, "The intent"),
      rendezvousId: requireString(rendezvousId, "The rendezvous id"),
      baseUrl: normalizeUrl(baseUrl),
    });
  }

  static fromBytes(bytes: Uint8Array): QrCodeData {
    return QrCodeData.#of(decodeLoginCode(requireBytes(bytes, "The login code")));
  }

  static fromBase64(data: string): QrCodeData {
    return QrCodeData.fromBytes(decodeBase64(data, "The login code"));
  }

  static #of(code: LoginCode): QrCodeData {
    const data = new QrCodeData(
      new Curve25519PublicKey(code.publicKey),
      code.msc === 4108 ? code.rendezvousUrl : code.baseUrl,
    );
    data.#code = code;
    return data;
  }

  toBytes(): Bytes {
    return encodeLoginCode(this.#code);
  }

  toBase64(): string {
    return encodeBase64(this.toBytes());
  }

  get publicKey(): Curve25519PublicKey {
    return new Curve25519PublicKey(this.#code.publicKey);
  }

  get mode(): QrCodeIntent {
    return this.#code.isSignedIn ? QrCodeIntent.Reciprocate : QrCodeIntent.Login;
  }

  get intentData(): QrCodeIntentData {
    const code = { ...this.#code };
    return new QrCodeIntentData({
      msc4108: code.msc === 4108 ? new Msc4108IntentData(code) : undefined,
      msc4388: code.msc === 4388 ? new Msc4388IntentData(code) : undefined,
    });
  }

  /** Undefined in a code of MSC4388. */
  get rendezvousUrl(): string | undefined {
    return this.intentData.msc4108?.rendezvousUrl;
  }

  /** Undefined in a code of MSC4388, and in a new device's. */
  get serverName(): string | undefined {
    return this.intentData.msc4108?.serverName;
  }
}
