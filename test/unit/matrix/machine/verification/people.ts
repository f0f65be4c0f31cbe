// Users of MatrixCrypto on a homeserver in memory, with a clock and sync loops that the test turns by hand.
import { setImmediate } from "node:timers/promises";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, MatrixCrypto } from "olm-ts/matrix";
import { expect } from "vitest";
import { Homeserver } from "../../../../support/homeserver/index.mjs";

export const [ALICE, BOB, EVE] = ["@alice:test", "@bob:test", "@eve:elsewhere"];
export const YES = { compare: () => true };
let count = 0;

/** A prompt that waits for the test: `asked` is what it was given, and `answer` ends it. */
export function question() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  const prompt = (asked) => {
    prompt.asked = asked;
    return promise;
  };
  return Object.assign(prompt, { answer: resolve });
}

/** Follows a promise, so that a test can see that it is still pending. */
export function track(promise) {
  const outcome = {};
  promise.then(
    (keys) => (outcome.keys = keys),
    (error) => (outcome.error = error),
  );
  return outcome;
}

class Person {
  requests = [];
  changes = [];
  calls = [];
  intercept = (request, forward) => forward(request);

  api(method, path, body) {
    return this.forward({ method, path: `/_matrix/client/v3/${path}`, body });
  }

  say(roomId, type, content) {
    return this.api("PUT", `rooms/${roomId}/send/${type}/${++count}`, content);
  }

  /** `edit` changes the reply first, as a hostile server would. */
  async sync() {
    const sync = await this.api("GET", `sync?since=${this.since ?? 0}`);
    this.since = sync.next_batch;
    this.edit?.(sync);
    const result = await this.crypto.receiveSync(sync);
    for (const [roomId, { timeline }] of Object.entries(sync.rooms?.join ?? {})) {
      for (const event of timeline.events) {
        if (event.type === "m.room.encrypted") await this.crypto.decryptRoomEvent(roomId, event);
      }
    }
    await this.crypto.flush();
    return result;
  }

  get warnings() {
    return this.changes.flatMap(({ warning }) => warning ?? []);
  }

  sent(part) {
    return this.calls.filter(({ path }) => path.includes(part));
  }

  async sees({ userId, deviceId }) {
    return (await this.crypto.getDevices([userId])).find((device) => device.deviceId === deviceId);
  }

  async stateOf({ userId }) {
    return (await this.crypto.getIdentity(userId))?.status;
  }
}

export class Town {
  now = 1_700_000_000_000;
  server = new Homeserver({ now: () => this.now });
  people = [];

  async join(userId, deviceId, { crossSigned = false, ...options } = {}) {
    const person = Object.assign(new Person(), {
      userId,
      deviceId,
      store: new MemoryStore(),
      forward: this.server.login(userId, deviceId),
    });
    const device = await OlmDevice.open({
      store: person.store,
      pickleKey: new Uint8Array(32).fill(1),
      now: () => this.now,
    });
    const request = (call) => {
      person.calls.push(call);
      return person.intercept(call, person.forward);
    };
    const onVerificationRequest = (asking) => void person.requests.push(asking);
    person.crypto = await MatrixCrypto.open({ device, userId, deviceId, request, onVerificationRequest, ...options });
    person.crypto.onChange((change) => person.changes.push(change));
    person.ed25519 = device.deviceEd25519Key;
    await person.crypto.flush();
    if (crossSigned) await person.crypto.crossSign(createCrossSigningKeys(), { keepSigningKeys: true });
    person.masterKey = Object.values(this.server.user(userId).crossSigningKeys.master?.keys ?? {})[0];
    this.people.push(person);
    return person;
  }

  async room(first, ...others) {
    const { room_id } = await first.api("POST", "createRoom", {});
    for (const other of others) await other.api("POST", `join/${room_id}`, {});
    return room_id;
  }

  /** Syncs everyone until nothing more reaches the server. */
  async settle() {
    for (let [quiet, round] = [0, 0]; quiet < 2; round++) {
      expect(round, "The devices keep sending").toBeLessThan(40);
      const before = this.server.state.position;
      for (const person of this.people) await person.sync();
      await setImmediate();
      quiet = this.server.state.position === before ? quiet + 1 : 0;
    }
  }

  /** Runs a verification as far as it goes, and gives the outcome on each side. */
  async verify(asker, other, asking = YES, answering = YES) {
    const ours = track(asker.crypto.verify(other.userId, asking));
    await this.settle();
    const theirs = track(other.requests.at(-1).accept(answering));
    await this.settle();
    return [ours, theirs];
  }
}

/** Alice and Bob, cross-signed, in one room. */
export async function acquaintances(bobsOptions = {}) {
  const town = new Town();
  const alice = await town.join(ALICE, "A", { crossSigned: true });
  const bob = await town.join(BOB, "B", { crossSigned: true, ...bobsOptions });
  const roomId = await town.room(alice, bob);
  await town.settle();
  return { town, alice, bob, roomId };
}

export const keysOf = ({ userId, deviceId, ed25519, masterKey }) => ({
  userId,
  deviceId,
  deviceKey: ed25519,
  masterKey,
});
export const cancelled = (reason) => ({ error: expect.objectContaining({ code: "VERIFICATION_CANCELLED", reason }) });
