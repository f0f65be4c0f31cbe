// What a server says about a backup: its description, and the reply with its keys, streamed and parsed.
import assert from "node:assert/strict";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { BackupKey, MatrixCrypto } from "olm-ts/matrix";
import { downloadedEntries } from "../../../../src/matrix/formats/backup/download.js";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { attemptAsync, KEY } from "../checks.mjs";
import { chunked, jsonCase, stringify } from "../input.mjs";

const [userId, deviceId] = ["@alice:test", "DEVICE"];
const homeserver = new Homeserver().login(userId, deviceId);
/** By the end of a path: what the server answers in place of the truth. */
let lies = {};
const request = async (call) => {
  const ending = Object.keys(lies).find((it) => call.method === "GET" && call.path.split("?")[0].endsWith(it));
  return ending === undefined ? homeserver(call) : lies[ending];
};
const device = await OlmDevice.open({ pickleKey: KEY });
const { backup } = await MatrixCrypto.open({ device, userId, deviceId, request });
await backup.create();
const signedInfo = await homeserver({ method: "GET", path: "/_matrix/client/v3/room_keys/version" });
const { key } = await backup.create({ replace: true });
const heldInfo = { ...key.versionInfo, version: "2", count: 1 };

const group = OutboundGroupSession.create();
const entry = key.encryptEntry({
  sender_key: group.id,
  session_key: InboundGroupSession.fromSessionKey(group.sessionKey()).exportAt(),
});
const reply = { rooms: { "!a:test": { sessions: { [group.id]: entry } }, "!b:test": { sessions: {} } } };

async function entriesOf(source) {
  const entries = new Map();
  for await (const { roomId, sessionId, entry } of downloadedEntries(source)) {
    entries.set(stringify([roomId, sessionId]), stringify(entry));
  }
  return entries;
}

export const cases = {
  "reply as a stream": {
    seeds: ['\x03{"rooms":{"r":{"x":[],"sessions":{"s":{"a":"\\"}"},"t":1}}}, "y":null}', `\x40${stringify(reply)}`],
    async run(bytes) {
      const text = bytes.subarray(1);
      const streamed = await attemptAsync(() => entriesOf(chunked(text, (bytes[0] ?? 0) + 1)));
      assert.deepEqual(streamed, await attemptAsync(() => entriesOf(chunked(text, text.length + 1))));
      if (!streamed) return;
      // JSON.parse throws if the stream took what is not JSON. Of two members with one name it keeps only the last.
      const parsed = await attemptAsync(() => entriesOf(JSON.parse(text.toString())));
      for (const [place, value] of parsed ?? []) assert.equal(streamed.get(place), value);
    },
  },
  "reply with its entries": jsonCase([reply], async (edited) => {
    lies = { version: heldInfo, keys: edited };
    await attemptAsync(() => backup.restore());
    for await (const roomKey of device.exportRoomKeys()) assert.equal(roomKey.session_id, group.id);
  }),
  description: jsonCase([signedInfo, heldInfo, { ...BackupKey.create().versionInfo, version: "3" }], async (info) => {
    lies = { version: info };
    const status = await attemptAsync(() => backup.status());
    const isEnabled = await attemptAsync(() => backup.enable().then(() => true));
    assert.equal(isEnabled ?? false, status?.trusted ?? false);
    if (!isEnabled) return;
    const ours = [signedInfo, heldInfo].map(({ auth_data }) => auth_data.public_key);
    assert(ours.includes(info.auth_data.public_key.replace(/=$/, "")), "A key of the server's was trusted");
  }),
};
