// Moving what was sent to a dehydrated device into our own store: its room keys, and its offers of key bundles.
import { mapConcurrently } from "../../../crypto/async/run.js";
import { TimeSlice } from "../../../crypto/async/time-slice.js";
import { OlmError } from "../../../errors.js";
import { identityKeysOf } from "../../../olm/account-keys.js";
import type { AccountState } from "../../../state/account.js";
import type { Transaction } from "../../../storage/transaction.js";
import { ENCRYPTED_EVENT, ROOM_KEY_EVENT } from "../../formats/names.js";
import { openDeviceData } from "../../formats/dehydrated-device.js";
import type { DeviceKeys } from "../../formats/device-keys.js";
import { field } from "../../formats/fields.js";
import type { RoomKeyId } from "../changes.js";
import { bundleOffers, takeOffer } from "../history/offers.js";
import type { Machine } from "../machine.js";
import { readOlmEvent, type OlmEvent } from "../olm/receiving/payload.js";
import { checkPayload } from "../olm/receiving/sender.js";
import { fieldsOf } from "../records/declare.js";
import { refusalOrThrow } from "../refusal.js";
import { takeRoomKey } from "../rooms/senders.js";
import { DehydratedInbox } from "./inbox.js";

export interface Rehydrated {
  readonly roomKeys: (RoomKeyId & { senderKey: string })[];
  readonly failures: { event: unknown; error: OlmError }[];
}

interface Opened extends OlmEvent {
  readonly text: string;
}

export class Rehydration {
  readonly #machine: Machine;
  readonly #self: DeviceKeys;
  readonly #inbox: DehydratedInbox;

  private constructor(machine: Machine, deviceId: string, account: AccountState) {
    this.#machine = machine;
    this.#self = { userId: machine.self.userId, deviceId, ...identityKeysOf(account) };
    this.#inbox = new DehydratedInbox(account);
  }

  /** @throws {OlmError} `BAD_PICKLE_KEY` if the key is not the device's, or whatever else `openDeviceData` throws. */
  static async open(machine: Machine, key: Uint8Array, deviceId: string, deviceData: unknown): Promise<Rehydration> {
    return new Rehydration(machine, deviceId, await openDeviceData(deviceData, deviceId, key));
  }

  /**
   * A step, for one page of its events. They pass the checks of our own Olm events, and their keys are merged with the
   * stored ones. Any other event is passed over: a secret or a verification was not meant for this device.
   * The hourly quota does not apply: these came over weeks, are read again at each try, and are lost if passed over.
   */
  async receive(events: readonly unknown[]): Promise<Rehydrated> {
    const encrypted = events.filter((event) => field(event, "type") === ENCRYPTED_EVENT);
    const results = await mapConcurrently(encrypted, (event, slice) => this.#open(event, slice));
    const slice = new TimeSlice();
    return this.#machine.database.transact(async (tx) => {
      const { roomKeys, failures }: Rehydrated = { roomKeys: [], failures: [] };
      for (const [position, opened] of results.entries()) {
        const taken =
          opened instanceof OlmError ? opened : await tx.savepoint(() => this.#take(tx, opened)).catch(refusalOrThrow);
        if (taken instanceof OlmError) failures.push({ event: encrypted[position], error: taken });
        else if (taken) roomKeys.push(taken);
        await slice.yieldIfOver();
      }
      return { roomKeys, failures };
    });
  }

  wipe(): void {
    this.#inbox.wipe();
  }

  async #open(event: unknown, slice: TimeSlice): Promise<Opened> {
    const olmEvent = readOlmEvent(event, this.#self);
    return { ...olmEvent, text: await this.#inbox.decrypt(olmEvent.senderKey, olmEvent.message, slice) };
  }

  async #take(tx: Transaction, opened: Opened) {
    const { sender, senderKey, text } = opened;
    const { payload, user, device, hasAttachedKeys } = await checkPayload(this.#machine, tx, text, opened, this.#self);
    if (payload.type === ROOM_KEY_EVENT) {
      const ids = fieldsOf(await takeRoomKey(this.#machine, tx, user, senderKey, payload));
      return { roomId: ids.string("room_id"), sessionId: ids.string("session_id"), senderKey };
    }
    if (device && this.#machine.subjects.includes(bundleOffers)) {
      await takeOffer(this.#machine, tx, { ...payload, sender, olm: { user, device, hasAttachedKeys } });
    }
    return undefined;
  }
}
