// See the specification's "Cross-signing".
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { platformRandom } from "../../crypto/random.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { withSecret } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { PkSigning } from "../../pk/pk-signing.js";
import { call, type Context } from "./context.js";
import { readIdentity } from "../formats/device-keys.js";
import { currentUsers, markOutdated } from "./device-lists.js";
import { Fields, type JsonObject } from "../formats/fields.js";
import { signJson } from "../formats/signed-json.js";
import { findDevice, getUser, putUser } from "./users.js";

/** A user's three private cross-signing keys, named and written as secret storage has them. */
export interface CrossSigningKeys {
  "m.cross_signing.master": string;
  "m.cross_signing.self_signing": string;
  "m.cross_signing.user_signing": string;
}

export interface CrossSignOptions {
  /** Replace the account's cross-signing keys if it has others. Everyone who knows the user is then warned. */
  replace?: boolean;
  /** The answer to the server's user-interactive authentication, which replacing keys needs. */
  auth?: object;
}

type Signers = Record<"master" | "self_signing" | "user_signing", PkSigning>;

/** Makes new cross-signing keys. Store them, in secret storage say, before `crossSign` publishes them. */
export function createCrossSigningKeys(): CrossSigningKeys {
  const seed = () => withSecret(platformRandom(KEY_LENGTH), encodeBase64);
  return {
    "m.cross_signing.master": seed(),
    "m.cross_signing.self_signing": seed(),
    "m.cross_signing.user_signing": seed(),
  };
}

export function pinMasterKey({ database }: Context, userId: string, pinnedMasterKey: string): Promise<void> {
  return database.transact(async (tx) => {
    putUser(tx, userId, { ...(await getUser(tx, userId)), pinnedMasterKey });
  });
}

export async function crossSign(context: Context, keys: unknown, options: CrossSignOptions): Promise<void> {
  const fields = new Fields(keys, "BAD_SECRET", "The cross-signing keys");
  const signer = (usage: keyof Signers) =>
    withSecret(fields.bytes(KEY_LENGTH, `m.cross_signing.${usage}`), (seed) => PkSigning.fromSeed(seed));
  const signers = {
    master: signer("master"),
    self_signing: signer("self_signing"),
    user_signing: signer("user_signing"),
  };
  try {
    await publishKeys(context, signers, options);
    await pinMasterKey(context, context.self.userId, signers.master.publicKey);
    await signDevice(context, signers);
  } finally {
    for (const key of Object.values(signers)) key.wipe();
  }
}

const signWith = ({ self }: Context, key: PkSigning, object: JsonObject) =>
  signJson(object, key, self.userId, `ed25519:${key.publicKey}`);

/** Uploads the public keys, unless the server has them. */
async function publishKeys(context: Context, signers: Signers, { replace, auth }: CrossSignOptions): Promise<void> {
  const { userId } = context.self;
  const reply = await call(context, "POST", "keys/query", { device_keys: { [userId]: [] } });
  const { masterKey, selfSigningKey } = readIdentity(reply, userId);
  if (masterKey === signers.master.publicKey && selfSigningKey === signers.self_signing.publicKey) return;
  if (masterKey !== undefined && replace !== true) {
    throw new OlmError("MASTER_KEY_CHANGED", "The account has other cross-signing keys: use those, or set `replace`");
  }
  const publicPart = (usage: keyof Signers) => {
    const { publicKey } = signers[usage];
    return { user_id: userId, usage: [usage], keys: { [`ed25519:${publicKey}`]: publicKey } };
  };
  await call(context, "POST", "keys/device_signing/upload", {
    master_key: await context.sign(publicPart("master")),
    self_signing_key: await signWith(context, signers.master, publicPart("self_signing")),
    user_signing_key: await signWith(context, signers.master, publicPart("user_signing")),
    ...(auth && { auth }),
  });
}

/** What is signed is our own copy of the device keys, never the server's. */
async function signDevice(context: Context, signers: Signers): Promise<void> {
  const { userId, deviceId, curve25519, ed25519 } = context.self;
  const signed = await signWith(context, signers.self_signing, context.signedKeys);
  await call(context, "POST", "keys/signatures/upload", { [userId]: { [deviceId]: signed } });
  // That endpoint succeeds even if it refuses the signature, so look at what others will see.
  await markOutdated(context, [userId]);
  const user = (await currentUsers(context, [userId])).get(userId);
  if (!user || findDevice(user, curve25519, ed25519)?.signedBy !== signers.master.publicKey) {
    throw new OlmError("BAD_RESPONSE", "The server does not show this device as cross-signed after the upload");
  }
}
