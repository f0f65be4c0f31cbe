// What applications do through the asynchronous APIs. A scene gives the texts that were read at the far end.
import { decryptAttachment, encryptAttachment } from "olm-ts/matrix";
import { idOf, openDevice, ROOM, SHARED } from "./people.mjs";

const NAMES = ["alice", "bob", "carol"];

/** Each writes to all in turn, so that keys are shared and taken in side by side, and the Olm ratchets turn. */
async function chat(join) {
  const [people, events] = [[], []];
  for (const name of NAMES) people.push(await join(name));
  for (const [index, writer] of people.entries()) {
    for (const text of ["one", "two"]) events.push(await writer.say(`${NAMES[index]} ${text}`, NAMES));
    for (const reader of people) await reader.sync();
  }
  return Promise.all(events.map(people[1].read));
}
const CHAT = NAMES.flatMap((name) => [`${name} one`, `${name} two`]);

async function withRecovery(town, name) {
  const person = await town.join(name);
  return { ...person, ...(await person.client.setUpRecovery({ keepSigningKeys: true })) };
}

export const scenes = {
  OlmDevice: {
    expected: ["there", "back", "and again", "to all"],
    async play({ requests }) {
      const [alice, bob] = [await openDevice(), await openDevice()];
      await bob.generateOneTimeKeys(3);
      await bob.generateFallbackKey();
      const [oneTimeKey] = Object.values((await bob.getOneTimeKeys()).curve25519);
      const sessionId = await alice.createOutboundSession(bob.deviceCurve25519Key, oneTimeKey);
      async function send(from, to, text) {
        const message = await from.encryptMessage(to.deviceCurve25519Key, sessionId, text);
        requests.push(message.body, await from.sign(text));
        return (await to.receiveMessage(from.deviceCurve25519Key, message)).plaintext.text;
      }
      const read = [
        await send(alice, bob, "there"),
        await send(bob, alice, "back"),
        await send(alice, bob, "and again"),
      ];

      const groupId = await alice.createOutboundGroupSession();
      const key = await send(alice, bob, (await alice.getOutboundGroupSessionKey(groupId)).key);
      const claimed = { ed25519: alice.deviceEd25519Key };
      await bob.addInboundGroupSession(ROOM, alice.deviceCurve25519Key, groupId, key, claimed, { origin: "direct" });
      const body = await alice.encryptGroupMessage(groupId, "to all");
      requests.push(body);
      return [...read, (await bob.decryptGroupMessage(ROOM, groupId, body, null)).plaintext.text];
    },
  },

  MatrixCrypto: { expected: CHAT, play: (town) => chat((name) => town.join(name)) },

  "the drop-in": { expected: CHAT, play: (town) => chat((name) => town.joinOnDropIn(name)) },

  "an attachment": {
    expected: ["a file"],
    async play({ requests }) {
      const { data, info } = await encryptAttachment(new TextEncoder().encode("a file"));
      requests.push(data.join());
      return [new TextDecoder().decode(await decryptAttachment(data, info))];
    },
  },

  "cross-signing on the drop-in": {
    expected: [true],
    async play(town) {
      const { client } = await town.joinOnDropIn("alice");
      await client.bootstrapCrossSigning();
      return [(await client.machine.crossSigningStatus()).hasMaster];
    },
  },

  "cross-signing, secret storage and a key backup": {
    expected: ["backed up"],
    async play(town) {
      const { client, recoveryKey, say } = await withRecovery(town, "alice");
      const event = await say("backed up", []);
      await client.backup.upload();
      const next = await town.join("alice", "NEXT");
      await next.client.recover({ recoveryKey, restore: true });
      return [await next.read(event)];
    },
  },

  "a dehydrated device": {
    expected: ["while away"],
    async play(town) {
      const [{ client, recoveryKey }, bob] = [await withRecovery(town, "alice"), await town.join("bob")];
      await client.dehydration.start({ recoveryKey });
      const event = await bob.say("while away", ["alice"]);
      const next = await town.join("alice", "NEXT");
      await next.client.recover({ recoveryKey, keepSigningKeys: true });
      await next.client.dehydration.start({ recoveryKey });
      return [await next.read(event)];
    },
  },

  "history for someone invited": {
    expected: ["before"],
    async play(town) {
      const [alice, bob] = [await withRecovery(town, "alice"), await withRecovery(town, "bob")];
      const event = await alice.say("before", []);
      await alice.client.history.share(ROOM, idOf("bob"), SHARED);
      await bob.sync();
      await bob.client.history.accept(ROOM, idOf("alice"));
      return [await bob.read(event)];
    },
  },

  "verification by emoji": {
    expected: ["FIRST"],
    async play(town) {
      const agree = { compare: () => true };
      const alice = await town.join("alice");
      const bob = await town.join("bob", "FIRST", { onVerificationRequest: (request) => request.accept(agree) });
      let isOver = false;
      const verifying = alice.client.verify(idOf("bob"), agree).finally(() => (isOver = true));
      while (!isOver) {
        await Promise.all([alice.sync(), bob.sync()]);
        await new Promise((resolve) => setTimeout(resolve));
      }
      return [(await verifying).deviceId];
    },
  },
};
