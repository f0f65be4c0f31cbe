// Compiled, never run: byte results go to the platform with no copy and no cast.
import { PkDecryption, PkSigning, type InboundGroupSession, type Sas, type Session } from "olm-ts";
import { decodeMegolmMessage, encodeVarint, fromBase64 } from "olm-ts/codec";
import Olm from "olm-ts/compat";
import { decryptAttachment, decryptAttachmentStream, encryptAttachment } from "olm-ts/matrix";
import { Collator, split } from "olm-ts/parts";
import type { IndexedDbStore } from "olm-ts/stores/indexeddb";

export async function use(session: Session, group: InboundGroupSession, sas: Sas, store: IndexedDbStore) {
  const { data, info } = await encryptAttachment(new Uint8Array(1));
  for (const bytes of [
    data,
    await decryptAttachment(data, info),
    session.decrypt({ type: 1, body: "" }).bytes,
    group.decrypt("").bytes,
    sas.bytes("", 6),
    PkSigning.create().exportSeed(),
    PkDecryption.create().exportPrivateKey(),
    new Olm.PkSigning().generate_seed(),
    encodeVarint(1),
    decodeMegolmMessage(fromBase64("")).ciphertext,
    ...split(data, 100),
    new Collator().add(data) ?? data,
    ...(await store.list("", { limit: 1 })).map(({ value }) => value),
  ]) {
    await new Response(bytes).blob();
    await new Blob([bytes]).text();
    await fetch("/", { method: "PUT", body: bytes });
    await crypto.subtle.digest("SHA-256", bytes);
  }
  await decryptAttachmentStream([data], info, (chunk) => new Blob([chunk]));
}
