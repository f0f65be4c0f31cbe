// The simulation's own test: faults are put in the bundle, one at a time, and each must be found. The first fourteen
// were in the first release.
import { load } from "./build.mjs";
import { planFor } from "./plan.mjs";

const MAX_SEED = 10_000;

/** `check` must be the one to notice. To save time, only the plans that have the step `after` are run. */
const FAULTS = [
  {
    what: "a reply to sliding sync is taken for an empty sync",
    check: "safety/lost-in-silence liveness/unreadable safety/left-out-in-silence",
    after: "say",
    change: ["formats/events/sync", /return readSlidingSync\(body\)/, "return readClassicSync(body)"],
  },
  {
    what: "an error body is taken for a sync",
    check: "safety/error-taken-for-sync",
    after: "syncAnError",
    change: ["formats/events/sync", /body\.errcode !== undefined/, "false"],
  },
  {
    what: "keys are published without a look at what the login has",
    check: "safety/device-keys-replaced",
    after: "startWithEmptyStore",
    change: ["machine/own-keys/own-device", /\? "look" : "device"/, '? "device" : "device"'],
  },
  {
    what: "a restored store offers the same key ids for ever",
    check: "liveness/call-failed",
    after: "restoreStore",
    change: ["machine/own-keys/publish", /\(mayJump &&/, "(false &&"],
  },
  {
    what: "a repair is forgotten when its claim fails",
    check: "liveness/unreadable",
    after: "rollBackKeys",
    change: [
      "machine/olm/owed-messages",
      /async onOutcome\(tx, asked, opened\) \{/,
      "$& if (opened.length === 0) for (const id of idsFor(asked)) owedOlmMessages.settle(tx, id);",
    ],
  },
  {
    what: "each retry of a repair claims another key",
    check: "bounds/claims",
    after: "flushRepeatedly",
    change: [
      "machine/olm/owed-messages",
      /await database\.transact\(takeOverWedgedList\);/,
      `$& for (const { id } of await outbox.list(machine)) {
        if (!id.startsWith("repair ")) continue;
        const [userId, deviceId] = JSON.parse(id.slice(7));
        await database.transact((tx) => (outbox.settle(tx, id), oweRepair(tx, { userId, deviceId }, tx.now())));
      }`,
    ],
  },
  {
    what: "the old fallback key goes while messages still wait",
    check: "safety/message-lost",
    after: "flood",
    change: ["machine/own-keys/publish", /if \(news\.isCaughtUp\)/, ""],
  },
  {
    what: "each event under an unknown key brings a query",
    check: "bounds/requests",
    after: "besiegeWithJunk",
    change: ["machine/devices/lists", /DOUBT_INTERVAL_MS = MINUTE_MS/, "DOUBT_INTERVAL_MS = 0"],
  },
  {
    what: "a device that copies a Curve25519 key displaces its owner's session",
    check: "safety/message-lost",
    after: "copyIdentityKey",
    change: ["machine/olm/sessions", /\(field\(claimants, sessionId\) \?\? ed25519\) === ed25519/, "true"],
  },
  {
    what: "a repost that is read first makes the author's event a replay",
    check: "safety/event-lost",
    after: "repost",
    change: ["machine/rooms/replays", /replayed\.code !== "REPLAYED_MESSAGE"/, "true"],
  },
  {
    what: "an event from a device that is not listed is refused, whatever keys it brings",
    check: "safety/message-lost",
    after: "logout",
    change: ["machine/olm/receiving/receive", /device\.listed \|\| hasAttachedKeys/, "device.listed"],
  },
  {
    what: "the events of a device that has logged out sink to unknown",
    check: "safety/trust-lost",
    after: "logout",
    change: ["machine/rooms/senders", /if \(evidence\?\.deviceId === undefined/, "$& || !known?.listed"],
  },
  {
    what: "an unknown address is not queried",
    check: "liveness/left-out",
    after: "leave",
    change: ["machine/olm/direct", /userIdsOf\(unknown\)/, "[]"],
  },
  {
    what: "a departure does not rotate the room key",
    check: "safety/no-rotation",
    after: "malloryLeaves",
    change: ["machine/sync", /news\.roomsWithDepartures/, "[]"],
  },
  {
    what: "any answer counts as a confirmation of the code",
    check: "safety/verified-unconfirmed",
    after: "converse",
    change: ["client/verification/dialog", /answer === true/, "true"],
  },
  {
    what: "every device of our user is given secrets",
    check: "safety/secret-to-unverified",
    after: "addSpy",
    change: ["machine/trust/own-devices", /isPeer\(device\) && isDeviceVerified\(own, device\)/, "isPeer(device)"],
    also: ["machine/olm/owed-messages", /onlyIfVerified && /, "false && "],
  },
  {
    what: "a key that arrives is not queued for the backup",
    check: "liveness/key-not-in-backup",
    after: "setUpRecovery",
    change: ["machine/backup/target", /if \(!\(await getBackupTarget\(tx\)\)\) return;/, "return;"],
  },
  {
    what: "a bundle holds keys that their authors did not mark",
    check: "safety/history-not-shareable",
    after: "setVisibility",
    change: ["machine/history/send", /if \(key\.sharedHistory/, '$& || key.origin === "own"'],
  },
  {
    what: "a bundle holds the keys of every room",
    check: "safety/history-of-another-room",
    after: "invite",
    change: ["machine/history/send", /if \(key\.roomId === roomId\)/, "if (true)"],
  },
  {
    what: "a bundle holds only the inviter's own keys",
    check: "safety/history-left-out",
    after: "invite",
    change: ["machine/history/send", /if \(key\.sharedHistory/, '$& && key.origin === "own"'],
  },
  {
    what: "the mark on a backup's key is believed in any room",
    check: "safety/history-of-another-room",
    after: "refileBackup",
    change: ["formats/backup/room-tag", /if \(!isMarked\(entry\)\)/, "if (true)"],
  },
  {
    what: "history goes to devices that the invitee has not signed",
    check: "safety/history-to-wrong-device",
    after: "invite",
    change: ["machine/history/send", /strategy: "cross-signed"/, 'strategy: "all"'],
  },
  {
    what: "an inviter goes on using the key that an invitee has, who never joins",
    check: "safety/key-to-wrong-device",
    after: "invite",
    change: ["machine/history/send", /if \(session\) noteOffered/, "if (false) noteOffered"],
  },
  {
    what: "a bundle is fetched on the word of an unsigned device",
    check: "safety/history-from-stranger",
    after: "forgeOffer",
    change: ["machine/history/receive", /!device \|\| !isCrossSigned\(user, device\)/, "!device"],
  },
  {
    what: "a bundle whose download has failed is not fetched again",
    check: "liveness/history-unreadable",
    after: "refuseRequest",
    change: ["client/history/fetch", /if \(isFinal\(error\)\) await close\(/, "await close(undefined && "],
  },
  {
    what: "only the first page of a dehydrated device's events is read",
    check: "safety/lost-with-dehydrated-device",
    after: "floodDehydrated",
    change: ["client/dehydration/server", /if \(next === undefined\)/, "if (true)"],
  },
  {
    what: "a dehydrated device is replaced although reading it has failed",
    check: "safety/lost-with-dehydrated-device",
    after: "refuseRequest",
    change: ["client/dehydration/dehydration", /await rehydrate\(driver, known\)/, "$&.catch(() => ({}))"],
  },
  {
    what: "a later identity signs a dehydrated device under the former key",
    check: "safety/dehydrated-under-former-key",
    after: "rehydrate",
    change: ["machine/dehydration/schedule", /=== signer\) return;/, "|| true) return;"],
  },
  {
    what: "encrypted state opens under any state key of its type",
    check: "safety/state-moved",
    after: "moveState",
    change: [
      "formats/events/room-events",
      /isForbidden \|\| event\.outerStateKey !== (\(.*?\))\) \{/,
      'isForbidden || event.outerStateKey?.split(":")[0] !== $1?.split(":")[0]) {',
    ],
  },
  {
    what: "a message opens as state",
    check: "safety/state-moved",
    after: "moveState",
    change: ["formats/events/room-events", /isForbidden \|\| event/, "isForbidden || stateKey !== undefined && event"],
  },
];

async function firstFailure(simulate, after) {
  for (let seed = 1; seed <= MAX_SEED; seed++) {
    const plan = planFor(seed);
    // Those with a device of the Rust SDK do not go the same way each time.
    const names = plan.steps.map(({ name }) => name);
    if (!names.includes(after) || names.includes("loginOnRust")) continue;
    const violation = await simulate(plan);
    if (violation) return { seed, plan, violation };
  }
  return undefined;
}

/** `only` is a pattern that picks faults by their description. */
export async function checkPlanted(only = "") {
  const sound = await load();
  for (const { what, check, after, change, also } of FAULTS.filter(({ what }) => new RegExp(only).test(what))) {
    const changes = also ? [change, also] : [change];
    const { simulate } = await load(
      changes.map(([file, find, replace]) => ({ file: `src/matrix/${file}.ts`, find, replace })),
    );
    const { seed, plan, violation } = (await firstFailure(simulate, after)) ?? {};
    const isFound = violation && check.split(" ").includes(violation.check) && !(await sound.simulate(plan));
    console.log(`${isFound ? "found" : "FAILED"}: ${what} (seed ${seed}, ${violation?.check})`);
    if (!isFound) process.exitCode = 1;
  }
}
