// The synchronous flows alone, against the Rust SDK.
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { createCrossSigningKeys, MatrixCrypto } from "olm-ts/matrix";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { describe, expect, test } from "vitest";
import { platformRandom } from "../../../../../src/crypto/random.js";
import {
  readVerificationEvent,
  METHODS,
  roomRequestContent,
} from "../../../../../src/matrix/formats/verification/events.js";
import { decodeQrCode } from "../../../../../src/matrix/formats/verification/qr-code.js";
import { Flows } from "../../../../../src/matrix/machine/verification/flows.js";
import { hand } from "../../../../support/matrix/verification-pair.mjs";
import { Homeserver } from "../../../../support/homeserver/index.mjs";
import { RustPeer } from "../../../../support/rust-sdk/rust-peer.mjs";

const API = "/_matrix/client/v3";
let count = 0;

/** Our flows and a Rust device that have agreed on a request. */
async function ready({ us = "@a:test", them = "@m:test", inRoom = false, weAsk = true } = {}) {
  const server = new Homeserver();
  const request = server.login(us, "OURS");
  const device = await OlmDevice.open({ store: new MemoryStore(), pickleKey: new Uint8Array(32).fill(1) });
  const crypto = await MatrixCrypto.open({ device, userId: us, deviceId: "OURS", request });
  await crypto.flush();
  const rust = await RustPeer.open(them, "RUST", server.login(them, "RUST"));
  await rust.bootstrapCrossSigning();
  if (us !== them) await crypto.crossSign(createCrossSigningKeys());
  rust.roomId = (await request({ method: "POST", path: `${API}/createRoom`, body: {} })).room_id;
  await rust.request({ method: "POST", path: `${API}/join/${rust.roomId}`, body: {} });
  await rust.track([us]);
  await rust.turn();

  const find = async (userId, id) => (await crypto.getDevices([userId])).find(({ deviceId }) => deviceId === id);
  const [self, theirDevice] = [await find(us, "OURS"), await find(them, "RUST")];
  const trustedMasterKey = us === them ? undefined : self.masterKey;
  const keys = { theirDevice, theirMasterKey: theirDevice.masterKey, trustedMasterKey, hasAmbiguousDevice: false };
  const newFlows = () => new Flows({ self, now: Date.now, random: platformRandom }, () => {});
  const flows = newFlows();
  const put = (path, body) => request({ method: "PUT", path: `${API}/${path}/${++count}`, body });
  const send = async (messages) => {
    for (const { type, content, roomId } of messages) {
      if (roomId) await put(`rooms/${roomId}/send/${type}`, content);
      else await put(`sendToDevice/${type}`, { messages: { [them]: { RUST: content } } });
    }
  };
  let since = 0;
  const settle = async () => {
    for (let round = 0; round < 3; round++) {
      await rust.turn();
      const sync = await request({ method: "GET", path: `${API}/sync?since=${since}` });
      since = sync.next_batch;
      const timeline = sync.rooms?.join?.[rust.roomId]?.timeline.events ?? [];
      const events = [
        ...(sync.to_device?.events ?? []).map((event) => readVerificationEvent(event)),
        ...timeline.map((event) => readVerificationEvent(event, { roomId: rust.roomId })),
      ];
      for (const event of events.filter(Boolean)) await send(hand(flows, event, keys, platformRandom));
      for (const flow of flows.all()) await send(flow.finish(true));
    }
  };

  if (weAsk && inRoom) {
    const { event_id } = await put(`rooms/${rust.roomId}/send/m.room.message`, roomRequestContent(self, them, METHODS));
    flows.requestInRoom(them, rust.roomId, event_id, METHODS);
  } else if (weAsk) await send(flows.requestDevices(them, ["RUST"], METHODS)[1]);
  else await (inRoom ? rust.askInRoom(us) : rust.askDevice(us, "OURS"));
  await settle();
  const [flow] = flows.all();
  await (weAsk ? rust.accept(us) : send(flow.accept(METHODS)));
  await settle();
  expect([flow.phase, rust.flow.isReady()]).toEqual(["ready", true]);
  return { flow, rust, send, settle, theirDevice, newFlows };
}

describe.each([{ inRoom: false }, { inRoom: true }])("in a room: $inRoom", ({ inRoom }) => {
  test.each([
    { starter: "we", weAsk: true, us: "@a:test" },
    { starter: "they", weAsk: false, us: "@a:test" },
    { starter: "both", weAsk: true, us: "@a:test" },
    { starter: "both", weAsk: false, us: "@z:test" },
  ])("SAS that $starter start, as $us", async ({ starter, weAsk, us }) => {
    const { flow, rust, send, settle, theirDevice } = await ready({ inRoom, weAsk, us });
    if (starter !== "they") await send(flow.startSas());
    if (starter !== "we") await rust.startSas();
    await settle();
    await send(flow.acceptSas());
    await rust.acceptSas();
    await settle();
    expect(flow.method.code).toEqual(rust.code);
    await send(flow.confirm());
    if (weAsk) await settle();
    await rust.confirmSas();
    await settle();
    expect([flow.phase, rust.flow.isDone()]).toEqual(["done", true]);
    expect(flow.verified).toMatchObject({ deviceKey: theirDevice.ed25519, masterKey: theirDevice.masterKey });
    expect((await rust.device(us, "OURS")).isLocallyTrusted()).toBe(true);
  });
});

describe.each([
  { them: "@m:test", inRoom: true },
  { them: "@a:test", inRoom: false },
])("QR with $them", (options) => {
  test.each(["show", "scan"])("that we %s", async (role) => {
    const { flow, rust, send, settle, theirDevice } = await ready(options);
    if (role === "show") await rust.scanQrCode(flow.showQrCode().bytes);
    else await send(flow.scanQrCode(decodeQrCode(await rust.showQrCode())));
    await settle();
    await (role === "show" ? send(flow.confirm()) : rust.confirmScan());
    await settle();
    expect([flow.phase, rust.flow.isDone()]).toEqual(["done", true]);
    expect(flow.verified).toMatchObject({ deviceKey: undefined, masterKey: theirDevice.masterKey });
  });
});

test("each of the 64 emoji has the Rust SDK's symbol and name", async () => {
  const { flow, rust, send, settle, newFlows } = await ready();
  await send(flow.cancel());
  await settle();
  const peer = await rust.device("@a:test", "OURS");
  const nothing = [new sdk.DeviceLists(), new Map()];
  const toRust = async (messages) => {
    const events = messages.map(({ type, content }) => ({ type, content, sender: "@a:test" }));
    await rust.machine.receiveSyncChanges(JSON.stringify(events), ...nothing);
  };
  // Each run shows seven at random. The chance that 400 runs miss one is below 1 in 10^17.
  const seen = new Set();
  for (let run = 0; run < 400 && seen.size < 64; run++) {
    const ours = newFlows();
    const fromRust = async ({ id, type, event_type, body }) => {
      await rust.machine.markRequestAsSent(id, type, "{}");
      const content = JSON.parse(body).messages["@a:test"].OURS;
      const event = readVerificationEvent({ type: event_type, content, sender: "@m:test" });
      await toRust(hand(ours, event, flow.keys, platformRandom));
    };
    const [request, outgoing] = peer.requestVerification();
    rust.flow = request;
    await fromRust(outgoing);
    const [each] = ours.all();
    await toRust([...each.accept(METHODS), ...each.startSas()]);
    await fromRust(rust.method.accept());
    await fromRust((await rust.machine.outgoingRequests()).find(({ event_type }) => event_type?.endsWith(".key")));
    expect(each.method.code).toEqual(rust.code);
    for (const { index } of each.method.code.emoji) seen.add(index);
    await toRust(each.cancel());
  }
  expect(seen.size).toBe(64);
});
