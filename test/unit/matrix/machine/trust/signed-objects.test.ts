// Nothing signs a master key's object, so the server can add members that make it read as something else as well.
import { BackupKey, verifyJson } from "olm-ts/matrix";
import { describe, expect, test } from "vitest";
import { newKey } from "../support.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { account, ALICE, MASTER, publicKeyOf } from "./support.js";

const { algorithm, auth_data } = BackupKey.create().versionInfo;

function plantBackup(server, signed) {
  server.user(ALICE).backups.push({ version: "66", etag: 0, rooms: new Map(), algorithm, auth_data: signed });
}

/** A new login verifies our true master key, which the server shows with `extra`. Gives what it signed. */
async function signedWith(extra) {
  const { server, keys, logIn } = await account();
  const [peer, masterKey] = [await logIn("NEW"), publicKeyOf(keys[MASTER])];
  const published = server.user(ALICE).crossSigningKeys.master;
  peer.tamper("keys/query", ({ master_keys }) => void (master_keys[ALICE] = { ...master_keys[ALICE], ...extra }));
  await peer.crypto.crossSigning.signUser({ userId: ALICE, masterKey });
  return { server, peer, published, signed: peer.sent("signatures/upload")[0][ALICE][masterKey] };
}

describe("a server that adds to our master key", () => {
  test.each([{ key: newKey() }, auth_data, { usage: ["master", "self_signing"] }])(
    "gets no signature of this device on it: %#",
    async (extra) => {
      const { peer, published, signed } = await signedWith(extra);
      expect(signed).toEqual({ ...published, signatures: signed.signatures });
      verifyJson(signed, peer.device.deviceEd25519Key, ALICE, "ed25519:NEW");
    },
  );

  test("cannot use the signature for a backup of its own", async () => {
    const { server, peer, signed } = await signedWith(auth_data);
    plantBackup(server, { ...signed, ...auth_data });
    expect(await rejectionCode(peer.crypto.backup.enable())).toBe("TRUST_REQUIRED");
  });

  test("cannot use that of another client of ours, which signed all that it was shown", async () => {
    const { server, old, logIn } = await account();
    const other = await logIn("OTHER", { signed: true });
    plantBackup(server, await other.sign({ ...server.user(ALICE).crossSigningKeys.master, ...auth_data }));
    expect(await rejectionCode(old.crypto.backup.enable())).toBe("TRUST_REQUIRED");

    server.user(ALICE).backups.at(-1).auth_data = await other.sign(auth_data);
    expect(await old.crypto.backup.status()).toMatchObject({ trusted: true });
  });
});
