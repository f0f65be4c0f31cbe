// The secure channel of QR login. Nobody is authenticated until the user has compared the check code.
import { Ecies as Channel } from "../../ecies/ecies.js";
import { byteAt, type Bytes } from "../../encoding/bytes.js";
import { INTERNAL } from "../../state/internal.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { curve25519KeyOf, Curve25519PublicKey } from "../values/keys.js";

/** The same on both sides of a channel, unless someone is in between. */
export class CheckCode extends Freeable {
  readonly #bytes: Uint8Array;

  /** @internal */
  constructor(bytes: Uint8Array) {
    super();
    this.#bytes = bytes;
  }

  /** Two bytes. */
  as_bytes(): Bytes {
    return new Uint8Array(this.#bytes);
  }

  /** From 0 to 99. */
  to_digit(): number {
    return 10 * (byteAt(this.#bytes, 0) % 10) + (byteAt(this.#bytes, 1) % 10);
  }

  /** From 10 to 99. */
  toDigitNoLeadingZero(): number {
    return 10 * ((byteAt(this.#bytes, 0) % 9) + 1) + (byteAt(this.#bytes, 1) % 10);
  }
}

export class EstablishedEcies extends Freeable {
  readonly #channel: Channel;

  /** @internal */
  constructor(channel: Channel) {
    super();
    this.#channel = channel;
  }

  public_key(): Curve25519PublicKey {
    return new Curve25519PublicKey(this.#channel.publicKey);
  }

  check_code(): CheckCode {
    return new CheckCode(this.#channel[INTERNAL]());
  }

  encrypt(message: string): string {
    return this.#channel.encrypt(message);
  }

  /** Messages must arrive in order, and each opens once. */
  decrypt(message: string): string {
    return this.#channel.decrypt(message).text;
  }
}

export class InboundCreationResult extends Freeable {
  readonly #fields: FieldsOf<InboundCreationResult>;

  /** @internal */
  constructor(fields: FieldsOf<InboundCreationResult>) {
    super();
    this.#fields = fields;
  }

  get channel(): EstablishedEcies {
    return this.#fields.channel;
  }
  set channel(value: EstablishedEcies) {
    this.#fields.channel = value;
  }

  /** The other side's first message, decrypted. */
  get message(): string {
    return this.#fields.message;
  }
  set message(value: string) {
    this.#fields.message = value;
  }
}

export class OutboundCreationResult extends Freeable {
  readonly #fields: FieldsOf<OutboundCreationResult>;

  /** @internal */
  constructor(fields: FieldsOf<OutboundCreationResult>) {
    super();
    this.#fields = fields;
  }

  get channel(): EstablishedEcies {
    return this.#fields.channel;
  }
  set channel(value: EstablishedEcies) {
    this.#fields.channel = value;
  }

  /** What to send to the other side. */
  get initial_message(): string {
    return this.#fields.initial_message;
  }
  set initial_message(value: string) {
    this.#fields.initial_message = value;
  }
}

/** A new key pair, good for one channel. */
export class Ecies extends Freeable {
  readonly #channel = Channel.create();

  public_key(): Curve25519PublicKey {
    return new Curve25519PublicKey(this.#channel.publicKey);
  }

  /** For the side that showed the code. */
  establish_inbound_channel(initialMessage: string): InboundCreationResult {
    const message = this.#channel.establishInbound(initialMessage).text;
    return new InboundCreationResult({ channel: new EstablishedEcies(this.#channel), message });
  }

  /** For the side that scanned the code. */
  establish_outbound_channel(publicKey: Curve25519PublicKey, initialMessage: string): OutboundCreationResult {
    const message = this.#channel.establishOutbound(curve25519KeyOf(publicKey), initialMessage);
    return new OutboundCreationResult({ channel: new EstablishedEcies(this.#channel), initial_message: message });
  }
}
