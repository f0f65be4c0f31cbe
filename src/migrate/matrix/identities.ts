// Storing what another client knew of users: their cross-signing keys, its trust in them, and whose lists it followed.
import { canonicalKey } from "../../device/ids.js";
import { readShownIdentity, type ShownIdentity, withIdentity } from "../../matrix/machine/devices/identity.js";
import { owedLists } from "../../matrix/machine/devices/query.js";
import { getPublished, getUser, putPublished, putUser } from "../../matrix/machine/devices/users.js";
import type { Machine } from "../../matrix/machine/machine.js";
import { withTrustedSigner } from "../../matrix/machine/trust/status.js";
import type { Transaction } from "../../storage/transaction.js";
import { oddRecord } from "../fields.js";
import type { BareIdentity, FoundIdentity, FoundTrackedUser, SignedIdentity } from "../found.js";

/** Stands for a master key that was verified, and that the old client no longer knew. It equals no key. */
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

/** Comes before the user's devices, which are checked against it. */
export async function addIdentity(machine: Machine, tx: Transaction, found: FoundIdentity): Promise<void> {
  const { userId, keys, wasVerified = false } = found;
  const [before, known] = [await getUser(machine, tx, userId), await getPublished(tx, userId)];
  const isOwn = userId === machine.self.userId;
  const shown =
    "masterKey" in keys
      ? readBare(keys, isOwn)
      : readShownIdentity(asReply(userId, keys), before, known, machine.self.userId);
  if (shown.masterKey === undefined) throw oddRecord("The master key is missing, malformed or another user's");

  const user = withIdentity(before, shown);
  const verified = optionalKey(found.verifiedMasterKey, "The verified master key");
  const trust = isOwn
    ? { ...user.trust, verifiedMasterKey: verified ?? (wasVerified ? FORGOTTEN_KEY : undefined) }
    : { ...user.trust, wasVerified };
  const pinnedMasterKey = optionalKey(found.pinnedMasterKey, "The pinned master key") ?? shown.masterKey;
  putUser(tx, withTrustedSigner({ ...user, pinnedMasterKey, trust }));
  if (shown.objects.master) putPublished(tx, userId, { ...known, ...shown.objects });
}

/** Notices may be lost between the two clients' syncs, so even a current list is fetched again before it is next used. */
export async function addTrackedUser(machine: Machine, tx: Transaction, found: FoundTrackedUser): Promise<void> {
  const { userId, isOutdated } = found;
  const user = await getUser(machine, tx, userId);
  const trust = { ...user.trust, tracked: true, refreshAt: tx.now() };
  putUser(tx, { ...user, fetched: 0, changes: Number(isOutdated), trust });
  if (isOutdated) owedLists.owe(tx, userId, null, [userId]);
}
