// Matrix specification, "Short Authentication String (SAS) verification": the messages from `start` to `mac`.
import { sha256 } from "../../../../crypto/hashes/sha2.js";
import type { Procedure } from "../../../../crypto/procedure.js";
import { encodeBase64 } from "../../../../encoding/base64.js";
import { encodeUtf8 } from "../../../../encoding/utf8.js";
import { OlmError, orRefusal } from "../../../../errors.js";
import type { Sas } from "../../../../sas/sas.js";
import { canonicalJson } from "../../../formats/canonical-json.js";
import type { DeviceAddress } from "../../../formats/device-keys.js";
import type { Fields, JsonObject } from "../../../formats/fields.js";
import { emojiAt, type SasEmoji } from "../../../formats/verification/emoji.js";
import { namesIn, SAS, type EventKind } from "../../../formats/verification/events.js";
import { ProtocolViolation } from "../cancellation.js";
import type { EphemeralKey } from "./ephemeral-key.js";
import { checkMacs, MAC_METHODS, ourMacs, type MacMethod } from "./sas-macs.js";
import type { MessageDraft, Parties, RunningMethod, VerifiedKeys } from "../types.js";

const KEY_AGREEMENT = "curve25519-hkdf-sha256";
const HASH = "sha256";
const CODE_FORMS = ["decimal", "emoji"] as const;

/** What the two users compare. */
export interface SasCode {
  /** Seven emoji, unless the other device shows only numbers. */
  readonly emoji: readonly SasEmoji[] | undefined;
  /** Three numbers of four digits. */
  readonly decimals: readonly [number, number, number];
}

interface Terms {
  readonly macMethod: MacMethod;
  readonly forms: readonly string[];
  /** The accepter's hash of its key and of the `start`. It leaves an attacker one guess at the code. */
  readonly commitment: string;
}

type State =
  | { readonly stage: "started" }
  | { readonly stage: "offered" | "accepted"; readonly terms: Terms }
  | { readonly stage: "comparing" | "confirmed"; readonly terms: Terms; readonly sas: Sas };

const commitmentTo = (publicKey: string, start: unknown): string =>
  encodeBase64(sha256(encodeUtf8(publicKey + canonicalJson(start))));

/** The fields of our `start`. */
export const sasOffer = (): JsonObject => ({
  method: SAS,
  key_agreement_protocols: [KEY_AGREEMENT],
  hashes: [HASH],
  message_authentication_codes: [...MAC_METHODS],
  short_authentication_string: [...CODE_FORMS],
});

function agree(isSupported: boolean, macMethod: MacMethod | undefined, content: Fields, commitment: string): Terms {
  const forms = namesIn(content, "short_authentication_string", CODE_FORMS);
  if (!isSupported || macMethod === undefined || forms.length === 0) throw new ProtocolViolation("m.unknown_method");
  return { macMethod, forms, commitment };
}

export class SasMethod implements RunningMethod {
  readonly #parties: Parties;
  readonly #key: EphemeralKey;
  /** The content of our `start`, if we are the starter. */
  readonly #ourStart: JsonObject | undefined;
  #state: State;
  #code: SasCode | undefined;
  #covered: VerifiedKeys | undefined;

  private constructor(parties: Parties, key: EphemeralKey, state: State, ourStart?: JsonObject) {
    this.#parties = parties;
    this.#key = key;
    this.#state = state;
    this.#ourStart = ourStart;
  }

  /** @param start The whole content that we send, which their commitment covers. */
  static fromOurStart(parties: Parties, key: EphemeralKey, start: JsonObject): SasMethod {
    return new SasMethod(parties, key, { stage: "started" }, start);
  }

  static fromTheirStart(parties: Parties, key: EphemeralKey, start: Fields): SasMethod {
    const offers = (list: string, name: string) => namesIn(start, list, [name]).length > 0;
    const isSupported = offers("key_agreement_protocols", KEY_AGREEMENT) && offers("hashes", HASH);
    const [macMethod] = namesIn(start, "message_authentication_codes", MAC_METHODS);
    const terms = agree(isSupported, macMethod, start, commitmentTo(key.publicKey, start.value));
    return new SasMethod(parties, key, { stage: "offered", terms });
  }

  /** `started` is our unanswered `start`, and `offered` is theirs. From `comparing` on, there is a code. */
  get stage(): State["stage"] {
    return this.#state.stage;
  }

  get weStarted(): boolean {
    return this.#ourStart !== undefined;
  }

  get supportsEmoji(): boolean {
    return this.#state.stage !== "started" && this.#state.terms.forms.includes("emoji");
  }

  get code(): SasCode | undefined {
    return this.#code;
  }

  get proved(): VerifiedKeys | undefined {
    return this.stage === "confirmed" ? this.#covered : undefined;
  }

  /** They need our MAC first. Their own may still be on its way, since clients send the two independently. */
  get expectsDone(): boolean {
    return this.stage === "confirmed";
  }

  accept(): MessageDraft[] {
    if (this.#state.stage !== "offered") return [];
    const { terms } = this.#state;
    this.#state = { stage: "accepted", terms };
    const content = {
      method: SAS,
      key_agreement_protocol: KEY_AGREEMENT,
      hash: HASH,
      message_authentication_code: terms.macMethod,
      short_authentication_string: [...terms.forms],
      commitment: terms.commitment,
    };
    return [{ kind: "accept", content }];
  }

  confirm(): MessageDraft[] {
    if (this.#state.stage !== "comparing") return [];
    const { terms, sas } = this.#state;
    this.#state = { stage: "confirmed", terms, sas };
    return [{ kind: "mac", content: ourMacs(sas, terms.macMethod, this.#parties) }];
  }

  /** What must be run before {@link receive} is given this `key` event, if anything. */
  exchangeFor(content: Fields): Procedure<void> | undefined {
    const theirKey = orRefusal(() => content.key("key"));
    return this.stage !== "accepted" || theirKey instanceof OlmError ? undefined : this.#key.exchangeWith(theirKey);
  }

  receive(kind: EventKind, content: Fields): MessageDraft[] {
    const state = this.#state;
    if (state.stage === "started") {
      if (kind === "accept") return this.#receiveAccept(content);
    } else if (state.stage === "accepted") {
      if (kind === "key") return this.#receiveKey(state.terms, content.key("key"));
    } else if (kind === "mac" && "sas" in state && !this.#covered) {
      this.#covered = checkMacs(state.sas, state.terms.macMethod, this.#parties, content);
      return [];
    }
    throw new ProtocolViolation("m.unexpected_message");
  }

  wipe(): void {
    if ("sas" in this.#state) this.#state.sas.wipe();
  }

  #receiveAccept(content: Fields): MessageDraft[] {
    const isSupported = content.string("key_agreement_protocol") === KEY_AGREEMENT && content.string("hash") === HASH;
    const macMethod = MAC_METHODS.find((method) => method === content.string("message_authentication_code"));
    this.#state = { stage: "accepted", terms: agree(isSupported, macMethod, content, content.key("commitment")) };
    return [this.#ourKey()];
  }

  #receiveKey(terms: Terms, theirKey: string): MessageDraft[] {
    if (this.#ourStart && commitmentTo(theirKey, this.#ourStart) !== terms.commitment) {
      throw new ProtocolViolation("m.mismatched_commitment");
    }
    const sas = this.#key.establish(theirKey);
    this.#state = { stage: "comparing", terms, sas };
    const { self, keys, flowId } = this.#parties;
    const side = ({ userId, deviceId }: DeviceAddress, key: string) => `${userId}|${deviceId}|${key}`;
    const [ours, theirs] = [side(self, this.#key.publicKey), side(keys.theirDevice, theirKey)];
    const info = `MATRIX_KEY_VERIFICATION_SAS|${this.weStarted ? `${ours}|${theirs}` : `${theirs}|${ours}`}|${flowId}`;
    const emoji = this.supportsEmoji ? emojiAt(sas.emojiIndices(info)) : undefined;
    this.#code = { emoji, decimals: sas.decimals(info) };
    return this.weStarted ? [] : [this.#ourKey()];
  }

  #ourKey(): MessageDraft {
    return { kind: "key", content: { key: this.#key.publicKey } };
  }
}
