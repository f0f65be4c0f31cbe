// Real libolm in a room with the device, keeping account of all that the device has let out or acknowledged.
import assert from "node:assert/strict";
import { Olm } from "../../../support/libolm.mjs";

const ROOM = "!room:example.org";
const IN_ROOM = { roomId: ROOM };
const SENDER_KEY = "3C5BFWi2Y8MaVvjM8M22DBmh24PmgR0nPvJOIArzgyI";
const CLAIMED = { ed25519: "11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo" };

function readerOf(sessionKey) {
  const reader = new Olm.InboundGroupSession();
  reader.create(sessionKey);
  return reader;
}

export class MegolmPeer {
  #texts = 0;
  /** The device's own sessions, each with the indices that it has used. */
  #theirs = [];
  /** Our sessions whose key the device has saved. */
  #ours = [];
  /** The session that a process set out to delete last. */
  #doomed;
  #eventsRead = 0;
  /** Checks to make after this round, and once more at the end. */
  #due = [];
  #done = [];

  /** Each makes one change to the device, whose commit suffers `fault`. */
  operations = {
    startGroupSession: async (worker, fault) => {
      const { acknowledged, result: id } = await worker.call("createOutboundGroupSession", [], { fault });
      if (!acknowledged) return;
      this.#due.push(async (survivor) => {
        const { result } = await survivor.call("getOutboundGroupSessionKey", [id]);
        if (result.chainIndex === 0) this.#theirs.push({ id, reader: readerOf(result.key), used: new Set() });
      });
    },

    startRoomSession: async (worker, fault) => {
      const { acknowledged, result: id } = await worker.call("createRoomSession", [IN_ROOM], { fault });
      if (!acknowledged) return;
      this.#due.push(async (survivor) => {
        const { result: body } = await survivor.call("encryptGroupMessage", [id, "own", IN_ROOM]);
        const { result } = await survivor.call("decryptGroupMessage", [ROOM, id, body, null]);
        assert.equal(result?.origin, "own", "A session was stored without its room key");
      });
    },

    deleteGroupSession: async (worker, fault) => {
      const send = (sender, id) =>
        sender.call("encryptGroupMessage", [id, "late", IN_ROOM], { allowed: ["UNKNOWN_SESSION"] });
      // Another process may be deleting it at this moment, and this send must not bring it back.
      if (this.#doomed) await send(worker, this.#doomed);
      const { acknowledged, result: id } = await worker.call("createRoomSession", [IN_ROOM]);
      if (!acknowledged) return;
      this.#doomed = id;
      const { saved } = await worker.call("deleteOutboundGroupSession", [id, IN_ROOM], { fault });
      if (saved === undefined) return;
      this.#due.push(async (survivor) => {
        const problem = saved ? "A deleted session still sends" : "A call that failed has deleted a session";
        assert.equal((await send(survivor, id)).saved, !saved, problem);
      });
    },

    sendToRoom: async (worker, fault) => {
      if (this.#theirs.length > 0) await this.#send(worker, this.#theirs.at(-1), fault);
    },

    addRoomKey: async (worker, fault) => {
      const { id, key, writer } = this.#newSession();
      const parameters = [ROOM, SENDER_KEY, id, key, CLAIMED, { origin: "direct" }];
      this.#expectKeys([{ id, writer }], await worker.call("addInboundGroupSession", parameters, { fault }));
    },

    importRoomKeys: async (worker, fault) => {
      const sessions = [this.#newSession(), this.#newSession()];
      const keys = sessions.map(({ id, key }) => ({
        algorithm: "m.megolm.v1.aes-sha2",
        room_id: ROOM,
        sender_key: SENDER_KEY,
        session_id: id,
        session_key: readerOf(key).export_session(0),
        sender_claimed_keys: CLAIMED,
        forwarding_curve25519_key_chain: [],
      }));
      this.#expectKeys(sessions, await worker.call("importRoomKeys", [keys], { fault }));
    },

    readRoom: async (worker, fault) => {
      if (this.#ours.length === 0) return;
      const { id, writer } = this.#ours.at(-1);
      const text = `event ${this.#texts++}`;
      const body = writer.encrypt(text);
      const read = (reader, eventId, options) =>
        reader.call("decryptGroupMessage", [ROOM, id, body, { id: eventId, timestamp: 1 }], options);
      const { saved, acknowledged, result } = await read(worker, "$first", { fault });
      if (acknowledged) assert.equal(result?.plaintext.text, text, "A room key was lost");
      if (saved === undefined) return;
      const [genuine, replay] = saved ? ["$first", "$second"] : ["$second", "$first"];
      this.#eventsRead++;
      this.#due.push(async (survivor) => {
        if (!saved) await read(survivor, genuine);
        const { code } = await read(survivor, replay, { allowed: ["REPLAYED_MESSAGE"] });
        assert.equal(code, "REPLAYED_MESSAGE", "A replay went unnoticed");
      });
    },
  };

  /** The payload of an Olm message, which must have been read by the end of the round. */
  roomKeyToDeliver() {
    const { id, key, writer } = this.#newSession();
    this.#expectProbe(id, writer, true);
    return JSON.stringify({ roomId: ROOM, sessionId: id, sessionKey: key, keysClaimed: CLAIMED });
  }

  async settle(worker) {
    for (const check of this.#due.splice(0)) {
      await check(worker);
      this.#done.push(check);
    }
  }

  /** At the end: all that was there after its round is still there, and every session still sends. */
  async audit(worker) {
    const theirs = [...this.#theirs];
    for (const check of this.#done) await check(worker);
    for (const session of theirs) await this.#send(worker, session);
    const sent = theirs.reduce((sum, { used }) => sum + used.size, 0);
    return `${sent} room messages sent and ${this.#eventsRead} read`;
  }

  async #send(worker, { id, reader, used }, fault) {
    const text = `event ${this.#texts++}`;
    const { acknowledged, result } = await worker.call("encryptGroupMessage", [id, text], { fault });
    if (!acknowledged) return;
    const { plaintext, message_index: index } = reader.decrypt(result);
    assert.equal(plaintext, text);
    assert.ok(!used.has(index), "A Megolm message key was used twice");
    used.add(index);
  }

  #newSession() {
    const writer = new Olm.OutboundGroupSession();
    writer.create();
    return { id: writer.session_id(), key: writer.session_key(), writer };
  }

  #expectKeys(sessions, { saved }) {
    if (saved === undefined) return;
    for (const { id, writer } of sessions) {
      this.#expectProbe(id, writer, saved);
      if (saved) this.#ours.push({ id, writer });
    }
  }

  #expectProbe(id, writer, saved) {
    const body = writer.encrypt("probe");
    this.#due.push(async (survivor) => {
      const { result } = await survivor.call("decryptGroupMessage", [ROOM, id, body, null]);
      const problem = saved ? "A room key was lost" : "A call that failed has stored a room key";
      assert.equal(result?.plaintext.text, saved ? "probe" : undefined, problem);
    });
  }
}
