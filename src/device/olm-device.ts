import { runAsync } from "../crypto/async/run.js";
import { signData, verifySignature } from "../crypto/ed25519.js";
import type { Options } from "../crypto/random.js";
import { optionOf, requireRecord } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { wipe } from "../encoding/bytes.js";
import { copyData, type Data, type Plaintext } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import { readMessage, type OlmMessage } from "../olm/message.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { Opaque } from "../state/opaque.js";
import * as account from "./olm/account.js";
import { Database } from "../storage/database.js";
import { decryptGroupMessages, groupRequest, type DecryptedGroupMessage, type GroupRequest } from "./megolm/decrypt.js";
import { SharedCommits } from "../storage/shared-commits.js";
import type { ImportResult } from "./megolm/key-importer.js";
import * as transfer from "./megolm/key-transfer.js";
import { MemoryStore } from "../storage/adapters/memory.js";
import * as receive from "./olm/receive.js";
import { encryptMessage } from "./olm/send.js";
import * as sessions from "./olm/sessions.js";
import * as outbound from "./megolm/outbound.js";
import type { EventIdentity } from "./megolm/replays.js";
import { receiveWithRoomKey, roomKeyFinderOf, type ReceiveOptions } from "./room-key-delivery.js";
import type { RoomKeyOrigin, RoomKeyOutcome } from "./megolm/room-key.js";
import { readRoomKey } from "./megolm/offered-key.js";
import { addRoomKey, wipeRoomKey } from "./megolm/room-keys.js";
import type { Store } from "../storage/store.js";
import { holdIdentity, wipedOnClosing, type Identity } from "./open-device.js";
import type { Transaction } from "../storage/transaction.js";

export interface OlmDeviceOptions extends Options {
  /** Default: a new `MemoryStore`, which keeps nothing once the program ends. */
  store?: Store;
  /** Seals the store. Use 32 random bytes: it is not stretched, so a passphrase must go through a slow hash first. */
  pickleKey: Data;
  /** The clock, in milliseconds since 1970, also for a `MatrixCrypto` on this device. Default: `Date.now`. */
  now?: () => number;
}

/** What matrix-js-sdk expects, and halves. Far more private keys are kept. */
const MAX_PUBLISHED_KEYS = 100;

/**
 * One Matrix device's keys and sessions, kept in a store that tabs, processes and machines may share.
 *
 * Every call commits before it answers, and one that throws has changed nothing, except that after
 * `STORE_OUTCOME_UNKNOWN` its whole change may have been made. Calls may overlap, and take effect in the order made.
 * Any of them may throw `DEVICE_CLOSED`, an error of the store, or one about its arguments.
 */
export class OlmDevice extends Opaque {
  readonly deviceCurve25519Key: string;
  readonly deviceEd25519Key: string;
  readonly #database: Database;
  readonly #identity: Identity;
  readonly #reader: SharedCommits<GroupRequest, DecryptedGroupMessage | null | OlmError>;

  private constructor(token: symbol, database: Database, identity: Identity) {
    super();
    requireFactory(token, "OlmDevice", "await OlmDevice.open");
    this.deviceCurve25519Key = encodeBase64(identity.identityKey.publicKey);
    this.deviceEd25519Key = encodeBase64(identity.signingKey.publicKey);
    this.#database = database;
    this.#identity = identity;
    this.#reader = new SharedCommits(database, decryptGroupMessages);
    holdIdentity(database, identity);
  }

  /** @internal */
  [INTERNAL](): Database {
    return this.#database;
  }

  /**
   * Opens the device in a store, or creates one if the store is empty. So a store that was emptied, as a browser may
   * do, gets a new identity: if you expect an existing device, compare its keys with those that you published.
   * @throws {OlmError} `BAD_PICKLE_KEY`; `STORE_FORMAT_TOO_NEW`; `STORE_MOVED`; `INVALID_STATE` if a migration or a
   * copy is unfinished.
   * @example
   * ```ts
   * import { OlmDevice } from "olm-ts/device";
   *
   * const device = await OlmDevice.open({ store, pickleKey });
   * ```
   */
  static async open(options: OlmDeviceOptions): Promise<OlmDevice> {
    requireRecord(options, "options");
    const { store = new MemoryStore(), pickleKey } = options;
    const database = await Database.open(store, pickleKey, options);
    try {
      const load = async (tx: Transaction) => wipedOnClosing(database, await account.loadOrCreateIdentity(tx));
      return new OlmDevice(INTERNAL, database, await database.transact(load));
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  /** The device's Ed25519 signature. */
  sign(message: Data): Promise<string> {
    return this.#database.whileOpen(() => runAsync(signData(this.#identity.signingKey, message)));
  }

  /** @throws {OlmError} `BAD_SIGNATURE` unless the signature is that Ed25519 key's on that message. */
  verifySignature(key: string, message: Data, signature: string): Promise<void> {
    return this.#database.whileOpen(() => {
      verifySignature(key, message, signature);
    });
  }

  /** 100: keep half as many on the server. The device stores up to 5,000, since keys are claimed late. */
  maxNumberOfOneTimeKeys(): Promise<number> {
    return this.#database.whileOpen(() => MAX_PUBLISHED_KEYS);
  }

  /**
   * Adds unpublished one-time keys. Past 5,000 the oldest are evicted, and reported.
   * @throws {OlmError} `LIMIT_EXCEEDED` if `count` is above 5,000.
   */
  generateOneTimeKeys(count: number): Promise<account.GeneratedKeys> {
    return this.#database.transact((tx) => account.generateOneTimeKeys(tx, count));
  }

  /** The unpublished one-time keys. They stay the same until marked as published. */
  getOneTimeKeys(): Promise<account.PublicKeys> {
    return this.#database.transact(account.getOneTimeKeys);
  }

  /**
   * Marks these one-time and fallback keys, and no others, as being on the server: another tab may have made more.
   * Takes their public keys, or what {@link getOneTimeKeys} or {@link getFallbackKey} gave.
   */
  async markKeysAsPublished(publicKeys: readonly string[] | account.PublicKeys): Promise<void> {
    const keys = account.publicKeysIn(publicKeys);
    return this.#database.transact((tx) => account.markKeysAsPublished(tx, keys));
  }

  /**
   * Makes a new fallback key, and says whether it did. It does not while the current one is unpublished, or while the
   * previous one is still kept: for an hour after the current one was published. So it is safe to call at any time.
   */
  generateFallbackKey(): Promise<boolean> {
    return this.#database.transact(account.generateFallbackKey);
  }

  /** The current fallback key if it is unpublished, and otherwise no key. */
  getFallbackKey(): Promise<account.PublicKeys> {
    return this.#database.transact(account.getFallbackKey);
  }

  /**
   * Drops the previous fallback key now, unless the current one is unpublished: the server then still hands it out.
   *
   * Generating or marking keys drops it too, once its hour has passed. Opening and receiving never do, so a device that
   * was offline should receive its waiting messages before it generates or uploads keys. The hour is read from the
   * local clock: any step forward shortens it, and so does a step back of over a week.
   */
  forgetOldFallbackKey(): Promise<void> {
    return this.#database.transact(account.forgetOldFallbackKey);
  }

  /**
   * Begins an Olm session, which becomes the one to send on, and gives its id. Check the signatures on both keys first.
   * @throws {OlmError} `INVALID_KEY`.
   */
  createOutboundSession(theirIdentityKey: string, theirOneTimeKey: string): Promise<string> {
    return this.#database.transact((tx) => sessions.createOutboundSession(tx, theirIdentityKey, theirOneTimeKey));
  }

  /**
   * Begins a session from a pre-key message, and spends its one-time key. {@link receiveMessage} does this when needed.
   * @throws {OlmError} `BAD_MESSAGE_KEY_ID`; `IDENTITY_KEY_MISMATCH`; `REPLAYED_MESSAGE` if its handshake has begun a
   * session before; or whatever `Session.decrypt` throws.
   */
  async createInboundSession(theirIdentityKey: string, type: 0 | 1, body: string): Promise<receive.ReceivedMessage> {
    const message = readMessage({ type, body });
    return this.#database.transact((tx) => receive.createInboundSession(tx, theirIdentityKey, message));
  }

  /** The ids of the sessions with a device, the one to send on first. */
  async getSessionIdsForDevice(theirIdentityKey: string): Promise<string[]> {
    const entries = await this.#database.transact((tx) => sessions.sessionsWith(tx, theirIdentityKey));
    return entries.map((entry) => entry.sessionId);
  }

  /**
   * The session to send on: the one that last decrypted a message or was created. `null` if there is none, or if its
   * record has been deleted from the store.
   */
  getSessionIdForDevice(theirIdentityKey: string): Promise<string | null> {
    return this.#database.transact((tx) => sessions.getSessionIdForDevice(tx, theirIdentityKey));
  }

  /** The sessions with a device, the one to send on first. */
  getSessionInfoForDevice(theirIdentityKey: string): Promise<sessions.SessionInfo[]> {
    return this.#database.transact((tx) => sessions.getSessionInfoForDevice(tx, theirIdentityKey));
  }

  /**
   * Encrypts on a session. The advanced ratchet is stored before the message is given out.
   * @throws {OlmError} `UNKNOWN_SESSION`.
   */
  encryptMessage(theirIdentityKey: string, sessionId: string, payload: Data): Promise<OlmMessage> {
    return this.#encrypt(payload, (tx, bytes) => encryptMessage(tx, theirIdentityKey, sessionId, bytes));
  }

  /**
   * Decrypts on a session, once: the message's key is then deleted.
   * @throws {OlmError} `UNKNOWN_SESSION`; `IDENTITY_KEY_MISMATCH`; or whatever `Session.decrypt` throws.
   */
  async decryptMessage(theirIdentityKey: string, sessionId: string, type: 0 | 1, body: string): Promise<Plaintext> {
    const message = readMessage({ type, body });
    const received = this.#database.transact((tx) => receive.decryptMessage(tx, theirIdentityKey, sessionId, message));
    return (await received).plaintext;
  }

  /**
   * Whether a pre-key message belongs to a session. False for a normal message. It authenticates nothing.
   * @throws {OlmError} `UNKNOWN_SESSION`.
   */
  async matchesSession(theirIdentityKey: string, sessionId: string, type: 0 | 1, body: string): Promise<boolean> {
    const message = readMessage({ type, body });
    return this.#database.transact((tx) => receive.matchesSession(tx, theirIdentityKey, sessionId, message));
  }

  /**
   * Decrypts an Olm message, finding or creating its session. The payload is not looked at: checking the sender,
   * recipient and keys in it is the caller's job, or that of `olm-ts/matrix`. A room key that `options` find in it
   * is stored in the same commit, so that no crash can spend the message and lose the key.
   * @throws {OlmError} `UNKNOWN_SESSION`, or what {@link createInboundSession}, {@link decryptMessage} and
   * {@link addInboundGroupSession} throw.
   */
  async receiveMessage(
    theirIdentityKey: string,
    message: OlmMessage,
    options?: ReceiveOptions,
  ): Promise<receive.ReceivedMessage> {
    const [raw, findRoomKey] = [readMessage(message), roomKeyFinderOf(options)];
    return this.#database.transact((tx) => receiveWithRoomKey(tx, theirIdentityKey, raw, findRoomKey));
  }

  /**
   * Begins a Megolm session and gives its id. With `options`, it is bound to that room, which every later call on it
   * must name, and its key is stored with the origin `own`. Without, both are left to the caller.
   */
  async createOutboundGroupSession(options?: outbound.GroupSessionOptions): Promise<string> {
    const roomId = outbound.roomIdIn(options);
    return this.#database.transact((tx) => outbound.createOutboundGroupSession(tx, roomId));
  }

  /**
   * The key that opens the session's messages from the next one on.
   * @throws {OlmError} `UNKNOWN_SESSION`.
   */
  async getOutboundGroupSessionKey(
    sessionId: string,
    options?: outbound.GroupSessionOptions,
  ): Promise<outbound.OutboundGroupSessionKey> {
    const roomId = outbound.roomIdIn(options);
    return this.#database.transact((tx) => outbound.getOutboundGroupSessionKey(tx, sessionId, roomId));
  }

  /**
   * Encrypts on a Megolm session. The advanced ratchet is stored before the message is given out.
   * @throws {OlmError} `UNKNOWN_SESSION`.
   */
  async encryptGroupMessage(sessionId: string, payload: Data, options?: outbound.GroupSessionOptions): Promise<string> {
    const roomId = outbound.roomIdIn(options);
    return this.#encrypt(payload, (tx, bytes) => outbound.encryptGroupMessage(tx, sessionId, bytes, roomId));
  }

  /**
   * Deletes a Megolm session and its signing key, so that no tab or process sends on it again. Its room key stays.
   * @throws {OlmError} `UNKNOWN_SESSION`.
   */
  async deleteOutboundGroupSession(sessionId: string, options?: outbound.GroupSessionOptions): Promise<void> {
    const roomId = outbound.roomIdIn(options);
    return this.#database.transact((tx) => outbound.deleteOutboundGroupSession(tx, sessionId, roomId));
  }

  /**
   * Stores a room key, bound to its room and sender. Of two copies, the lower index and the higher trust are kept.
   * `sessionKey` may be an export, unless the origin is `own` or `direct`.
   * @throws {OlmError} `SESSION_ID_MISMATCH`; `BAD_SIGNATURE`; `BAD_SESSION_KEY` if it is malformed or disagrees with
   * the stored copy; `SENDER_MISMATCH` if it names another sender, unless it is trusted and the stored copy is not.
   */
  async addInboundGroupSession(
    roomId: string,
    senderKey: string,
    sessionId: string,
    sessionKey: string,
    keysClaimed: Readonly<Record<string, string>>,
    options: { origin: RoomKeyOrigin },
  ): Promise<RoomKeyOutcome> {
    const offered = { roomId, senderKey, sessionId, sessionKey, keysClaimed, origin: optionOf(options, "origin") };
    // Read at once, so that the call keeps its place in the order of calls.
    const key = readRoomKey(offered);
    try {
      return await this.#database.transact((tx) => addRoomKey(tx, key));
    } finally {
      wipeRoomKey(key);
    }
  }

  /**
   * Decrypts a Megolm message, or gives `null` if the room has no such session. The message is tied for good to the
   * first `event` that it comes in; `null` there skips that check. Calls that overlap share a commit.
   *
   * The first read of a message commits, so start a page of history with `Promise.allSettled` rather than one by one.
   * Check that the payload's `room_id` is the room's, and that `senderKey` is a device of the event's sender.
   * @throws {OlmError} `REPLAYED_MESSAGE`; `UNKNOWN_MESSAGE_INDEX`; or whatever `InboundGroupSession.decrypt` throws.
   */
  async decryptGroupMessage(
    roomId: string,
    sessionId: string,
    body: string,
    event: EventIdentity | null,
  ): Promise<DecryptedGroupMessage | null> {
    const result = await this.#reader.add(groupRequest(roomId, sessionId, body, event));
    if (result instanceof OlmError) throw result;
    return result;
  }

  /**
   * Imports the entries of a key export file, as untrusted, a batch at a time. Other calls go on meanwhile. A faulty
   * entry is listed in the result. If the call throws, the finished batches stay, and it is safe to run again.
   *
   * A long import reads up to 6,000 keys ahead. Those are wiped when it ends, which a stalled source delays even past
   * {@link close}. If `keys` itself throws, all that it gave is stored first.
   * @throws {OlmError} `ABORTED`.
   * @example
   * ```ts
   * const { added, refused } = await device.importRoomKeys(otherDevice.exportRoomKeys(), { signal });
   * ```
   */
  importRoomKeys(
    keys: Iterable<unknown> | AsyncIterable<unknown>,
    options?: transfer.ImportOptions,
  ): Promise<ImportResult> {
    return transfer.importRoomKeys(this.#database, keys, options);
  }

  /**
   * Gives every room key from its first known index, for `for await`. A key that is added meanwhile may be missed. The
   * format has no place for trust, so an exported key comes back as untrusted.
   * @throws {OlmError} `ABORTED`.
   */
  exportRoomKeys(options?: transfer.ExportOptions): AsyncIterableIterator<transfer.ExportedRoomKey> {
    return transfer.exportRoomKeys(this.#database, options);
  }

  /** Lets the calls already made finish, stops imports and exports, and wipes the keys in memory. The store stays open. */
  close(): Promise<void> {
    return this.#database.close();
  }

  /** Copies the payload at once, since the caller may reuse its array while the call waits. */
  async #encrypt<Result>(
    payload: Data,
    work: (tx: Transaction, bytes: Uint8Array) => Promise<Result>,
  ): Promise<Result> {
    const bytes = copyData(payload, "The payload", MAX_PLAINTEXT_BYTES);
    try {
      return await this.#database.transact((tx) => work(tx, bytes));
    } finally {
      wipe(bytes);
    }
  }
}
