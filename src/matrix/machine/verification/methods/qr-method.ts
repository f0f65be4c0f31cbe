// Matrix specification, "QR codes": which keys a code holds, and what showing or scanning it proves.
import type { Random } from "../../../../crypto/random.js";
import { equalBytes, type Bytes } from "../../../../encoding/bytes.js";
import type { Fields } from "../../../formats/fields.js";
import { encodeQrCode, type QrCode, type QrMode } from "../../../formats/verification/qr-code.js";
import { ProtocolViolation } from "../cancellation.js";
import type { FlowKeys, Parties, RunningMethod, VerifiedKeys } from "../types.js";

const SECRET_LENGTH = 16;

/** One key from each side. Scanning proves `theirs` to us, and tells the other side that it has the right `ours`. */
interface CodeKeys {
  readonly ours: string | undefined;
  readonly theirs: string | undefined;
  readonly proves: "deviceKey" | "masterKey";
}

/** The three parts that a device can play. We put a master key forward as ours only if we trust it. */
function keysAs(role: QrMode, { self, keys }: Parties): CodeKeys {
  const { trustedMasterKey, theirMasterKey, theirDevice } = keys;
  if (role === "master-key-trusted")
    return { ours: trustedMasterKey, theirs: theirDevice.ed25519, proves: "deviceKey" };
  return { ours: role === "other-user" ? trustedMasterKey : self.ed25519, theirs: theirMasterKey, proves: "masterKey" };
}

/** The scanner's part, by the mode of the code. */
const OPPOSITE = {
  "other-user": "other-user",
  "master-key-trusted": "master-key-untrusted",
  "master-key-untrusted": "master-key-trusted",
} as const;

const isOwnUser = ({ self, keys }: Parties): boolean => keys.theirDevice.userId === self.userId;

export const hasKeysForQr = (parties: Parties): boolean =>
  parties.keys.theirMasterKey !== undefined && (isOwnUser(parties) || parties.keys.trustedMasterKey !== undefined);

function verifiedBy({ theirs, proves }: CodeKeys, { theirDevice }: FlowKeys): VerifiedKeys {
  const { userId, deviceId } = theirDevice;
  return { userId, deviceId, deviceKey: undefined, masterKey: undefined, [proves]: theirs };
}

export class QrMethod implements RunningMethod {
  readonly #code: QrCode;
  readonly #keys: VerifiedKeys;
  #stage: "shown" | "scanned" | "confirmed" | "reciprocated";

  private constructor(code: QrCode, keys: VerifiedKeys, stage: "shown" | "reciprocated") {
    this.#code = code;
    this.#keys = keys;
    this.#stage = stage;
  }

  /** A code for the other device to scan, unless a key that it needs is missing. */
  static show(parties: Parties, random: Random): QrMethod | undefined {
    const ownMode = parties.keys.trustedMasterKey === undefined ? "master-key-untrusted" : "master-key-trusted";
    const mode = isOwnUser(parties) ? ownMode : "other-user";
    const pair = keysAs(mode, parties);
    const { ours: firstKey, theirs: secondKey } = pair;
    if (firstKey === undefined || secondKey === undefined) return undefined;
    const code: QrCode = { mode, flowId: parties.flowId, firstKey, secondKey, secret: random(SECRET_LENGTH) };
    return new QrMethod(code, verifiedBy(pair, parties.keys), "shown");
  }

  static scan(parties: Parties, code: QrCode): QrMethod {
    if ((code.mode === "other-user") === isOwnUser(parties)) throw new ProtocolViolation("m.user_mismatch");
    const pair = keysAs(OPPOSITE[code.mode], parties);
    if (code.firstKey !== pair.theirs)
      throw new ProtocolViolation("m.key_mismatch", "The QR code has another key for them than we do");
    if (code.secondKey !== pair.ours)
      throw new ProtocolViolation("m.key_mismatch", "The QR code has a key for us that we cannot vouch for");
    return new QrMethod(
      { ...code, secret: new Uint8Array(code.secret) },
      verifiedBy(pair, parties.keys),
      "reciprocated",
    );
  }

  /** A code of ours is `shown`, `scanned` by them, then `confirmed` by our user. One of theirs is `reciprocated`. */
  get stage(): "shown" | "scanned" | "confirmed" | "reciprocated" {
    return this.#stage;
  }

  get bytes(): Bytes {
    return encodeQrCode(this.#code);
  }

  get proved(): VerifiedKeys | undefined {
    return this.#stage === "confirmed" || this.#stage === "reciprocated" ? this.#keys : undefined;
  }

  /** Some clients send `done` as soon as they have scanned. */
  get expectsDone(): boolean {
    return this.#stage !== "shown";
  }

  /** Takes the `start` in which they prove that they have seen our code. */
  receiveStart(content: Fields): void {
    if (!equalBytes(content.bytes("any", "secret"), this.#code.secret)) {
      throw new ProtocolViolation("m.key_mismatch", "The secret is not the one in our QR code");
    }
    this.#stage = "scanned";
  }

  confirm(): [] {
    if (this.#stage === "scanned") this.#stage = "confirmed";
    return [];
  }

  wipe(): void {
    this.#code.secret.fill(0);
  }
}
