// A server between two devices that verify each other. It drops, repeats, delays, reflects and edits their messages.
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { METHODS, readVerificationEvent } from "../../../../src/matrix/formats/verification/events.js";
import { decodeQrCode, encodeQrCode } from "../../../../src/matrix/formats/verification/qr-code.js";
import { keyOf, MINUTE, pair, Party, ready, ROOM } from "../../../support/matrix/verification-pair.mjs";
import { assertSameBytes, attempt } from "../checks.mjs";
import { edited, Input, jsonCase } from "../input.mjs";

const LIES = [undefined, { trustedMasterKey: undefined }, { theirMasterKey: keyOf("the server's") }];

/** What an honest user does next. They confirm only what the other screen shows. */
function act(party, other, useQr) {
  const { flow } = party;
  const theirs = other.flows.get(party.userId, flow?.flowId)?.method;
  if (flow?.phase !== "ready") return flow ? [...flow.accept(METHODS), ...flow.finish(true)] : [];
  const { stage, code } = flow.method ?? {};
  if (stage === "offered") return flow.acceptSas();
  if (stage === "comparing" && theirs?.code) {
    party.hasConfirmed = isDeepStrictEqual(code.decimals, theirs.code.decimals);
    return party.hasConfirmed ? flow.confirm() : flow.cancel("m.mismatched_sas");
  }
  if (stage === "scanned") return theirs?.stage === "reciprocated" ? flow.confirm() : flow.cancel();
  if (useQr && theirs?.stage === "shown") return flow.scanQrCode(decodeQrCode(theirs.bytes));
  return useQr && flow.showQrCode() ? [] : flow.startSas();
}

function checkOutcome(party, other) {
  for (const { verified, method, phase, cancellation } of party.flows.all()) {
    assert.equal(phase === "cancelled", Boolean(cancellation), "A flow ended without a cause");
    if (!verified) continue;
    assert([undefined, other.ed25519].includes(verified.deviceKey), "A false device key was verified");
    assert([undefined, other.masterKey].includes(verified.masterKey), "A false master key was verified");
    if (method.code) assert(party.hasConfirmed && other.hasConfirmed, "Keys were verified without both users' word");
  }
}

/** An input of zeros after the first four bytes is an honest server. */
function converse(bytes) {
  const input = new Input(bytes);
  const [place, useQr] = [input.pick([{}, { roomId: ROOM }, { ownUser: true }]), input.pick([false, true])];
  const { a, b, clock } = pair({ ...place, aBelieves: input.pick(LIES), bBelieves: input.pick(LIES) });
  const carol = new Party(clock, "@carol:test", "C");
  b.take(carol, carol.ask(b));
  const bystander = b.flow;
  const queue = [];
  const post = (from, messages) => queue.push(...messages.map((message) => ({ from, message, original: message })));
  const hand = (from, to, message) => post(to, attempt(() => to.take(from, message)) ?? []);
  post(a, [a.ask(b, place)]);

  for (let turn = 0; turn < 24; turn++) {
    for (const item of queue.splice(0, 1)) {
      const { from, message, original } = item;
      const to = from === a ? b : a;
      const edit = () => ({ ...message, content: edited(original.content, new Input(input.take(8))) });
      input.pick([
        () => hand(from, to, message),
        () => hand(from, to, edit()),
        () => hand(to, from, message),
        () => hand(from, from, message),
        () => queue.push(item),
        () => (hand(from, to, message), queue.push(item)),
        () => (hand(from, to, message), queue.push({ ...item, message: edit() })),
        () => (clock.now += 3 * MINUTE),
      ])();
    }
    post(a, act(a, b, useQr));
    if (b.flow !== bystander) post(b, act(b, a, useQr));
    checkOutcome(a, b);
    checkOutcome(b, a);
  }
  assert.equal(bystander.phase, "requested", "Another user's flow was disturbed");
  if (bytes.subarray(2).every((byte) => byte === 0)) assert.deepEqual([a.flow.phase, b.flow.phase], ["done", "done"]);
}

const { a, b } = ready({ roomId: ROOM });
const events = [a.ask(b), a.ask(b, { roomId: ROOM, flowId: "$other" }), a.forge("cancel", { code: "m.user" })].map(
  ({ type, content }) => ({ type, content, sender: a.userId, event_id: "$other", origin_server_ts: a.clock.now }),
);

export const cases = {
  conversation: {
    seeds: [0, 1, 2].flatMap((place) => [0, 1].map((useQr) => [place, useQr, ...Array(30).fill(0)])),
    run: converse,
  },
  event: jsonCase(events, (event) => {
    const { a, b } = pair();
    for (const origin of [{}, { roomId: ROOM }, { deviceId: "A" }]) {
      const read = attempt(() => readVerificationEvent(event, origin));
      const before = b.flows.all().length;
      if (read && !attempt(() => b.receive(read, b.keysOf(a)))) assert.equal(b.flows.all().length, before);
    }
  }),
  "QR code": {
    seeds: [b.flow.showQrCode().bytes],
    run(bytes) {
      const code = attempt(() => decodeQrCode(bytes));
      if (code) assertSameBytes(encodeQrCode(code), bytes, "A QR code was not written back as it was read");
    },
  },
};
