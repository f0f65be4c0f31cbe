// A random history of a few users, as steps that either back end can take. Each step notes all that it sees.
import { Network, ROOM } from "../support/peer.mjs";

const USERS = ["@a:x", "@b:x", "@c:x"];
const ROOMS = [ROOM, "!other:x"];
const STRATEGIES = [
  "allDevices",
  "allDevices",
  "errorOnUnverifiedUserProblem",
  "identityBasedStrategy",
  "onlyTrustedDevices",
];

/** mulberry32. */
function generator(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let t = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    t = (t + Math.imul(t ^ (t >>> 7), 61 | t)) ^ t;
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32;
  };
}

export class History {
  peers = [];
  #events = [];
  #devices = 0;

  /** `note(peer, what, value)` takes the observations. `describe` makes plain data, and `name` keeps the stores of histories apart. */
  constructor(api, seed, { name, note, describe }) {
    Object.assign(this, { api, name, describe, random: generator(seed), network: new Network(note) });
  }

  pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  /** Notes a call's result, or its failure, and gives the result. */
  async try(peer, what, call) {
    try {
      peer.observe("call", what);
      return peer.observe(what, await call());
    } catch (error) {
      if (error instanceof TypeError || error instanceof ReferenceError) throw error;
      peer.observe(what, error instanceof Error ? "fails" : error);
    }
  }

  /** Takes one step, and gives its name. */
  async step() {
    const name = this.peers.length < 3 ? "logIn" : this.pick(STEPS);
    await this[name](this.pick(this.peers));
    return name;
  }

  async settle(peers = this.peers) {
    for (let round = 0; round < 2; round++) for (const peer of peers) await peer.sync();
  }

  others = (peer) => this.peers.filter((other) => other !== peer);
  siblings = (peer) => this.others(peer).filter(({ userId }) => userId === peer.userId);

  async logIn() {
    if (this.peers.length >= 5) return;
    const [userId, deviceId] = [USERS[this.#devices] ?? this.pick(USERS), `D${this.#devices++}`];
    const isStored = this.random() < 0.3;
    const openHandle = isStored
      ? () => this.api.StoreHandle.openWithKey(`${this.name} ${deviceId}`, new Uint8Array(32))
      : undefined;
    const peer = await this.network.logIn(this.api, userId, deviceId, { openHandle });
    peer.machine.roomKeyRequestsEnabled = false;
    this.peers.push(Object.assign(peer, { isStored, rooms: new Set(), afterQuery: () => this.#useKeys(peer) }));
    if (this.#devices <= USERS.length && this.random() < 0.7) await peer.crossSign();
  }

  /** We learn more of a key's sender when the key is next used, and the WebAssembly package does at each query. */
  async #useKeys(peer) {
    peer.observe("call", "info");
    for (const event of new Map(this.#events.map((event) => [event.content.session_id, event])).values()) {
      await peer.machine
        .getRoomEventEncryptionInfo(JSON.stringify(event), peer.room(event.room_id))
        .catch(() => undefined);
    }
  }

  async logOut(peer) {
    if (this.siblings(peer).length === 0) return;
    await peer.call("POST", "logout", {});
    peer.machine.close();
    this.peers = this.others(peer);
  }

  async restart(peer) {
    if (!peer.isStored) return;
    await peer.restart();
    peer.machine.roomKeyRequestsEnabled = false;
    peer.observe("keys", peer.machine.identityKeys);
  }

  async sync(peer) {
    await peer.sync();
  }

  /** It syncs first, since two Olm sessions that cross are among the differences. So is what a failed share leaves. */
  async say(peer, strategies = STRATEGIES) {
    await peer.sync();
    const members = USERS.filter((userId) => userId === peer.userId || this.random() < 0.85);
    const settings = {
      sharingStrategy: this.api.CollectStrategy[this.pick(strategies)](),
      historyVisibility: this.pick([2, 2, 2, 1]),
      rotationPeriodMessages: 3n,
    };
    const content = {
      body: `message ${this.#events.length}`,
      ...(this.random() < 0.3 && { "m.relates_to": { rel_type: "m.thread", event_id: "$t" } }),
    };
    const roomId = this.pick(ROOMS);
    const event = await this.try(peer, "said", () => peer.say(members, content, settings, roomId));
    if (!event) return void (await peer.machine.invalidateGroupSession(peer.room(roomId)));
    this.#events.push(event);
    peer.rooms.add(roomId);
    const reader = this.pick(this.peers);
    await reader.sync();
    await this.read(reader, event);
  }

  async read(peer, event = this.pick(this.#events)) {
    if (!event) return;
    const requirement = this.pick([0, 0, 1, 2]);
    const withShields = (info) => [info, info.shieldState(false), info.shieldState(true)];
    await this.try(peer, "decrypted", async () => withShields(await peer.decrypt(event, requirement)));
    await this.try(peer, "info", async () =>
      withShields(await peer.machine.getRoomEventEncryptionInfo(JSON.stringify(event), peer.room(event.room_id))),
    );
  }

  async readAltered(peer) {
    const event = this.pick(this.#events);
    const change = this.pick([
      { room_id: "!third:x" },
      { state_key: "m.room.message:" },
      { content: {} },
      { event_id: undefined },
    ]);
    if (event) await this.try(peer, "decrypted", () => peer.decrypt({ ...event, ...change }));
  }

  async invalidate(peer) {
    await this.try(peer, "invalidated", () =>
      peer.machine.invalidateGroupSession(peer.room(this.pick([...peer.rooms, "!third:x"]))),
    );
  }

  async roomSettings(peer) {
    const settings = Object.assign(
      new this.api.RoomSettings(),
      this.pick([{}, { sessionRotationPeriodMessages: 7 }, { algorithm: 0 }]),
    );
    const roomId = this.pick(ROOMS);
    await this.try(peer, "set", () => peer.machine.setRoomSettings(peer.room(roomId), settings));
    await this.try(peer, "settings", () => peer.machine.getRoomSettings(peer.room(roomId)));
  }

  async inspect(peer, userId = this.pick(USERS)) {
    await peer.flush();
    const devices = await peer.machine.getUserDevices(peer.user(userId));
    peer.observe("devices", [
      devices.isAnyVerified(),
      devices.devices().sort((a, b) => `${a.deviceId}`.localeCompare(`${b.deviceId}`)),
    ]);
    peer.observe("identity", await peer.identity({ userId }));
    peer.observe("tracked", [...(await peer.machine.trackedUsers())].map(String).sort());
    peer.observe("status", await peer.machine.crossSigningStatus());
  }

  async crossSign(peer) {
    await peer.sync();
    await peer.crossSign();
    await this.inspect(peer, peer.userId);
  }

  /** A new login gets the private keys, as from secret storage, and signs itself. */
  async recover(peer) {
    const exported = await this.pick(this.siblings(peer))?.machine.exportCrossSigningKeys();
    if (!exported) return;
    await peer.sync();
    const { masterKey, self_signing_key, userSigningKey } = exported;
    await this.try(peer, "imported", () =>
      peer.machine.importCrossSigningKeys(masterKey, self_signing_key, userSigningKey),
    );
    await peer.send(await this.try(peer, "signed", async () => (await peer.device(peer)).verify()));
    await peer.sync();
    await this.inspect(peer, peer.userId);
  }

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
  }

  async judgeUser(peer) {
    const userId = this.pick(USERS.filter((other) => other !== peer.userId));
    await peer.track([userId]);
    await peer.sync();
    const identity = await peer.identity({ userId });
    const method = this.pick(["verify", "verify", "pinCurrentMasterKey", "withdrawVerification"]);
    // A call that changes nothing is announced by the WebAssembly package alone.
    const isDue = {
      pinCurrentMasterKey: "identityNeedsUserApproval",
      withdrawVerification: "hasVerificationViolation",
    }[method];
    if (!identity || (isDue && !identity[isDue]())) return;
    await peer.send(await this.try(peer, method, () => identity[method]()));
    await peer.sync();
    await this.inspect(peer, userId);
  }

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
  }

  async transferKeys(peer) {
    const other = this.pick(this.others(peer));
    const roomId = this.pick(ROOMS);
    const exported = await peer.machine.exportRoomKeys((session) => `${session.roomId}` === roomId);
    peer.observe("exported", exported);
    const progress = [];
    other.observe("call", "imported");
    const result = await other.machine.importExportedRoomKeys(exported, (...counts) => progress.push(counts));
    other.observe("imported", [progress, result, result.keys()]);
    await this.read(other);
  }

  async backUp(peer) {
    const { api } = this;
    const key = api.BackupDecryptionKey.createRandomKey();
    const { algorithm, publicKeyBase64: public_key } = key.megolmV1PublicKey;
    const signatures = JSON.parse((await peer.machine.sign(JSON.stringify({ public_key }))).asJSON());
    const info = { algorithm, auth_data: { public_key, signatures } };
    const { version } = await peer.call("POST", "room_keys/version", info);
    await peer.machine.disableBackup();
    await peer.machine.enableBackupV1(public_key, version);
    await peer.machine.saveBackupDecryptionKey(key, version);
    peer.observe("counts", await peer.machine.roomKeyCounts());
    await peer.send(await peer.machine.backupRoomKeys());
    peer.observe("counts", [
      await peer.machine.roomKeyCounts(),
      await peer.machine.backupRoomKeys(),
      await peer.machine.getBackupKeys(),
    ]);
    await peer.machine.disableBackup();

    const other = this.pick(this.siblings(peer));
    if (!other) return;
    other.observe("trust", await other.machine.verifyBackup(info));
    const open = ([id, { session_data: data }]) => [
      id,
      JSON.parse(key.decryptV1(data.ephemeral, data.mac, data.ciphertext)),
    ];
    const { rooms } = await other.call("GET", `room_keys/keys?version=${version}`);
    const entries = Object.entries(rooms).map(([roomId, { sessions }]) => [
      other.room(roomId),
      new Map(Object.entries(sessions).map(open)),
    ]);
    const progress = [];
    other.observe("call", "restored");
    const result = await other.machine.importBackedUpRoomKeys(
      new Map(entries),
      (...counts) => progress.push(counts),
      version,
    );
    other.observe("restored", [progress, result, result.keys()]);
    await this.read(other);
  }

  /** Between two devices, by emoji or by a QR code, and sometimes cancelled part of the way. */
  async verify(peer) {
    const other = this.pick(this.others(peer));
    for (const [a, b] of [
      [peer, other],
      [other, peer],
    ])
      await a.track([b.userId]);
    await this.settle();
    const methods = [0, 1, 2, 3];
    const [ours, message] = (await peer.device(other)).requestVerification(methods);
    const sides = [{ peer, request: ours }, { peer: other }];
    const watch = (side, subject) => {
      const stateOf = () => JSON.stringify(this.describe(subject));
      let last = stateOf();
      subject.registerChangesCallback(
        async () => last !== (last = stateOf()) && side.peer.observe("changed", subject.constructor.name),
      );
    };
    const exchange = async (side, messages) => {
      await side.peer.send(...[await messages].flat());
      await this.settle([peer, other]);
      for (const { peer, request, method } of sides)
        peer.observe("verification", [request, method, method?.emoji?.()?.length]);
    };
    watch(sides[0], ours);
    await exchange(sides[0], message);
    sides[1].request = other.machine.getVerificationRequest(other.user(peer.userId), ours.flowId);
    watch(sides[1], sides[1].request);
    if (this.random() < 0.1) return exchange(sides[1], sides[1].request.cancel());
    await exchange(sides[1], sides[1].request.acceptWithMethods(methods));

    const [first, second] = this.random() < 0.5 ? sides : [...sides].reverse();
    const isSigned = async ({ peer }) => (await peer.machine.crossSigningStatus()).hasMaster;
    if (this.random() < 0.5 && (await isSigned(first)) && (peer.userId === other.userId || (await isSigned(second)))) {
      watch(first, (first.method = await first.request.generateQrCode()));
      watch(
        second,
        (second.method = await second.request.scanQrCode(this.api.QrCodeScan.fromBytes(first.method.toBytes()))),
      );
      await exchange(second, second.method.reciprocate());
      await exchange(first, first.method.confirmScanning());
    } else {
      const [sas, start] = await first.request.startSas();
      watch(first, (first.method = sas));
      await exchange(first, start);
      watch(second, (second.method = second.request.getVerification()));
      await exchange(second, second.method.accept());
      await this.settle([peer, other]);
      peer.observe(
        "same code",
        `${sas.decimals()} ${sas.emojiIndex()}` === `${second.method.decimals()} ${second.method.emojiIndex()}`,
      );
      if (this.random() < 0.15) return exchange(second, second.method.cancelWithCode("m.mismatched_sas"));
      await exchange(first, first.method.confirm());
      await exchange(second, second.method.confirm());
    }
    await this.settle();
    await this.inspect(peer, other.userId);
    await this.inspect(other, peer.userId);
  }
}

/** Each as often as it is to be picked. */
export const STEPS = Object.entries({
  say: 8,
  read: 5,
  sync: 4,
  logIn: 2,
  inspect: 2,
  judgeUser: 3,
  verify: 2,
  recover: 2,
  trustDevice: 2,
  crossSign: 2,
  toDevice: 1,
  transferKeys: 1,
  backUp: 1,
  logOut: 1,
  restart: 1,
  invalidate: 1,
  roomSettings: 1,
  readAltered: 1,
}).flatMap(([name, weight]) => Array(weight).fill(name));
