// What callers are told about room keys. An import makes one of these for each key, so ids are parsed only when read.
import type { RoomKeyId } from "../../matrix/machine/changes.js";
import { EncryptionAlgorithm } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { RoomId, UserId } from "./ids.js";
import { Curve25519PublicKey } from "./keys.js";

/** @internal */
export interface RoomKeyFacts extends RoomKeyId {
  readonly senderKey: string;
}

/** A room key that has arrived, or has become better. */
export class RoomKeyInfo extends Freeable {
  readonly #key: RoomKeyFacts;

  /** @internal */
  constructor(key: RoomKeyFacts) {
    super();
    this.#key = key;
  }

  get algorithm(): EncryptionAlgorithm {
    return EncryptionAlgorithm.MegolmV1AesSha2;
  }

  get roomId(): RoomId {
    return new RoomId(this.#key.roomId);
  }

  get sessionId(): string {
    return this.#key.sessionId;
  }

  get senderKey(): Curve25519PublicKey {
    return new Curve25519PublicKey(this.#key.senderKey);
  }
}

/** A stored room key, as the predicate of `exportRoomKeys` sees it. */
export class InboundGroupSession extends Freeable {
  readonly #key: RoomKeyInfo;
  readonly #isImported: boolean;

  /** @internal */
  constructor(key: RoomKeyFacts, isImported: boolean) {
    super();
    this.#key = new RoomKeyInfo(key);
    this.#isImported = isImported;
  }

  get roomId(): RoomId {
    return this.#key.roomId;
  }

  get sessionId(): string {
    return this.#key.sessionId;
  }

  get senderKey(): Curve25519PublicKey {
    return this.#key.senderKey;
  }

  /** Whether it came from anywhere but the device that made it. */
  hasBeenImported(): boolean {
    return this.#isImported;
  }
}

/** A sender's notice that a room key will not come. Only the server vouches for it. */
export class RoomKeyWithheldInfo extends Freeable {
  readonly #notice: RoomKeyId & { sender: string; code: string };

  /** @internal */
  constructor(notice: RoomKeyId & { sender: string; code: string }) {
    super();
    this.#notice = notice;
  }

  get algorithm(): EncryptionAlgorithm {
    return EncryptionAlgorithm.MegolmV1AesSha2;
  }

  get roomId(): RoomId {
    return new RoomId(this.#notice.roomId);
  }

  get sessionId(): string {
    return this.#notice.sessionId;
  }

  get sender(): UserId {
    return new UserId(this.#notice.sender);
  }

  /** The specification's, such as `m.unverified`. */
  get withheldCode(): string {
    return this.#notice.code;
  }
}

export class RoomKeyImportResult extends Freeable {
  readonly #imported: readonly RoomKeyFacts[];
  readonly #totalCount: number;

  /** @internal */
  constructor(imported: readonly RoomKeyFacts[], totalCount: number) {
    super();
    this.#imported = imported;
    this.#totalCount = totalCount;
  }

  /** The keys that were new, or better than the stored ones. */
  get importedCount(): number {
    return this.#imported.length;
  }

  get totalCount(): number {
    return this.#totalCount;
  }

  /** The session ids of the imported keys, by room id and then by the sender's Curve25519 key. */
  keys(): Map<string, Map<string, Set<string>>> {
    const rooms = new Map<string, Map<string, Set<string>>>();
    for (const { roomId, senderKey, sessionId } of this.#imported) {
      const senders = rooms.get(roomId) ?? new Map<string, Set<string>>();
      rooms.set(roomId, senders.set(senderKey, (senders.get(senderKey) ?? new Set<string>()).add(sessionId)));
    }
    return rooms;
  }
}

export class RoomKeyCounts extends Freeable {
  readonly #fields: FieldsOf<RoomKeyCounts>;

  /** @internal */
  constructor(fields: FieldsOf<RoomKeyCounts>) {
    super();
    this.#fields = fields;
  }

  get total(): number {
    return this.#fields.total;
  }
  set total(value: number) {
    this.#fields.total = value;
  }

  /** In the backup that is enabled. */
  get backedUp(): number {
    return this.#fields.backedUp;
  }
  set backedUp(value: number) {
    this.#fields.backedUp = value;
  }
}
