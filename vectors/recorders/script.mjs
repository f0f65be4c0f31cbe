// Builds one vector of ../README.md by acting on a peer's objects and writing down what the peer answers.
import assert from "node:assert/strict";
import { PICKLE_KEY, Refusal } from "../../test/support/peers/peer.mjs";

const KINDS = {
  Account: "account",
  Session: "session",
  OutboundGroupSession: "outbound",
  InboundGroupSession: "inbound",
};

export class Script {
  steps = [];

  /** Adds a step on the vector's object, which is named after its kind. */
  add(object, op, members) {
    const kind = KINDS[object.kind];
    const makesIt = /^(unpickle|from|rehydrate)/.test(op);
    this.steps.push({ op: `${kind}.${op}`, [makesIt ? "as" : "on"]: kind, ...members });
  }

  /** Starts from the object's pickle. If `again`, the script also expects that very pickle back. */
  async unpickle(object, format, { again } = {}) {
    const pickle = await object.pickle(format);
    const members = { key: PICKLE_KEY, ...(format !== "libolm" && { format }) };
    this.add(object, "unpickle", { pickle, ...members });
    if (again) this.add(object, "pickle", { ...members, result: pickle });
  }

  /** For the operations that the peers and the vectors spell alike. */
  async ask(object, op, members) {
    const result = await object.call(op, members);
    this.add(object, op, { ...members, ...(result !== null && { result }) });
  }

  async sign(account, text) {
    this.add(account, "sign", { message: text, result: await account.call("sign", { text }) });
  }

  async encrypt(session, text) {
    const result = await session.call("encrypt", { text });
    this.add(session, "encrypt", { plaintext: text, result });
    return { text, message: result };
  }

  /** With `error`, the peer must refuse. */
  decrypt(session, { text, message }, error) {
    return this.#outcome(session, "decrypt", message, error, async () => {
      const result = await session.call("decrypt", message);
      assert.equal(result.text ?? result, text);
      return session.kind === "Session" ? text : { plaintext: text, index: result.index };
    });
  }

  accept(account, identityKey, { text, message }, version, error) {
    const members = { as: "session", body: message.body, identityKey, ...(version === 2 && { version }) };
    return this.#outcome(account, "createInboundSession", members, error, async () => {
      assert.equal((await account.createInboundSession(identityKey, message, version)).text, text);
      return text;
    });
  }

  async #outcome(object, op, members, error, work) {
    if (!error) return this.add(object, op, { ...members, result: await work() });
    await assert.rejects(work, (refusal) => {
      this.add(object, op, { ...members, error, reported: refusal.message.replace(/^.*?: /, "") });
      return refusal instanceof Refusal;
    });
  }
}
