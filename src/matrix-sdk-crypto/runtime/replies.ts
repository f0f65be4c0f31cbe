// Taking in the reply to a request.
import type { Fields, JsonObject } from "../../matrix/formats/fields.js";
import { takeUnaskedReply } from "../../matrix/machine/devices/query.js";
import { parseReceived } from "../arguments.js";
import { RequestType } from "../enums.js";
import type { Runtime } from "./runtime.js";

/** An error's body must not pass for a success. */
function checkReply(type: RequestType, reply: Fields): JsonObject {
  if (type === RequestType.KeysUpload) reply.object("one_time_key_counts");
  if (type === RequestType.KeysClaim) reply.object("one_time_keys");
  if (type === RequestType.RoomMessage) reply.string("event_id");
  if (type === RequestType.KeysBackup) reply.string("etag");
  if (reply.get("errcode") !== undefined) reply.refuse(["errcode"], "absent");
  return reply.object();
}

export function markRequestAsSent(runtime: Runtime, id: string, type: RequestType, response: string): Promise<true> {
  const reply = checkReply(type, parseReceived(response, "The response"));
  return runtime.run<true>(async (machine) => {
    const wasAsked = await runtime.requests.settle(id, type, reply);
    if (type !== RequestType.KeysQuery) return true;
    if (!wasAsked) await takeUnaskedReply(machine, reply);
    runtime.wakeReaders();
    return true;
  });
}
