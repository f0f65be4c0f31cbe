import { OlmError } from "olm-ts";
import { createCrossSigningKeys, decryptAttachment, encryptAttachment, SecretStorageKey } from "olm-ts/matrix";
import { classicSync } from "./sync.mjs";

const API = "/_matrix/client/v3";
const MAX_WAITING = 1000;
const path = (...parts) => [API, ...parts.map(encodeURIComponent)].join("/");

/**
 * Joins the rooms it is invited to, repeats each message and sends each file back, until `signal` aborts.
 * `progress` keeps the sync token and the events that wait for their key: `{ load(), save(state) }`.
 * `keepRecoveryKey` is given the key to a new secret storage, which must stay out of the log.
 * `sync` is one of the two functions of sync.mjs.
 */
export async function runBot({
  crypto,
  request,
  progress,
  recoveryKey,
  keepRecoveryKey,
  signal,
  log,
  sync = classicSync,
}) {
  const get = (...parts) => request({ method: "GET", path: path(...parts) });
  const unlessMissing = (promise) =>
    promise.catch((error) => (error.status === 404 ? undefined : Promise.reject(error)));

  /** Signs this device with the keys in secret storage, or with new ones if the account has none. */
  async function crossSign() {
    const self = (await crypto.getDevices([crypto.userId])).find(({ deviceId }) => deviceId === crypto.deviceId);
    if (!self) throw new Error("The server does not list this device with its keys: use a login of the bot's own");
    if (self.trust === "cross-signed") return;
    const read = (type) => unlessMissing(get("user", crypto.userId, "account_data", type));
    const write = (type, body) =>
      request({ method: "PUT", path: path("user", crypto.userId, "account_data", type), body });
    const keyId = (await read("m.secret_storage.default_key"))?.key;
    const keys = {};

    if (keyId && recoveryKey) {
      const key = await SecretStorageKey.fromRecoveryKey(
        keyId,
        await read(`m.secret_storage.key.${keyId}`),
        recoveryKey,
      );
      for (const name of ["m.cross_signing.master", "m.cross_signing.self_signing", "m.cross_signing.user_signing"]) {
        keys[name] = await key.decrypt(name, await read(name));
      }
    } else if (!keyId && !self.masterKey) {
      // The keys are stored before they are published, so that a crash cannot lose them.
      const key = await SecretStorageKey.create();
      await keepRecoveryKey(key.recoveryKey());
      Object.assign(keys, createCrossSigningKeys());
      await write(`m.secret_storage.key.${key.id}`, key.description);
      for (const [name, secret] of Object.entries(keys)) await write(name, await key.encrypt(name, secret));
      await write("m.secret_storage.default_key", { key: key.id });
    } else return log("This device is not cross-signed: set RECOVERY_KEY to the account's recovery key");
    await crypto.crossSign(keys);
  }

  async function reply(roomId, event, content) {
    const encrypted = await crypto.encryptRoomEvent(roomId, "m.room.message", content, {
      members: Object.keys((await get("rooms", roomId, "joined_members")).joined),
      encryption: await get("rooms", roomId, "state", "m.room.encryption"),
    });
    for (const { userId, deviceId, code } of encrypted.skipped) log(`No key for ${userId} ${deviceId ?? ""}: ${code}`);
    // The transaction id comes from the event answered, so that a restart does not answer twice.
    const target = path("rooms", roomId, "send", "m.room.encrypted", `re-${event.event_id}`);
    await request({ method: "PUT", path: target, body: encrypted.content });
  }

  async function copyOf(file) {
    // The sender chose the address, and the request carries our access token.
    const [, media] = /^mxc:\/\/(\w[\w.:-]*\/[\w-]+)$/.exec(typeof file?.url === "string" ? file.url : "") ?? [];
    if (!media) throw new OlmError("BAD_ATTACHMENT", "The attachment has no mxc:// address");
    const source = { method: "GET", path: `/_matrix/client/v1/media/download/${media}`, binary: true };
    // The sender's server may stall for good, which must not count as our own network failing.
    const download = await request(source).catch((error) => {
      throw signal.aborted ? error : new OlmError("BAD_ATTACHMENT", `The download failed: ${error.message}`);
    });
    const { data, info } = await encryptAttachment(await decryptAttachment(download, file));
    const { content_uri } = await request({ method: "POST", path: "/_matrix/media/v3/upload", body: data });
    return { ...info, url: content_uri };
  }

  async function answer(roomId, event) {
    const { type, content, trust, device } = await crypto.decryptRoomEvent(roomId, event);
    if (type !== "m.room.message" || typeof content.body !== "string") return;
    if (trust === "unknown") return log(`Ignored ${event.event_id}: no device of ${event.sender} sent its key`);
    if (trust === "identity-changed") {
      // A bot has nobody to ask. A client shows the change to its user first.
      log(`${event.sender} has a new master key: ${device.masterKey}`);
      await crypto.acceptMasterKey(event.sender, device.masterKey);
    }
    if (content.msgtype === "m.text") {
      await reply(roomId, event, { msgtype: "m.notice", body: `You said: ${content.body}` });
    } else if (content.msgtype === "m.file" && !content.body.startsWith("Copy of ")) {
      await reply(roomId, event, {
        msgtype: "m.file",
        body: `Copy of ${content.body}`,
        file: await copyOf(content.file),
      });
    }
  }

  /** One bad event or room must not stop the bot. A failing store or network does, before the sync token moves. */
  function skip(what, error) {
    if (error instanceof OlmError ? error.code.startsWith("STORE_") : !error.status) throw error;
    log(`Skipped ${what}: ${error.message}`);
  }

  async function step({ since, waiting }) {
    const news = await sync(request, since);
    const { roomKeys, failures } = await crypto.receiveSync(news.reply);
    for (const { error } of failures) log(`Refused a to-device event: ${error.message}`);

    for (const roomId of news.invites) {
      await request({ method: "POST", path: path("rooms", roomId, "join"), body: {} }).catch((e) => skip(roomId, e));
    }

    const hasKey = ({ event }) => roomKeys.some(({ sessionId }) => sessionId === event.content.session_id);
    const stillWaiting = waiting.filter((entry) => !hasKey(entry));
    for (const { roomId, event } of [...waiting.filter(hasKey), ...news.events]) {
      if (event.sender === crypto.userId) continue;
      await answer(roomId, event).catch((error) => {
        if (error.code !== "UNKNOWN_SESSION") return skip(event.event_id, error);
        log(`Waiting for the key of ${event.event_id}`);
        stillWaiting.push({ roomId, event });
      });
    }
    for (const { event } of stillWaiting.splice(0, stillWaiting.length - MAX_WAITING))
      log(`Gave up on ${event.event_id}`);
    return { since: news.position, waiting: stillWaiting };
  }

  try {
    await crypto.flush();
    await crossSign();
    log(`Ready as ${crypto.userId} on device ${crypto.deviceId}`);
    for (let state = progress.load() ?? { waiting: [] }; !signal.aborted;) {
      state = await step(state);
      progress.save(state);
      await crypto.flush();
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
