// Code typed against libolm's declarations. It is compiled against those and against compat's.
import Default, { init, PkSigning, type Session } from "@matrix-org/olm";
import * as Namespace from "@matrix-org/olm";
import type * as Declared from "libolm";

// Every member, with libolm's own signatures, in both directions.
type Members = Omit<typeof Declared, "default">;
export const ours: Members = Default;
// Where ours promise more: a method that libolm does not declare, and bytes that are not in shared memory.
type Stronger = "SAS" | "PkDecryption" | "PkSigning";
export const theirs = (libolm: Members): Omit<typeof Namespace, "default" | Stronger> => libolm;
export const decryption = (libolm: Declared.PkDecryption): Omit<Default.PkDecryption, "get_private_key"> => libolm;
export const signing = (libolm: Declared.PkSigning): Omit<Default.PkSigning, "generate_seed"> => libolm;
export const whole: typeof import("@matrix-org/olm") = Default;

export async function use(session: Session, sas: Default.SAS, mock: Declared.Account): Promise<string> {
  await init({ locateFile: () => "olm.wasm" });
  globalThis.Olm = Default;
  const account: Olm.Account = mock;
  const signing: Namespace.PkSigning = new PkSigning();
  const created: string = new globalThis.Olm.InboundGroupSession().create(sas.get_pubkey());
  session.create_inbound(account, created);
  return signing.sign(session.encrypt("").body);
}
