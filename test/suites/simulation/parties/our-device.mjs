// A client on `MatrixCrypto`, written as the manual says. It uses the public API alone.
import { OlmError } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import * as reading from "../checks/reading.mjs";
import * as sending from "../checks/sending.mjs";
import { checkShownDevice } from "../checks/trust.mjs";
import { CUSTOM_EVENT } from "../world/constants.mjs";
import { Process } from "../world/process.mjs";
import { bytesFor } from "../world/random.mjs";
import { HonestDevice } from "./device.mjs";
import { Person } from "./person.mjs";

export const PICKLE_KEY = "a key for tests only, 32 bytes..";

/** Traits: `syncKind`, `strategy`, `isStrict` (it shares keys with cross-signed devices only), and `processCount`. */
export class OurDevice extends HonestDevice {
  isOurs = true;
  store = new MemoryStore();
  random = bytesFor(`${this.userId} ${this.deviceId}`);
  /** They share the store. The first runs the sync loop. */
  processes = [];
  #started = [];
  clockError = 0;
  person = new Person(this);

  async #start() {
    const { world, userId, deviceId, random, strategy } = this;
    const process = new Process(world, this);
    const { store, request } = process;
    this.#started.push(process);
    process.olm = await OlmDevice.open({
      store,
      pickleKey: PICKLE_KEY,
      random,
      now: () => world.time + this.clockError,
    });
    this.curve25519 = process.olm.deviceCurve25519Key;
    this.ed25519 = process.olm.deviceEd25519Key;
    const onWarning = (warning) => world.ledger.warned(this, warning);
    const onVerificationRequest = (asking) =>
      void this.person.follow(process, asking.accept(this.person.optionsFor(true)));
    const trust = world.hasTrust && { shareSecrets: true, keyRequests: true, onVerificationRequest };
    const optIns = { ...trust, media: world.hasHistory ? process.media : undefined, encryptedState: world.hasState };
    const options = { device: process.olm, userId, deviceId, request, onWarning, strategy, ...optIns };
    process.crypto = await MatrixCrypto.open(options);
    return process;
  }

  /**
   * Makes one call in a process, which is started if it is not running. Gives `{ value }` or `{ error }`. A call may
   * fail only with one of `codes`, or when a fault has struck this device's own store or connection.
   */
  async call(name, work, { process: wanted = 0, codes = [] } = {}) {
    const { world } = this;
    const slot = wanted % this.processCount;
    const strikes = world.strikes;
    const starting = (this.processes[slot] ??= this.#start());
    let process;
    try {
      process = await starting;
      process.requestsInCall = 0;
      const value = await work(process.crypto, process.olm, process);
      if (!world.isInterleaving) await world.finishBackgroundWork();
      return process.isDead ? { error: new Error("crashed"), isFault: true } : { value };
    } catch (error) {
      const isFault = world.strikes > strikes || Boolean(process?.isDead);
      const isExplained = error instanceof OlmError || error.isInjected || error.status;
      const isAllowed = codes === "any" ? error instanceof OlmError : codes.includes(error.code ?? error.errcode);
      if (!isAllowed) world.trace?.(`  ${this}: ${name} failed: ${error.code ?? ""} ${error.message}`);
      world.expect(
        isAllowed || (isFault && isExplained),
        "liveness/call-failed",
        () => `${this}: ${name}: ${error.stack}`,
      );
      return { error, isFault };
    } finally {
      if ((!process || process.isDead) && this.processes[slot] === starting) this.processes[slot] = undefined;
    }
  }

  /** Ends every process, with no chance to tidy up. */
  stop() {
    for (const process of this.#started.splice(0)) process.isDead = true;
    this.processes = [];
  }

  async flush(process) {
    await this.call("flush", (crypto) => crypto.flush(), { process });
  }

  /** Resolves to whether the sync was taken in. With `isRepeated` the token is lost, so the server sends it all again. */
  async sync({ isRepeated = false, flushes = true } = {}) {
    const sync = await this.fetchSync().catch((error) => (error.isInjected ? undefined : Promise.reject(error)));
    if (!sync) return false;
    sync.usedBefore = new Map(this.memory.used);
    const { value: result } = await this.call("receiveSync", (crypto) => crypto.receiveSync(this.#handedOver(sync)));
    if (!result) return false;
    reading.tookSync(this, sync, result);
    if (!isRepeated) {
      const arrived = new Set(result.roomKeys.map(({ sessionId }) => sessionId));
      const retried = this.memory.waiting.filter(({ event }) => arrived.has(event.content.session_id));
      this.memory.waiting = this.memory.waiting.filter((item) => !retried.includes(item));
      for (const item of [...retried, ...this.acknowledge(sync)]) {
        if (!(await this.read(item.roomId, item.event))) this.memory.waiting.push(item);
      }
    }
    if (flushes) await this.flush();
    return true;
  }

  /** An appservice gets the same news as a transaction (MSC2409 and MSC3202). */
  #handedOver({ raw, toDevice, lists, timelines }) {
    if (this.syncKind !== "appservice") return raw;
    const { userId, deviceId } = this;
    const forUs = (value) => ({ [userId]: { [deviceId]: value } });
    return {
      events: timelines.flatMap(([roomId, events]) => events.map((event) => ({ ...event, room_id: roomId }))),
      "de.sorunome.msc2409.to_device": toDevice.map((event) => ({
        ...event,
        to_user_id: userId,
        to_device_id: deviceId,
      })),
      "org.matrix.msc3202.device_lists": lists,
      "org.matrix.msc3202.device_one_time_keys_count": forUs(raw.device_one_time_keys_count),
      "org.matrix.msc3202.device_unused_fallback_key_types": forUs(raw.device_unused_fallback_key_types),
    };
  }

  /** Resolves to whether the event could be read. */
  async read(roomId, event, process) {
    return !(await this.tryToRead(roomId, event, process)).error;
  }

  async tryToRead(roomId, event, process) {
    const decrypt = (crypto) => crypto.decryptRoomEvent(roomId, event);
    const outcome = await this.call("decryptRoomEvent", decrypt, { process, codes: "any" });
    if (!outcome.isFault) reading.triedToRead(this, roomId, event, outcome);
    return outcome;
  }

  /** Resolves to the ledger's note of the message, if it was sent. `state` has a `type` and a `stateKey`. */
  async say({ roomId, encryption, strategy, historyVisibility, state }, process) {
    const { world, memory } = this;
    const message = { ...sending.beginMessage(this, roomId), ...state, strategy };
    message.isShareable = historyVisibility === "shared" || historyVisibility === "world_readable";
    const shareWith = (shown) => {
      const { userId, masterKey, trust } = shown;
      checkShownDevice(this, shown);
      if (masterKey && !memory.masterKeys.has(userId)) memory.masterKeys.set(userId, masterKey);
      return !this.isStrict || trust === "cross-signed";
    };
    const { type, stateKey, members, body } = message;
    const options = { members, encryption, shareWith, strategy, historyVisibility, stateKey };
    const encrypt = (crypto) => crypto.encryptRoomEvent(roomId, type, { body }, options);
    const { value } = await this.call("encryptRoomEvent", encrypt, { process });
    if (!value) return undefined;
    world.trace?.(`  ${this} encrypted "${message.body}" in ${value.content.session_id.slice(0, 6)}`, ...value.skipped);
    sending.encrypted(message, value);
    message.event = await this.post(roomId, value.content, value.stateKey);
    return message;
  }

  async tell(targets, process) {
    const note = sending.beginNote(this, targets);
    const addresses = targets.map(({ userId, deviceId }) => ({ userId, deviceId }));
    const send = (crypto) => crypto.sendToDevice(addresses, CUSTOM_EVENT, { body: note.body });
    // A refusal fails the call, by design, if there is nobody else to send to.
    const isLone = new Set(targets.map(({ userId }) => userId)).size === 1;
    const { value } = await this.call("sendToDevice", send, { process, codes: isLone ? ["M_FORBIDDEN"] : [] });
    if (value) this.world.trace?.(`  ${this} sent "${note.body}"`, ...value.skipped);
    if (value) sending.told(note, value);
    return note;
  }

  discardRoomKey(roomId) {
    return this.call("discardRoomKey", (crypto) => crypto.discardRoomKey(roomId));
  }

  async acceptMasterKey(userId, masterKey) {
    // From here on either key may be the pinned one.
    this.memory.masterKeys.set(userId, masterKey);
    await this.call("acceptMasterKey", (crypto) => crypto.acceptMasterKey(userId, masterKey));
  }

  async block(other, isBlocked) {
    const { blocked, everBlocked } = this.memory;
    const { userId, deviceId } = other;
    everBlocked.add(String(other));
    blocked.delete(String(other));
    const mark = (crypto) => crypto.setDeviceTrust({ userId, deviceId }, isBlocked ? "blocked" : "unset");
    const { error } = await this.call("setDeviceTrust", mark, { codes: ["UNKNOWN_DEVICE"] });
    if (isBlocked && !error) blocked.add(String(other));
  }

  async createBackup() {
    const { value } = await this.call("backup.create", (crypto) => crypto.backup.create({ replace: true }));
    if (!value) return;
    this.world.backupKeys.push(value.key);
    this.memory.backupVersion = value.version;
  }

  async enableBackup(version, key) {
    const { error } = await this.call("backup.enable", (crypto) => crypto.backup.enable(key));
    if (!error) this.memory.backupVersion = version;
  }

  /** Every record of the store. */
  records() {
    return this.store.list("", { limit: 1_000_000 });
  }
}
