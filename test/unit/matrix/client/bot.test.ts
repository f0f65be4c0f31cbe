import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { describe, expect, it, onTestFinished } from "vitest";
import * as bot from "../../../../docs/examples/bot/bot.mjs";
import { httpTransport } from "../../../../docs/examples/bot/http-transport.mjs";
import { MEGOLM, text, world } from "../../../support/matrix/accounts.js";

function runBot(env, input = "") {
  const main = fileURLToPath(new URL("../../../../docs/examples/bot/main.mjs", import.meta.url));
  const running = promisify(execFile)(process.execPath, [main], { env });
  running.child.stdin.end(input);
  return running;
}

describe("the example bot", () => {
  it("chats in memory, with no set-up", async () => {
    const { stdout } = await runBot({}, "hello\nagain ✓\n");
    expect(stdout.match(/^@bot.*/gm)).toEqual([
      "@bot:memory (cross-signed): You said: hello",
      "@bot:memory (cross-signed): You said: again ✓",
    ]);
  });

  it("logs no recovery key or plaintext, and outlives a download that never succeeds", async () => {
    const { server, alice } = await world("alice");
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    const forward = server.login("@bot:test", "BOT", stop.signal);
    const request = (call) => (call.binary ? Promise.reject(new Error("timed out")) : forward(call));
    const device = await OlmDevice.open({ pickleKey: "a key for tests only" });
    const crypto = await MatrixCrypto.open({ device, userId: "@bot:test", deviceId: "BOT", request });
    await crypto.flush();

    const api = (method, path, body) => alice.forward({ method, path: `/_matrix/client/v3/${path}`, body });
    const encryption = { algorithm: MEGOLM };
    const initial_state = [{ type: "m.room.encryption", content: encryption }];
    const { room_id } = await api("POST", "createRoom", { invite: [], initial_state });
    await forward({ method: "POST", path: `/_matrix/client/v3/rooms/${room_id}/join` });
    const file = { msgtype: "m.file", body: "private name", file: { url: "mxc://test/stalls" } };
    for (const message of [file, text("private words")]) {
      const options = { members: [crypto.userId], encryption };
      const { content } = await alice.crypto.encryptRoomEvent(room_id, "m.room.message", message, options);
      await api("PUT", `rooms/${room_id}/send/m.room.encrypted/${message.msgtype}`, content);
    }

    const [log, kept] = [[], []];
    await bot.runBot({
      crypto,
      request,
      progress: { load() {}, save: () => stop.abort() },
      keepRecoveryKey: (key) => kept.push(key),
      signal: stop.signal,
      log: (line) => log.push(line),
    });
    const sync = await alice.fetchSync();
    await alice.crypto.receiveSync(sync);
    const answer = await alice.crypto.decryptRoomEvent(room_id, sync.rooms.join[room_id].timeline.events.at(-1));
    expect(answer.content.body).toBe("You said: private words");
    expect(kept).toEqual([expect.stringMatching(/^Es/)]);
    expect(log).toEqual([expect.stringMatching(/^Ready as/), expect.stringMatching(/^Skipped .*: timed out$/)]);
  });

  it("says which settings are missing", async () => {
    await expect(runBot({ HOMESERVER: "unused" })).rejects.toMatchObject({
      code: 1,
      stderr: expect.stringContaining("Set ACCESS_TOKEN and PICKLE_KEY"),
    });
  });
});

describe("its HTTP transport", () => {
  /** Serves each reply in turn: `[status, body, headers]`, or "drop" to cut the connection. */
  async function serve(...replies) {
    const [seen, log] = [[], []];
    const server = createServer(async (request, response) => {
      seen.push(`${request.method} ${request.url} ${Buffer.concat(await request.toArray())}`);
      const reply = replies.shift();
      if (reply === "drop") return void request.socket.destroy();
      response.writeHead(reply[0], reply[2]).end(reply[1]);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close().closeAllConnections());
    const homeserver = `http://127.0.0.1:${server.address().port}/`;
    const request = httpTransport({ homeserver, accessToken: "token", log: (line) => log.push(line) });
    return { seen, log, result: request({ method: "PUT", path: "/send/txn1", body: { a: 1 } }) };
  }

  it("retries with the same transaction id, for as long as a rate limit asks", async () => {
    const { seen, log, result } = await serve(
      "drop",
      [502, "<html>"],
      [429, '{"retry_after_ms":7}'],
      [429, "{}", { "retry-after": "1" }],
      [200, '{"event_id":"$1"}'],
    );
    expect(await result).toEqual({ event_id: "$1" });
    expect(seen).toEqual(Array(5).fill('PUT /send/txn1 {"a":1}'));
    expect(log.map((line) => Number(/(\d+) ms$/.exec(line)[1]))).toEqual([250, 500, 7, 1000]);
  });

  it("refuses a token that fetch would quote in its error", () => {
    expect(() => httpTransport({ homeserver: "unused", accessToken: "two\nlines" })).toThrow(/^The access token/);
  });

  it("takes a refusal as final", async () => {
    const { seen, result } = await serve([403, '{"errcode":"M_FORBIDDEN","error":"Not in the room"}']);
    await expect(result).rejects.toMatchObject({
      status: 403,
      errcode: "M_FORBIDDEN",
      message: expect.stringContaining("Not in the room"),
    });
    expect(seen).toHaveLength(1);
  });
});
