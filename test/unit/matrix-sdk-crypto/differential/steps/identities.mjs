// Cross-signing, and the secrets that go with it.
import { setImmediate } from "node:timers/promises";
import { USERS } from "../world.mjs";

const JUDGEMENTS = ["verify", "verify", "pinCurrentMasterKey", "withdrawVerification"];
const BACKUP = "m.megolm_backup.v1";

/** For a call that announces several users. A callback waits for its last promise, so it may come after the result. */
const afterCallbacks = (call) => call.finally(() => setImmediate());

export default {
  /** The user's devices first learn whom the old identity has signed, since finding out later is among the differences. */
  async crossSign(peer) {
    for (const device of [...this.siblings(peer), peer]) {
      await device.track(USERS);
      await device.sync();
    }
    await peer.crossSign();
    await this.inspect(peer, peer.userId);
  },

  /** A new login gets the private keys, as from secret storage, and signs itself. */
  async recover(source) {
    const exported = await source.machine.exportCrossSigningKeys();
    const peer = exported && (await this.siblingOf(source));
    if (!peer) return;
    await peer.sync();
    const { masterKey, self_signing_key, userSigningKey } = exported;
    await this.try(peer, "imported", () =>
      afterCallbacks(peer.machine.importCrossSigningKeys(masterKey, self_signing_key, userSigningKey)),
    );
    await peer.send(await this.try(peer, "signed", async () => (await peer.device(peer)).verify()));
    await peer.sync();
    await this.inspect(peer, peer.userId);
  },

  async judgeUser(
    peer,
    userId = this.pick(USERS.filter((other) => other !== peer.userId)),
    method = this.pick(JUDGEMENTS),
  ) {
    await peer.track([userId]);
    await peer.sync();
    const identity = await peer.identity({ userId });
    // A call that changes nothing is announced by the WebAssembly package alone.
    const isDue = {
      pinCurrentMasterKey: "identityNeedsUserApproval",
      withdrawVerification: "hasVerificationViolation",
    }[method];
    if (!identity || (isDue && !identity[isDue]())) return;
    await peer.send(await this.try(peer, method, () => identity[method]()));
    await peer.sync();
    await this.inspect(peer, userId);
  },

  async judgeSelf(peer) {
    await peer.sync();
    const identity = await peer.identity(peer);
    if (!identity || identity.isVerified()) return;
    const method = identity.hasVerificationViolation() ? this.pick(["verify", "withdrawVerification"]) : "verify";
    await peer.send(await this.try(peer, method, () => afterCallbacks(identity[method]())));
    await peer.sync();
    await this.inspect(peer, peer.userId);
  },

  /** A user with an identity replaces it, and another, who may have verified them, has to decide. */
  async replaceIdentity(peer) {
    const other = this.pick(this.others(peer).filter(({ userId }) => userId !== peer.userId));
    await this.judgeUser(other, peer.userId, "verify");
    await this.crossSign(peer);
    for (const sibling of this.siblings(peer)) await this.judgeSelf(sibling);
    for (const method of ["withdrawVerification", "pinCurrentMasterKey"])
      await this.judgeUser(other, peer.userId, method);
  },

  /** As at a login by QR code. */
  async handOverSecrets(peer) {
    await peer.sync();
    const bundle = await this.try(peer, "bundle", () => peer.machine.exportSecretsBundle());
    const other = bundle && (await this.newLogin(peer.userId));
    if (!other) return;
    await this.try(other, "imported", () => other.machine.importSecretsBundle(bundle));
    await other.send(await (await other.device(other)).verify());
    await other.sync();
    await this.inspect(other, other.userId);
  },

  async shareSecrets(peer) {
    const other = await this.siblingOf(peer);
    if (!other) return;
    await this.trustEachOther(peer, other);
    this.hearingRequests = [peer, other];
    if (this.random() < 0.5) await this.try(other, "asked", () => other.machine.requestMissingSecretsIfNeeded());
    else await this.try(peer, "pushed", () => peer.machine.pushSecretToVerifiedDevices(BACKUP));
    await this.settle([other, peer]);
    await this.settle([other, peer]);
    other.observe("inbox", await other.machine.getSecretsFromInbox(BACKUP));
    await other.machine.deleteSecretsFromInbox(BACKUP);
    // Only we take a master key that has arrived as verifying the identity. An import does so on both.
    const keys = await other.machine.exportCrossSigningKeys();
    if (keys) await other.machine.importCrossSigningKeys(keys.masterKey, keys.self_signing_key, keys.userSigningKey);
    await this.inspect(other, other.userId);
  },
};
