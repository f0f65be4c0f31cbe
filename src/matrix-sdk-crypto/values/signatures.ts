import { encodeBase64 } from "../../encoding/base64.js";
import { canonicalJson } from "../../matrix/formats/canonical-json.js";
import { argumentsOf, entriesOf, tryBase64 } from "../../matrix/formats/fields.js";
import { requireInstance } from "../arguments.js";
import { SignatureState } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { DeviceKeyId, userIdOf, type UserId } from "./ids.js";

const SIGNATURE_LENGTH = 64;

export class Ed25519Signature extends Freeable {
  readonly #signature: string;

  /** @param signature 64 bytes in base64. */
  constructor(signature: string) {
    super();
    this.#signature = encodeBase64(argumentsOf({ signature }).bytes(SIGNATURE_LENGTH, "signature"));
  }

  toBase64(): string {
    return this.#signature;
  }
}

/** A signature of any algorithm. */
export class Signature extends Freeable {
  readonly #text: string;
  readonly #isEd25519: boolean;

  /** @internal */
  constructor(text: string, isEd25519: boolean) {
    super();
    this.#text = text;
    this.#isEd25519 = isEd25519;
  }

  get ed25519(): Ed25519Signature | undefined {
    return this.#isEd25519 ? new Ed25519Signature(this.#text) : undefined;
  }

  toBase64(): string {
    return this.#text;
  }
}

/** A signature, or text that could not be decoded as one. "Valid" speaks of its form alone: nothing has been verified. */
export class MaybeSignature extends Freeable {
  readonly #text: string;
  readonly #signature: Signature | undefined;

  /** @internal */
  constructor(keyId: string, text: string) {
    super();
    const isEd25519 = keyId.startsWith("ed25519:");
    this.#text = text;
    this.#signature =
      isEd25519 && tryBase64(text)?.length !== SIGNATURE_LENGTH ? undefined : new Signature(text, isEd25519);
  }

  get signature(): Signature | undefined {
    return this.#signature;
  }

  get invalidSignatureSource(): string | undefined {
    return this.#signature ? undefined : this.#text;
  }

  isValid(): boolean {
    return this.#signature !== undefined;
  }

  isInvalid(): boolean {
    return this.#signature === undefined;
  }
}

const keyIdOf = (keyId: unknown): string => requireInstance(keyId, DeviceKeyId, "The key id").toString();

/** The `signatures` of a signed object: by signer, and then by key id. */
export class Signatures extends Freeable {
  readonly #signers = new Map<string, Map<string, string>>();

  /** @internal */
  static fromJson(json: unknown): Signatures {
    const signatures = new Signatures();
    for (const [signer, byKey] of entriesOf(json)) {
      const texts = entriesOf(byKey).filter((entry): entry is [string, string] => typeof entry[1] === "string");
      signatures.#signers.set(signer, new Map(texts));
    }
    return signatures;
  }

  /** Gives the signature that this one replaces. */
  addSignature(signer: UserId, keyId: DeviceKeyId, signature: Ed25519Signature): MaybeSignature | undefined {
    const [user, id] = [userIdOf(signer), keyIdOf(keyId)];
    const text = requireInstance(signature, Ed25519Signature, "The signature").toBase64();
    const replaced = this.get(signer)?.get(id);
    this.#signers.set(user, (this.#signers.get(user) ?? new Map<string, string>()).set(id, text));
    return replaced;
  }

  getSignature(signer: UserId, keyId: DeviceKeyId): Ed25519Signature | undefined {
    return this.get(signer)?.get(keyIdOf(keyId))?.signature?.ed25519;
  }

  /** One signer's signatures, by key id. */
  get(signer: UserId): Map<string, MaybeSignature> | undefined {
    const byKey = this.#signers.get(userIdOf(signer));
    const sorted = byKey && [...byKey].sort(([a], [b]) => (a < b ? -1 : 1));
    return sorted && new Map(sorted.map(([keyId, text]) => [keyId, new MaybeSignature(keyId, text)]));
  }

  clear(): void {
    this.#signers.clear();
  }

  isEmpty(): boolean {
    return this.#signers.size === 0;
  }

  /** Of signatures, not of signers. */
  get count(): number {
    return [...this.#signers.values()].reduce((sum, byKey) => sum + byKey.size, 0);
  }

  asJSON(): string {
    return canonicalJson(
      Object.fromEntries(Array.from(this.#signers, ([signer, byKey]) => [signer, Object.fromEntries(byKey)])),
    );
  }
}

/** Who has signed a backup. */
export class SignatureVerification extends Freeable {
  readonly #fields: FieldsOf<SignatureVerification>;
  readonly #isTrusted: boolean;

  /** @internal */
  constructor(fields: FieldsOf<SignatureVerification>, isTrusted: boolean) {
    super();
    this.#fields = fields;
    this.#isTrusted = isTrusted;
  }

  /** Of this device's signature. */
  get deviceState(): SignatureState {
    return this.#fields.deviceState;
  }

  /** Of our master key's signature. */
  get userState(): SignatureState {
    return this.#fields.userState;
  }

  /** Whether this device, our verified identity or another verified device of ours has signed it. */
  trusted(): boolean {
    return this.#isTrusted;
  }
}
