import { MAX_RECEIVER_CHAINS, MAX_SKIPPED_KEYS } from "../../state/limits.js";
import type { SessionState } from "../../state/session.js";
import { listOf, Reader, writeElements } from "../binary.js";
import { requireVersion1 } from "../capacity.js";
import type { LibolmLayout } from "../format.js";
import { LOGGING_VERSION } from "../kind.js";
import { repairSession } from "../repair.js";
import { readCurve25519, writeCurve25519 } from "./keys.js";

export const libolmSession: LibolmLayout<SessionState> = {
  kind: "Session",

  read(plaintext, warn) {
    const reader = new Reader(plaintext, "session");
    const version = reader.version(1, LOGGING_VERSION);
    const received = reader.boolean("received flag");
    const keys = {
      aliceIdentityKey: reader.bytes(32, "identity key"),
      aliceBaseKey: reader.bytes(32, "base key"),
      bobOneTimeKey: reader.bytes(32, "one-time key"),
    };
    const rootKey = reader.bytes(32, "root key");
    const senderChains = reader.list("sender chain", (field) => ({
      ratchetKey: readCurve25519(reader, field),
      chainKey: reader.bytes(32, field),
      index: reader.uint32(field),
    }));
    const receiverChains = reader.list("receiver chains", (field) => ({
      ratchetKey: reader.bytes(32, field),
      chainKey: reader.bytes(32, field),
      index: reader.uint32(field),
    }));
    const skippedKeys = reader.list("skipped keys", (field) => ({
      ratchetKey: reader.bytes(32, field),
      messageKey: reader.bytes(32, field),
      index: reader.uint32(field),
    }));
    if (version === LOGGING_VERSION) reader.uint32("chain counter");
    reader.end();
    if (senderChains.length > 1) throw reader.corrupted("has more than one sender chain");
    const [senderChain] = senderChains;
    return repairSession({ version: 1, received, keys, rootKey, senderChain, receiverChains, skippedKeys }, warn);
  },

  write({ version, received, keys, rootKey, senderChain, receiverChains, skippedKeys }, warn) {
    requireVersion1(version, "libolm");
    const warnAbove = (limit: number, count: number, what: string) => {
      if (count > limit) warn("LIBOLM_WOULD_TRIM", `libolm itself would keep only ${limit} of these ${count} ${what}`);
    };
    warnAbove(MAX_RECEIVER_CHAINS, receiverChains.length, "receiver chains");
    warnAbove(MAX_SKIPPED_KEYS, skippedKeys.length, "skipped message keys");
    return writeElements(
      1,
      received,
      [keys.aliceIdentityKey, keys.aliceBaseKey, keys.bobOneTimeKey],
      rootKey,
      listOf(senderChain ? [senderChain] : [], (chain) => [
        writeCurve25519(chain.ratchetKey),
        chain.chainKey,
        chain.index,
      ]),
      listOf(receiverChains, (chain) => [chain.ratchetKey, chain.chainKey, chain.index]),
      listOf(skippedKeys, (key) => [key.ratchetKey, key.messageKey, key.index]),
    );
  },
};
