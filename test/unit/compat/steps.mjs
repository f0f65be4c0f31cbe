// The steps of the differential test. Each takes the objects made so far and a chooser, and makes a few calls.
import { ed25519 } from "@noble/curves/ed25519.js";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { bytesOf, isJunk, isWellFormed } from "./inputs.mjs";
import { call, construct } from "./twins.mjs";

const ours = (argument) => argument?.ours ?? argument;
const refused = (outcome, ...names) => names.some((name) => outcome.error === `OLM.${name}`);

// Each excuse names a row of the table in docs/reference/differences.md, and holds only for the input that the row
// describes.
const anyOf =
  (...excuses) =>
  (...outcomes) =>
    excuses.map((excuse) => excuse(...outcomes)).find(Boolean);
const junk =
  (...texts) =>
  (_, compat) =>
    texts.some(isJunk) && refused(compat, "INVALID_BASE64") && "Bad base64";
const malformed = (kind, body) => (libolm, compat) =>
  !isWellFormed[kind](bytesOf(ours(body))) &&
  !refused(libolm, "INVALID_BASE64") &&
  (compat.value === false || refused(compat, "BAD_MESSAGE_FORMAT", "BAD_MESSAGE_VERSION")) &&
  "Malformed messages";
const cutAtNul = (libolm, compat) => {
  const [cut, whole] = [libolm, compat].map(({ value }) => value?.plaintext ?? value);
  return whole?.startsWith(`${cut}\0`) && "Decrypted text";
};
const overlong = (text, length) => (libolm, compat) =>
  text.length > length && !libolm.error && refused(compat, "INVALID_BASE64", "BAD_MESSAGE_MAC") && "Overlong input";

const plaintext = (choose) => (choose.below(10) > 0 ? choose.text() : "before\0after");

/** A new object, filled by one call and kept if that works. */
function make(world, kind, method, args, excuse) {
  const twin = construct(kind);
  if (call(twin, method, args, excuse).ok) return (world[kind].push(twin), twin);
  free(twin);
  return undefined;
}

export function free(twin) {
  call(twin, "free");
}

const identityOf = (account) => JSON.parse(call(account, "identity_keys").value);
const keysIn = (json) => Object.values(JSON.parse(json).curve25519);

function send(session, choose) {
  const { value } = call(session, "encrypt", [plaintext(choose)]);
  session.link.peer.inbox.push(value);
  return value;
}

function receive(session, type, body) {
  const kind = Number(type) === 1 ? "normal" : "preKey";
  return call(session, "decrypt", [type, body], anyOf(junk(body), malformed(kind, body), cutAtNul));
}

function connect(world, choose, spoil = choose.spoil) {
  const [alice, bob] = [choose.oneOf(world.Account), choose.oneOf(world.Account)];
  call(bob, "generate_one_time_keys", [1]);
  const offered = [keysIn(call(bob, "one_time_keys").value)[0], ...keysIn(call(bob, "fallback_key").value)];
  const keys = [spoil(identityOf(bob).curve25519), spoil(choose.oneOf(offered))];
  const outbound = make(world, "Session", "create_outbound", [alice, ...keys], junk(...keys));
  if (!outbound) return;
  outbound.link = { inbox: [], peer: { inbox: [] } };
  outbound.link.peer.peer = outbound.link;

  const body = spoil(send(outbound, choose).body);
  const sender = choose.below(2) ? [spoil(identityOf(alice).curve25519)] : [];
  const method = sender.length > 0 ? "create_inbound_from" : "create_inbound";
  const excuse = anyOf(junk(body, ...sender), malformed("preKey", body));
  const inbound = make(world, "Session", method, [bob, ...sender, body], excuse);
  if (!inbound) return;
  inbound.link = outbound.link.peer;
  // Real callers do these two in either order, or fail in between.
  if (choose.below(2)) call(bob, "remove_one_time_keys", [inbound]);
  if (choose.below(5)) receive(inbound, 0, body);
  if (choose.below(2)) call(bob, "remove_one_time_keys", [inbound]);
}

function share(world, choose, spoil = choose.spoil) {
  const outbound = choose.oneOf(world.OutboundGroupSession);
  const key = spoil(call(outbound, "session_key").value);
  const inbound = make(world, "InboundGroupSession", "create", [key], junk(key));
  if (inbound) inbound.link = outbound.link;
}

function isPoint(bytes) {
  try {
    return !ed25519.Point.fromBytes(bytes).isSmallOrder();
  } catch {
    return false;
  }
}

const PICKLED = ["Account", "Session", "OutboundGroupSession", "InboundGroupSession", "PkDecryption"];

export function createWorld(choose) {
  const world = Object.fromEntries([...PICKLED, "PkEncryption", "PkSigning"].map((kind) => [kind, []]));
  Object.assign(world, { SAS: [construct("SAS")], Utility: [construct("Utility")] });
  make(world, "Account", "create");
  make(world, "Account", "create");
  make(world, "OutboundGroupSession", "create").link = [];
  make(world, "PkDecryption", "generate_key");
  connect(world, choose, (good) => good);
  share(world, choose, (good) => good);
  return world;
}

export const steps = {
  connect,
  share,

  account(world, choose) {
    const account = choose.oneOf(world.Account);
    const count = choose.below(40) > 0 ? choose.oneOf([0, 1, 2, "2", 1.9, undefined]) : 101;
    const [method, ...args] = choose.oneOf([
      ["create"],
      ["sign", choose.data()],
      ["generate_one_time_keys", count],
      ["mark_keys_as_published"],
      ["max_number_of_one_time_keys"],
      ["remove_one_time_keys", choose.oneOf(world.Session)],
      ["generate_fallback_key"],
      ["generate_fallback_key"],
      ["forget_old_fallback_key"],
    ]);
    call(account, method, args);
    for (const list of ["one_time_keys", "fallback_key", "unpublished_fallback_key"]) call(account, list);
  },

  /** Several turns in one conversation, so that chains and skipped keys reach their limits. */
  converse(world, choose) {
    const first = choose.oneOf(world.Session);
    const second = world.Session.find((session) => session.link === first.link.peer) ?? first;
    for (let turn = choose.below(8); turn >= 0; turn--) {
      const [sender, receiver] = turn % 2 ? [first, second] : [second, first];
      for (let lost = choose.oneOf([0, 0, 0, 1, 3, 12]); lost > 0; lost--) send(sender, choose);
      const { type, body } = send(sender, choose);
      receive(receiver, type, body);
      call(receiver, "describe");
    }
  },

  /** Late, repeated, misdirected or damaged. */
  deliver(world, choose) {
    const session = choose.oneOf(world.Session);
    const { inbox } = (choose.below(5) > 0 ? session : choose.oneOf(world.Session)).link;
    const message = choose.oneOf(inbox) ?? send(session, choose);
    const body = choose.spoil(message.body);
    const key = choose.spoil(identityOf(choose.oneOf(world.Account)).curve25519);
    const excuse = anyOf(junk(body), malformed("preKey", body));
    call(session, "matches_inbound", [body], excuse);
    call(session, "matches_inbound_from", [key, body], anyOf(excuse, junk(key)));
    receive(session, choose.below(5) > 0 ? message.type : choose.oneOf([0, 1, 2, "1"]), body);
    for (const method of ["session_id", "has_received_message", "describe"]) call(session, method);
    if (choose.below(4) > 0) return;
    const late = make(world, "Session", "create_inbound", [choose.oneOf(world.Account), body], excuse);
    if (late) late.link = session.link;
  },

  broadcast(world, choose) {
    if (choose.below(8) === 0) make(world, "OutboundGroupSession", "create").link = [];
    const outbound = choose.oneOf(world.OutboundGroupSession);
    outbound.link.push(call(outbound, "encrypt", [plaintext(choose)]).value);
    for (const method of ["session_id", "message_index"]) call(outbound, method);
  },

  read(world, choose) {
    steps.broadcast(world, choose);
    const inbound = choose.oneOf(world.InboundGroupSession);
    const body = choose.spoil(choose.oneOf(inbound.link) ?? world.OutboundGroupSession.flatMap(({ link }) => link)[0]);
    const advanced = (...both) =>
      both.every((outcome) => refused(outcome, "BAD_MESSAGE_MAC")) && "A failed call changes nothing";
    call(inbound, "decrypt", [body], anyOf(junk(body), malformed("megolm", body), cutAtNul, advanced));
    for (const method of ["session_id", "first_known_index"]) call(inbound, method);
  },

  forward(world, choose) {
    const inbound = choose.oneOf(world.InboundGroupSession);
    const index = choose.oneOf([0, 1, 2, 3, "1", 1.5, undefined, -1, 256, 65_537, 2 ** 24 + 5]);
    const { ok, value } = call(inbound, "export_session", [index]);
    if (!ok) return;
    const exported = choose.spoil(value);
    const bytes = bytesOf(ours(exported));
    // Indices from 2^31 have a row and a test of their own.
    if (bytes[1] > 127) return;
    const noPoint = (_, compat) => refused(compat, "BAD_SESSION_KEY") && !isPoint(bytes.subarray(133)) && "Weak keys";
    const method = choose.below(8) > 0 ? "import_session" : "create";
    const copy = make(world, "InboundGroupSession", method, [exported], anyOf(junk(exported), noPoint));
    if (copy) copy.link = inbound.link;
  },

  store(world, choose) {
    const twin = choose.oneOf(world[choose.oneOf(PICKLED)]);
    const key = choose.data();
    const pickle = choose.spoil(call(twin, "pickle", [key]).value);
    const copy = make(world, twin.kind, "unpickle", [choose.below(6) > 0 ? key : choose.data(), pickle], junk(pickle));
    if (!copy) return;
    copy.link = twin.link;
    free(...world[twin.kind].splice(world[twin.kind].indexOf(twin), 1));
  },

  /** The right key, over a plaintext that is wrong. */
  openFaultyPickle(world, choose) {
    const twin = choose.oneOf(world[choose.oneOf(PICKLED)]);
    const good = open(twin.pickle, "");
    const lenient = (libolm, compat) =>
      twin.kind === "Session" && !libolm.error && refused(compat, "CORRUPTED_PICKLE") && "Faulty pickles";
    for (const [faulty, excuse] of [
      [good.subarray(0, choose.below(good.length)), lenient],
      [Buffer.concat([good, choose.bytes(1 + choose.below(20))])],
      ...[0, 1, 5].map((version) => [Buffer.concat([Buffer.of(0, 0, 0, version), good.subarray(4)])]),
    ]) {
      const target = construct(twin.kind);
      call(target, "unpickle", ["", seal(faulty, "")], excuse);
      free(target);
    }
  },

  backUp(world, choose) {
    if (choose.below(3) === 0) {
      make(world, "PkDecryption", "init_with_private_key", [choose.bytes(choose.oneOf([0, 31, 32, 32, 64]))]);
    }
    const decryption = choose.oneOf(world.PkDecryption);
    const publicKey = call(decryption, "init_with_private_key", [call(decryption, "get_private_key").value]).value;
    // A longer key, or a partial block, would make libolm write past its buffers.
    const key = choose.spoil(publicKey, ["extend"]);
    const encryption = make(world, "PkEncryption", "set_recipient_key", [key], junk(key));
    if (!encryption) return;
    const message = call(encryption, "encrypt", [plaintext(choose)]).value;
    const header = [choose.spoil(message.ephemeral), choose.spoil(message.mac)];
    const ciphertext = choose.spoil(message.ciphertext, ["cut", "extend", "empty"]);
    const unpadded = (libolm, compat) =>
      ours(ciphertext) !== message.ciphertext && !libolm.error && refused(compat, "BAD_MESSAGE_MAC") && "Bad padding";
    const garbled = (libolm, compat) =>
      !bytesOf(ours(ciphertext)).equals(bytesOf(message.ciphertext)) &&
      !libolm.error &&
      /[\0\ufffd]/.test(compat.value) &&
      "Decrypted text";
    const badLength = (_, compat) => ciphertext.length % 4 === 1 && refused(compat, "INVALID_BASE64") && "Bad base64";
    const excuse = anyOf(junk(...header, ciphertext), badLength, cutAtNul, unpadded, garbled);
    call(decryption, "decrypt", [...header, ciphertext], excuse);
  },

  sign(world, choose) {
    const signing = construct("PkSigning");
    world.PkSigning.push(signing);
    const seed = choose.below(4) ? call(signing, "generate_seed").value : choose.bytes(choose.oneOf([0, 31, 64]));
    const { ok, value: publicKey } = call(signing, "init_with_seed", [seed]);
    if (!ok) return;
    const message = `${choose.text()}\0`;
    const [key, signature] = [choose.spoil(publicKey), choose.spoil(call(signing, "sign", [message]).value)];
    const [utility] = world.Utility;
    const args = [key, choose.below(5) > 0 ? message : choose.data(), signature];
    call(utility, "ed25519_verify", args, anyOf(junk(key, signature), overlong(signature, 86)));
    call(utility, "sha256", [choose.data()]);
  },

  verify(world, choose) {
    const sas = construct("SAS");
    const key = choose.spoil(call(choose.oneOf(world.SAS), "get_pubkey").value);
    world.SAS.push(sas);
    for (let times = choose.below(3); times > 0; times--) {
      if (call(sas, "set_their_key", [key], anyOf(junk(key), overlong(key, 43))).differed) return;
    }
    call(sas, "is_their_key_set");
    call(sas, "generate_bytes", [choose.data(), choose.oneOf([0, 5, 6, 33, 8160])]);
    for (const method of ["calculate_mac", "calculate_mac_fixed_base64", "calculate_mac_long_kdf"]) {
      call(sas, method, [choose.data(), choose.data()]);
    }
  },
};
