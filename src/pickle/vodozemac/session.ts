// vodozemac lists chains and skipped keys oldest first, and keeps each skipped key inside its chain.
import { curve25519KeyPair } from "../../crypto/curve25519.js";
import { runSync } from "../../crypto/procedure.js";
import { equalBytes } from "../../encoding/bytes.js";
import { MAX_RECEIVER_CHAINS, MAX_SKIPPED_KEYS } from "../../state/limits.js";
import type { ReceiverChain, SessionState, SkippedKey } from "../../state/session.js";
import { cannotHold } from "../capacity.js";
import type { Field } from "../json.js";
import { repairSession } from "../repair.js";
import { readConfig, vodozemacLayout, writeConfig } from "./fields.js";

/** vodozemac counts ratchet steps for its logs only. We do not count them. */
const UNKNOWN_COUNT = { Unknown: null };

const readChainKey = (json: Field) => ({ chainKey: json.get("key").bytes(), index: json.get("index").integer() });

function readChain(json: Field): { chain: ReceiverChain; skipped: SkippedKey[] } {
  const ratchetKey = json.get("ratchet_key").bytes();
  const skipped = json.get("skipped_message_keys").get("inner").list().map(readChainKey);
  return {
    chain: { ratchetKey, ...readChainKey(json.get("hkdf_ratchet")) },
    skipped: skipped.reverse().map(({ chainKey, index }) => ({ ratchetKey, messageKey: chainKey, index })),
  };
}

/** Newest first. A session that vodozemac took from libolm has them in that order already, until it adds one. */
function readChains(json: Field, sending: Field, isActive: boolean) {
  const chains = json.get("receiving_chains").get("inner").list().map(readChain);
  const theirs = sending.get(isActive ? "parent_ratchet_key" : "ratchet_key");
  // A null parent beside chains marks such a session. The oldest pickles have no such member at all.
  if (isActive && theirs.isNull) return chains;
  if (isActive && theirs.isAbsent) return chains.reverse();
  const newest = theirs.bytes();
  const isNewestFirst = () => chains[0] !== undefined && equalBytes(chains[0].chain.ratchetKey, newest);
  if (!isNewestFirst()) chains.reverse();
  // We answer the first chain's key, so that must be the one that vodozemac would answer.
  if (!isActive && !isNewestFirst()) throw theirs.mustBe("the key of the newest receiving chain");
  return chains;
}

function writeSendingRatchet({ rootKey, senderChain, receiverChains }: SessionState) {
  const theirs = receiverChains[0]?.ratchetKey ?? null;
  if (!senderChain) {
    return { type: "inactive", root_key: { key: rootKey }, ratchet_key: theirs, ratchet_count: UNKNOWN_COUNT };
  }
  return {
    type: "active",
    parent_ratchet_key: theirs,
    ratchet_count: UNKNOWN_COUNT,
    active_ratchet: { root_key: rootKey, ratchet_key: senderChain.ratchetKey.privateKey },
    symmetric_key_ratchet: { key: senderChain.chainKey, index: senderChain.index },
  };
}

function writeChain({ ratchetKey, chainKey, index }: ReceiverChain, skippedKeys: readonly SkippedKey[]) {
  const skipped = skippedKeys.filter((key) => equalBytes(key.ratchetKey, ratchetKey));
  if (skipped.length > MAX_SKIPPED_KEYS) {
    throw cannotHold("vodozemac", `${skipped.length} skipped message keys in a chain, only ${MAX_SKIPPED_KEYS}`);
  }
  return {
    ratchet_key: ratchetKey,
    hkdf_ratchet: { key: chainKey, index },
    skipped_message_keys: { inner: skipped.reverse().map((key) => ({ key: key.messageKey, index: key.index })) },
    ratchet_count: UNKNOWN_COUNT,
  };
}

export const vodozemacSession = /* @__PURE__ */ vodozemacLayout<SessionState>(
  "session",
  (json, warn) => {
    const keys = json.get("session_keys");
    const sending = json.get("sending_ratchet");
    const type = sending.get("type");
    if (!type.is("active") && !type.is("inactive")) throw type.mustBe('"active" or "inactive"');
    const active = type.is("active") ? sending.get("active_ratchet") : undefined;
    const chains = readChains(json, sending, active !== undefined);
    const session = {
      version: readConfig(json),
      // vodozemac makes a receiver chain only by decrypting.
      received: chains.length > 0,
      keys: {
        aliceIdentityKey: keys.get("identity_key").bytes(),
        aliceBaseKey: keys.get("base_key").bytes(),
        bobOneTimeKey: keys.get("one_time_key").bytes(),
      },
      rootKey: (active?.get("root_key") ?? sending.get("root_key").get("key")).bytes(),
      senderChain: active && {
        ratchetKey: runSync(curve25519KeyPair(active.get("ratchet_key").bytes())),
        ...readChainKey(sending.get("symmetric_key_ratchet")),
      },
      receiverChains: chains.map(({ chain }) => chain),
      skippedKeys: chains.flatMap(({ skipped }) => skipped),
    };
    return repairSession(session, warn);
  },
  (session, warn) => {
    const { keys, receiverChains, skippedKeys } = session;
    // Only a chain shows, in this format, that a message has been received.
    if (session.received && receiverChains.length === 0) {
      warn("RATCHET_KEYS_LOST", "In this format the session sends pre-key messages until it has decrypted again");
    }
    if (receiverChains.length > MAX_RECEIVER_CHAINS) {
      throw cannotHold("vodozemac", `${receiverChains.length} receiver chains, only ${MAX_RECEIVER_CHAINS}`);
    }
    return {
      session_keys: {
        identity_key: keys.aliceIdentityKey,
        base_key: keys.aliceBaseKey,
        one_time_key: keys.bobOneTimeKey,
      },
      sending_ratchet: writeSendingRatchet(session),
      receiving_chains: { inner: receiverChains.map((chain) => writeChain(chain, skippedKeys)).reverse() },
      config: writeConfig(session.version),
    };
  },
);
