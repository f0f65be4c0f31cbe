import { Olm } from "../../support/libolm.mjs";
import { libolmAccount, libolmGroup, olmPair } from "../../support/pairs.mjs";

/** Objects of real libolm with something in every list of their pickles. */
export function libolmObjects(oneTimeKeys) {
  const { account } = libolmAccount(oneTimeKeys);
  account.generate_fallback_key();
  const { ours, theirs: session } = olmPair();
  ours.encrypt("skipped");
  session.decrypt(1, ours.encrypt("read").body);
  session.encrypt("starts a sender chain");
  const { theirs: outbound, sessionKey } = libolmGroup();
  const inbound = new Olm.InboundGroupSession();
  inbound.create(sessionKey);
  return { account, session, outbound, inbound };
}
