// Device lists, and events between devices.
import { STRATEGIES, USERS } from "../world.mjs";

/** The id of a dehydrated device is random. */
const nameOf = (device) => (device.isDehydrated ? "" : `${device.deviceId}`);

export default {
  async inspect(peer, userId = this.pick(USERS)) {
    await peer.flush();
    const devices = await peer.machine.getUserDevices(peer.user(userId));
    peer.observe("devices", [
      devices.isAnyVerified(),
      devices.devices().sort((a, b) => nameOf(a).localeCompare(nameOf(b))),
    ]);
    const identity = await peer.identity({ userId });
    peer.observe("identity", [identity, await identity?.trustsOurOwnDevice?.()]);
    peer.observe("tracked", [...(await peer.machine.trackedUsers())].map(String).sort());
    peer.observe("status", await peer.machine.crossSigningStatus());
  },

  async trustDevice(peer) {
    const other = this.pick(this.others(peer));
    const device = await peer.device(other);
    // Blacklisting, where signatures count, is among the differences.
    const trust = this.pick(device?.isCrossSignedByOwner() || other.userId === peer.userId ? [0, 2, 3] : [0, 1, 2, 3]);
    await this.try(peer, "trusted", () => device?.setLocalTrust(trust));
    await this.inspect(peer, other.userId);
    if (trust === 1)
      await this.say(
        peer,
        STRATEGIES.filter((name) => name !== "identityBasedStrategy"),
      );
    if (trust === 1) await device?.setLocalTrust(3);
  },

  async toDevice(peer) {
    const other = this.pick(this.others(peer));
    await peer.track([other.userId]);
    await peer.sync();
    await peer.send(await peer.machine.getMissingSessions([peer.user(other.userId)]));
    const device = await peer.device(other);
    const content = await this.try(peer, "encrypted", () =>
      device?.encryptToDeviceEvent("org.example", { fraction: 0.5 }),
    );
    const events = [
      { type: "org.example", content: { clear: true } },
      this.pick([{ type: "no.content" }, { type: "m.room.encrypted", content: { algorithm: "new" } }]),
    ];
    if (content) events.push({ type: "m.room.encrypted", content: JSON.parse(content) });
    for (const event of events)
      this.network.server.deliver(other.userId, other.deviceId, { sender: peer.userId, ...event });
    await other.sync();
  },

  async inspectSelf(peer) {
    await peer.flush();
    const { machine } = peer;
    const devices = await machine.getUserDevices(machine.userId);
    const own = devices.get(machine.deviceId);
    peer.observe("self", [
      await machine.displayName,
      [machine.roomKeyRequestsEnabled, machine.roomKeyForwardingEnabled],
      [machine.deviceCreationTimeMs, Number(own.firstTimeSeen())].map((time) => time > 0 && time <= Date.now()),
      machine.identityKeys,
      devices.keys().length,
    ]);
    for (const algorithm of [0, 1, 3]) await this.try(peer, "key", () => own.getKey(algorithm));
  },

  /** It flushes first, since a query that stands for one that is due is among the differences. */
  async query(peer) {
    await peer.flush();
    if (this.random() < 0.5) await peer.machine.markAllTrackedUsersAsDirty();
    else await peer.send(peer.machine.queryKeysForUsers([peer.user(this.pick(USERS))]));
    await peer.afterQuery();
    await this.inspect(peer);
  },

  async slidingSync(peer) {
    const other = this.pick(this.others(peer));
    await peer.track([other.userId]);
    await this.settle([peer, other]);
    await peer.send(await peer.machine.getMissingSessions([peer.user(other.userId)]));
    const content = JSON.parse(await (await peer.device(other)).encryptToDeviceEvent("org.example", {}));
    const settings = new this.api.DecryptionSettings(this.pick([0, 1, 2]));
    const event = { type: "m.room.encrypted", sender: peer.userId, content };
    await this.try(other, "received", () => other.receive([event], settings));
  },
};
