// Alice and Bob, who know each other's devices.
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { Network } from "./peer.mjs";

/** `seen` has every request, callback and to-device result. */
export async function pairOn(api, bobsApi = api) {
  const seen = [];
  const network = new Network((peer, what, value) => seen.push({ peer, what, value }));
  const [alice, bob] = [await network.logIn(api, "@alice:x", "ALICE"), await network.logIn(bobsApi, "@bob:x", "BOB")];
  const userIds = [alice.userId, bob.userId];
  async function settle() {
    for (const peer of [alice, bob, alice, bob]) await peer.sync();
  }
  for (const peer of [alice, bob]) await peer.track(userIds);
  await settle();
  return {
    ...{ api, network, seen, alice, bob, settle },
    async crossSign() {
      for (const peer of [alice, bob]) await peer.crossSign();
      await settle();
    },
    /** Alice's event, whose key Bob has been sent. */
    async tell(content, settings) {
      const event = await alice.say(userIds, content, settings);
      await bob.sync();
      return event;
    },
  };
}

/** What a scene gives on each back end. */
export const both = async (scene) => ({
  theirs: await scene(await pairOn(theirs)),
  ours: await scene(await pairOn(ours)),
});

export async function failsOr(work) {
  try {
    return await work();
  } catch (error) {
    if (error instanceof TypeError || error instanceof ReferenceError) throw error;
    return "fails";
  }
}

/** Alice's request and Bob's side of it, with every method offered. */
export async function readyToVerify({ alice, bob }) {
  const [request, message] = (await alice.device(bob)).requestVerification([0, 1, 2, 3]);
  await alice.send(message);
  await bob.sync();
  const asked = bob.machine.getVerificationRequest(bob.user(alice.userId), request.flowId);
  await bob.send(asked.acceptWithMethods([0, 1, 2, 3]));
  await alice.sync();
  return [request, asked];
}

/** Both sides' `Sas`, with their codes to be shown. */
export async function startSas({ alice, bob, settle }, [request, asked]) {
  const [first, start] = await request.startSas();
  await alice.send(start);
  await bob.sync();
  const second = asked.getVerification();
  await bob.send(second.accept());
  await settle();
  return [first, second];
}

/** Has the server edit its replies to a peer's requests whose path has `part`. */
export function editReplies(peer, part, edit) {
  const { transport } = peer;
  peer.transport = async (request) => {
    const reply = structuredClone(await transport(request));
    if (request.path.includes(part)) edit(reply);
    return reply;
  };
}

/** A to-device event over Olm, as the server would give it. */
export async function olmEvent(from, to, type, content) {
  await from.send(await from.machine.getMissingSessions([from.user(to.userId)]));
  const encrypted = await (await from.device(to)).encryptToDeviceEvent(type, content);
  return { type: "m.room.encrypted", sender: from.userId, content: JSON.parse(encrypted) };
}

export async function queryAgain(peer) {
  await peer.machine.markAllTrackedUsersAsDirty();
  await peer.flush();
}
