// Storing what another client knew of users: their cross-signing keys, its trust in them, and whose lists it followed.
import { canonicalKey } from "../../device/ids.js";
import { OlmError, orRefusal } from "../../errors.js";
import { readShownIdentity, type ShownIdentity, withIdentity } from "../../matrix/machine/devices/identity.js";
import { owedLists } from "../../matrix/machine/devices/query.js";
import type { PublishedKeys } from "../../matrix/machine/devices/records.js";
import { getPublished, getUser, putPublished, putUser, type User } from "../../matrix/machine/devices/users.js";
import type { Machine } from "../../matrix/machine/machine.js";
import { withTrustedSigner } from "../../matrix/machine/trust/status.js";
import type { Transaction } from "../../storage/transaction.js";
import { oddRecord } from "../fields.js";
import type { BareIdentity, FoundIdentity, FoundTrackedUser, SignedIdentity } from "../found.js";

/** Stands for a master key that was verified or pinned, and that is no longer known. It equals no key. */
const FORGOTTEN_KEY = "forgotten";

const optionalKey = (key: string | undefined, name: string) =>
  key === undefined ? undefined : canonicalKey(key, name);

/** As a reply to /keys/query would show them, so that they pass the checks that a reply does. */
export const asReply = (userId: string, { master, selfSigning, userSigning }: Partial<SignedIdentity>) => ({
  master_keys: { [userId]: master },
  self_signing_keys: { [userId]: selfSigning },
  user_signing_keys: { [userId]: userSigning },
});

const readBare = (keys: BareIdentity, isOwn: boolean): ShownIdentity => ({
  masterKey: canonicalKey(keys.masterKey, "The master key"),
  selfSigningKey: optionalKey(keys.selfSigningKey, "The self-signing key"),
  userSigningKey: isOwn ? optionalKey(keys.userSigningKey, "The user-signing key") : undefined,
  signers: isOwn ? [] : keys.signers.map((key) => canonicalKey(key, "A signer's key")),
  objects: {},
});

/** The pin and the verified key are compared as text, so one that is malformed equals no key. */
const keyOrForgotten = (key: string | undefined): string | undefined => {
  const canonical = orRefusal(() => optionalKey(key, "The key"));
  return canonical instanceof OlmError ? FORGOTTEN_KEY : canonical;
};

function readKeys({ self }: Machine, found: FoundIdentity, before: User, known: PublishedKeys): ShownIdentity {
  const { userId, keys, fault } = found;
  if (fault) throw fault;
  const shown =
    "masterKey" in keys
      ? readBare(keys, userId === self.userId)
      : readShownIdentity(asReply(userId, keys), before, known, self.userId);
  if (shown.masterKey === undefined) throw oddRecord("The master key is missing, malformed or another user's");
  return shown;
}

/**
 * Comes before the user's devices, which are checked against it. Gives the reason if the keys are refused. The user is
 * pinned even then, or a server that had shown odd keys would have its next ones taken for the first.
 */
export async function addIdentity(machine: Machine, tx: Transaction, found: FoundIdentity) {
  const { userId, wasVerified = false } = found;
  const [before, known] = [await getUser(machine, tx, userId), await getPublished(tx, userId)];
  const shown = orRefusal(() => readKeys(machine, found, before, known));
  const user = shown instanceof OlmError ? before : withIdentity(before, shown);
  const verifiedMasterKey = keyOrForgotten(found.verifiedMasterKey) ?? (wasVerified ? FORGOTTEN_KEY : undefined);
  const trust = userId === machine.self.userId ? { ...user.trust, verifiedMasterKey } : { ...user.trust, wasVerified };
  const pinnedMasterKey = keyOrForgotten(found.pinnedMasterKey) ?? user.masterKey ?? FORGOTTEN_KEY;
  putUser(tx, withTrustedSigner({ ...user, pinnedMasterKey, trust }));
  if (shown instanceof OlmError) return shown;
  if (shown.objects.master) putPublished(tx, userId, { ...known, ...shown.objects });
  return undefined;
}

/** Notices may be lost between the two clients' syncs, so even a current list is fetched again before it is next used. */
export async function addTrackedUser(machine: Machine, tx: Transaction, found: FoundTrackedUser): Promise<void> {
  const { userId, isOutdated } = found;
  const user = await getUser(machine, tx, userId);
  const trust = { ...user.trust, tracked: true, refreshAt: tx.now() };
  putUser(tx, { ...user, fetched: 0, changes: Number(isOutdated), trust });
  if (isOutdated) owedLists.owe(tx, userId, null, [userId]);
}
