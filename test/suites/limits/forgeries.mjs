// The dearest message that someone with no key can send to each way in. `setUp` gives `prepare(size)`, which gives the work.
import { Account } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { forgedMegolm, forgedNormal, forgedPreKey, groupPair, olmPair } from "./inputs.mjs";

/** 2,001 steps of the chain, the keys of the last 40 passed over, the message's own key, and its MAC. */
const WALK = 2001 + 40 + 1 + 1;
const SESSIONS_PER_DEVICE = 32;

export const forgeries = {
  "`Session.decrypt`": {
    code: "BAD_MESSAGE_MAC",
    counts: { x25519: 1, hkdfSha256: 2, hmacSha256: WALK },
    setUp() {
      const { sender } = olmPair();
      return (size) => sender.decrypt.bind(sender, forgedNormal(size));
    },
  },
  "`createInboundSession`": {
    code: "BAD_MESSAGE_MAC",
    counts: { x25519: 3, hkdfSha256: 2, hmacSha256: WALK },
    setUp() {
      // The fallback key is looked for last.
      const account = Account.create();
      account.generateOneTimeKeys(5000);
      account.generateFallbackKey();
      const { curve25519 } = Account.create().identityKeys;
      return (size) =>
        account.createInboundSession.bind(account, forgedPreKey(account.fallbackKey.key, curve25519, size));
    },
  },
  "Megolm `decrypt`": {
    code: "BAD_SIGNATURE",
    // Checking a signature hashes once.
    counts: { sha512: 1 },
    setUp: () => (size) => {
      // A key's ninth signature builds its large table.
      const { outbound, inbound } = groupPair();
      for (let uses = 1; uses < 8; uses++) inbound.decrypt(outbound.encrypt("hello"));
      return inbound.decrypt.bind(inbound, forgedMegolm(size));
    },
  },
  "`OlmDevice.receiveMessage`": {
    code: "BAD_MESSAGE_MAC",
    counts: {
      x25519: SESSIONS_PER_DEVICE,
      hkdfSha256: 2 * SESSIONS_PER_DEVICE,
      hmacSha256: SESSIONS_PER_DEVICE * WALK,
    },
    async setUp() {
      const device = await OlmDevice.open({ store: new MemoryStore(), pickleKey: new Uint8Array(32).fill(1) });
      const peer = Account.create();
      const { curve25519 } = peer.identityKeys;
      // More than are kept.
      const keys = Object.values(peer.generateOneTimeKeys(SESSIONS_PER_DEVICE + 8).created);
      for (const key of keys) await device.createOutboundSession(curve25519, key);
      return (size) => device.receiveMessage.bind(device, curve25519, forgedNormal(size));
    },
  },
};
