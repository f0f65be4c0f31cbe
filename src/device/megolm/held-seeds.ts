// A platform imports a signing key once for each array, at twice the cost of a signature, and a session's record is
// opened into new arrays for each message. So the keys last signed with are kept, and stand in for their equals.
import { encodeBase64 } from "../../encoding/base64.js";
import { equalBytes, wipe } from "../../encoding/bytes.js";
import type { OutboundGroupState } from "../../state/megolm.js";
import type { Transaction } from "../../storage/transaction.js";
import { heldSeedsOf } from "../open-device.js";

const MAX_HELD_SEEDS = 32;

/** The session, with the kept copy of its seed. That is lent until the next call, and must not be wiped. */
export function withHeldSeed(tx: Transaction, session: OutboundGroupState): OutboundGroupState {
  const { signingKey } = session;
  if (!signingKey.seed) return session;
  const [seeds, sessionId] = [heldSeedsOf(tx), encodeBase64(signingKey.publicKey)];
  const held = seeds.get(sessionId);
  if (held && !equalBytes(held, signingKey.seed)) return session;
  const seed = held ?? signingKey.seed.slice();
  seeds.delete(sessionId);
  seeds.set(sessionId, seed);
  for (const oldest of seeds.keys()) if (seeds.size > MAX_HELD_SEEDS) forgetSeed(tx, oldest);
  return { ...session, signingKey: { ...signingKey, seed } };
}

export function forgetSeed(tx: Transaction, sessionId: string): void {
  const seeds = heldSeedsOf(tx);
  const seed = seeds.get(sessionId);
  seeds.delete(sessionId);
  if (seed) wipe(seed);
}
