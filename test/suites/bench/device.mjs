// OlmDevice beside @matrix-org/matrix-sdk-crypto-wasm on memory stores, and a large import into SQLite.
import assert from "node:assert";
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import * as wasm from "@matrix-org/matrix-sdk-crypto-wasm";
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { duration, figure, interleave, median, table } from "../../support/measure.mjs";

const ALGORITHM = "m.megolm.v1.aes-sha2";
const ROOM = "!history:example.org";
const SESSIONS = 10;
const EVENTS_PER_SESSION = 100;
const KEYS = 10_000;
const ROUNDS = { rounds: 15, warmUp: 2 };
const SQLITE_ROUNDS = 5;

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const sender = Account.create().identityKeys;

const entryOf = (session) => ({
  algorithm: ALGORITHM,
  room_id: ROOM,
  sender_key: sender.curve25519,
  session_id: session.id,
  session_key: InboundGroupSession.fromSessionKey(session.sessionKey()).exportAt(),
  sender_claimed_keys: { ed25519: sender.ed25519 },
  forwarding_curve25519_key_chain: [],
});

/** New sessions each time, so that no table of the verifier is left from an earlier round. */
function history() {
  const sessions = Array.from({ length: SESSIONS }, () => OutboundGroupSession.create());
  const keys = JSON.stringify(sessions.map(entryOf));
  const content = { msgtype: "m.text", body: "x".repeat(200) };
  const payload = JSON.stringify({ type: "m.room.message", room_id: ROOM, content });
  const events = Array.from({ length: SESSIONS * EVENTS_PER_SESSION }, (_, i) => {
    const session = sessions[i % SESSIONS];
    return JSON.stringify({
      type: "m.room.encrypted",
      event_id: `$${String(i).padStart(43, "0")}`,
      origin_server_ts: 1_700_000_000_000 + i,
      sender: "@alice:example.org",
      room_id: ROOM,
      content: {
        algorithm: ALGORITHM,
        ciphertext: session.encrypt(payload),
        session_id: session.id,
        sender_key: sender.curve25519,
        device_id: "ALICE",
      },
    });
  });
  return { keys, events };
}

// Both take JSON text, and give the number of keys imported or the text of the decrypted event.
const clients = {
  async ours() {
    const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
    return {
      importKeys: async (json) => (await device.importRoomKeys(JSON.parse(json))).added,
      async decrypt(json) {
        const { room_id, content, event_id: id, origin_server_ts: timestamp } = JSON.parse(json);
        const result = await device.decryptGroupMessage(room_id, content.session_id, content.ciphertext, {
          id,
          timestamp,
        });
        return result.plaintext.text;
      },
      close: () => device.close(),
    };
  },
  async theirs() {
    const machine = await wasm.OlmMachine.initialize(new wasm.UserId("@bob:example.org"), new wasm.DeviceId("BOB"));
    const [room, settings] = [new wasm.RoomId(ROOM), new wasm.DecryptionSettings(wasm.TrustRequirement.Untrusted)];
    return {
      importKeys: async (json) => (await machine.importExportedRoomKeys(json, () => {})).importedCount,
      decrypt: async (json) => (await machine.decryptRoomEvent(json, room, settings)).event,
      close: () => machine.close(),
    };
  },
};

async function compare(label, count, prepare) {
  const contenders = Object.entries(clients).map(([name, open]) => [name, async () => prepare(await open())]);
  const { ours, theirs } = await interleave(Object.fromEntries(contenders), ROUNDS);
  return [label, duration(ours / count), duration(theirs / count), (ours / theirs).toFixed(2)];
}

/** `arrange` cuts the events into pages, whose calls overlap. */
const readHistory = (arrange) => async (client) => {
  const { keys, events } = history();
  const pages = arrange(events);
  await client.importKeys(keys);
  return async () => {
    for (const page of pages) {
      for (const text of await Promise.all(page.map(client.decrypt))) assert.equal(JSON.parse(text).room_id, ROOM);
    }
    return client.close;
  };
};

const pagesOf = (length, events) =>
  Array.from({ length: events.length / length }, (_, i) => events.slice(i * length, (i + 1) * length));

export async function besideWasm() {
  await wasm.initAsync();
  const keys = JSON.stringify(Array.from({ length: KEYS }, () => entryOf(OutboundGroupSession.create())));
  const events = SESSIONS * EVENTS_PER_SESSION;
  const oneByOne = readHistory((all) => pagesOf(1, all));
  const scrollingBack = readHistory((all) => pagesOf(50, all).reverse());
  const importAll = (client) => async () => {
    assert.equal(await client.importKeys(keys), KEYS);
    return client.close;
  };
  return table(
    ["On a memory store", "olm-ts", "matrix-sdk-crypto-wasm", "Ratio"],
    await compare("Read an event: one at a time, oldest first", events, oneByOne),
    await compare("Read an event: 50 at a time, scrolling back", events, scrollingBack),
    await compare("Import a room key", KEYS, importAll),
  );
}

export function intoSqlite() {
  const install = `. "${path("../../support/suite.sh")}" && need databases`;
  execFileSync("bash", ["-c", install], { stdio: ["ignore", 2, 2] });
  const runs = new Map([40_000, 400_000].map((count) => [count, []]));
  for (let round = 0; round < SQLITE_ROUNDS; round++) {
    for (const [count, results] of runs) {
      results.push(JSON.parse(execFileSync(process.execPath, [path("device-import.mjs"), String(count)])));
    }
  }
  const rows = Array.from(runs, ([count, results]) => {
    const all = (name) => results.map((result) => result[name]);
    const times = [median(all("milliseconds")) / count, median(all("medianSend")), Math.max(...all("slowestSend"))];
    return [count.toLocaleString("en-US"), ...times.map(duration), `${figure(Math.max(...all("peakBytes")) / 1e6)} MB`];
  });
  return table(["Keys imported into SQLite", "Time a key", "Median send", "Slowest send", "Peak memory"], ...rows);
}

export default async function () {
  return `${await besideWasm()}

Both start from JSON text; each figure is the median of ${ROUNDS.rounds} rounds, taken in turns.
History is ${SESSIONS} new sessions of ${EVENTS_PER_SESSION} events of about 300 bytes, interleaved, and the import is ${figure(KEYS)} keys.
olm-ts seals what it stores and records each event against replay; the other package also looks up the sender's trust.

${intoSqlite()}

Each import streams into a new file with better-sqlite3, in a process of its own, whose peak resident size is given.
A Megolm send falls due every 20 ms meanwhile, and is timed from then until its commit is on disk.
The two sizes take turns ${SQLITE_ROUNDS} times. The slowest send and the memory are the worst of those, and the rest the median.`;
}
