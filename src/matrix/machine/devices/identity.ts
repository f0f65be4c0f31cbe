// Taking in the cross-signing keys that a reply to /keys/query shows for a user.
import { isRecord } from "../../../encoding/arguments.js";
import { readCrossSigningKey, readIdentity } from "../../formats/device-keys.js";
import { entriesOf, field, type JsonObject } from "../../formats/fields.js";
import { isSignedBy } from "../../formats/signed-json.js";
import { keyObjectBytes, MAX_KEY_OBJECT_BYTES } from "./bounds.js";
import type { PublishedKeys } from "./records.js";
import type { User } from "./users.js";

/** There is one for each user-signing key that we have had, and a server may add any number of false ones. */
const MAX_SIGNERS = 8;

export interface ShownIdentity {
  readonly masterKey?: string | undefined;
  readonly selfSigningKey?: string | undefined;
  readonly userSigningKey?: string | undefined;
  readonly signers: readonly string[];
  readonly objects: Omit<PublishedKeys, "devices">;
}

/** One that is too large loses what anyone can add to it: `unsigned`, and the signatures of all but `userIds`. */
function withinBound(value: unknown, userIds: readonly string[]): JsonObject | undefined {
  if (!isRecord(value)) return undefined;
  const fits = (object: JsonObject) => keyObjectBytes(object) <= MAX_KEY_OBJECT_BYTES;
  if (fits(value)) return value;
  const signatures = Object.fromEntries(entriesOf(value.signatures).filter(([userId]) => userIds.includes(userId)));
  const bare = { ...Object.fromEntries(entriesOf(value).filter(([name]) => name !== "unsigned")), signatures };
  return fits(bare) ? bare : undefined;
}

/** The newest first, since they are the likeliest to count. */
function signersOf(master: unknown, ourUserId: string): string[] {
  const keyIds = entriesOf(field(master, "signatures", ourUserId)).map(([keyId]) => keyId);
  const keys = keyIds.slice(-MAX_SIGNERS).map((keyId) => keyId.slice("ed25519:".length));
  return keys.filter((key) => isSignedBy(master, key, ourUserId));
}

/** Checks the keys, unless they are byte for byte those that were checked before. */
export function readShownIdentity(reply: unknown, user: User, known: PublishedKeys, ourUserId: string): ShownIdentity {
  const { userId, trust } = user;
  const [master, selfSigning, userSigning] = ["master_keys", "self_signing_keys", "user_signing_keys"].map((name) =>
    name === "user_signing_keys" && userId !== ourUserId ? undefined : field(reply, name, userId),
  );
  const storable = (object: unknown) => withinBound(object, [userId, ourUserId]);
  const asText = (...objects: unknown[]) => JSON.stringify(objects.map((object) => storable(object) ?? typeof object));
  const objects = { master: known.master, selfSigning: known.selfSigning, userSigning: known.userSigning };
  if (known.master && asText(master, selfSigning, userSigning) === asText(...Object.values(objects))) {
    const { selfSigningKey, userSigningKey, signers } = trust;
    return { masterKey: user.masterKey, selfSigningKey, userSigningKey, signers, objects };
  }

  const { masterKey, selfSigningKey } = readIdentity(reply, userId);
  if (masterKey === undefined) return { signers: [], objects: {} };
  const userSigningKey = isSignedBy(userSigning, masterKey, userId)
    ? readCrossSigningKey(userSigning, userId, "user_signing")
    : undefined;
  return {
    masterKey,
    selfSigningKey,
    userSigningKey,
    signers: userId === ourUserId ? [] : signersOf(master, ourUserId),
    objects: {
      master: storable(master),
      selfSigning: selfSigningKey === undefined ? undefined : storable(selfSigning),
      userSigning: userSigningKey === undefined ? undefined : storable(userSigning),
    },
  };
}

/** The user's records with that identity in them. The first master key seen for a user is the one that counts. */
export function withIdentity(user: User, shown: ShownIdentity): User {
  // The last one shown stays, or the server could make a change pass unnoticed by hiding it.
  if (shown.masterKey === undefined) return user;
  const { trust } = user;
  const isSame = shown.masterKey === user.masterKey;
  // While the master key stands, what it signed and who signed it stay proved, whatever the server leaves out.
  const kept = isSame ? trust : { selfSigningKey: undefined, userSigningKey: undefined, signers: [] };
  const isVerified = user.verification === "verified";
  // False signers can crowd out neither the one that verifies the user, nor one that is about to.
  const signers = isVerified ? [...kept.signers, ...shown.signers] : [...shown.signers, ...kept.signers];
  return {
    ...user,
    masterKey: shown.masterKey,
    pinnedMasterKey: user.pinnedMasterKey ?? shown.masterKey,
    trust: {
      ...trust,
      selfSigningKey: shown.selfSigningKey ?? kept.selfSigningKey,
      userSigningKey: shown.userSigningKey ?? kept.userSigningKey,
      signers: [...new Set(signers)].slice(0, 2 * MAX_SIGNERS),
      withdrawn: isSame ? trust.withdrawn : [],
      wasVerified: trust.wasVerified || user.verification === "broken" || (!isSame && isVerified),
    },
  };
}

/** The signed objects to store. As with their keys, those left out or padded stay while the master key stands. */
export function keptObjects(before: User, known: PublishedKeys, shown: ShownIdentity): ShownIdentity["objects"] {
  if (shown.masterKey === undefined) return known;
  if (shown.masterKey !== before.masterKey) return shown.objects;
  const kept = (name: "selfSigning" | "userSigning") => {
    const key = shown[`${name}Key`];
    return shown.objects[name] ?? (key === undefined || key === before.trust[`${name}Key`] ? known[name] : undefined);
  };
  return {
    master: shown.objects.master ?? known.master,
    selfSigning: kept("selfSigning"),
    userSigning: kept("userSigning"),
  };
}
