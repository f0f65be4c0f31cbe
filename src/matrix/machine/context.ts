import type { Database } from "../../storage/database.js";
import { isRecord } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import type { DeviceKeys } from "../formats/device-keys.js";
import { field, type JsonObject } from "../formats/fields.js";
import type { MatrixRequest, Transport } from "./types.js";

/** What every step needs: our device, its records, and the way to the server. */
export interface Context {
  readonly self: DeviceKeys;
  readonly database: Database;
  readonly transport: Transport;
  /** Adds our device's signature. */
  sign(object: JsonObject): Promise<JsonObject>;
  /** The specification's `DeviceKeys` for our device, signed by it. */
  readonly signedKeys: JsonObject;
}

/** Never call this inside a transaction, which may run more than once and holds up the others. */
export async function call(context: Context, method: MatrixRequest["method"], endpoint: string, body: JsonObject) {
  const { transport } = context;
  const reply = await transport({ method, path: `/_matrix/client/v3/${endpoint}`, body });
  // A transport that forgets to check the status must not make a key count as delivered.
  const isJson = isRecord(reply) && Object.prototype.toString.call(reply) === "[object Object]";
  if (isJson && field(reply, "errcode") === undefined) return reply;
  throw new OlmError("BAD_RESPONSE", `The reply to ${endpoint} is an error, or no JSON object`);
}
