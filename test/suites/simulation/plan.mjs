// From a seed to a plan: plain JSON, which alone decides a run, and which shrinking cuts down.
import { numbersFrom } from "./world/random.mjs";

/** By step, how often it is taken. Every plan has the everyday ones, and a few of the rest, so that those few meet. */
const EVERYDAY = { say: 20, sync: 16, syncEveryone: 4, tell: 4, wait: 6, login: 2, heal: 5 };
const OCCASIONAL = [
  { join: 4, leave: 4, createRoom: 1 },
  { login: 2, logout: 3 },
  { loginMigrated: 2, crossSign: 3, startWithEmptyStore: 1 },
  { crossSign: 6, resetIdentity: 2, acceptMasterKey: 2 },
  { restart: 3, flush: 3, syncWithoutFlush: 4, syncAndLoseToken: 4, syncAnError: 1 },
  { setClock: 4, block: 3 },
  { copyStore: 3, restoreStore: 3 },
  { importKeys: 3, readHistory: 4, discardRoomKey: 2 },
  { goDown: 2, refuseEndpoint: 4, flushRepeatedly: 1 },
  { refuseUser: 3, cutFederation: 2 },
  { omitUser: 2, freezeDeviceList: 2, omitNotices: 2, login: 1 },
  { dropMessage: 3, repeatMessage: 3, delayMessage: 4, relabelMessage: 2, rollBackInbox: 1 },
  { forgetOneTimeKeys: 2, forgetDeviceKeys: 1, copyServerKeys: 2, rollBackKeys: 3 },
  { malloryJoins: 3, malloryLeaves: 2, stealKey: 3, repost: 3, spoilOwnKeys: 1 },
  { sendJunk: 5, sendMalformed: 2, copyIdentityKey: 3 },
  { drainKeys: 3, flood: 2 },
  { impersonate: 4, replayEvent: 2, addGhostDevice: 1, swapDeviceKeys: 2 },
];

/** These join the rest in the plans whose devices verify, share secrets and keep backups. */
const TRUST = [
  { verify: 6, converse: 8, crossSign: 4, inspectTrust: 1, sayToVerified: 2, requestSecrets: 1 },
  { setUpRecovery: 3, recover: 3, createBackup: 2, deleteBackup: 1, forgeBackup: 1, importKeys: 1 },
  { addSpy: 2, tamperWithVerification: 2 },
];
const HISTORY = {
  invite: 8,
  acceptInvitation: 8,
  leave: 3,
  setVisibility: 4,
  createRoom: 2,
  finishDownloads: 2,
  forgeOffer: 2,
  refileBackup: 1,
  refuseRequest: 1,
};
const DEHYDRATION = {
  setUpRecovery: 1,
  rehydrate: 6,
  floodDehydrated: 1,
  dehydrateAfresh: 1,
  stopDehydration: 1,
  refuseRequest: 2,
};
const STATE = { setState: 10, moveState: 5, readHistory: 2 };

/**
 * Orders of events that chance alone would seldom produce. `a` and `b` are the first two devices, in either order, or
 * their users, and -1 is the newest device.
 */
const MOTIFS = [
  "copyServerKeys a, tell b 0, sync a, rollBackKeys 0, login b, say -1, refuseEndpoint a 2, sync a",
  "drainKeys a, refuseEndpoint a 0, sync a, wait 4, say b, heal 0, restart a, flush a",
  "drainKeys a, flood a, flood a, login b, say -1, sync a, wait 4, sync a",
  "drainKeys a, login b, sync a, say -1, wait 4, restart a, flush a",
  "copyStore a, drainKeys a, sync a, say b, say a, syncEveryone, restoreStore 0, tell -1",
  "sendJunk a 3, refuseEndpoint a 3, sync a, flushRepeatedly a, heal 0",
  "copyStore a, say b, sync a, say a, sync b, restoreStore 0, say b, refuseEndpoint a 2, sync a",
  "say a, copyIdentityKey a b, sync a, discardRoomKey a 0, say a 0, syncEveryone",
  "say a, repost 0, login b, importKeys -1 a, readHistory -1",
  "say a 0, malloryJoins 0, malloryLeaves 0, sync a, say a 0",
  "crossSign a, say a, tell a, sync b, logout a, syncEveryone, readHistory b",
];
const TRUST_MOTIFS = [
  "setUpRecovery a, say a, login a, verify -1 a, converse 5, converse 2, readHistory -1, converse 1",
  "setUpRecovery a, say b, sync a, login a, recover -1, readHistory -1",
  "crossSign a, crossSign b, verify a 0, converse 5, sayToVerified a",
  "setUpRecovery a, say a, addSpy a, converse 5",
];
const HISTORY_MOTIFS = [
  "join 0 a, leave 0 b, say a 0, setVisibility 0 1, say a 0, setVisibility 0 0, invite a 0 b, acceptInvitation 0 0",
  "join 0 a, leave 0 b, say a 0, invite a 0 b, say a 0, acceptInvitation 0 0 2, sync b",
  "join 0 a, join 0 b, say b 0, sync a, leave 0 b, login b, crossSign -1, invite a 0 b, acceptInvitation 0 -1",
  "join 0 a, say a 0, invite a 0 b, forgeOffer 0 0, acceptInvitation 0 0",
  "join 0 a, leave 0 b, say a 0, invite a 0 b, refuseRequest b 0, acceptInvitation 0 0, restart b, heal -1, finishDownloads",
  "createRoom a, join 0 a, setUpRecovery a, say a 1, flush a, refileBackup a 0, invite a 0 b, acceptInvitation 0 0",
];
const DEHYDRATION_MOTIFS = [
  "setUpRecovery a, rehydrate 0, sync b, say b, login a, rehydrate -1",
  "setUpRecovery a, rehydrate 0, floodDehydrated 0, sync b, say b, login a, rehydrate -1, rehydrate -1",
  "setUpRecovery a, rehydrate 0, sync b, say b, login a, refuseRequest -1 1, rehydrate -1, heal -1, rehydrate -1",
  "setUpRecovery a, rehydrate 0, sync b, say b, wait 7, flush a, sync b, say b, wait 7, flush a",
  "setUpRecovery a, rehydrate 0, sync b, say b, resetIdentity a, wait 7, flush a",
];

/** Each comes in one plan out of so many, since they cost the most. */
const RARE = {
  besiegeWithJunk: 25,
  besiegeWithNotices: 40,
  besiegeWithRepairs: 25,
  besiegeWithKeys: 50,
  besiegeWithDevices: 200,
};
const ONE_IN = { rust: 12, mishaps: 2, races: 3, motif: 2, length: 12, trust: 4, history: 5, state: 5 };

/** A crash, a failed request or a failed commit, before or after the operation takes effect. */
const MISHAPS = ["crash", "request", "commit"].flatMap((of) => ["before", "after"].map((when) => ({ of, when })));
MISHAPS.push({ of: "request", when: "instead" }, { of: "read", when: "before" });
/** Steps that can run at the same time, and that mishaps can strike. */
const CALLS = ["say", "tell", "sync", "flush", "setState"];
const EXPOSED = [
  ...CALLS,
  "login",
  "loginMigrated",
  "syncWithoutFlush",
  "crossSign",
  "importKeys",
  "converse",
  "setUpRecovery",
  "recover",
  "createBackup",
];

/** Every part of these must survive a mishap, so they get more of them, spread evenly over so many operations. */
const LONG_CALLS = { invite: 8, acceptInvitation: 4, rehydrate: 10, dehydrateAfresh: 8 };

function mishap(draw, span) {
  const { of, when } = MISHAPS[draw(MISHAPS.length)];
  if (span) return { of, when, at: draw(span * ({ request: 1, read: 10 }[of] ?? 2)) };
  return { of, when, at: draw(1 + draw({ request: 4, read: 60 }[of] ?? 10)) };
}

export function planFor(seed) {
  const draw = numbersFrom(seed);
  const oneIn = (count) => draw(count) === 0;
  const step = (name, ...given) => ({ name, args: [0, 1, 2].map((i) => given[i] ?? draw(840)) });
  const has = Object.fromEntries(Object.entries(ONE_IN).map(([name, count]) => [name, oneIn(count)]));
  // The one needs secret storage, and the other draws on the backup.
  has.dehydration = has.trust && oneIn(2);
  has.history ||= has.trust && oneIn(5);

  const weights = [
    EVERYDAY,
    ...TRUST.filter(() => has.trust && !oneIn(3)),
    ...[has.history && HISTORY, has.dehydration && DEHYDRATION, has.state && STATE].filter(Boolean),
    ...Array.from({ length: (has.length ? 5 : 1) + draw(4) }, () => OCCASIONAL[draw(OCCASIONAL.length)]),
  ];
  const bag = weights.flatMap((group) => Object.entries(group).flatMap(([name, weight]) => Array(weight).fill(name)));
  const steps = Array.from({ length: (has.length ? 70 : 12) + draw(24) }, () => step(bag[draw(bag.length)]));
  const insert = (...more) => steps.splice(draw(steps.length), 0, ...more);
  const optIns = [has.trust && TRUST_MOTIFS, has.history && HISTORY_MOTIFS, has.dehydration && DEHYDRATION_MOTIFS];
  for (const motifs of [has.motif && MOTIFS, ...optIns].filter(Boolean)) {
    const a = draw(2);
    const parse = ([name, ...args]) => step(name, ...args.map((arg) => ({ a, b: 1 - a })[arg] ?? Number(arg)));
    insert(...motifs[draw(motifs.length)].split(", ").map((text) => parse(text.split(" "))));
  }
  for (const [name, count] of Object.entries(RARE)) if (oneIn(count)) insert(step(name));

  for (const each of steps) {
    if (has.races && CALLS.includes(each.name) && oneIn(3)) {
      // Mostly on the same device. It has one sync loop, so the other step is no sync.
      const name = ["say", "say", "tell", "flush"][draw(4)];
      each.during = oneIn(4) ? step(name) : step(name, each.args[0]);
    }
    const span = LONG_CALLS[each.name];
    if (has.mishaps && (span ? !oneIn(3) : EXPOSED.includes(each.name) && oneIn(3))) each.mishap = mishap(draw, span);
  }
  const users = 2 + draw(3);
  const opening = [step("login", 0), step("login", 1), ...(has.rust ? [step("loginOnRust")] : []), step("createRoom")];
  return {
    seed,
    users,
    hasTrust: has.trust,
    hasHistory: has.history,
    hasState: has.state,
    steps: [...opening, ...steps],
  };
}
