// Verifications by emoji and by QR code, some of which are cancelled part of the way.
import { ROOM } from "../../support/peer.mjs";

const METHODS = [0, 1, 2, 3];

/** Two sides, each `{ peer, request, method }`, of which the first asks. */
class Verification {
  constructor(history, peers) {
    this.history = history;
    this.sides = peers.map((peer) => ({ peer }));
    this.peers = peers;
  }

  watch(side, subject) {
    const stateOf = () => JSON.stringify(this.history.describe(subject));
    let last = stateOf();
    subject.registerChangesCallback(
      async () => last !== (last = stateOf()) && side.peer.observe("changed", subject.constructor.name),
    );
    return subject;
  }

  /** Gives the other side a room event. Gives the id that it got. */
  async post(from, type, content) {
    const event = { ...this.history.network.event(from.userId, content), type, origin_server_ts: Date.now() };
    const to = this.peers.find((peer) => peer !== from);
    to.observe("call", "room event");
    await to.machine.receiveVerificationEvent(JSON.stringify(event), to.room());
    return event.event_id;
  }

  async exchange(side, messages) {
    await side.peer.send(...[await messages].flat());
    await this.settle();
    for (const { peer, request, method } of this.sides) {
      const found = request && peer.machine.getVerification(request.otherUserId, request.flowId);
      const more = [method?.emoji?.()?.length, method?.supportsEmoji?.(), method?.cancelInfo(), found];
      peer.observe("verification", [request, method, more]);
    }
  }

  async settle() {
    do {
      for (const peer of this.peers)
        for (const { event_type, body } of peer.roomMessages.splice(0))
          await this.post(peer, event_type, JSON.parse(body));
      await this.history.settle(this.peers);
    } while (this.peers.some(({ roomMessages }) => roomMessages.length > 0));
  }

  /** To the device, to the user's cross-signed devices, or in a room, as far as they have identities. */
  async ask() {
    const [[asking, asked], [peer, other]] = [this.sides, this.peers];
    const identity = this.history.random() < 0.6 && (await peer.identity(peer)) && (await peer.identity(other));
    let message;
    if (identity && peer.userId !== other.userId) {
      const eventId = await this.post(peer, "m.room.message", JSON.parse(identity.verificationRequestContent(METHODS)));
      asking.request = identity.requestVerification(peer.room(ROOM), new this.history.api.EventId(eventId), METHODS);
    } else {
      const device = await peer.device(other);
      const isOnlyOne = this.history.siblings(peer).length === 1;
      const whom = identity && isOnlyOne && device.isCrossSignedByOwner() ? identity : device;
      [asking.request, message] = await whom.requestVerification(METHODS);
    }
    this.watch(asking, asking.request);
    await this.exchange(asking, message);
    other.observe("requests", other.machine.getVerificationRequests(peer.user()));
    asked.request = this.watch(asked, other.machine.getVerificationRequest(peer.user(), asking.request.flowId));
    other.observe("in time", asked.request.timeRemainingMillis() > 0);
  }

  /** Says whether it did. */
  async mayCancel(chance, code) {
    const { history } = this;
    if (history.random() >= chance) return false;
    const side = history.pick(this.sides);
    await this.exchange(side, history.random() < 0.5 ? side.method.cancel() : side.method.cancelWithCode(code));
    return true;
  }

  async byQrCode(shows, scans) {
    shows.method = this.watch(shows, await shows.request.generateQrCode());
    shows.peer.observe("drawn", shows.method.toQrCode().renderIntoBuffer().length > 0);
    const scan = this.history.api.QrCodeScan.fromBytes(shows.method.toBytes());
    scans.method = this.watch(scans, await scans.request.scanQrCode(scan));
    await this.exchange(scans, scans.method.reciprocate());
    if (!(await this.mayCancel(0.25, "m.key_mismatch"))) await this.exchange(shows, shows.method.confirmScanning());
  }

  async byEmoji(first, second) {
    const [sas, start] = await first.request.startSas();
    first.method = this.watch(first, sas);
    await this.exchange(first, start);
    second.method = this.watch(second, second.request.getVerification());
    await this.exchange(second, second.method.accept());
    await this.settle();
    const codeOf = ({ method }) => `${method.decimals()} ${method.emojiIndex()}`;
    first.peer.observe("same code", codeOf(first) === codeOf(second));
    if (await this.mayCancel(0.25, "m.mismatched_sas")) return;
    await this.exchange(first, first.method.confirm());
    await this.exchange(second, second.method.confirm());
  }
}

const isSigned = async ({ peer }) => (await peer.machine.crossSigningStatus()).hasMaster;

export default {
  async verify(peer) {
    const other = (this.random() < 0.4 && this.pick(this.siblings(peer))) || this.pick(this.others(peer));
    await peer.track([other.userId]);
    await other.track([peer.userId]);
    await this.settle();
    this.hearingRequests = [peer, other];
    const verification = new Verification(this, [peer, other]);
    await verification.ask();
    const { sides } = verification;
    if (this.random() < 0.1) return verification.exchange(sides[1], sides[1].request.cancel());

    const [first, second] = this.random() < 0.5 ? sides : [...sides].reverse();
    const mayScan = (await isSigned(first)) && (peer.userId === other.userId || (await isSigned(second)));
    const scans = mayScan && this.random() < 0.6;
    await verification.exchange(
      sides[1],
      scans ? sides[1].request.acceptWithMethods(METHODS) : sides[1].request.accept(),
    );
    await (scans ? verification.byQrCode(first, second) : verification.byEmoji(first, second));
    await this.settle();
    for (const [one, another] of [verification.peers, [other, peer]]) {
      // Only we pin a master key that has been proved and cannot be signed.
      await (await one.identity(another))?.pinCurrentMasterKey?.();
      await this.inspect(one, another.userId);
    }
  },
};
