import { OlmDevice } from "../../device/olm-device.js";
import type { Transaction } from "../../storage/transaction.js";
import { callbackOf, invalidArgument, optionOf, requireArray, requireRecord } from "../../encoding/arguments.js";
import { utf8Length } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import { MEGOLM, OLM } from "../formats/algorithms.js";
import type { Context } from "../machine/context.js";
import { crossSign, pinMasterKey, type CrossSigningKeys, type CrossSignOptions } from "../machine/cross-signing.js";
import type { DeviceKeys } from "../formats/device-keys.js";
import { currentUsers, markOutdated } from "../machine/device-lists.js";
import { argumentsOf, field, Fields, isId, itemsOf, toJson, type JsonObject } from "../formats/fields.js";
import { supplyIn, uploadKeys, type KeySupply } from "../machine/key-upload.js";
import { MAX_CONTENT_BYTES } from "../machine/olm-payload.js";
import { receiveToDevice } from "../machine/olm-receive.js";
import { sendOverOlm } from "../machine/olm-send.js";
import { recipientsAt } from "../machine/recipients.js";
import { selfRecord } from "../machine/records.js";
import { decryptEvent, draftEvent, encryptEvent } from "../machine/room-events.js";
import { discardSession, rotationOf } from "../machine/room-key-sharing.js";
import { signJson } from "../formats/signed-json.js";
import { Turns } from "./locks.js";
import type {
  Device,
  DeviceAddress,
  RoomEvent,
  RoomOptions,
  Skipped,
  SyncResult,
  Transport,
} from "../machine/types.js";
import { describeDevice, getUser, putUser } from "../machine/users.js";
import { repairSessions } from "../machine/wedged.js";

export interface MatrixCryptoOptions extends DeviceAddress {
  device: OlmDevice;
  request: Transport;
}

/** Servers hand over this many to-device events at most, so a sync with as many may have more behind it. */
const FULL_PAGE = 100;

const id = (value: unknown, name: string): string => argumentsOf({ [name]: value }).id(name);
const ids = (value: unknown, name: string): string[] => Array.from(requireArray(value, name), (item) => id(item, name));

/**
 * End-to-end encryption for one Matrix device. It asks the homeserver for what it needs through the application's
 * `request`, and keeps what it learns in the device's store.
 *
 * Any call may reject with the transport's error, `BAD_RESPONSE`, or an error of the store. Nothing is lost then, and
 * the call can be made again.
 */
export class MatrixCrypto {
  readonly userId: string;
  readonly deviceId: string;
  readonly #context: Context;
  readonly #turns = new Turns();
  /** From the latest sync, until `flush` has acted on it. Every sync brings it anew, so it is not stored. */
  #supply: KeySupply | undefined;

  private constructor(token: symbol, context: Context) {
    requireFactory(token, "MatrixCrypto");
    this.userId = context.self.userId;
    this.deviceId = context.self.deviceId;
    this.#context = context;
  }

  /**
   * Makes no request. Call {@link flush} next, which publishes the device's keys.
   * @throws {OlmError} `ACCOUNT_MISMATCH` if the store has been used under another user or device id.
   */
  static async open(options: MatrixCryptoOptions): Promise<MatrixCrypto> {
    requireRecord(options, "options");
    const { device, request: transport } = options;
    const [userId, deviceId] = [id(options.userId, "userId"), id(options.deviceId, "deviceId")];
    if (!(device instanceof OlmDevice)) throw invalidArgument("options.device", "an OlmDevice", device);
    if (typeof transport !== "function") throw invalidArgument("options.request", "a function", transport);

    const self = { userId, deviceId, ed25519: device.deviceEd25519Key, curve25519: device.deviceCurve25519Key };
    const sign = (object: JsonObject) => signJson(object, device, userId, `ed25519:${deviceId}`);
    const keys = { [`curve25519:${deviceId}`]: self.curve25519, [`ed25519:${deviceId}`]: self.ed25519 };
    const signedKeys = await sign({ user_id: userId, device_id: deviceId, algorithms: [OLM, MEGOLM], keys });
    const database = device[INTERNAL]();
    await database.transact((tx) => claimStore(tx, self));
    return new MatrixCrypto(INTERNAL, { self, database, transport, sign, signedKeys });
  }

  /**
   * Takes in a reply to `/sync`: its to-device events, device list changes and key counts. Call it before reading
   * that sync's room events, and save the sync token only afterwards. Handing the same sync over again is safe.
   */
  async receiveSync(sync: object): Promise<SyncResult> {
    requireRecord(sync, "The sync");
    const context = this.#context;
    const events = itemsOf(field(sync, "to_device", "events"));
    const usersIn = (list: string) => itemsOf(field(sync, "device_lists", list)).filter(isId);
    return this.#turns.take("sync", async () => {
      const tracked = await markOutdated(context, usersIn("changed"));
      await markOutdated(context, usersIn("left"));
      await currentUsers(context, tracked);
      const result = await receiveToDevice(context, events);
      // Making keys retires the old fallback key, which a backlog of messages may still need.
      this.#supply = events.length < FULL_PAGE ? supplyIn(sync) : undefined;
      return result;
    });
  }

  /**
   * Sends what is due, if anything: our device keys, one-time and fallback keys, and new sessions for wedged ones.
   * Call it after opening and after each sync.
   */
  flush(): Promise<void> {
    return this.#turns.take("flush", async () => {
      const supply = this.#supply;
      try {
        await uploadKeys(this.#context, supply);
        if (this.#supply === supply) this.#supply = undefined;
      } finally {
        // A store restored from a backup needs repairs most, and the server may refuse its key ids for good.
        await repairSessions(this.#context);
      }
    });
  }

  /**
   * Shares the room key with the devices that lack it, and returns the `content` to send as `m.room.encrypted`.
   * The key is replaced first if it is used up, too old, or known to a device that is no longer a recipient.
   * `skipped` lists the devices that cannot read the event, but for those that `shareWith` refused.
   * @throws {OlmError} `EVENT_TOO_LARGE`, before anything is sent or spent; `UNSUPPORTED_ALGORITHM`; `BAD_JSON`.
   */
  async encryptRoomEvent(
    roomId: string,
    type: string,
    content: object,
    options: RoomOptions,
  ): Promise<{ content: JsonObject; skipped: Skipped[] }> {
    const audience = {
      members: ids(optionOf(options, "members"), "options.members"),
      rotation: rotationOf(argumentsOf(requireRecord(optionOf(options, "encryption"), "options.encryption"))),
      shareWith: callbackOf(options, "shareWith") ?? (() => true),
    };
    const draft = draftEvent(
      this.#context,
      id(roomId, "roomId"),
      id(type, "type"),
      requireRecord(content, "The content"),
    );
    return this.#turns.take(`room ${roomId}`, () => encryptEvent(this.#context, draft, audience));
  }

  /**
   * Decrypts an `m.room.encrypted` event of a room. It makes no request. Look at `trust` before believing the sender.
   * @throws {OlmError} `UNKNOWN_SESSION` or `UNKNOWN_MESSAGE_INDEX` if we lack the key; `SENDER_MISMATCH`;
   * `ROOM_MISMATCH`; `REPLAYED_MESSAGE`; `BAD_EVENT`; or whatever `InboundGroupSession.decrypt` throws.
   */
  async decryptRoomEvent(roomId: string, event: object): Promise<RoomEvent> {
    return decryptEvent(this.#context, id(roomId, "roomId"), event);
  }

  /** Makes the next event in the room use a new key. */
  async discardRoomKey(roomId: string): Promise<void> {
    id(roomId, "roomId");
    return this.#turns.take(`room ${roomId}`, () =>
      this.#context.database.transact((tx) => discardSession(tx, roomId)),
    );
  }

  /**
   * Sends an event to each device over Olm. If it rejects, some of the devices may have been sent it.
   * @throws {OlmError} `EVENT_TOO_LARGE` for content over 1 MB, or `BAD_JSON`, before anything is sent.
   */
  async sendToDevice(
    devices: readonly DeviceAddress[],
    type: string,
    content: object,
  ): Promise<{ skipped: Skipped[] }> {
    const addresses = Array.from(requireArray(devices, "The devices"), (device) => {
      const { userId, deviceId } = requireRecord(device, "A device");
      return { userId: id(userId, "userId"), deviceId: id(deviceId, "deviceId") };
    });
    const text = toJson(content, "The content");
    if (utf8Length(text) > MAX_CONTENT_BYTES) {
      throw new OlmError("EVENT_TOO_LARGE", `The content is over ${MAX_CONTENT_BYTES} bytes: send an attachment`);
    }
    const delivery = { type: id(type, "type"), content: Fields.parse(text, "BAD_JSON", "The content").object() };
    const { targets, skipped } = await recipientsAt(this.#context, addresses);
    return { skipped: [...skipped, ...(await sendOverOlm(this.#context, targets, delivery))] };
  }

  /** The users' devices, queried if their lists are new or have changed. Devices that fail a check are left out. */
  async getDevices(userIds: readonly string[]): Promise<Device[]> {
    const users = await currentUsers(this.#context, ids(userIds, "userIds"));
    return Array.from(users).flatMap(([userId, user]) =>
      user.devices.filter(({ listed }) => listed).map((device) => describeDevice(userId, user, device)),
    );
  }

  /** Pins a user's master key, in place of the first one seen: after a change, or from a source you trust. */
  async acceptMasterKey(userId: string, masterKey: string): Promise<void> {
    return pinMasterKey(this.#context, id(userId, "userId"), argumentsOf({ masterKey }).key("masterKey"));
  }

  /**
   * Signs this device with the user's cross-signing keys, publishing those first if the account has none.
   * The private keys are not kept.
   * @throws {OlmError} `MASTER_KEY_CHANGED` if the account has other keys and `replace` is not set; `BAD_SECRET`.
   */
  async crossSign(keys: CrossSigningKeys, options: CrossSignOptions = {}): Promise<void> {
    requireRecord(options, "options");
    await this.flush();
    return crossSign(this.#context, keys, options);
  }
}

/** Ties a store to its ids, and pins our own keys so that the server cannot show us others under them. */
async function claimStore(tx: Transaction, { userId, ...device }: DeviceKeys): Promise<void> {
  const key = tx.key(selfRecord);
  const stored = await tx.get(key);
  if (stored?.userId === userId && stored.deviceId === device.deviceId) return;
  if (stored)
    throw new OlmError(
      "ACCOUNT_MISMATCH",
      "The store belongs to another user or device id: a new login needs a new store",
    );
  tx.put(key, { userId, deviceId: device.deviceId, published: false });
  putUser(tx, userId, { ...(await getUser(tx, userId)), devices: [{ ...device, listed: true, resets: 0 }] });
}
