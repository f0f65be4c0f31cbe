// Making and using cross-signing keys. See the specification's "Cross-signing".
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { platformRandom, type Random } from "../../../crypto/random.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { wipe, withSecret } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { readIdentity } from "../../formats/device-keys.js";
import { Fields, type JsonObject } from "../../formats/fields.js";
import { signJson } from "../../formats/signed-json.js";
import type { Machine } from "../machine.js";
import { ownDeviceKeys } from "../own-keys/own-device.js";
import { withSigningKey, type SigningKey } from "./signing-key.js";

/** A user's three private cross-signing keys, named and written as secret storage has them. */
export interface CrossSigningKeys {
  "m.cross_signing.master": string;
  "m.cross_signing.self_signing": string;
  "m.cross_signing.user_signing": string;
}

export const USAGES = ["master", "self_signing", "user_signing"] as const;

export type Usage = (typeof USAGES)[number];

export type Signers = Record<Usage, SigningKey>;

export const secretNameOf = (usage: Usage): keyof CrossSigningKeys => `m.cross_signing.${usage}`;

/** Makes new cross-signing keys. Store them, in secret storage say, before `crossSign` publishes them. */
export function createCrossSigningKeys(): CrossSigningKeys {
  return newCrossSigningKeys(platformRandom);
}

export function newCrossSigningKeys(random: Random): CrossSigningKeys {
  const seed = () => withSecret(random(KEY_LENGTH), encodeBase64);
  return {
    "m.cross_signing.master": seed(),
    "m.cross_signing.self_signing": seed(),
    "m.cross_signing.user_signing": seed(),
  };
}

/**
 * Lends the keys to `use`, and wipes them afterwards.
 * @throws {OlmError} `BAD_SECRET`.
 */
export async function withSigners<Result>(keys: unknown, use: (signers: Signers) => Promise<Result>): Promise<Result> {
  const fields = new Fields(keys, "BAD_SECRET", "The cross-signing keys");
  const seeds: Uint8Array[] = [];
  const seedOf = (usage: Usage) => {
    const seed = fields.bytes(KEY_LENGTH, secretNameOf(usage));
    seeds.push(seed);
    return seed;
  };
  try {
    const [masterSeed, selfSeed, userSeed] = [seedOf("master"), seedOf("self_signing"), seedOf("user_signing")];
    return await withSigningKey(masterSeed, (master) =>
      withSigningKey(selfSeed, (self_signing) =>
        withSigningKey(userSeed, (user_signing) => use({ master, self_signing, user_signing })),
      ),
    );
  } finally {
    wipe(...seeds);
  }
}

export const signWith = ({ self }: Machine, key: SigningKey, object: JsonObject): Promise<JsonObject> =>
  signJson(object, key, self.userId, `ed25519:${key.publicKey}`);

/**
 * The body for /keys/device_signing/upload, or undefined if the server has these keys.
 * @param reply To a query about our own user.
 * @throws {OlmError} `MASTER_KEY_CHANGED` if the account has other keys and `replace` is not set.
 */
export async function signingKeysUpload(machine: Machine, signers: Signers, reply: unknown, replace: boolean) {
  const { userId } = machine.self;
  const { masterKey, selfSigningKey } = readIdentity(reply, userId);
  if (masterKey === signers.master.publicKey && selfSigningKey === signers.self_signing.publicKey) return undefined;
  if (masterKey !== undefined && !replace) {
    throw new OlmError("MASTER_KEY_CHANGED", "The account has other cross-signing keys: use those, or set `replace`");
  }
  return signedKeysOfIdentity(machine, signers);
}

/** The specification's `CrossSigningKey`, unsigned. */
export const crossSigningKeyObject = (userId: string, usage: Usage, publicKey: string): JsonObject => ({
  user_id: userId,
  usage: [usage],
  keys: { [`ed25519:${publicKey}`]: publicKey },
});

/** The signed public halves, as /keys/device_signing/upload takes them. */
export async function signedKeysOfIdentity(machine: Machine, signers: Signers) {
  const publicPart = (usage: Usage) => crossSigningKeyObject(machine.self.userId, usage, signers[usage].publicKey);
  return {
    master_key: await machine.sign(publicPart("master")),
    self_signing_key: await signWith(machine, signers.master, publicPart("self_signing")),
    user_signing_key: await signWith(machine, signers.master, publicPart("user_signing")),
  };
}

/** The body for /keys/signatures/upload that signs this device. What is signed is our copy, never the server's word. */
export async function ownDeviceSignature(machine: Machine, selfSigning: SigningKey): Promise<JsonObject> {
  const { userId, deviceId } = machine.self;
  const keys = await machine.database.transact(ownDeviceKeys);
  return { [userId]: { [deviceId]: await signWith(machine, selfSigning, keys) } };
}
