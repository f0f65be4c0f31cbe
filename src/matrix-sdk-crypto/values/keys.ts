import { decodePublicKey, KEY_LENGTH } from "../../crypto/public-key.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { requireInstance } from "../arguments.js";
import { DeviceKeyName } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";

export class Curve25519PublicKey extends Freeable {
  readonly #key: string;

  /** @param key 32 bytes in base64, padded or not. */
  constructor(key: string) {
    super();
    this.#key = encodeBase64(decodePublicKey(key, "The Curve25519 key"));
  }

  /** In bytes. */
  get length(): number {
    return KEY_LENGTH;
  }

  toBase64(): string {
    return this.#key;
  }
}

export class Ed25519PublicKey extends Freeable {
  readonly #key: string;

  /** @internal */
  constructor(key: string) {
    super();
    this.#key = key;
  }

  /** In bytes. */
  get length(): number {
    return KEY_LENGTH;
  }

  toBase64(): string {
    return this.#key;
  }
}

/** A device's two public keys. */
export class IdentityKeys extends Freeable {
  readonly #fields: FieldsOf<IdentityKeys>;

  /** @internal */
  constructor(fields: FieldsOf<IdentityKeys>) {
    super();
    this.#fields = fields;
  }

  get curve25519(): Curve25519PublicKey {
    return this.#fields.curve25519;
  }
  set curve25519(value: Curve25519PublicKey) {
    this.#fields.curve25519 = value;
  }

  get ed25519(): Ed25519PublicKey {
    return this.#fields.ed25519;
  }
  set ed25519(value: Ed25519PublicKey) {
    this.#fields.ed25519 = value;
  }
}

/** One of the keys that a device publishes. Of the three forms, only the one that `name` says is set. */
export class DeviceKey extends Freeable {
  readonly #name: DeviceKeyName;
  readonly #key: string;

  /** @internal */
  constructor(name: DeviceKeyName, key: string) {
    super();
    this.#name = name;
    this.#key = key;
  }

  get name(): DeviceKeyName {
    return this.#name;
  }

  get curve25519(): Curve25519PublicKey | undefined {
    return this.#name === DeviceKeyName.Curve25519 ? new Curve25519PublicKey(this.#key) : undefined;
  }

  get ed25519(): Ed25519PublicKey | undefined {
    return this.#name === DeviceKeyName.Ed25519 ? new Ed25519PublicKey(this.#key) : undefined;
  }

  get unknown(): string | undefined {
    return this.#name === DeviceKeyName.Unknown ? this.#key : undefined;
  }

  toBase64(): string {
    return this.#key;
  }
}

export const curve25519KeyOf = (key: unknown): string =>
  requireInstance(key, Curve25519PublicKey, "The public key").toBase64();
