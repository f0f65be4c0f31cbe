import { createHash } from "node:crypto";
import {
  accountLayouts,
  inboundGroupLayouts,
  outboundGroupLayouts,
  sessionLayouts,
} from "../../../src/pickle/layouts.js";
import { readPickle } from "../../../src/pickle/pickle.js";
import { accountSecrets } from "../../../src/state/account.js";
import { inboundGroupSecrets, outboundGroupSecrets } from "../../../src/state/megolm.js";
import { sessionSecrets } from "../../../src/state/session.js";
import { SecretFinder } from "../secrets/secret-finder.mjs";

const KINDS = [
  [accountLayouts, accountSecrets],
  [sessionLayouts, sessionSecrets],
  [outboundGroupLayouts, outboundGroupSecrets],
  [inboundGroupLayouts, inboundGroupSecrets],
];

export const PICKLE = /[A-Za-z0-9+/]{200,}/g;

/** Knows the pickles in `text`, which a default key leaves unprotected, and every secret in them. */
export function finderFor(text, pickleKey) {
  const finder = new SecretFinder();
  const secrets = [];
  for (const pickle of text.match(PICKLE)) {
    finder.add(pickle);
    for (const key of [pickleKey, createHash("sha256").update(pickleKey).digest()]) {
      for (const [layouts, secretsOf] of KINDS) {
        try {
          secrets.push(...secretsOf(readPickle(layouts, pickle, key)));
        } catch {
          // It is of another kind, or under the other key.
        }
      }
    }
  }
  if (secrets.length < 15) throw new Error("The pickles did not open");
  finder.add(...secrets);
  return finder;
}
