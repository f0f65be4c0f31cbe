// Our private cross-signing keys: making, importing and exporting them, and signing with them.
import { OlmError } from "../../errors.js";
import { getBackupKey, putBackupKey } from "../../matrix/machine/backup/records.js";
import { dueKeyUploads } from "../../matrix/machine/own-keys/publish.js";
import { bootstrapCrossSigning, importIdentity } from "../../matrix/machine/trust/bootstrap.js";
import type { CrossSigningKeys } from "../../matrix/machine/trust/cross-signing.js";
import { getPrivateKeys, importPrivateKeys, signTextAsMaster } from "../../matrix/machine/trust/private-keys.js";
import { uploadBody, type SignedKey } from "../../matrix/machine/trust/signatures.js";
import type { Runtime } from "../runtime/runtime.js";
import {
  CrossSigningBootstrapRequests,
  KeysUploadRequest,
  SignatureUploadRequest,
  UploadSigningKeysRequest,
} from "../values/requests.js";
import { BackupSecretsBundle, CrossSigningKeyExport, CrossSigningStatus, SecretsBundle } from "../values/secrets.js";
import { Signatures } from "../values/signatures.js";

type Seed = string | null | undefined;

export const keysOf = (master: Seed, selfSigning: Seed, userSigning: Seed): Partial<CrossSigningKeys> => ({
  "m.cross_signing.master": master ?? undefined,
  "m.cross_signing.self_signing": selfSigning ?? undefined,
  "m.cross_signing.user_signing": userSigning ?? undefined,
});

const seedsOf = (keys: Partial<CrossSigningKeys>) => ({
  master: keys["m.cross_signing.master"],
  selfSigning: keys["m.cross_signing.self_signing"],
  userSigning: keys["m.cross_signing.user_signing"],
});

const heldSeeds = async (runtime: Runtime) =>
  seedsOf(await runtime.transact((tx) => getPrivateKeys(runtime.machine, tx)));

function statusOf({ master, selfSigning, userSigning }: ReturnType<typeof seedsOf>): CrossSigningStatus {
  return new CrossSigningStatus({
    hasMaster: master !== undefined,
    hasSelfSigning: selfSigning !== undefined,
    hasUserSigning: userSigning !== undefined,
  });
}

const lacking = (what: string) => new OlmError("BAD_SECRET", `This device lacks ${what}`, { reason: "missing" });

/** It has no id, so the machine never hears of it again. */
export function signatureUpload(signed: SignedKey | undefined, keyName: string): SignatureUploadRequest {
  if (!signed) throw lacking(`the private ${keyName} key`);
  return new SignatureUploadRequest(undefined, JSON.stringify(uploadBody(signed)));
}

export const crossSigningStatus = async (runtime: Runtime): Promise<CrossSigningStatus> =>
  statusOf(await heldSeeds(runtime));

export function bootstrap(runtime: Runtime, reset: boolean): Promise<CrossSigningBootstrapRequests> {
  return runtime.run(async (machine) => {
    const { signingKeys, signatures } = await machine.database.transact((tx) =>
      bootstrapCrossSigning(machine, tx, reset),
    );
    const uploads = (await dueKeyUploads(machine)).filter(({ kind }) => kind === "keys-upload");
    return new CrossSigningBootstrapRequests({
      uploadKeysRequest: runtime.requests.handAll(uploads, KeysUploadRequest)[0],
      uploadSigningKeysRequest: new UploadSigningKeysRequest(JSON.stringify(signingKeys)),
      uploadSignaturesRequest: new SignatureUploadRequest(undefined, JSON.stringify(signatures)),
    });
  });
}

export async function exportKeys(runtime: Runtime): Promise<CrossSigningKeyExport | undefined> {
  const { master, selfSigning, userSigning } = await heldSeeds(runtime);
  if ((master ?? selfSigning ?? userSigning) === undefined) return undefined;
  return new CrossSigningKeyExport({ masterKey: master, self_signing_key: selfSigning, userSigningKey: userSigning });
}

export function importKeys(runtime: Runtime, keys: Partial<CrossSigningKeys>): Promise<CrossSigningStatus> {
  const { machine } = runtime;
  return runtime.transact(async (tx) => {
    await importPrivateKeys(machine, tx, keys);
    return statusOf(seedsOf(await getPrivateKeys(machine, tx)));
  });
}

export function exportSecretsBundle(runtime: Runtime): Promise<SecretsBundle> {
  return runtime.transact(async (tx) => {
    const { master, selfSigning, userSigning } = seedsOf(await getPrivateKeys(runtime.machine, tx));
    if (master === undefined || selfSigning === undefined || userSigning === undefined)
      throw lacking("one of the three private cross-signing keys");
    const { secret: key, version } = await getBackupKey(tx);
    const backupBundle =
      key === undefined || version === undefined
        ? undefined
        : new BackupSecretsBundle({ key, backup_version: version });
    return new SecretsBundle({
      masterKey: master,
      selfSigningKey: selfSigning,
      userSigningKey: userSigning,
      backupBundle,
    });
  });
}

export function importSecretsBundle(
  runtime: Runtime,
  { masterKey, selfSigningKey, userSigningKey, backupBundle }: SecretsBundle,
): Promise<void> {
  const keys = {
    "m.cross_signing.master": masterKey,
    "m.cross_signing.self_signing": selfSigningKey,
    "m.cross_signing.user_signing": userSigningKey,
  };
  const backup = backupBundle && { secret: backupBundle.key, version: backupBundle.backup_version };
  return runtime.transact(async (tx) => {
    await importIdentity(runtime.machine, tx, keys);
    if (backup) putBackupKey(tx, backup);
  });
}

/** By this device, and by the master key if it holds that. */
export function sign(runtime: Runtime, message: string): Promise<Signatures> {
  return runtime.run(async (machine) => {
    const { userId, deviceId } = machine.self;
    const byKey = {
      [`ed25519:${deviceId}`]: await runtime.device.sign(message),
      ...(await machine.database.transact((tx) => signTextAsMaster(machine, tx, message))),
    };
    return Signatures.fromJson({ [userId]: byKey });
  });
}
