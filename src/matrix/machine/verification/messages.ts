// What flows send, and how they recognise what they have already received.
import { sha256 } from "../../../crypto/hashes/sha2.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { eventType, flowReference, type VerificationEvent } from "../../formats/verification/events.js";
import { reasonFor } from "./cancellation.js";
import type { MessageDraft, FlowAddress, VerificationMessage } from "./types.js";

export function messageOf(
  address: FlowAddress,
  { kind, content }: MessageDraft,
  deviceIds: readonly string[],
): VerificationMessage {
  const { flowId, roomId, userId } = address;
  return {
    type: eventType(kind),
    content: { ...content, ...flowReference(flowId, roomId) },
    flowId,
    roomId,
    userId,
    deviceIds,
  };
}

export const cancelDraft = (code: string, reason = reasonFor(code)): MessageDraft => ({
  kind: "cancel",
  content: { code, reason },
});

export const fingerprint = ({ kind, content }: VerificationEvent): string =>
  encodeBase64(sha256(encodeUtf8(JSON.stringify([kind, content.value]))));
