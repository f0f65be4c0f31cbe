// One matrix-js-sdk client, as an application would use it. It runs wherever js-sdk does, on whichever back end the
// package's name leads to, and its methods take and give JSON so that a test can call them from outside.
import * as backEnd from "@matrix-org/matrix-sdk-crypto-wasm";
import * as sdk from "matrix-js-sdk";
import { CryptoEvent, VerificationPhase, VerifierEvent } from "matrix-js-sdk/lib/crypto-api/index.js";

const ENCRYPTION = { type: "m.room.encryption", state_key: "", content: { algorithm: "m.megolm.v1.aes-sha2" } };

/** Calls `check` until it gives something. The limit only catches hangs. */
export async function eventually(what, check) {
  for (const deadline = Date.now() + 150_000; Date.now() < deadline;) {
    const result = await check();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 40));
  }
  throw new Error(`Timed out waiting for ${what}`);
}

export function quietLogger(write = () => undefined) {
  const logger = { getChild: () => logger };
  for (const level of ["trace", "debug", "info", "warn", "error"]) logger[level] = (...words) => write(level, words);
  return logger;
}

export class Client {
  #client;
  #password;
  #secretStorageKey;
  #requests = [];
  #request;
  #verified;
  #prompt;

  /** @param options `crypto` goes to `initRustCrypto`, and the rest to `createClient`. */
  async start({ homeserver, password, ...login }, { crypto = { useIndexedDB: false }, ...options } = {}) {
    this.#password = password;
    const getSecretStorageKey = async ({ keys }) =>
      this.#secretStorageKey ? [Object.keys(keys)[0], Uint8Array.from(this.#secretStorageKey)] : null;
    this.#client = sdk.createClient({
      baseUrl: homeserver,
      ...login,
      logger: quietLogger(),
      cryptoCallbacks: { getSecretStorageKey },
      ...options,
    });
    await this.#client.initRustCrypto({
      ...crypto,
      storageKey: crypto.storageKey && Uint8Array.from(crypto.storageKey),
    });
    this.#client.on(CryptoEvent.VerificationRequestReceived, (request) => this.#requests.push(request));
    await this.#client.startClient({ initialSyncLimit: 100 });
    await eventually("the first sync", () => this.#client.isInitialSyncComplete());
    await this.published(login.userId, login.deviceId);
    return { version: this.#crypto.getVersion(), keys: await this.#crypto.getOwnDeviceKeys() };
  }

  get #crypto() {
    return this.#client.getCrypto();
  }

  stop() {
    this.#client.stopClient();
  }

  async logOut(cryptoDatabasePrefix) {
    await this.#client.logout(true);
    await this.#client.clearStores({ cryptoDatabasePrefix });
  }

  /** Any method of js-sdk's `CryptoApi`. */
  crypto(method, ...parameters) {
    return this.#crypto[method](...parameters);
  }

  // Rooms

  async createRoom(invite = []) {
    const { room_id } = await this.#client.createRoom({ preset: "private_chat", invite, initial_state: [ENCRYPTION] });
    await this.sees(room_id, this.#client.getUserId(), "join");
    return room_id;
  }

  async invite(roomId, userId) {
    await this.#client.invite(roomId, userId);
  }

  async join(roomId) {
    await this.sees(roomId, this.#client.getUserId(), "invite");
    await this.#client.joinRoom(roomId);
    await this.sees(roomId, this.#client.getUserId(), "join");
  }

  async sees(roomId, userId, membership) {
    await eventually(
      `${userId} to be ${membership}`,
      () => this.#client.getRoom(roomId)?.getMember(userId)?.membership === membership,
    );
    if (membership === "join") await eventually("encryption", () => this.#crypto.isEncryptionEnabledInRoom(roomId));
  }

  async send(roomId, content) {
    const message = typeof content === "string" ? { msgtype: "m.text", body: content } : content;
    return (await this.#client.sendMessage(roomId, message)).event_id;
  }

  #event(roomId, eventId) {
    return eventually(`the event ${eventId}`, () => this.#client.getRoom(roomId)?.findEventById(eventId));
  }

  /** Waits until the event has been decrypted. */
  async read(roomId, eventId) {
    const event = await this.#event(roomId, eventId);
    await eventually(`${eventId} to be decrypted`, async () => {
      await this.#client.decryptEventIfNeeded(event);
      return event.getClearContent() && !event.isDecryptionFailure();
    }).catch((error) => Promise.reject(new Error(`${error.message}: ${event.decryptionFailureReason}`)));
    const { shieldColour, shieldReason } = await this.#crypto.getEncryptionInfoForEvent(event);
    const { body, file } = event.getOriginalContent();
    return {
      body,
      file,
      wireType: event.getWireType(),
      shield: [shieldColour, shieldReason],
      forwarder: event.getKeyForwardingUser(),
    };
  }

  /** Waits until the user has sent that many messages, and reads them all. */
  async messagesFrom(roomId, userId, count) {
    const sent = () =>
      this.#client
        .getRoom(roomId)
        .getLiveTimeline()
        .getEvents()
        .filter((event) => event.getSender() === userId && !event.isState());
    await eventually(`${count} messages`, () => sent().length >= count);
    return Promise.all(sent().map(async (event) => (await this.read(roomId, event.getId())).body));
  }

  /** Waits until the server has the device's keys. */
  async published(userId, deviceId) {
    await eventually(
      "the keys to be published",
      async () => (await this.#client.downloadKeysForUsers([userId])).device_keys[userId]?.[deviceId],
    );
  }

  async readEdited(roomId, eventId) {
    const event = await this.#event(roomId, eventId);
    return eventually("the edit", () => event.replacingEvent() && event.getContent().body);
  }

  /** Waits until decryption has failed for a reason that starts with `reason`. */
  async cannotRead(roomId, eventId, reason) {
    const event = await this.#event(roomId, eventId);
    await eventually(`${eventId} to fail with ${reason}`, async () => {
      await this.#client.decryptEventIfNeeded(event);
      return event.decryptionFailureReason?.startsWith(reason);
    });
  }

  async sendFile(roomId, bytes) {
    const { encryptedData, mediaEncryptionInfo } = backEnd.Attachment.encrypt(Uint8Array.from(bytes));
    const { content_uri: url } = await this.#client.uploadContent(encryptedData);
    return this.send(roomId, { msgtype: "m.file", body: "a file", file: { ...JSON.parse(mediaEncryptionInfo), url } });
  }

  async download(file) {
    const url = this.#client.mxcUrlToHttp(file.url, undefined, undefined, undefined, false, true, true);
    const response = await fetch(url, { headers: { authorization: `Bearer ${this.#client.getAccessToken()}` } });
    const data = new Uint8Array(await response.arrayBuffer());
    return [...backEnd.Attachment.decrypt(new backEnd.EncryptedAttachment(data, JSON.stringify(file)))];
  }

  sendOnlyToVerifiedDevices(isOn) {
    this.#crypto.globalBlacklistUnverifiedDevices = isOn;
  }

  // Identities and secrets

  #authenticate = (send) =>
    send({
      type: "m.login.password",
      identifier: { type: "m.id.user", user: this.#client.getUserId() },
      password: this.#password,
    });

  async setUpCrossSigning() {
    await this.#crypto.userHasCrossSigningKeys();
    await this.#crypto.bootstrapCrossSigning({ authUploadDeviceSigningKeys: this.#authenticate });
    await this.seesDevice(this.#client.getUserId(), this.#client.getDeviceId(), { crossSigningVerified: true });
  }

  /** Makes secret storage and a backup, and gives the key to them. */
  async setUpRecovery() {
    const key = await this.#crypto.createRecoveryKeyFromPassphrase();
    this.#secretStorageKey = [...key.privateKey];
    await this.#crypto.bootstrapSecretStorage({ createSecretStorageKey: async () => key, setupNewKeyBackup: true });
    await eventually("the backup to be on", () => this.#crypto.getActiveSessionBackupVersion());
    return this.#secretStorageKey;
  }

  async recover(secretStorageKey) {
    this.#secretStorageKey = secretStorageKey;
    await this.setUpCrossSigning();
    await this.#crypto.checkKeyBackupAndEnable();
    await this.#crypto.loadSessionBackupPrivateKeyFromSecretStorage();
  }

  async resetIdentity() {
    await this.#crypto.resetEncryption(this.#authenticate);
  }

  /** Waits until the server's backup has every key that this device has. */
  async backedUp() {
    const ids = (await this.#crypto.exportRoomKeys()).map((key) => key.session_id);
    const version = await this.#crypto.getActiveSessionBackupVersion();
    await eventually("the keys to be backed up", async () => {
      const { rooms } = await this.#client.http.authedRequest("GET", "/room_keys/keys", { version });
      return ids.every((id) => Object.values(rooms).some(({ sessions }) => id in sessions));
    });
    return ids.length;
  }

  async hasAllSecrets() {
    await eventually("the secrets", async () => {
      const { privateKeysCachedLocally } = await this.#crypto.getCrossSigningStatus();
      return Object.values(privateKeysCachedLocally).every(Boolean) && this.#crypto.getSessionBackupPrivateKey();
    });
  }

  async seesDevice(userId, deviceId, expected = {}) {
    await eventually(`${deviceId} to be ${JSON.stringify(expected)}`, async () => {
      const status = await this.#crypto.getDeviceVerificationStatus(userId, deviceId);
      return status && Object.entries(expected).every(([name, value]) => status[name] === value);
    });
  }

  async seesUser(userId, expected) {
    await eventually(`${userId} to be ${JSON.stringify(expected)}`, async () => {
      const status = await this.#crypto.getUserVerificationStatus(userId);
      const { known, needsUserApproval } = status;
      const seen = {
        known,
        needsUserApproval,
        verified: status.isVerified(),
        wasVerified: status.wasCrossSigningVerified(),
      };
      return Object.entries(expected).every(([name, value]) => seen[name] === value);
    });
  }

  async dehydratedDeviceId() {
    const prefix = "/_matrix/client/unstable/org.matrix.msc3814.v1";
    return (await this.#client.http.authedRequest("GET", "/dehydrated_device", undefined, undefined, { prefix }))
      .device_id;
  }

  // Verification

  /** `how` names one of js-sdk's three methods that ask. */
  async requestVerification(how, ...parameters) {
    this.#request = await this.#crypto[how](...parameters);
    return this.#request.transactionId;
  }

  async acceptVerification(id) {
    this.#request = await eventually("the request", () =>
      this.#requests.find((request) => request.transactionId === id),
    );
    await this.#request.accept();
  }

  #phase(name) {
    return eventually(`the phase ${name}`, () => {
      if (this.#request.phase === VerificationPhase[name]) return true;
      if (this.#request.cancellationCode) throw new Error(`Cancelled with ${this.#request.cancellationCode}`);
    });
  }

  #verify(verifier) {
    this.#prompt = undefined;
    for (const event of [VerifierEvent.ShowSas, VerifierEvent.ShowReciprocateQr])
      verifier.on(event, (prompt) => (this.#prompt = prompt));
    this.#verified = verifier.verify().then(
      () => "verified",
      (error) => error.message,
    );
  }

  async showEmoji(weStart) {
    await this.#phase(weStart ? "Ready" : "Started");
    this.#verify(weStart ? await this.#request.startVerification("m.sas.v1") : this.#request.verifier);
    return (await eventually("the emoji", () => this.#request.verifier?.getShowSasCallbacks() ?? this.#prompt)).sas;
  }

  async showQrCode() {
    await this.#phase("Ready");
    return [...(await this.#request.generateQRCode())];
  }

  async scanQrCode(bytes) {
    await this.#phase("Ready");
    this.#verify(await this.#request.scanQRCode(Uint8ClampedArray.from(bytes)));
    return this.#verified;
  }

  async confirmScan() {
    await this.#phase("Started");
    this.#verify(this.#request.verifier);
    (await eventually("the scan", () => this.#prompt)).confirm();
    return this.#verified;
  }

  /** `answer` is "confirm" or "mismatch", or nothing to wait for the other side's. */
  async answerEmoji(answer) {
    if (answer) await this.#request.verifier.getShowSasCallbacks()[answer]();
    return this.#verified;
  }
}
