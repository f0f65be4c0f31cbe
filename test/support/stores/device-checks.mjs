// OlmDevice on a real store. Each check gets one device twice, as `here` and, through a second connection or in another
// tab, as `there`; its `store`; and `open(suffix)` for the store of a neighbouring namespace.
import assert from "node:assert/strict";
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { fails, times } from "../../support/stores/shorthands.mjs";

const ROOM = "!röom:example.org";

export const openDevice = (store) => OlmDevice.open({ store, pickleKey: "the pickle key of the store tests" });
const oneTimeKeys = async (device) => (await device.getOneTimeKeys()).curve25519;
const inTurns = (devices, count, call) => times(count, (index) => call(devices[index % 2], index));

export const deviceChecks = {
  async "makes one account when opened twice at once, and another in another namespace"({ here, there, open }) {
    assert.deepEqual(await there.sign("text"), await here.sign("text"));
    assert.deepEqual((await openDevice(await open("2"))).deviceEd25519Key === here.deviceEd25519Key, false);
  },

  async "gives each one-time key an id of its own"({ here, there }) {
    await Promise.all(inTurns([here, there], 10, (device) => device.generateOneTimeKeys(2)));
    assert.deepEqual(new Set(Object.values(await oneTimeKeys(here))).size, 20);
    assert.deepEqual(Object.entries(await oneTimeKeys(there)), Object.entries(await oneTimeKeys(here)));
  },

  async "carries one Olm conversation from both sides at once"({ here, there }) {
    await there.generateOneTimeKeys(1);
    const peer = Account.create();
    const peerKey = peer.identityKeys.curve25519;
    const session = peer.createOutboundSession(here.deviceCurve25519Key, Object.values(await oneTimeKeys(here))[0]);
    const texts = times(10, String);
    for (let turn = 0; turn < 3; turn++) {
      const read = await Promise.all(
        inTurns([here, there], 10, (device, n) => device.receiveMessage(peerKey, session.encrypt(`${n}`))),
      );
      assert.deepEqual(
        read.map(({ plaintext }) => plaintext.text),
        texts,
      );
      const sent = await Promise.all(
        inTurns([here, there], 10, (device, n) => device.encryptMessage(peerKey, session.id, `${n}`)),
      );
      assert.deepEqual(
        sent.map((message) => session.decrypt(message).text),
        texts,
      );
    }
    assert.deepEqual(await there.getSessionIdsForDevice(peerKey), [session.id]);
  },

  async "never uses a Megolm index twice"({ here, there }) {
    const id = await here.createOutboundGroupSession();
    const reader = InboundGroupSession.fromSessionKey((await there.getOutboundGroupSessionKey(id)).key);
    const sent = await Promise.all(inTurns([here, there], 40, (device) => device.encryptGroupMessage(id, "text")));
    assert.deepEqual(
      sent.map((body) => reader.decrypt(body).messageIndex).sort((a, b) => a - b),
      times(40, Number),
    );
  },

  async "lets only one of two events claim a room message, and moves its keys to another device"({
    here,
    there,
    open,
  }) {
    const [writer, { curve25519, ed25519 }] = [OutboundGroupSession.create(), Account.create().identityKeys];
    await there.addInboundGroupSession(
      ROOM,
      curve25519,
      writer.id,
      writer.sessionKey(),
      { ed25519 },
      { origin: "direct" },
    );
    const body = writer.encrypt("text");
    const read = (device, index) =>
      device.decryptGroupMessage(ROOM, writer.id, body, { id: `$${index}`, timestamp: 1 });
    const outcomes = await Promise.allSettled(inTurns([here, there], 2, read));
    assert.deepEqual(outcomes.map(({ value, reason }) => value?.plaintext.text ?? reason.code).sort(), [
      "REPLAYED_MESSAGE",
      "text",
    ]);
    const heir = await openDevice(await open("2"));
    await heir.importRoomKeys(here.exportRoomKeys());
    assert.deepEqual((await read(heir, 0)).plaintext.text, "text");
  },

  async "changes nothing when given the wrong pickle key"({ store }) {
    const before = await store.list("", { limit: 99 });
    await fails(OlmDevice.open({ store, pickleKey: "another key, long enough to be tried" }), "BAD_PICKLE_KEY");
    assert.deepEqual(await store.list("", { limit: 99 }), before);
  },
};

/** The set-up of these checks, from functions that open a namespace's store here and its device elsewhere. */
export const twoDevices = (open, openOtherDevice) => async (name) => {
  const store = await open(name);
  const [there, here] = await Promise.all([openOtherDevice(name), openDevice(store)]);
  return { store, here, there, open: (suffix) => open(name + suffix) };
};
