import { OlmError } from "olm-ts";
import { decryptAttachment, encryptAttachment } from "olm-ts/matrix";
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

  /** Cross-signs this device and starts the key backup: with the account's keys, or new ones if it has none. */
  async function secure() {
    const self = (await crypto.getDevices([crypto.userId])).find(({ deviceId }) => deviceId === crypto.deviceId);
    if (!self) throw new Error("The server does not list this device with its keys: use a login of the bot's own");
    const isSecured = self.trust === "cross-signed" && (await crypto.backup.status())?.enabled;
    // Without progress, the first start may have been cut short.
    if (isSecured && progress.load()) return;
    try {
      if (recoveryKey) {
        const { backup, restored } = await crypto.recover({ recoveryKey, createBackup: true });
        if (backup === "other-key") log("The account's backup is under another key, so nothing is backed up");
        if (restored) log(`Restored ${restored.added} room keys from the backup`);
      } else await crypto.setUpRecovery({ onRecoveryKey: keepRecoveryKey });
    } catch (error) {
      if (error.code !== "ALREADY_SET_UP") throw error;
      if (!isSecured) log("This device is not cross-signed, or has no backup: set RECOVERY_KEY to the account's key");
    }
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
    const { type, content, trust, device, origin } = await crypto.decryptRoomEvent(roomId, event);
    if (type !== "m.room.message" || typeof content.body !== "string") return;
    // The server can forge a backup, so what only the backup opens is read and never acted on.
    if (origin === "backup") return log(`Read ${event.event_id} from history: ${content.body.length} characters`);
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
    await secure();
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
