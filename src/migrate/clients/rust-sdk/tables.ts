// Which of the Rust SDK's records are carried, and in which order.
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { orRefusal } from "../../../errors.js";
import { DEHYDRATION_SECRET } from "../../../matrix/formats/dehydrated-device.js";
import { BACKUP_SECRET } from "../../../matrix/machine/backup/records.js";
import { bytes } from "../../fields.js";
import type { Found, FoundSecret, Kind } from "../../found.js";
import { listTable, type Table } from "../../source.js";
import type { CollectionName, UnlockedBackend } from "./backend.js";
import { device, identity, trackedUser } from "./contacts.js";
import { olmSession, outboundGroupSession, roomKey, roomSettings, withheldNotice } from "./sessions.js";

const keyText = (key: unknown): string => encodeBase64(bytes({ key }, "key", KEY_LENGTH));

async function secretsOf(backend: UnlockedBackend, version: string | undefined): Promise<FoundSecret[]> {
  const secrets: FoundSecret[] = [];
  const readIdentity = await backend.single("privateIdentity");
  for (const usage of readIdentity ? (["master", "self_signing", "user_signing"] as const) : []) {
    const pair = () => propertyOf(propertyOf(readIdentity?.(), "keys"), `${usage}_key`);
    // A key that the device never had is null. A record that does not open is reported for each of the three.
    if (orRefusal(pair) === null) continue;
    secrets.push({
      kind: "secrets",
      name: `m.cross_signing.${usage}`,
      open: () => keyText(propertyOf(pair(), "pickle")),
    });
  }
  const [backupKey, dehydrationKey] = [await backend.single("backupKey"), await backend.single("dehydrationKey")];
  if (backupKey) secrets.push({ kind: "secrets", name: BACKUP_SECRET, version, open: () => keyText(backupKey()) });
  if (dehydrationKey)
    secrets.push({ kind: "secrets", name: DEHYDRATION_SECRET, open: () => keyText(dehydrationKey()) });
  return secrets;
}

/** Without it, no key counts as backed up, which costs an upload and loses nothing. */
async function backupVersionOf(backend: UnlockedBackend): Promise<string | undefined> {
  const read = await backend.single("backupVersion");
  const version = orRefusal(() => read?.());
  return typeof version === "string" ? version : undefined;
}

/** In an encrypted store, settings lie under a hash of their room's id, so they are matched with the rooms that keys have named. */
class RoomIds {
  readonly #seen = new Set<string>();
  readonly #byKey = new Map<string, string>();

  constructor(readonly backend: UnlockedBackend) {}

  note(roomId: string): void {
    const { cipher } = this.backend;
    if (!cipher || this.#seen.has(roomId)) return;
    this.#seen.add(roomId);
    this.#byKey.set(encodeBase64(cipher.hash("room_settings", roomId)), roomId);
  }

  of(row: unknown): string | undefined {
    const key = this.backend.roomSettingsKeyOf(row);
    return this.backend.cipher ? this.#byKey.get(key) : key;
  }
}

export async function tablesOf(backend: UnlockedBackend): Promise<Table[]> {
  async function table(kind: Kind, name: CollectionName, read: (record: unknown, row: unknown) => Found | undefined) {
    const collection = await backend.collection(name);
    return { ...collection, kind, read: (row: unknown) => read(collection.record(row), row) };
  }
  const [version, rooms] = [await backupVersionOf(backend), new RoomIds(backend)];
  return [
    await table("olmSessions", "sessions", olmSession),
    await table("outboundGroupSessions", "outboundGroupSessions", outboundGroupSession),
    await table("roomKeys", "inboundGroupSessions", (record, row) => {
      const found = roomKey(record, backend.isBackedUp(row) ? version : undefined);
      rooms.note(found.roomId);
      return found;
    }),
    await table("withheldNotices", "withheld", withheldNotice),
    await table("roomSettings", "roomSettings", (record, row) => roomSettings(record, rooms.of(row))),
    await table("identities", "identities", identity),
    await table("devices", "devices", device),
    await table("trackedUsers", "trackedUsers", trackedUser),
    listTable("secrets", "the private keys", await secretsOf(backend, version), (secret) => secret),
  ];
}
