// The built package behind the peers' protocol, so that a conversation can put it on either side.
import * as olm from "olm-ts";
import { Peer } from "../../support/peers/peer.mjs";

const objects = [];
const keep = (object) => objects.push(object) - 1;

/** The codes of the warnings given so far. Tests empty it. */
export const warnings = [];
const onWarning = ({ code }) => warnings.push(code);

const operations = {
  createAccount: () => keep(olm.Account.create()),
  createGroupSession: (_, { version }) => keep(olm.OutboundGroupSession.create({ version })),
  fromSessionKey: (_, { sessionKey, version }) => keep(olm.InboundGroupSession.fromSessionKey(sessionKey, { version })),
  fromExport: (_, { exported, version }) => keep(olm.InboundGroupSession.fromExport(exported, { version })),
  unpickle: (_, { kind, pickle, key }) => keep(olm[kind].fromPickle(pickle, key, { onWarning })),
  pickle: (object, { key, format }) => object.pickle(key, { format, onWarning }),
  rehydrate: (_, { pickle, nonce, key }) =>
    keep(olm.rehydrateAccount({ algorithm: "org.matrix.msc3814.v2", device_pickle: pickle, nonce }, Buffer.from(key))),
  dehydrate(account, { key }) {
    const { device_pickle: pickle, nonce } = olm.dehydrateAccount(account, Buffer.from(key));
    return { pickle, nonce };
  },
  identityKeys: (account) => account.identityKeys,
  sign: (account, { text }) => account.sign(text),
  generateOneTimeKeys: (account, { count }) => account.generateOneTimeKeys(count),
  oneTimeKeys: (account) => account.oneTimeKeys,
  generateFallbackKey: (account) => account.generateFallbackKey(),
  fallbackKey: ({ fallbackKey }) => (fallbackKey?.published === false ? { [fallbackKey.id]: fallbackKey.key } : {}),
  forgetOldFallbackKey: (account) => account.forgetOldFallbackKey(),
  markKeysAsPublished: (account) => account.markKeysAsPublished(),
  createOutboundSession: (account, { identityKey, oneTimeKey, version }) =>
    keep(account.createOutboundSession(identityKey, oneTimeKey, { version })),
  createInboundSession(account, { identityKey, body, version }) {
    const { session, plaintext } = account.createInboundSession({ type: 0, body }, identityKey, { version });
    return { session: keep(session), text: plaintext.text };
  },
  id: (session) => session.id,
  sessionKey: (session) => session.sessionKey(),
  encrypt: (session, { text }) => session.encrypt(text),
  decrypt(session, { type, body }) {
    if (session instanceof olm.Session) return session.decrypt({ type, body }).text;
    const { text, messageIndex } = session.decrypt(body);
    return { text, index: messageIndex };
  },
  exportAt: (session, { index }) => session.exportAt(index),
};

export const ours = new Peer({ name: "olm-ts" }, async (request) =>
  operations[request.op](objects[request.self], request),
);
