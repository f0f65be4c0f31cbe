// Compiled, never run: code that release 0.1.0 accepted, with bytes typed as plain Uint8Array throughout.
import { Account, PkSigning, type Plaintext } from "olm-ts";
import { decodeMegolmMessage, encodeMegolmMessage, type DecodedMegolmMessage, type MegolmMessage } from "olm-ts/codec";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import type { Commit, CommitResult, Page, Store, StoredRecord } from "olm-ts/device";
import { decryptAttachmentStream, encryptAttachment, type ByteSink } from "olm-ts/matrix";
import { Collator, split } from "olm-ts/parts";
import type { SqliteStore } from "olm-ts/stores/sqlite";

declare const bytes: Uint8Array;
declare const sqlite: SqliteStore;
const record: StoredRecord = { key: "", value: bytes, version: "" };
const commit: Commit = { conditions: new Map(), writes: new Map([["", bytes]]) };

class OwnStore implements Store {
  get = async (keys: readonly string[]) => keys.map(() => record);
  list = async (prefix: string, page: Page): Promise<StoredRecord[]> => sqlite.list(prefix, page);
  commit = ({ conditions }: Commit): Promise<CommitResult> => sqlite.commit({ ...commit, conditions });
}

class CachingStore extends MemoryStore {
  override async get(keys: readonly string[]): Promise<(StoredRecord | undefined)[]> {
    return [record, ...(await super.get(keys))];
  }
}

for (const store of [new OwnStore(), new CachingStore(), sqlite]) await OlmDevice.open({ store, pickleKey: bytes });

Account.create({ random: () => bytes }).pickle(bytes);
PkSigning.fromSeed(bytes).sign(bytes);
new Collator().add(split(bytes, 100)[0] ?? bytes);

const message: MegolmMessage = { index: 0, ciphertext: bytes, mac: bytes, signature: bytes };
const decoded: DecodedMegolmMessage = decodeMegolmMessage(encodeMegolmMessage(message));
decoded.mac = bytes;
decodeMegolmMessage(bytes).mac = bytes;

const sink: ByteSink = (chunk: Uint8Array) => chunk.length;
await decryptAttachmentStream([bytes], (await encryptAttachment(bytes)).info, sink);

export const bytesOf = (plaintext: Plaintext): Uint8Array => plaintext.bytes;
