import { createCrossSigningKeys } from "olm-ts/matrix";
import { describe, expect, test } from "vitest";
import { owedOlmMessages } from "../../../../../src/matrix/machine/olm/owed-messages.js";
import { requestMissingSecrets } from "../../../../../src/matrix/machine/secrets/ask.js";
import { pushSecret } from "../../../../../src/matrix/machine/secrets/give.js";
import { addToInbox, clearInbox, readInbox } from "../../../../../src/matrix/machine/secrets/inbox.js";
import { secretSharing } from "../../../../../src/matrix/machine/secrets/subject.js";
import { markVerified } from "../../../../../src/matrix/machine/trust/verified.js";
import { Homeserver } from "../../../../support/homeserver/index.mjs";
import { MINUTE, newKey, pass, Peer, useFakeClock } from "../support.js";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { HOUR, ROOM, roomEvent } from "../../../../support/matrix/accounts.js";
import {
  account,
  addressOf,
  ALICE,
  BACKUP,
  BOB,
  causesOf,
  machineOf,
  MASTER,
  olmTargets,
  owedBy,
  plain,
} from "./support.js";
import { publicKeyOf, recordsOf, SELF_SIGNING, sentBy, turn, USER_SIGNING } from "./support.js";

useFakeClock();

const [REQUEST, SEND, PUSH] = ["m.secret.request", "m.secret.send", "io.element.msc4385.secret.push"];
const NAMES = [MASTER, SELF_SIGNING, USER_SIGNING, BACKUP];
const sharing = () => account({ shareSecrets: true });
const request = (deviceId, changes = {}) => ({
  action: "request",
  requesting_device_id: deviceId,
  request_id: "1",
  name: MASTER,
  ...changes,
});
const cancellation = (deviceId, changes) =>
  request(deviceId, { action: "request_cancellation", name: undefined, ...changes });
const inboxOf = async (peer) => (await machineOf(peer)).step((_, tx) => readInbox(tx, BACKUP));

/** A verified new login that has asked, and whose requests `old` has not seen. `ids` has each request's id by name. */
async function asking() {
  const world = await sharing();
  const peer = await world.logIn("NEW", { signed: true });
  await peer.crypto.crossSigning.requestSecrets();
  const held = world.server.device(ALICE, "OLD").inbox.splice(0);
  const ids = Object.fromEntries(sentBy(peer, REQUEST).map(({ name, request_id }) => [name, request_id]));
  const send = (name, secret = world.keys[name]) => ({ type: SEND, content: { request_id: ids[name], secret } });
  peer.told();
  return { ...world, peer, held, ids, send };
}

describe("asking for secrets", () => {
  test("a self-verification brings the cross-signing keys and the backup's, and the requests are cancelled", async () => {
    const { old, keys, logIn } = await sharing();
    await old.crypto.backup.create();
    const peer = await logIn("NEW");
    const end = async (who, other, masterKey) => {
      const proved = { ...addressOf(other), deviceKey: other.device.deviceEd25519Key, masterKey };
      await (await machineOf(who, [secretSharing])).step(markVerified, proved);
      await who.crypto.flush();
    };
    // The new login's side ends first, so its requests come before it is verified.
    await end(peer, old, publicKeyOf(keys[MASTER]));
    const asked = sentBy(peer, REQUEST);
    expect(asked).toEqual(
      NAMES.map((name) => ({ to: "*", ...request("NEW", { name, request_id: expect.any(String) }) })),
    );
    expect([causesOf(await turn(old)), olmTargets(old)]).toEqual([[], []]);
    expect(await recordsOf(old, "secret-requests-waiting/")).toHaveLength(1);
    expect(await recordsOf(peer, "secret-request/")).toHaveLength(4);
    await end(old, peer);

    expect(await turn(peer)).toEqual({ events: [], roomKeys: [], failures: [] });
    expect(await peer.crypto.crossSigning.exportKeys()).toEqual(keys);
    expect(await peer.crypto.backup.status()).toMatchObject({ enabled: true, canRestore: true });
    expect(new Set(peer.told("secret").map(({ name }) => name))).toEqual(new Set(NAMES));
    const cancelled = asked.map(({ request_id }) => ({ to: "*", ...cancellation("NEW", { request_id }) }));
    expect(new Set(sentBy(peer, REQUEST))).toEqual(new Set(cancelled));
    expect(await recordsOf(peer, "secret", "owed")).toEqual([]);
    expect(await recordsOf(old, "secret-requests-waiting")).toEqual([]);
  });

  test("only what is missing is asked for, again under the same id, and not while the request is unsent", async () => {
    const { old } = await sharing();
    const { step } = await machineOf(old);
    expect([await step(requestMissingSecrets), await step(requestMissingSecrets)]).toEqual([true, false]);
    await old.crypto.flush();
    const first = sentBy(old, REQUEST);
    expect(first).toMatchObject([{ name: BACKUP }]);
    await old.restart();
    await old.crypto.crossSigning.requestSecrets();
    expect(sentBy(old, REQUEST)).toEqual(first);
  });

  test("a request is cancelled when the secret comes another way", async () => {
    const { peer, keys, ids } = await asking();
    await peer.crypto.crossSign(keys);
    await peer.crypto.flush();
    const cancelled = sentBy(peer, REQUEST).map(({ request_id }) => request_id);
    expect(cancelled).toEqual([ids[MASTER], ids[SELF_SIGNING], ids[USER_SIGNING]]);
  });

  test("a login that has never fetched its own devices does so before it asks", async () => {
    const { server } = await sharing();
    const peer = await Peer.open(server, ALICE, { shareSecrets: true });
    await peer.crypto.crossSigning.requestSecrets();
    peer.fail("keys/query");
    expect(await peer.devicesOf(peer, false)).toHaveLength(2);
  });
});

describe("a secret is not taken", () => {
  async function refuses(peer, event, cause) {
    const before = await recordsOf(peer, "secret", "cross-signing-keys", "owed/to-device");
    const result = await peer.receive(event);
    expect(result.failures[0]?.error.message).toMatch(/secret|algorithm|m\.cross_signing|m\.megolm_backup/);
    expect([causesOf(result), result.events, peer.told("secret")]).toEqual([[cause], [], []]);
    expect(await recordsOf(peer, "secret", "cross-signing-keys", "owed/to-device")).toEqual(before);
    return result.failures[0].error;
  }
  const push = (name = BACKUP) => ({ type: PUSH, content: { name, secret: newKey() } });

  test("from the server, which knows the request's id, in the clear", async () => {
    const { peer, send } = await asking();
    for (const event of [send(BACKUP, newKey()), send(MASTER), push()]) {
      await refuses(peer, plain(event.type, event.content), "BAD_EVENT unencrypted");
    }
  });

  test("inside a Megolm event, to-device or in a room, even from a verified device", async () => {
    const { old, peer, send } = await asking();
    const { type, content } = send(BACKUP, newKey());
    const options = { members: [], encryption: { algorithm: "m.megolm.v1.aes-sha2" } };
    const event = roomEvent(ALICE, (await old.crypto.encryptRoomEvent(ROOM, type, content, options)).content);
    expect(await peer.read(event)).toMatchObject({ type, content });
    await refuses(peer, event, "UNSUPPORTED_ALGORITHM");
    expect(await inboxOf(peer)).toEqual([]);
  });

  test("from a device that the server added to our account, or from another user's of the same id", async () => {
    const { server, peer, send, logIn } = await asking();
    const [evil, bob] = [await logIn("EVIL"), await Peer.open(server, BOB, { deviceId: "OLD" })];
    await peer.sync();
    await peer.devicesOf(bob);
    await peer.crypto.setDeviceTrust(bob, "verified");
    for (const payload of [send(BACKUP, newKey()), push()]) {
      await refuses(peer, await evil.olmEvent(peer, payload), "TRUST_REQUIRED unverified");
      await refuses(peer, await bob.olmEvent(peer, payload), "TRUST_REQUIRED other-user");
    }
  });

  test("from a verified device that is blocked, or has logged out", async () => {
    const { server, old, peer, send } = await asking();
    const sender_device_keys = old.deviceKeys;
    const [first, second] = [
      await old.olmEvent(peer, send(MASTER)),
      await old.olmEvent(peer, { ...send(MASTER), sender_device_keys }),
    ];
    await peer.crypto.setDeviceTrust(old, "blocked");
    await refuses(peer, first, "TRUST_REQUIRED unverified");
    await peer.crypto.setDeviceTrust(old, "verified");
    server.logout(ALICE, "OLD");
    await peer.devicesOf(peer);
    await refuses(peer, second, "TRUST_REQUIRED unverified");
  });

  test("without an open request: never made, or already met", async () => {
    const { old, peer, keys, send } = await asking();
    const unasked = { type: SEND, content: { request_id: "other", secret: keys[MASTER], name: MASTER } };
    await refuses(peer, await old.olmEvent(peer, unasked), "BAD_EVENT unrequested");
    await refuses(peer, await old.olmEvent(peer, push(MASTER)), "BAD_EVENT unrequested");
    expect(causesOf(await peer.receive(await old.olmEvent(peer, send(MASTER))))).toEqual([]);
    expect(peer.told("secret")).toEqual([{ type: "secret", name: MASTER }]);
    await refuses(peer, await old.olmEvent(peer, send(MASTER)), "BAD_EVENT unrequested");
  });

  test("if it is not the published key of the name that we asked for, and the request stays open", async () => {
    const { old, peer, keys, held, send } = await asking();
    const error = await refuses(
      peer,
      await old.olmEvent(peer, send(MASTER, keys[SELF_SIGNING])),
      "BAD_SECRET mismatch",
    );
    expect(error.message).not.toContain(keys[SELF_SIGNING]);
    await old.receive(...held.map(({ event }) => event));
    await turn(old, peer);
    expect(await peer.crypto.crossSigning.exportKeys()).toEqual(keys);
  });

  test("if no identity is published to compare it with", async () => {
    const server = new Homeserver();
    const [other, peer] = [
      await Peer.open(server, ALICE),
      await Peer.open(server, ALICE, { deviceId: "NEW", shareSecrets: true }),
    ];
    await peer.crypto.crossSigning.requestSecrets();
    await peer.crypto.setDeviceTrust(other, "verified");
    const content = { request_id: sentBy(peer, REQUEST)[0].request_id, secret: newKey() };
    await refuses(peer, await other.olmEvent(peer, { type: SEND, content }), "BAD_SECRET no-identity");
  });

  test("if it is malformed", async () => {
    const { old, peer, send } = await asking();
    const faults = [
      send(BACKUP, "AAAA"),
      send(BACKUP, 7),
      send("none", newKey()),
      push(7),
      { ...push(), content: { name: BACKUP } },
    ];
    for (const payload of faults) {
      const { message } = await refuses(peer, await old.olmEvent(peer, payload), "BAD_EVENT");
      expect(message).toMatch(/^The (pushed )?secret: "(secret|request_id|name)" must be/);
    }
  });

  test("and its refusal keeps the Olm session, so that the ratchets stay together", async () => {
    const { old, peer, send } = await asking();
    await refuses(peer, await old.olmEvent(peer, send(MASTER, newKey())), "BAD_SECRET mismatch");
    expect(await peer.device.getSessionIdForDevice(old.device.deviceCurve25519Key)).toEqual(expect.any(String));
  });
});

describe("giving secrets", () => {
  /** `silent` takes no secret itself, so the test sees what it is sent. */
  async function giving() {
    const world = await sharing();
    const silent = await world.logIn("SILENT", { signed: true, shareSecrets: false });
    const ask = async (...contents) => {
      const result = await world.old.receive(...contents.map((content) => plain(REQUEST, content)));
      await world.old.crypto.flush();
      return { causes: causesOf(result), targets: olmTargets(world.old) };
    };
    return { ...world, silent, ask };
  }
  const NOTHING = { causes: [], targets: [] };

  test("a verified device gets the one that it names, and a program that has not opted in is handed the event", async () => {
    const { old, silent, keys, ask } = await giving();
    await ask(request("SILENT", { name: USER_SIGNING }));
    pass(1);
    const overOlm = await silent.olmEvent(old, { type: REQUEST, content: request("SILENT", { request_id: "2" }) });
    expect(await old.receive(overOlm)).toEqual({ events: [], roomKeys: [], failures: [] });
    await old.crypto.flush();
    expect((await silent.sync()).events.map(({ type, content }) => [type, content])).toEqual([
      [SEND, { request_id: "1", secret: keys[USER_SIGNING] }],
      [SEND, { request_id: "2", secret: keys[MASTER] }],
    ]);
  });

  test("a device that has not opted in neither answers nor asks, even if it keeps the keys", async () => {
    const { old, logIn } = await account();
    const peer = await logIn("NEW", { signed: true, shareSecrets: true });
    await peer.crypto.crossSigning.requestSecrets();
    await turn(old);
    expect(olmTargets(old)).toEqual([]);
    expect(await rejectionCode(old.crypto.crossSigning.requestSecrets())).toBe("INVALID_STATE");
  });

  test("other events still reach the application", async () => {
    const { old, silent } = await giving();
    expect((await old.receive(await silent.olmEvent(old, {}))).events).toMatchObject([{ type: "org.example.test" }]);
  });

  test("nothing goes to a device that is unverified, unknown, blocked, dehydrated or this one", async () => {
    const { old, silent, keys, logIn, ask } = await giving();
    await logIn("EVIL");
    const dehydrated = await logIn("DRY");
    await dehydrated.republish({ dehydrated: true });
    await old.crypto.crossSigning.signDevice(addressOf(dehydrated));
    await old.crypto.setDeviceTrust(silent, "blocked");
    expect(await ask(...["EVIL", "NOBODY", "SILENT", "DRY", "OLD"].map((id) => request(id)))).toEqual(NOTHING);
    expect([old.warnings, await owedBy(old)]).toEqual([[], []]);
    expect(JSON.stringify(old.requests)).not.toContain(keys[MASTER]);
  });

  test("nor to devices that a replaced identity has signed", async () => {
    const { old, logIn, ask } = await giving();
    await old.crypto.backup.create();
    await (await logIn("EVIL")).crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {} });
    await turn(old);
    await old.crypto.acceptMasterKey(ALICE, (await old.crypto.getIdentity(ALICE)).masterKey);
    expect(await ask(request("EVIL", { name: BACKUP }), request("EVIL"))).toEqual(NOTHING);
  });

  test("another user, or a device that names another, is refused", async () => {
    const { old, logIn } = await giving();
    const evil = await logIn("EVIL");
    const overOlm = await evil.olmEvent(old, { type: REQUEST, content: request("SILENT") });
    const result = await old.receive(plain(REQUEST, request("SILENT"), BOB), overOlm);
    expect([causesOf(result), await owedBy(old)]).toEqual([["TRUST_REQUIRED other-user", "SENDER_MISMATCH"], []]);
  });

  test("a request for what we lack or do not share, or our own echo, leaves nothing behind", async () => {
    const { old, ask } = await giving();
    const before = await recordsOf(old, "");
    const requests = ["SILENT", "NOBODY"].flatMap((id) =>
      [BACKUP, "org.example", "constructor"].map((name) => request(id, { name })),
    );
    expect(await ask(...requests, request("OLD"), cancellation("SILENT"))).toEqual(NOTHING);
    expect(await recordsOf(old, "")).toEqual(before);
  });

  test.each(["action", "requesting_device_id", "request_id", "name"])(
    "a bad %s spoils no other request",
    async (name) => {
      const { old } = await giving();
      const { failures } = await old.receive(
        ...[{ [name]: "" }, {}].map((change) => plain(REQUEST, request("SILENT", change))),
      );
      expect(failures.map(({ error }) => `${error.code} ${error.message}`)).toEqual([
        expect.stringContaining(`BAD_EVENT The secret request: "${name}"`),
      ]);
      expect(await owedBy(old)).toEqual(["olm-message"]);
    },
  );

  test("a cancellation takes back its own answer alone", async () => {
    const { silent, ask } = await giving();
    await ask(
      request("SILENT"),
      request("SILENT", { request_id: "2" }),
      cancellation("SILENT"),
      cancellation("OTHER", { request_id: "2" }),
    );
    expect((await silent.sync()).events).toMatchObject([{ content: { request_id: "2" } }]);
  });

  test("an answer is dropped if the device is no longer verified when it would go", async () => {
    const { old, logIn } = await giving();
    const peer = await logIn("NEW");
    await old.crypto.setDeviceTrust(peer, "verified");
    await old.receive(plain(REQUEST, request("NEW")));
    await (await machineOf(old)).step(pushSecret, MASTER);
    await old.crypto.setDeviceTrust(peer, "unset");
    await old.crypto.flush();
    expect(olmTargets(old)).toEqual(["SILENT"]);
  });

  test("forgetting the keys deletes their copies in answers that still wait, and no other answer", async () => {
    const { old } = await giving();
    await old.crypto.backup.create();
    await old.receive(...NAMES.map((name) => plain(REQUEST, request("SILENT", { name, request_id: name }))));
    await old.crypto.crossSigning.forgetKeys();
    const { machine } = await machineOf(old);
    expect(await owedOlmMessages.list(machine)).toMatchObject([{ data: { content: { request_id: BACKUP } } }]);
  });

  test("a flood of forged requests gets 100 answers an hour", async () => {
    const { old, ask } = await giving();
    const flood = Array.from({ length: 101 }, (_, i) => request("SILENT", { request_id: `${i}` }));
    const cancelled = flood.slice(1).map(({ request_id }) => cancellation("SILENT", { request_id }));
    expect(await ask(...flood, ...cancelled)).toEqual({ causes: ["LIMIT_EXCEEDED"], targets: ["SILENT"] });
    pass(HOUR - MINUTE);
    await old.crypto.setDeviceTrust({ userId: ALICE, deviceId: "SILENT" }, "blocked");
    await ask(request("SILENT"));
    await old.crypto.setDeviceTrust({ userId: ALICE, deviceId: "SILENT" }, "unset");
    expect(await ask()).toEqual(NOTHING);
    pass(MINUTE);
    expect(await ask()).toEqual({ causes: [], targets: ["SILENT"] });
  });

  describe("a request of a device that is not verified yet", () => {
    async function answeredAfter(contents, delay = 0) {
      const { old, logIn, ask } = await giving();
      const peer = await logIn("NEW", { shareSecrets: false });
      await ask(...contents);
      pass(delay);
      await old.restart();
      await old.crypto.setDeviceTrust(peer, "verified");
      await turn(old, old);
      return (await peer.sync()).events.map(({ content }) => content.request_id).sort();
    }

    test("waits ten minutes, and is answered once", async () => {
      expect(await answeredAfter([request("NEW"), request("NEW")], 10 * MINUTE - 1)).toEqual(["1"]);
      expect(await answeredAfter([request("NEW")], 10 * MINUTE)).toEqual([]);
    });

    test("makes us ask for our devices again, in case we missed a notice", async () => {
      const { server, keys, ask } = await giving();
      await (await Peer.open(server, ALICE, { deviceId: "NEW" })).crypto.crossSign(keys);
      expect(await ask(request("NEW"))).toEqual({ causes: [], targets: ["NEW"] });
    });

    test("can be cancelled, by that device", async () => {
      const second = { request_id: "2" };
      const contents = [request("NEW"), request("NEW", second), cancellation("NEW"), cancellation("OTHER", second)];
      expect(await answeredAfter(contents)).toEqual(["2"]);
    });

    test("gives way to the 32 after it", async () => {
      const others = Array.from({ length: 31 }, (_, i) => request(`OTHER${i}`));
      expect(await answeredAfter([request("NEW"), request("NEW", { request_id: "2" }), ...others])).toEqual(["2"]);
    });
  });
});

describe("pushing a secret", () => {
  test("gives a new backup's key to each verified device, and to no other", async () => {
    const { old, logIn } = await sharing();
    const [signed] = [
      await logIn("SIGNED", { signed: true }),
      await logIn("UNSIGNED"),
      await logIn("THIRD", { signed: true }),
    ];
    const secret = newKey();
    const { step } = await machineOf(old, [{}, { secretOf: async () => undefined }, { secretOf: async () => secret }]);
    await step(pushSecret, BACKUP);
    await step(pushSecret, BACKUP);
    await old.crypto.flush();
    expect([olmTargets(old).sort(), old.warnings]).toEqual([["SIGNED", "THIRD"], []]);
    await signed.sync();
    expect([await inboxOf(signed), signed.told("secret")]).toEqual([[secret], [{ type: "secret", name: BACKUP }]]);
  });

  test("one that we lack is refused", async () => {
    const { step } = await machineOf((await sharing()).old);
    expect(await rejection(step(pushSecret, BACKUP))).toMatchObject({ code: "BAD_SECRET", reason: "missing" });
  });
});

test("the inbox keeps the latest 16 values, each once, and is cleared in part or whole", async () => {
  const { old } = await sharing();
  const { step } = await machineOf(old);
  const values = Array.from({ length: 17 }, (_, i) => `${i}`);
  for (const value of [...values, "16"]) await step(addToInbox, BACKUP, value);
  expect(await inboxOf(old)).toEqual(values.slice(1));
  await step((_, tx) => clearInbox(tx, BACKUP, values.slice(0, 16)));
  expect([await inboxOf(old), (await recordsOf(old, "secret-inbox/")).length]).toEqual([["16"], 1]);
  await step((_, tx) => clearInbox(tx, BACKUP));
  expect(await recordsOf(old, "secret-inbox")).toEqual([]);
});
