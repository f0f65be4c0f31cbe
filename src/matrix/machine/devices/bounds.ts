// How much one user's devices can make us store. A record that outgrew the store would stop everyone.
import { utf8Length } from "../../../encoding/utf8.js";
import { addressKey, type DeviceAddress } from "../../formats/device-keys.js";
import { isTooDeep } from "../../formats/fields.js";

/** Deleted ones included. */
export const MAX_DEVICES_PER_USER = 5000;
/** For all of a user's device ids, as {@link addressBytes} counts them: 200 for each device. */
export const MAX_ADDRESS_BYTES = 1024 * 1024;
/** For all of a user's signed device keys. A cross-signed device takes about 650. */
export const MAX_PUBLISHED_BYTES = 5 * 1024 * 1024;
/** For one device's keys, or one cross-signing key with its signatures. */
export const MAX_KEY_OBJECT_BYTES = 16 * 1024;

export const jsonBytes = (value: unknown): number => utf8Length(JSON.stringify(value));

/** Infinite for one that is too deep to measure, or to nest a few levels down in a record. */
export const keyObjectBytes = (keys: unknown): number => (isTooDeep(keys, 10) ? Infinity : jsonBytes(keys));

/** What a device takes in a room's record, where its ids are escaped twice. */
export const addressBytes = (address: DeviceAddress): number => jsonBytes(addressKey(address));

/** Counts down from a number of bytes. */
export class Allowance {
  constructor(private left: number) {}

  /** Takes the bytes and says so, unless there are not that many. */
  take(bytes: number): boolean {
    if (bytes > this.left) return false;
    this.left -= bytes;
    return true;
  }
}
