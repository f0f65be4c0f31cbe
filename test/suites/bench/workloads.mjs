// The work that is compared with libolm's, on any runtime. `main` does a piece of work through the main API; `olm`
// through libolm's API, which serves both libolm and compat.
// Each makes fresh keys, so that no cache has seen them, and returns the function to time. `count` is how many `unit`s.
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";

const event = (bytes) => {
  const wrap = (body) => JSON.stringify({ type: "m.room.message", content: { msgtype: "m.text", body } });
  return wrap("".padEnd(bytes - wrap("").length, "The quick brown fox jumps over the lazy dog. "));
};
export const TEXT = event(300);
const LONG_TEXT = event(45_000);
const PICKLE_KEY = "a pickle key of thirty-two bytes";

const times = (count, make) => Array.from({ length: count }, () => make());
const freeing = (objects) => () => objects.forEach((object) => object.free());
function created(Class, ...parameters) {
  const object = new Class();
  object.create(...parameters);
  return object;
}
function check(found, expected = TEXT) {
  if (found !== expected) throw new Error("The work gave a wrong result.");
}

export function history(length) {
  const outbound = OutboundGroupSession.create();
  return { key: outbound.sessionKey(), messages: times(length, () => outbound.encrypt(TEXT)) };
}

/** The keys that another device would publish. */
function publishedKeys() {
  const account = Account.create();
  return [account.identityKeys.curve25519, Object.values(account.generateOneTimeKeys(1).created)[0]];
}

function reading(length) {
  const prepare = (count, read) => {
    const histories = times(count / length, () => history(length));
    return () => histories.forEach(read);
  };
  return {
    prepare,
    main: (count) =>
      prepare(count, ({ key, messages }) => {
        const session = InboundGroupSession.fromSessionKey(key);
        for (const message of messages) check(session.decrypt(message).text);
      }),
    olm: (count, Olm) =>
      prepare(count, ({ key, messages }) => {
        const session = created(Olm.InboundGroupSession, key);
        for (const message of messages) check(session.decrypt(message).plaintext);
        session.free();
      }),
  };
}

/** `counts`: for a runtime with a compiler, and for Hermes. */
export const workloads = {
  read100: { counts: [200, 100], ...reading(100) },

  readMany: {
    counts: [200, 100],
    main: (count) =>
      reading(100).prepare(count, ({ key, messages }) => {
        const results = InboundGroupSession.fromSessionKey(key).decryptMany(messages.reverse());
        for (const result of results) check(result.text);
      }),
    // libolm has no such call, and is far slower backwards. It reads oldest first, which is its best.
    libolm: reading(100).olm,
  },

  read3: { counts: [90, 9], ...reading(3) },

  sendNew: {
    counts: [100, 100],
    main: (count) => () => {
      const session = OutboundGroupSession.create();
      session.sessionKey();
      times(count, () => session.encrypt(TEXT));
    },
    olm: (count, Olm) => () => {
      const session = created(Olm.OutboundGroupSession);
      session.session_key();
      times(count, () => session.encrypt(TEXT));
      session.free();
    },
  },

  sendPickled: {
    counts: [50, 25],
    main(count) {
      const session = OutboundGroupSession.fromPickle(OutboundGroupSession.create().pickle(PICKLE_KEY), PICKLE_KEY);
      return () => times(count, () => session.encrypt(TEXT));
    },
    olm(count, Olm) {
      const session = new Olm.OutboundGroupSession();
      session.unpickle(PICKLE_KEY, OutboundGroupSession.create().pickle(PICKLE_KEY));
      return () => (times(count, () => session.encrypt(TEXT)), freeing([session]));
    },
  },

  long: {
    counts: [4, 1],
    main(count) {
      const outbound = OutboundGroupSession.create();
      const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
      return () => times(count, () => check(inbound.decrypt(outbound.encrypt(LONG_TEXT)).text, LONG_TEXT));
    },
    olm(count, Olm) {
      const outbound = created(Olm.OutboundGroupSession);
      const inbound = created(Olm.InboundGroupSession, outbound.session_key());
      return () => {
        times(count, () => check(inbound.decrypt(outbound.encrypt(LONG_TEXT)).plaintext, LONG_TEXT));
        return freeing([outbound, inbound]);
      };
    },
  },

  oneTimeKeys: {
    counts: [1, 1],
    main() {
      const account = Account.create();
      return () => {
        account.generateOneTimeKeys(50);
        check(Object.keys(account.oneTimeKeys).length, 50);
      };
    },
    olm(_count, Olm) {
      const account = created(Olm.Account);
      return () => {
        account.generate_one_time_keys(50);
        check(Object.keys(JSON.parse(account.one_time_keys()).curve25519).length, 50);
        return freeing([account]);
      };
    },
  },

  handshake: {
    counts: [10, 2],
    main(count) {
      const [account, peers] = [Account.create(), times(count, publishedKeys)];
      return () => peers.forEach((keys) => account.createOutboundSession(...keys).encrypt(TEXT));
    },
    olm(count, Olm) {
      const [account, peers] = [created(Olm.Account), times(count, publishedKeys)];
      return () => {
        for (const keys of peers) {
          const session = new Olm.Session();
          session.create_outbound(account, ...keys);
          session.encrypt(TEXT);
          session.free();
        }
        return freeing([account]);
      };
    },
  },

  alternating: {
    counts: [10, 2],
    main(count) {
      const bob = Account.create();
      const [oneTimeKey] = Object.values(bob.generateOneTimeKeys(1).created);
      const outbound = Account.create().createOutboundSession(bob.identityKeys.curve25519, oneTimeKey);
      const sessions = [bob.createInboundSession(outbound.encrypt(TEXT)).session, outbound];
      return () =>
        times(count, () => {
          check(sessions[1].decrypt(sessions[0].encrypt(TEXT)).text);
          sessions.reverse();
        });
    },
    olm(count, Olm) {
      const [alice, bob] = times(2, () => created(Olm.Account));
      const sessions = times(2, () => new Olm.Session());
      bob.generate_one_time_keys(1);
      const [oneTimeKey] = Object.values(JSON.parse(bob.one_time_keys()).curve25519);
      sessions[1].create_outbound(alice, JSON.parse(bob.identity_keys()).curve25519, oneTimeKey);
      const first = sessions[1].encrypt(TEXT);
      sessions[0].create_inbound(bob, first.body);
      sessions[0].decrypt(first.type, first.body);
      return () => {
        times(count, () => {
          const { type, body } = sessions[0].encrypt(TEXT);
          check(sessions[1].decrypt(type, body));
          sessions.reverse();
        });
        return freeing([alice, bob, ...sessions]);
      };
    },
  },

  pickle: {
    counts: [100, 20],
    main(count) {
      const sessions = times(count, () => InboundGroupSession.fromSessionKey(history(0).key));
      return () => sessions.map((session) => InboundGroupSession.fromPickle(session.pickle(PICKLE_KEY), PICKLE_KEY));
    },
    olm(count, Olm) {
      const sessions = times(count, () => created(Olm.InboundGroupSession, history(0).key));
      return () => {
        for (const session of sessions) {
          const copy = new Olm.InboundGroupSession();
          copy.unpickle(PICKLE_KEY, session.pickle(PICKLE_KEY));
          copy.free();
        }
        return freeing(sessions);
      };
    },
  },
};
