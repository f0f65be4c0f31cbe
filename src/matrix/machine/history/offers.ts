// Remembering where the bundles are that others have made for us. Nothing is downloaded on their word alone.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { Fields } from "../../formats/fields.js";
import { BUNDLE_EVENTS, readBundleFile } from "../../formats/key-bundle.js";
import type { Incoming, Machine, Subject } from "../machine.js";
import { offerListRecords, offerRecords, type BundleOffer } from "./records.js";

/** Anyone can send them. Past this, their oldest goes. */
const MAX_OFFERS_PER_SENDER = 500;

/** Says whether the event tells of a bundle. */
export async function takeOffer(
  { policy }: Machine,
  tx: Transaction,
  { type, content, sender, olm }: Incoming,
): Promise<boolean> {
  if (!BUNDLE_EVENTS.includes(type)) return false;
  if (!olm) throw new OlmError("BAD_EVENT", "A key bundle came unencrypted, and was ignored");
  if (!olm.hasAttachedKeys) throw new OlmError("BAD_EVENT", "A key bundle came without sender_device_keys");
  const fields = new Fields(content, "BAD_EVENT", "The key bundle event");
  const roomId = policy.checksRoomIds ? fields.roomId("room_id") : fields.id("room_id");
  const { curve25519, ed25519 } = olm.device;
  const [key, listKey] = [tx.key(offerRecords, roomId, sender), tx.key(offerListRecords, sender)];
  tx.put(key, { roomId, sender, curve25519, ed25519, ...readBundleFile(fields.object("file")) });

  const names = [...((await tx.get(listKey)) ?? []).filter((name) => name !== key.name), key.name];
  for (const name of names.slice(0, -MAX_OFFERS_PER_SENDER)) tx.delete({ name });
  tx.put(listKey, names.slice(-MAX_OFFERS_PER_SENDER));
  return true;
}

export const bundleOffers: Subject = { onToDevice: takeOffer };

/** The sender may not be one to trust: `importBundle` judges that. */
export function getOffer({ database }: Machine, roomId: string, sender: string): Promise<BundleOffer | undefined> {
  return database.transact((tx) => tx.get(tx.key(offerRecords, roomId, sender)));
}
