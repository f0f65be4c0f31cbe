import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { RustClient } from "./rust-client.mjs";

const { SasV1, QrCodeScanV1, QrCodeShowV1, ReciprocateV1 } = sdk.VerificationMethod;
const METHODS = [SasV1, QrCodeScanV1, QrCodeShowV1, ReciprocateV1];
let sent = 0;

/** The Rust SDK as one side of a verification, driven as matrix-js-sdk drives it. */
export class RustPeer extends RustClient {
  /** The request that this side is working on. */
  flow;

  static async open(userId, deviceId, request) {
    return Object.assign(new RustPeer(), await RustClient.open(userId, deviceId, request));
  }

  async send(outgoing) {
    if (outgoing.type !== sdk.RequestType.RoomMessage) return super.send(outgoing);
    const reply = await this.sendInRoom(outgoing.room_id, outgoing.event_type, JSON.parse(outgoing.body));
    await this.machine.markRequestAsSent(outgoing.id, outgoing.type, JSON.stringify(reply));
  }

  sendInRoom(roomId, type, body) {
    const path = `/_matrix/client/v3/rooms/${encodeURIComponent(roomId)}/send/${type}/rust${++sent}`;
    return this.request({ method: "PUT", path, body });
  }

  /** Syncs, and hands over the verification events of the room, if there is one. */
  async turn() {
    await this.sync();
    for (const event of this.timeline.splice(0)) {
      if (!(event.content.msgtype ?? event.type).startsWith("m.key.verification.")) continue;
      await this.machine.receiveVerificationEvent(JSON.stringify(event), new sdk.RoomId(this.roomId));
    }
    await this.flush();
  }

  identity(userId) {
    return this.machine.getIdentity(new sdk.UserId(userId));
  }

  async askDevice(userId, deviceId) {
    const [flow, outgoing] = (await this.device(userId, deviceId)).requestVerification(METHODS);
    this.flow = flow;
    await this.send(outgoing);
  }

  async askOwnDevices() {
    const [flow, outgoing] = await (await this.identity(this.userId)).requestVerification(METHODS);
    this.flow = flow;
    await this.send(outgoing);
  }

  /** @param seal Turns the request's content into the type and content to send. */
  async askInRoom(userId, seal = (content) => ["m.room.message", content]) {
    const identity = await this.identity(userId);
    const event = await seal(JSON.parse(identity.verificationRequestContent(METHODS)));
    const { event_id } = await this.sendInRoom(this.roomId, ...event);
    this.flow = identity.requestVerification(new sdk.RoomId(this.roomId), new sdk.EventId(event_id), METHODS);
  }

  async accept(userId) {
    const requests = this.machine.getVerificationRequests(new sdk.UserId(userId));
    this.flow = requests.find((request) => request.phase() === sdk.VerificationRequestPhase.Requested);
    await this.send(this.flow.acceptWithMethods(METHODS));
  }

  get method() {
    return this.flow.getVerification();
  }

  /** What its user would see, in the shape of our own code. */
  get code() {
    const indices = this.method.emojiIndex();
    const emoji = this.method.emoji().map(({ symbol, description }, i) => ({ symbol, description, index: indices[i] }));
    return { emoji, decimals: [...this.method.decimals()] };
  }

  async startSas() {
    await this.send((await this.flow.startSas())[1]);
  }

  async acceptSas() {
    const outgoing = this.method.accept();
    if (outgoing) await this.send(outgoing);
  }

  async confirmSas() {
    for (const outgoing of await this.method.confirm()) await this.send(outgoing);
  }

  async showQrCode() {
    return new Uint8Array((await this.flow.generateQrCode()).toBytes());
  }

  async scanQrCode(bytes) {
    const qr = await this.flow.scanQrCode(sdk.QrCodeScan.fromBytes(new Uint8ClampedArray(bytes)));
    await this.send(qr.reciprocate());
  }

  confirmScan() {
    return this.send(this.method.confirmScanning());
  }
}
