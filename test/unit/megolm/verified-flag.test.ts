import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { expect, it } from "vitest";

it("a pickle keeps whether a session's signing key is verified", () => {
  const signed = InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey());
  const imported = InboundGroupSession.fromExport(signed.exportAt(0));
  const reopened = [signed, imported].map((session) => InboundGroupSession.fromPickle(session.pickle("key"), "key"));
  expect(reopened.map(({ signingKeyVerified }) => signingKeyVerified)).toEqual([true, false]);
});
