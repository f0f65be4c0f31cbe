// Finding a user's verifications, and feeding them the events of a room.
import { parseReceived } from "../arguments.js";
import type { Runtime } from "../runtime/runtime.js";
import type { Qr } from "./qr.js";
import { methodOf, VerificationRequest } from "./request.js";
import type { Sas } from "./sas.js";

export const requestsOf = (runtime: Runtime, userId: string): VerificationRequest[] =>
  runtime.flows.of(userId).flatMap((flow) => (flow.hasRequest ? new VerificationRequest(runtime, flow) : []));

export function findMethod(runtime: Runtime, userId: string, flowId: string): Sas | Qr | undefined {
  const flow = runtime.flows.of(userId).find((known) => known.flowId === flowId);
  return flow && methodOf(runtime, flow);
}

export function receiveRoomEvent(runtime: Runtime, roomId: string, text: string): Promise<void> {
  const [event, { verifications }] = [parseReceived(text, "The event").object(), runtime.flows];
  return runtime.run(async () => {
    verifications.receiveRoomEvent(roomId, event);
    await verifications.advance();
  });
}
