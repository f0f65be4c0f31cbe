import { hmacSha256Stream } from "../../../crypto/hashes/sha256-stream.js";
import { withSharedHistoryNames } from "../../../device/megolm/key-transfer.js";
import { invalidArgument, isIterable, requireFunction, requireRecord, tooLarge } from "../../../encoding/arguments.js";
import { wipe } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { CounterMode } from "../streaming/counter-mode.js";
import { toJson } from "../fields.js";
import { type ByteSink } from "../streaming/sources.js";
import { passphraseBytes, roundsForNew, deriveFromPassphrase, withAesHmacKeys } from "../symmetric.js";
import { ArmourWriter } from "./armour.js";
import { newHeader, SEGMENT_LENGTH, writeHeader } from "./layout.js";
import { MAX_FILE_BYTES } from "./read.js";

/**
 * Writes room keys as a key export file, which any Matrix client can import. matrix-nio opens it only if the passphrase
 * is ASCII.
 * @param keys What `OlmDevice.exportRoomKeys` gives.
 * @param options `rounds` of PBKDF2, from 100,000 to 10,000,000. Default: 500,000.
 * @see [Key exports](https://spec.matrix.org/latest/client-server-api/#key-exports).
 * @example
 * ```ts
 * import { encryptKeyFile } from "olm-ts/matrix";
 *
 * const text = await encryptKeyFile(device.exportRoomKeys(), passphrase);
 * ```
 */
export async function encryptKeyFile(
  keys: Iterable<object> | AsyncIterable<object>,
  passphrase: string,
  options?: { rounds?: number },
): Promise<string> {
  let file = "";
  await writeKeyFile(keys, passphrase, options, (text) => {
    if (file.length + text.length > MAX_FILE_BYTES) throw tooLarge("The key file", MAX_FILE_BYTES);
    file += text;
  });
  return file;
}

/**
 * {@link encryptKeyFile} for any number of keys: passes the file to `write` as it is made. If the promise rejects,
 * what was written lacks its end, and no client will open it.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { createReadStream } from "node:fs";
 * import { mkdtemp, open, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 * import { join } from "node:path";
 * import { OlmDevice } from "olm-ts/device";
 * import { decryptKeyFileStream, encryptKeyFileStream } from "olm-ts/matrix";
 *
 * const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
 * const folder = await mkdtemp(join(tmpdir(), "keys-"));
 * const path = join(folder, "keys.txt");
 *
 * const file = await open(path, "wx", 0o600);
 * await encryptKeyFileStream(device.exportRoomKeys(), "a long passphrase", (chunk) => file.appendFile(chunk));
 * await file.close();
 *
 * // In a browser, pass () => file.stream().
 * const result = await device.importRoomKeys(decryptKeyFileStream(() => createReadStream(path), "a long passphrase"));
 * assert.deepEqual(result.refused, []);
 * await rm(folder, { recursive: true });
 * ```
 */
export async function encryptKeyFileStream(
  keys: Iterable<object> | AsyncIterable<object>,
  passphrase: string,
  write: ByteSink,
  options?: { rounds?: number },
): Promise<void> {
  requireFunction(write, "write");
  await writeKeyFile(keys, passphrase, options, (text) => write(encodeUtf8(text)));
}

async function writeKeyFile(
  keys: Iterable<object> | AsyncIterable<object>,
  passphrase: string,
  options: unknown,
  write: (text: string) => unknown,
): Promise<void> {
  const rounds = roundsForNew(passphrase, options);
  if (!isIterable(keys)) throw invalidArgument("The keys", "an array or other iterable", keys);
  const { salt, iv } = newHeader(rounds);
  await withAesHmacKeys(
    await deriveFromPassphrase(passphraseBytes(passphrase), salt, rounds, 64),
    async (aesKey, macKey) => {
      const [cipher, mac, armour] = [new CounterMode(aesKey, iv), hmacSha256Stream(macKey), new ArmourWriter()];
      const cover = (bytes: Uint8Array): string => {
        mac.update(bytes);
        return armour.write(bytes);
      };
      try {
        let opening = cover(writeHeader({ salt, iv, rounds }));
        for await (const json of jsonOf(keys)) {
          const plaintext = encodeUtf8(json);
          const ciphertext = await cipher.update(plaintext).finally(() => {
            wipe(plaintext);
          });
          await write(opening + cover(ciphertext));
          opening = "";
        }
        await write(armour.write(mac.digest()) + armour.end());
      } finally {
        mac.destroy();
      }
    },
  );
}

/** The JSON list, in stretches of about a segment. */
async function* jsonOf(keys: Iterable<object> | AsyncIterable<object>): AsyncGenerator<string, void> {
  let [parts, length, comma] = [["["], 0, ""];
  for await (const key of keys) {
    const entry = toJson(withSharedHistoryNames(requireRecord(key, "A room key")), "A room key");
    parts.push(comma, entry);
    comma = ",";
    length += entry.length;
    if (length < SEGMENT_LENGTH) continue;
    yield parts.join("");
    [parts, length] = [[], 0];
  }
  yield `${parts.join("")}]`;
}
