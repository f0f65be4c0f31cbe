import { canonicalJson, entries, refuse, signedText } from "./common.mjs";
import { noteKeyChange, userOf } from "./state.mjs";

const USAGES = ["master", "self_signing", "user_signing"];

export const publicKeyOf = (crossSigningKey) => Object.values(crossSigningKey?.keys ?? {})[0];

/** The object with the signatures that `signers` have uploaded for it. */
export function withSignatures(user, target, object, signers) {
  const signatures = { ...object.signatures };
  for (const { signer, keyId, signature, ...row } of user.signatures) {
    if (row.target !== target || !signers.includes(signer)) continue;
    signatures[signer] = { ...signatures[signer], [keyId]: signature };
  }
  return entries(signatures).length > 0 ? { ...object, signatures } : object;
}

function requireSignature(server, object, signer, keyId, publicKey) {
  const signature = object.signatures?.[signer]?.[keyId];
  if (typeof signature !== "string" || !server.verify(publicKey, signedText(object), signature)) {
    refuse(400, "M_INVALID_SIGNATURE", "Invalid signature");
  }
  return signature;
}

/** The first identity needs no `auth`. Replacing one does, and any `auth` is taken. */
function uploadSigningKeys({ server, state, userId, user, body }) {
  const given = USAGES.map((usage) => [usage, body[`${usage}_key`]]).filter(([, key]) => key);
  if (given.every(([usage, key]) => canonicalJson(key) === canonicalJson(user.crossSigningKeys[usage]))) return {};
  if (user.crossSigningKeys.master && !body.auth) {
    const challenge = { session: "session", flows: [{ stages: ["m.login.password"] }], params: {} };
    throw Object.assign(new Error("Authentication is needed"), { status: 401, body: challenge });
  }
  const master = publicKeyOf(body.master_key ?? user.crossSigningKeys.master);
  if (!master) refuse(400, "M_MISSING_PARAM", "No master key available");
  for (const [usage, key] of given) {
    if (key.user_id !== userId || !key.usage?.includes(usage)) refuse(400, "M_INVALID_PARAM", `Invalid ${usage} key`);
    if (usage !== "master") requireSignature(server, key, userId, `ed25519:${master}`, master);
  }
  Object.assign(user.crossSigningKeys, Object.fromEntries(given));
  noteKeyChange(state, userId);
  return {};
}

/** What is signed, and the keys by id that may sign it. */
function signingRule({ state, userId, user }, owner, target) {
  const { devices, crossSigningKeys } = userOf(state, owner);
  const isMaster = target === publicKeyOf(crossSigningKeys.master);
  const stored = isMaster ? crossSigningKeys.master : owner === userId && devices.get(target)?.keys;
  if (!stored) refuse(404, "M_NOT_FOUND", "Unknown device");
  if (isMaster && owner === userId) {
    const keys = [...devices].map(([id, { keys }]) => [`ed25519:${id}`, keys?.keys[`ed25519:${id}`]]);
    return { stored, keys };
  }
  const signingKey = user.crossSigningKeys[isMaster ? "user_signing" : "self_signing"];
  return { stored, keys: entries(signingKey?.keys ?? refuse(404, "M_NOT_FOUND", "No signing key found")) };
}

function addSignatures(call, owner, target, object) {
  const { server, state, userId: signer } = call;
  const { stored, keys } = signingRule(call, owner, target);
  const used = keys.filter(([keyId]) => object.signatures?.[signer]?.[keyId]);
  if (used.length === 0) refuse(400, "M_INVALID_SIGNATURE", "Invalid signature");
  const user = userOf(state, owner);
  for (const [keyId, publicKey] of used) {
    // Synapse keeps the first signature by a key, even one that no longer verifies, and reports success.
    if (withSignatures(user, target, stored, [signer]).signatures?.[signer]?.[keyId]) continue;
    if (signedText(object) !== signedText(stored)) refuse(400, "M_UNKNOWN", "Key does not match");
    const signature = requireSignature(server, object, signer, keyId, publicKey);
    user.signatures.push({ target, signer, keyId, signature });
    noteKeyChange(state, owner, owner === signer ? undefined : signer);
  }
}

function uploadSignatures(call) {
  const failures = {};
  for (const [owner, objects] of entries(call.body)) {
    for (const [target, object] of entries(objects)) {
      try {
        addSignatures(call, owner, target, object);
      } catch (error) {
        if (!error.status) throw error;
        (failures[owner] ??= {})[target] = { status: error.status, errcode: error.errcode, message: error.message };
      }
    }
  }
  return { failures };
}

export const routes = {
  "POST keys/device_signing/upload": uploadSigningKeys,
  "POST keys/signatures/upload": uploadSignatures,
};
