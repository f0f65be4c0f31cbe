// Ready objects, from either libolm or compat.

export function filled(library, kind, method, ...args) {
  const object = new library[kind]();
  object[method](...args);
  return object;
}

/** The message of what `work` throws, or undefined if it returns. */
export function messageOf(work) {
  try {
    work();
    return undefined;
  } catch (error) {
    return error.message;
  }
}

export function account(library, oneTimeKeys = 0) {
  const created = filled(library, "Account", "create");
  created.generate_one_time_keys(oneTimeKeys);
  return created;
}

export const keysOf = (owner) => JSON.parse(owner.identity_keys());

/** Alice's session to Bob's account, and its first message. */
export function conversation(library, bob = account(library, 1)) {
  const [oneTimeKey] = Object.values(JSON.parse(bob.one_time_keys()).curve25519);
  const alice = filled(library, "Session", "create_outbound", account(library), keysOf(bob).curve25519, oneTimeKey);
  return { alice, bob, first: alice.encrypt("first").body };
}

export function group(library) {
  const outbound = filled(library, "OutboundGroupSession", "create");
  return { outbound, inbound: filled(library, "InboundGroupSession", "create", outbound.session_key()) };
}

/** Encrypts with PK, alters the ciphertext, and decrypts. */
export function backup(library, plaintext, alter) {
  const decryption = new library.PkDecryption();
  const message = filled(library, "PkEncryption", "set_recipient_key", decryption.generate_key()).encrypt(plaintext);
  return decryption.decrypt(message.ephemeral, message.mac, alter(message.ciphertext));
}
