import { requireBytes } from "../../encoding/arguments.js";
import { wipe, type Bytes } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { readAttachmentInfo } from "../../matrix/formats/attachment-info.js";
import { decryptAttachmentSync, encryptAttachmentSync } from "../../matrix/formats/blocking.js";
import type { JsonObject } from "../../matrix/formats/fields.js";
import { parseJson, requireInstance } from "../arguments.js";
import { Freeable } from "../freeable.js";

/** A file's ciphertext, and what opens it. */
export class EncryptedAttachment extends Freeable {
  readonly #data: Bytes;
  #info: JsonObject | undefined;

  /** @param mediaEncryptionInfo The JSON text of an event's `file`. */
  constructor(encryptedData: Uint8Array, mediaEncryptionInfo: string) {
    super();
    const { v, key, iv, hashes } = parseJson(mediaEncryptionInfo, "The media encryption info").object();
    this.#info = { v, key, iv, hashes };
    wipe(readAttachmentInfo(this.#info).key);
    this.#data = new Uint8Array(requireBytes(encryptedData, "The encrypted data"));
  }

  get encryptedData(): Bytes {
    return this.#data.slice();
  }

  /** JSON text that holds the key. Undefined once the attachment has been decrypted. */
  get mediaEncryptionInfo(): string | undefined {
    return this.#info && JSON.stringify(this.#info);
  }

  get hasMediaEncryptionInfoBeenConsumed(): boolean {
    return this.#info === undefined;
  }

  /** @internal */
  consume(): Bytes {
    if (!this.#info)
      throw new OlmError("INVALID_STATE", "The attachment has been decrypted already, and its key is gone");
    const file = decryptAttachmentSync(this.#data, this.#info);
    this.#info = undefined;
    return file;
  }
}

/** Encrypts and decrypts a whole file, and holds up the thread meanwhile. `olm-ts/matrix` has calls that do not. */
export class Attachment extends Freeable {
  static encrypt(file: Uint8Array): EncryptedAttachment {
    const { data, info } = encryptAttachmentSync(requireBytes(file, "The file"));
    return new EncryptedAttachment(data, JSON.stringify(info));
  }

  /** Works once for each attachment. */
  static decrypt(attachment: EncryptedAttachment): Bytes {
    return requireInstance(attachment, EncryptedAttachment, "The attachment").consume();
  }
}
