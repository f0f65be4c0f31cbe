// Real libolm on the far side of the device's Olm sessions, keeping account of all that the device has let out.
import assert from "node:assert/strict";
import { Olm } from "../../../support/libolm.mjs";

const SPENT = "MESSAGE_KEY_UNAVAILABLE";

/** A new identity for each session, so that the device never has cause to prune one. */
function newContact() {
  const account = new Olm.Account();
  account.create();
  return { account, key: JSON.parse(account.identity_keys()).curve25519 };
}

export class OlmPeer {
  deviceKey;
  #random;
  #room;
  #texts = 0;
  #contacts = [];
  /** Messages of this round, in each direction. libolm reads only between rounds, so its limits are never reached. */
  #toDevice = [];
  #fromDevice = [];
  #keysById = new Map();
  #oneTimeKeys = new Set();
  #unclaimed = [];
  #published = new Set();
  #generated = { atLeast: 0, atMost: 0 };

  constructor(random, room) {
    this.#room = room;
    this.#random = random;
  }

  /** Each makes one change to the device, whose commit suffers `fault`. */
  operations = {
    send: async (worker, fault) => {
      if (this.#contacts.length > 0) await this.#send(worker, this.#recentContact(), fault);
    },

    receive: async (worker, fault) => {
      if (this.#contacts.length === 0) return;
      const contact = this.#recentContact();
      // Now and then, a message that another process may be reading at this moment.
      const repeat = this.#random(4) === 0 ? this.#toDevice.at(-1) : undefined;
      if (repeat || contact.session) await this.#deliver(worker, repeat ?? this.#write(contact), fault);
    },

    receiveRoomKey: async (worker, fault) => {
      const contact = this.#recentContact();
      if (!contact?.session) return;
      const content = { text: this.#room.roomKeyToDeliver(), method: "receiveRoomKey" };
      await this.#deliver(worker, this.#write(contact, content), fault);
    },

    acceptSession: async (worker, fault) => {
      if (this.#unclaimed.length > 0) await this.#deliver(worker, this.#claim(this.#unclaimed.pop()), fault);
    },

    startSession: async (worker, fault) => {
      const contact = newContact();
      contact.account.generate_one_time_keys(1);
      const [oneTimeKey] = Object.values(JSON.parse(contact.account.one_time_keys()).curve25519);
      const { acknowledged, result } = await worker.call("createOutboundSession", [contact.key, oneTimeKey], { fault });
      if (acknowledged) this.#contacts.push({ ...contact, id: result });
    },

    generateKeys: async (worker, fault) => {
      const { saved } = await worker.call("generateOneTimeKeys", [1], { fault });
      if (saved === true) this.#generated.atLeast++;
      if (saved !== false) this.#generated.atMost++;
      await this.#listKeys(worker);
    },

    publishKeys: async (worker, fault) => {
      const keys = await this.#listKeys(worker);
      const { saved } = await worker.call("markKeysAsPublished", [keys], { fault });
      if (saved) for (const key of keys) this.#published.add(key);
    },

    rotateFallbackKey: async (worker, fault) => {
      await worker.call("generateFallbackKey", [], { fault });
      const { result } = await worker.call("getFallbackKey", []);
      await worker.call("markKeysAsPublished", [this.#noteIds(result)]);
      await worker.call("forgetOldFallbackKey", [], { fault });
    },
  };

  /** Between rounds: delivers each message again, then reads what the device sent. */
  async settle(worker) {
    await this.#listKeys(worker);
    for (const letter of this.#toDevice.splice(0)) await this.#redeliver(worker, letter);
    for (const { contact, message, text } of this.#fromDevice.splice(0)) {
      if (contact.session === undefined) {
        contact.session = new Olm.Session();
        contact.session.create_inbound_from(contact.account, this.deviceKey, message.body);
      }
      // libolm forgets a message key once it has used it, so a second message under the same key fails here.
      const read = () => assert.equal(contact.session.decrypt(message.type, message.body), text);
      assert.doesNotThrow(read, "An Olm message key was used twice, or a session is wedged");
    }
  }

  /** At the end: every key that was ever offered opens a session, and every session works in both directions. */
  async audit(worker) {
    await this.#listKeys(worker);
    const { atLeast, atMost } = this.#generated;
    assert.ok(
      atLeast <= this.#oneTimeKeys.size && this.#oneTimeKeys.size <= atMost,
      "One-time keys were lost or made up",
    );
    for (const key of this.#unclaimed.splice(0)) await this.#deliver(worker, this.#claim(key));
    await this.settle(worker);
    for (const contact of this.#contacts) await this.#send(worker, contact);
    await this.settle(worker);
    for (const contact of this.#contacts) await this.#deliver(worker, this.#write(contact));
    for (const contact of this.#contacts) await this.#send(worker, contact);
    await this.settle(worker);
    return `${this.#contacts.length} Olm sessions, ${this.#keysById.size} key ids`;
  }

  /** The first session or the newest, so that processes collide. */
  #recentContact() {
    return this.#contacts.at(-this.#random(2));
  }

  async #send(worker, contact, fault) {
    const text = `message ${this.#texts++}`;
    const { acknowledged, result } = await worker.call("encryptMessage", [contact.key, contact.id, text], { fault });
    if (acknowledged) this.#fromDevice.push({ contact, message: result, text });
  }

  #write(contact, { oneTimeKey, text = `message ${this.#texts++}`, method = "receiveMessage" } = {}) {
    const letter = { contact, oneTimeKey, text, method, message: contact.session.encrypt(text), outcomes: [] };
    this.#toDevice.push(letter);
    return letter;
  }

  #dial(oneTimeKey) {
    const contact = { ...newContact(), session: new Olm.Session() };
    contact.session.create_outbound(contact.account, this.deviceKey, oneTimeKey);
    return { ...contact, id: contact.session.session_id() };
  }

  #claim(oneTimeKey) {
    return this.#write(this.#dial(oneTimeKey), { oneTimeKey });
  }

  async #deliver(worker, { contact, message, text, method, outcomes }, fault) {
    const outcome = await worker.call(method, [contact.key, message], { fault, allowed: [SPENT] });
    if (outcome.acknowledged)
      assert.deepEqual([outcome.result.plaintext.text, outcome.result.sessionId], [text, contact.id]);
    outcomes.push(outcome.saved);
  }

  async #redeliver(worker, letter) {
    await this.#deliver(worker, letter);
    const reads = letter.outcomes.filter((saved) => saved === true).length;
    assert.ok(reads <= 1, "An Olm message was read twice");
    assert.ok(reads === 1 || letter.outcomes.includes(undefined), "A call that failed has spent an Olm message");
    if (letter.oneTimeKey === undefined) return;
    this.#contacts.push(letter.contact);
    const { key, session } = this.#dial(letter.oneTimeKey);
    const again = await worker.call("receiveMessage", [key, session.encrypt("again")], {
      allowed: ["BAD_MESSAGE_KEY_ID"],
    });
    assert.ok(!again.saved, "A one-time key opened two sessions");
  }

  #noteIds(answer) {
    const entries = Object.entries(answer?.curve25519 ?? {});
    for (const [id, key] of entries) {
      assert.equal(this.#keysById.get(id) ?? key, key, "A key id was used twice");
      this.#keysById.set(id, key);
    }
    return entries.map(([, key]) => key);
  }

  async #listKeys(worker) {
    const published = new Set(this.#published);
    const keys = this.#noteIds((await worker.call("getOneTimeKeys", [])).result);
    for (const key of keys) {
      assert.ok(!published.has(key), "A published key was offered again");
      if (!this.#oneTimeKeys.has(key)) this.#unclaimed.push(key);
      this.#oneTimeKeys.add(key);
    }
    return keys;
  }
}
