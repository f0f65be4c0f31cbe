// Checking the devices that a reply to /keys/query lists for one user, and merging them with those we know.
import type { TimeSlice } from "../../../crypto/async/time-slice.js";
import { isRecord } from "../../../encoding/arguments.js";
import { crossSigningKeysIn, listedFields, readDeviceKeysAsync, type DeviceKeys } from "../../formats/device-keys.js";
import { entriesOf, field, Fields, isId, type JsonObject } from "../../formats/fields.js";
import { isSignedByAsync } from "../../formats/signed-json.js";
import { refusalOrThrow } from "../refusal.js";
import * as bounds from "./bounds.js";
import { keptObjects, readShownIdentity, withIdentity } from "./identity.js";
import { deviceFault, type DeviceFault, type KnownDevice, type PublishedDevice } from "./records.js";
import type { PublishedKeys } from "./records.js";
import { withMarks, type User } from "./users.js";

const MAX_DISPLAY_NAME_LENGTH = 256;

export interface Merged {
  readonly user: User;
  readonly published: PublishedKeys;
  /** How many devices had their signatures checked. */
  readonly checks: number;
  /** Whether some were refused only because no checks were left. */
  readonly isCutShort: boolean;
}

export interface MergeContext {
  readonly ourUserId: string;
  readonly now: number;
  readonly checksLeft: number;
  readonly slice: TimeSlice;
}

function sizedKeys(value: unknown): { keys?: JsonObject; bytes: number } {
  if (!isRecord(value)) return { bytes: 0 };
  const keys = { ...value };
  delete keys.unsigned;
  const bytes = bounds.keyObjectBytes(keys);
  return bytes <= bounds.MAX_KEY_OBJECT_BYTES ? { keys, bytes } : { bytes };
}

/** Device keys without `unsigned`, which anyone may have written. Undefined if they are not fit to store. */
export const storableKeys = (value: unknown): JsonObject | undefined => sizedKeys(value).keys;

function displayNameIn(value: unknown): string | undefined {
  const name = field(value, "unsigned", "device_display_name");
  return typeof name === "string" ? name.slice(0, MAX_DISPLAY_NAME_LENGTH) : undefined;
}

async function faultIn(keys: JsonObject, userId: string, deviceId: string): Promise<DeviceFault | undefined> {
  try {
    await readDeviceKeysAsync(listedFields(keys, { userId, deviceId }));
    return undefined;
  } catch (error) {
    return deviceFault(refusalOrThrow(error).code);
  }
}

/** For keys that have passed their checks. */
function publicKeysOf({ keys, deviceId }: PublishedDevice): Pick<DeviceKeys, "ed25519" | "curve25519"> {
  const fields = new Fields(keys, "STORE_CORRUPTED", "The device keys");
  return {
    ed25519: fields.key("keys", `ed25519:${deviceId}`),
    curve25519: fields.key("keys", `curve25519:${deviceId}`),
  };
}

/** One user's devices while a new list is taken in. The first keys seen under a device id are the ones that count. */
class DeviceMerge {
  readonly devices: Map<string, KnownDevice>;
  readonly refused: { deviceId: string; code: DeviceFault }[] = [];
  readonly published = new Map<string, PublishedDevice>();
  checks = 0;
  isCutShort = false;
  readonly #before: ReadonlyMap<string, PublishedDevice>;
  readonly #addresses = new bounds.Allowance(bounds.MAX_ADDRESS_BYTES);
  readonly #keyBytes = new bounds.Allowance(bounds.MAX_PUBLISHED_BYTES);
  /** Curve25519 key to Ed25519 key, of the devices listed so far. */
  readonly #owners = new Map<string, string>();
  /** Known devices that release 0.1.0 took in, which had no bound on their bytes. */
  readonly #pastAllowance = new Set<string>();
  #hasOverflowed = false;

  constructor(
    readonly user: User,
    known: PublishedKeys,
    readonly selfSigningKey: string | undefined,
    readonly context: MergeContext,
  ) {
    this.devices = new Map(user.devices.map((device) => [device.deviceId, { ...device, listed: false }]));
    this.#before = new Map(known.devices.map((device) => [device.deviceId, device]));
    for (const { deviceId } of user.devices) if (!this.#takeAddress(deviceId)) this.#pastAllowance.add(deviceId);
  }

  /** The first device that does not fit stands for all of them. */
  overflow(deviceId: string): void {
    if (!this.#hasOverflowed) this.refused.push({ deviceId, code: "LIMIT_EXCEEDED" });
    this.#hasOverflowed = true;
  }

  async add(deviceId: string, value: unknown, isReserved: boolean): Promise<void> {
    if (!this.devices.has(deviceId) && !this.#takeAddress(deviceId)) {
      this.overflow(deviceId);
      return;
    }
    const code = isReserved ? "BAD_RESPONSE" : await this.#admit(deviceId, value);
    if (code && this.#pastAllowance.has(deviceId)) this.overflow(deviceId);
    else if (code) this.refused.push({ deviceId, code });
  }

  /** A device that we know only from its own messages may have been signed by a key that we have just learned. */
  async keepUnlisted(): Promise<void> {
    for (const [deviceId, before] of this.#before) {
      const known = this.devices.get(deviceId);
      if (!known || known.listed || known.signedBy !== undefined || before.fault) continue;
      if (this.published.has(deviceId) || !this.#keyBytes.take(bounds.jsonBytes(before))) continue;
      const { ed25519, curve25519 } = publicKeysOf(before);
      if (ed25519 !== known.ed25519 || curve25519 !== known.curve25519) continue;
      const checked = (await this.#checked(deviceId, before.keys)) ?? before;
      if (checked.isSigned && checked.checkedWith === this.selfSigningKey) {
        this.devices.set(deviceId, { ...known, signedBy: this.user.masterKey });
      } else this.published.set(deviceId, checked);
    }
  }

  #takeAddress(deviceId: string): boolean {
    return this.#addresses.take(bounds.addressBytes({ userId: this.user.userId, deviceId }));
  }

  async #admit(deviceId: string, value: unknown): Promise<DeviceFault | undefined> {
    const { keys, bytes } = sizedKeys(value);
    if (!keys) return "BAD_RESPONSE";
    const displayName = displayNameIn(value);
    if (!this.#keyBytes.take(bytes + bounds.jsonBytes([deviceId, displayName]))) return "LIMIT_EXCEEDED";
    const checked = await this.#checked(deviceId, keys);
    if (!checked) return "LIMIT_EXCEEDED";
    this.published.set(deviceId, { ...checked, displayName });
    if (checked.fault) return checked.fault;

    const { ed25519, curve25519 } = publicKeysOf(checked);
    const known = this.devices.get(deviceId);
    if (known && (known.ed25519 !== ed25519 || known.curve25519 !== curve25519)) return "DEVICE_KEYS_CHANGED";
    if (!known && this.devices.size >= bounds.MAX_DEVICES_PER_USER) return "LIMIT_EXCEEDED";
    // Each claim to a Curve25519 key costs a session, which the key's true owner then pays for in trial decryptions.
    if ((this.#owners.get(curve25519) ?? ed25519) !== ed25519) return "IDENTITY_KEY_MISMATCH";
    this.#owners.set(curve25519, ed25519);
    const signedBy = checked.isSigned ? this.user.masterKey : undefined;
    this.devices.set(deviceId, { resets: 0, ...known, deviceId, ed25519, curve25519, listed: true, signedBy });
    return undefined;
  }

  /** Checks only what has not been checked before. Undefined if the user has had all their checks. */
  async #checked(deviceId: string, keys: JsonObject): Promise<PublishedDevice | undefined> {
    const { user, selfSigningKey, context } = this;
    const before = this.#before.get(deviceId);
    const same = before && JSON.stringify(before.keys) === JSON.stringify(keys) ? before : undefined;
    if (same && (same.fault || same.checkedWith === selfSigningKey)) return same;
    if (this.checks >= context.checksLeft) {
      this.isCutShort = true;
      return undefined;
    }
    this.checks++;
    const fault = same ? undefined : await faultIn(keys, user.userId, deviceId);
    const isSigned =
      !fault && selfSigningKey !== undefined && (await isSignedByAsync(keys, selfSigningKey, user.userId));
    const firstSeenAt = before?.firstSeenAt ?? context.now;
    return { deviceId, keys, firstSeenAt, fault, checkedWith: selfSigningKey, isSigned };
  }
}

/** The user's records once the reply's list has been taken in. */
export async function mergeListing(
  reply: unknown,
  before: User,
  known: PublishedKeys,
  context: MergeContext,
): Promise<Merged> {
  const identity = readShownIdentity(reply, before, known, context.ourUserId);
  const user = withIdentity(before, identity);
  // Devices and cross-signing keys share the ids `ed25519:...`, so verifying one could pass for verifying the other.
  const reserved = new Set([...crossSigningKeysOf(before), ...crossSigningKeysIn(reply, user.userId)]);
  const merge = new DeviceMerge(user, known, identity.selfSigningKey, context);

  const entries = entriesOf(field(reply, "device_keys", user.userId)).filter(([deviceId]) => isId(deviceId));
  // Known devices go first, so that no flood of new ones can crowd them out.
  entries.sort(([a], [b]) => Number(merge.devices.has(b)) - Number(merge.devices.has(a)));
  const [firstTooMany] = entries.splice(bounds.MAX_DEVICES_PER_USER);
  if (firstTooMany) merge.overflow(firstTooMany[0]);
  for (const [deviceId, value] of entries) {
    await merge.add(deviceId, value, reserved.has(deviceId));
    await context.slice.yieldIfOver();
  }
  await merge.keepUnlisted();

  const devices = [...merge.devices.values()];
  const dehydrated = devices.filter(
    ({ listed, deviceId }) => listed && merge.published.get(deviceId)?.keys.dehydrated === true,
  );
  const trust = withMarks(
    user.trust,
    dehydrated.map(({ deviceId }) => deviceId),
    { dehydrated: true },
  );
  const objects = keptObjects(before, known, identity);
  return {
    user: { ...user, devices, refused: merge.refused, trust },
    published: { ...objects, devices: [...merge.published.values()] },
    checks: merge.checks,
    isCutShort: merge.isCutShort,
  };
}

/** Every cross-signing key that we know the user by. */
export const crossSigningKeysOf = ({ masterKey, pinnedMasterKey, trust }: User): unknown[] => [
  masterKey,
  pinnedMasterKey,
  trust.selfSigningKey,
  trust.userSigningKey,
];
