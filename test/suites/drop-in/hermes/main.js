/* global stopTimers */
import "./host.js";
import "abort-controller/polyfill";
import "./polyfills.js";
import { Client } from "../support/client.mjs";
import { InProcessServer } from "../support/in-process.mjs";

async function start(server, userId) {
  const { baseUrl, fetchFn, ...login } = server.logIn(userId, "PHONE");
  const client = new Client();
  const { version } = await client.start({ homeserver: baseUrl, ...login }, { fetchFn });
  await client.setUpCrossSigning();
  return Object.assign(client, { userId, version });
}

async function converse() {
  const server = new InProcessServer();
  const [alice, bob] = [await start(server, "@alice:x"), await start(server, "@bob:x")];
  const room = await alice.createRoom([bob.userId]);
  await bob.join(room);
  await alice.sees(room, bob.userId, "join");
  const read = [
    await bob.read(room, await alice.send(room, "Hello, Bøb 🦀")),
    await alice.read(room, await bob.send(room, "Hello, Alice")),
  ];

  await bob.acceptVerification(await alice.requestVerification("requestVerificationDM", bob.userId, room));
  const codes = await Promise.all([alice.showEmoji(true), bob.showEmoji(false)]);
  const outcomes = await Promise.all([alice.answerEmoji("confirm"), bob.answerEmoji("confirm")]);
  await alice.seesUser(bob.userId, { verified: true });
  await bob.seesUser(alice.userId, { verified: true });
  return { engine: typeof HermesInternal, wasm: typeof WebAssembly, version: alice.version, read, codes, outcomes };
}

converse()
  .catch((error) => ({ error: `${error.message}\n${error.stack}` }))
  .then((result) => {
    print(JSON.stringify(result));
    stopTimers();
  });
