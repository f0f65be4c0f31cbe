// A device in either backend of the Rust SDK.
import { isBytes, isRecord, propertyOf } from "../../../encoding/arguments.js";
import { withSecret } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import type { Layouts, Warned, Warning } from "../../../pickle/format.js";
import { accountLayouts } from "../../../pickle/layouts.js";
import { wipeAccount } from "../../../state/account.js";
import { id, oddRecord, time } from "../../fields.js";
import { type Source, type UnlockedSource, unreadableAccount } from "../../source.js";
import type { Unlock, UnlockedBackend } from "./backend.js";
import { tablesOf } from "./tables.js";

const CLIENT = "matrix-rust-sdk";
/** A pickle nests seven deep. */
const MAX_DEPTH = 16;

/** MessagePack gives some keys as bytes, where JSON has numbers. */
function asJson(value: unknown, depth: number): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (depth > MAX_DEPTH) throw oddRecord("The pickle is nested too deeply");
  if (isBytes(value)) return Array.from(value);
  if (Array.isArray(value)) return value.map((item) => asJson(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, asJson(member, depth + 1)]));
}

/** A record holds what a vodozemac pickle does, with no envelope of its own. */
function open<State>({ vodozemac }: Layouts<State>, pickle: unknown, { onWarning }: Warned): State {
  if (!vodozemac || !isRecord(pickle)) throw oddRecord("The field pickle is missing");
  return withSecret(encodeUtf8(JSON.stringify(asJson(pickle, 0))), (plaintext) =>
    vodozemac.read(plaintext, (code, message) => onWarning?.({ code, message })),
  );
}

async function deviceIn(backend: UnlockedBackend): Promise<UnlockedSource> {
  const [readAccount, tables] = [await backend.single("account"), await tablesOf(backend)];
  try {
    const record = readAccount?.();
    const owner = {
      userId: id(record, "user_id"),
      deviceId: id(record, "device_id"),
      isPublished: propertyOf(record, "shared") === true,
    };
    const fallbackPublishedAt = time(record, "fallback_key_creation_timestamp") || undefined;
    const createdAt = time(record, "creation_local_time") || undefined;
    const warnings: Warning[] = [];
    const account = open(accountLayouts, propertyOf(record, "pickle"), { onWarning: (w) => warnings.push(w) });
    const wipe = () => {
      backend.cipher?.wipe();
      wipeAccount(account);
    };
    return {
      client: CLIENT,
      account,
      fallbackPublishedAt,
      createdAt,
      owner,
      warnings,
      tables,
      pickleKey: new Uint8Array(0),
      open,
      wipe,
    };
  } catch (error) {
    throw unreadableAccount(CLIENT, error);
  }
}

export const rustSdk = (unlock: Unlock): Source => ({
  async unlock(secret) {
    const backend = await unlock(secret);
    return deviceIn(backend).catch((error: unknown) => {
      backend.cipher?.wipe();
      throw error;
    });
  },
});
