// What applications do through the asynchronous APIs. A scene gives the texts that were read at the far end.
import { decryptAttachment, encryptAttachment } from "olm-ts/matrix";
import { openDevice, ROOM } from "./people.mjs";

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
};
