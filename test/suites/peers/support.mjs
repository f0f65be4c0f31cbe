import { createPublicKey, verify } from "node:crypto";
import { after } from "node:test";
import { startPeers } from "../../support/peers/peer.mjs";
import { idNumber } from "../../support/core/pickle-plaintext.mjs";

export const peers = startPeers();
after(() => Object.values(peers).forEach((peer) => peer.stop()));

/** Publishes the keys there are, makes `count` more and returns their ids, rising. */
export async function newIds(account, count) {
  await account.call("markKeysAsPublished");
  await account.call("generateOneTimeKeys", { count });
  return Object.keys(await account.call("oneTimeKeys"))
    .map(idNumber)
    .sort((a, b) => a - b);
}

/** Whether OpenSSL accepts the account's signature. */
export async function signsValidly(account) {
  const x = Buffer.from((await account.call("identityKeys")).ed25519, "base64").toString("base64url");
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  const signature = await account.call("sign", { text: "signed" });
  return verify(null, Buffer.from("signed"), key, Buffer.from(signature, "base64"));
}
