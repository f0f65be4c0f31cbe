// The operations of ../../README.md on real libolm. Nothing here uses this library.
import { Olm } from "../../../test/support/libolm.mjs";
import { bytesOf, toBase64 } from "../../../test/support/core/forge.mjs";

const data = (value) => (typeof value === "string" ? value : new Uint8Array(bytesOf(value.base64)));
const curveKeys = (json) => JSON.parse(json).curve25519;
const from = (session, method, before, { identityKey, body }) =>
  identityKey === undefined
    ? session[method](...before, body)
    : session[`${method}_from`](...before, identityKey, body);

const CLASSES = {
  account: Olm.Account,
  session: Olm.Session,
  outbound: Olm.OutboundGroupSession,
  inbound: Olm.InboundGroupSession,
  pkDecryption: Olm.PkDecryption,
  sas: Olm.SAS,
};
export const construct = (kind) => new CLASSES[kind]();

const MAC_METHODS = {
  "hkdf-hmac-sha256.v2": "calculate_mac_fixed_base64",
  "hkdf-hmac-sha256": "calculate_mac",
  "hmac-sha256": "calculate_mac_long_kdf",
};

/** Each takes the step's members, the object that it is on, and the new object that it is to set up. */
export const OPERATIONS = {
  ...Object.fromEntries(
    ["account", "session", "outbound", "inbound", "pkDecryption"].flatMap((kind) => [
      [`${kind}.unpickle`, (a, _, made) => void (made.publicKey = made.unpickle(data(a.key), a.pickle))],
      [`${kind}.pickle`, (a, self) => self.pickle(data(a.key))],
    ]),
  ),
  "account.create": (_, __, made) => made.create(),
  "account.identityKeys": (_, self) => JSON.parse(self.identity_keys()),
  "account.sign": (a, self) => self.sign(data(a.message)),
  "account.generateOneTimeKeys": (a, self) => self.generate_one_time_keys(a.count),
  "account.oneTimeKeys": (_, self) => curveKeys(self.one_time_keys()),
  "account.oneTimeKeyIds": (_, self) => Object.keys(curveKeys(self.one_time_keys())).sort(),
  "account.generateFallbackKey": (_, self) => self.generate_fallback_key(),
  "account.fallbackKey"(_, self) {
    const [[id, key] = []] = Object.entries(curveKeys(self.fallback_key()));
    return id ? { id, key, published: !curveKeys(self.unpublished_fallback_key())[id] } : null;
  },
  "account.forgetOldFallbackKey": (_, self) => self.forget_old_fallback_key(),
  "account.markKeysAsPublished": (_, self) => self.mark_keys_as_published(),
  "account.createOutboundSession": (a, self, made) => made.create_outbound(self, a.identityKey, a.oneTimeKey),
  "account.createInboundSession"(a, self, made) {
    from(made, "create_inbound", [self], a);
    const plaintext = made.decrypt(0, a.body);
    self.remove_one_time_keys(made);
    return plaintext;
  },

  "session.id": (_, self) => self.session_id(),
  "session.hasReceivedMessage": (_, self) => self.has_received_message(),
  "session.encrypt": (a, self) => self.encrypt(a.plaintext),
  "session.decrypt": (a, self) => self.decrypt(a.type, a.body),
  "session.matches": (a, self) => from(self, "matches_inbound", [], a),

  "outbound.create": (_, __, made) => made.create(),
  "outbound.id": (_, self) => self.session_id(),
  "outbound.messageIndex": (_, self) => self.message_index() >>> 0,
  "outbound.sessionKey": (_, self) => self.session_key(),
  "outbound.encrypt": (a, self) => self.encrypt(a.plaintext),

  "inbound.fromSessionKey": (a, _, made) => made.create(a.sessionKey),
  "inbound.fromExport": (a, _, made) => made.import_session(a.exported),
  "inbound.id": (_, self) => self.session_id(),
  "inbound.firstKnownIndex": (_, self) => self.first_known_index() >>> 0,
  "inbound.exportAt": (a, self) => self.export_session(a.index),
  "inbound.decrypt"(a, self) {
    const { plaintext, message_index } = self.decrypt(a.body);
    return { plaintext, index: message_index >>> 0 };
  },

  "ed25519.verify": (a) => new Olm.Utility().ed25519_verify(a.key, data(a.message), a.signature),

  "sas.create": (_, __, made) => made.get_pubkey(),
  "sas.setTheirKey": (a, self) => self.set_their_key(a.key),
  "sas.bytes": (a, self) => toBase64(self.generate_bytes(data(a.info), a.length)),
  "sas.mac": (a, self) => self[MAC_METHODS[a.method]](data(a.input), data(a.info)),

  "pkDecryption.fromPrivateKey": (a, _, made) =>
    void (made.publicKey = made.init_with_private_key(bytesOf(a.privateKey))),
  "pkDecryption.publicKey": (_, self) => self.publicKey,
  "pkDecryption.privateKey": (_, self) => toBase64(self.get_private_key()),
  "pkDecryption.decrypt": (a, self) => self.decrypt(a.ephemeral, a.mac, a.ciphertext),
  "pk.encrypt"(a) {
    const encryption = new Olm.PkEncryption();
    encryption.set_recipient_key(a.key);
    return encryption.encrypt(a.plaintext);
  },
  "pk.sign"(a) {
    const signing = new Olm.PkSigning();
    return { publicKey: signing.init_with_seed(bytesOf(a.seed)), signature: signing.sign(a.message) };
  },
};
