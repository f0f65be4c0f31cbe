import { expect } from "vitest";

/** The party has cancelled its flow for this cause, says so in one message, and has verified nothing. */
export function expectCancelled({ flow }, messages, code, reason = /\w/) {
  expect(flow.cancellation).toEqual({ code, reason: expect.stringMatching(reason), byUs: true });
  expect(messages).toMatchObject([
    { type: "m.key.verification.cancel", content: { code, reason: flow.cancellation.reason } },
  ]);
  expect([flow.phase, flow.isOpen, flow.verified]).toEqual(["cancelled", false, undefined]);
}
