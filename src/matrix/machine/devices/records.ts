// What is stored about each user. The first two records are read for every message, and the third only for a query.
import type { JsonObject } from "../../formats/fields.js";
import {
  choiceOf,
  flag,
  listOf,
  optionalInteger,
  optionalObject,
  optionalString,
  records,
  stringsOf,
} from "../records/declare.js";

export interface KnownDevice {
  readonly deviceId: string;
  readonly ed25519: string;
  readonly curve25519: string;
  /** Whether it was in the latest list. One that is gone stays here, so that its id cannot come back with other keys. */
  readonly listed: boolean;
  /** The master key whose self-signing key signed it. */
  readonly signedBy?: string | undefined;
  /** How often our Olm session with it was replaced. Room keys sent before that may have been lost. */
  readonly resets: number;
  readonly repairedAt?: number | undefined;
  readonly claimFailedAt?: number | undefined;
}

const DEVICE_FAULTS = [
  "BAD_RESPONSE",
  "BAD_SIGNATURE",
  "DEVICE_KEYS_CHANGED",
  "IDENTITY_KEY_MISMATCH",
  "LIMIT_EXCEEDED",
  "UNSUPPORTED_ALGORITHM",
] as const;

export type DeviceFault = (typeof DEVICE_FAULTS)[number];

export const deviceFault = (code: unknown): DeviceFault => choiceOf(code, DEVICE_FAULTS) ?? "BAD_RESPONSE";

export interface UserRecord {
  /** How often we have had reason to think that the list changed. */
  readonly changes: number;
  /** What `changes` was when the query that gave this list was sent. */
  readonly fetched?: number | undefined;
  readonly queryFailedAt?: number | undefined;
  readonly masterKey?: string | undefined;
  readonly pinnedMasterKey?: string | undefined;
  readonly devices: readonly KnownDevice[];
  readonly refused: readonly { readonly deviceId: string; readonly code: DeviceFault }[];
}

/** By user id. */
export const userRecords = /* @__PURE__ */ records<UserRecord>("user", (user) => ({
  changes: user.integer("changes"),
  fetched: optionalInteger(user, "fetched"),
  queryFailedAt: optionalInteger(user, "queryFailedAt"),
  masterKey: optionalString(user, "masterKey"),
  pinnedMasterKey: optionalString(user, "pinnedMasterKey"),
  devices: listOf(user.get("devices"), (device) => ({
    deviceId: device.string("deviceId"),
    ed25519: device.string("ed25519"),
    curve25519: device.string("curve25519"),
    listed: flag(device, "listed"),
    signedBy: optionalString(device, "signedBy"),
    resets: device.integer("resets"),
    repairedAt: optionalInteger(device, "repairedAt"),
    claimFailedAt: optionalInteger(device, "claimFailedAt"),
  })),
  refused: listOf(user.get("refused"), (device) => ({
    deviceId: device.string("deviceId"),
    code: deviceFault(device.get("code")),
  })),
}));

export const LOCAL_TRUSTS = ["verified", "blocked", "ignored"] as const;

/** What our user has said of a device. An `ignored` one is sent keys as if verified, and is not shown as verified. */
export type LocalTrust = (typeof LOCAL_TRUSTS)[number];

/** Kept only for the few devices of which one of these is so. */
export interface DeviceMarks {
  readonly deviceId: string;
  readonly trust?: LocalTrust | undefined;
  readonly dehydrated?: boolean | undefined;
  /** Whether it has been sent `m.no_olm`, which goes only once. */
  readonly toldNoOlm?: boolean | undefined;
}

export interface TrustRecord {
  readonly userId: string;
  /** Whether a notice from the server makes us fetch the list again. */
  readonly tracked: boolean;
  /** When to fetch the list again, even without a notice. */
  readonly refreshAt?: number | undefined;
  /** The time of the latest query, past or planned, that an unknown key caused. */
  readonly doubtedAt?: number | undefined;
  /** Curve25519 keys that no listed device has, under which messages did not decrypt. */
  readonly wedgedKeys?: readonly string[] | undefined;
  /** Both are signed by the master key. The second is known for our own user only. */
  readonly selfSigningKey?: string | undefined;
  readonly userSigningKey?: string | undefined;
  /** The keys that signed the master key in our user's name. One of them may be our user-signing key. */
  readonly signers: readonly string[];
  /** Those of `signers` that no longer count as a past verification. */
  readonly withdrawn: readonly string[];
  /** Whether an earlier master key of theirs was verified. */
  readonly wasVerified: boolean;
  /** For our own user: the master key that this device has verified, and each user-signing key it has trusted. */
  readonly verifiedMasterKey?: string | undefined;
  readonly trustedSigners: readonly string[];
  readonly marks: readonly DeviceMarks[];
}

/** By user id. */
export const trustRecords = /* @__PURE__ */ records<TrustRecord>("trust", (trust) => ({
  userId: trust.string("userId"),
  tracked: flag(trust, "tracked"),
  refreshAt: optionalInteger(trust, "refreshAt"),
  doubtedAt: optionalInteger(trust, "doubtedAt"),
  wedgedKeys: trust.get("wedgedKeys") === undefined ? undefined : stringsOf(trust.get("wedgedKeys")),
  selfSigningKey: optionalString(trust, "selfSigningKey"),
  userSigningKey: optionalString(trust, "userSigningKey"),
  signers: stringsOf(trust.get("signers")),
  withdrawn: stringsOf(trust.get("withdrawn")),
  wasVerified: flag(trust, "wasVerified"),
  verifiedMasterKey: optionalString(trust, "verifiedMasterKey"),
  trustedSigners: stringsOf(trust.get("trustedSigners")),
  marks: listOf(trust.get("marks"), (marks) => ({
    deviceId: marks.string("deviceId"),
    trust: choiceOf(marks.get("trust"), LOCAL_TRUSTS),
    dehydrated: flag(marks, "dehydrated") || undefined,
    toldNoOlm: flag(marks, "toldNoOlm") || undefined,
  })),
}));

/** Written in every commit that writes a user's record of either kind above. Only its version matters. */
export const stampRecord = /* @__PURE__ */ records("users-stamp", () => null);

/** One device's keys as they were shown to us, and what checking them gave. */
export interface PublishedDevice {
  readonly deviceId: string;
  /** The specification's `DeviceKeys`, without `unsigned`. */
  readonly keys: JsonObject;
  readonly displayName?: string | undefined;
  readonly firstSeenAt: number;
  /** Set if the device's own signature, or anything else in its keys, was wrong. */
  readonly fault?: DeviceFault | undefined;
  /** The self-signing key that it was last checked against, and whether that key has signed it. */
  readonly checkedWith?: string | undefined;
  readonly isSigned: boolean;
}

/** The signed objects behind a user's records, which spare us checking an unchanged one twice. */
export interface PublishedKeys {
  readonly master?: JsonObject | undefined;
  readonly selfSigning?: JsonObject | undefined;
  readonly userSigning?: JsonObject | undefined;
  readonly devices: readonly PublishedDevice[];
}

/** By user id. */
export const publishedRecords = /* @__PURE__ */ records<PublishedKeys>("published", (published) => ({
  master: optionalObject(published, "master"),
  selfSigning: optionalObject(published, "selfSigning"),
  userSigning: optionalObject(published, "userSigning"),
  devices: listOf(published.get("devices"), (device) => ({
    deviceId: device.string("deviceId"),
    keys: device.object("keys"),
    displayName: optionalString(device, "displayName"),
    firstSeenAt: device.integer("firstSeenAt"),
    fault: device.get("fault") === undefined ? undefined : deviceFault(device.get("fault")),
    checkedWith: optionalString(device, "checkedWith"),
    isSigned: flag(device, "isSigned"),
  })),
}));
