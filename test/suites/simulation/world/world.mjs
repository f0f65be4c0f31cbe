import { setImmediate } from "node:timers/promises";
import { verifySignature } from "olm-ts";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { membersOf } from "../../../support/homeserver/rooms.mjs";
import { Ledger } from "../checks/ledger.mjs";
import { API, HOUR } from "./constants.mjs";
import { numbersFrom } from "./random.mjs";

const HONEST_USERS = ["@alice:one", "@bob:two", "@carol:one", "@dave:three"];

/** A check that did not hold. */
export class Violation extends Error {
  constructor(check, details) {
    super(`${check}: ${details}`);
    this.check = check;
  }
}

function verify(key, text, signature) {
  try {
    verifySignature(key, text, signature);
    return true;
  } catch {
    return false;
  }
}

/** One network: its clock, server, parties and standing faults. */
export class World {
  time = Date.UTC(2030, 0);
  server = new Homeserver({ now: () => this.time, verify });
  ledger = new Ledger(this);
  /** Every honest device that ever logged in. */
  devices = [];
  /** Every dehydrated device that one of them has made. */
  dehydrated = [];
  /** `{ roomId, encryption, historyVisibility }` */
  rooms = [];
  /** `{ roomId, userId, inviter }` */
  invited = [];
  /** By user id: the private cross-signing keys, and since when they are the account's. */
  identities = new Map();
  /** Every master key that an honest user has had, to that user's id. */
  masterKeys = new Map();
  /** What the users have written down: by user id, and for every backup. */
  recoveryKeys = new Map();
  backupKeys = [];
  /** By user id: the secret storage key that their recovery key is for. */
  storageIds = new Map();
  /** The faults of the server that last until they are healed, by name. See network.mjs. */
  faults = new Map();
  /** By user: when a request about them was last refused, or came back without what it asked for. */
  troubledAt = new Map();
  /** What the server must do once faults stop, such as deliver what it delayed. */
  afterHealing = [];
  /** The fault of the running step: `{ kind, at }`, where `at` counts down the operations that it can strike. */
  mishap;
  /** How many injected faults have struck so far. */
  strikes = 0;
  /** How many times the clock has moved into another hour. */
  hoursBegun = 0;
  /** Whether two steps are running at once. */
  isInterleaving = false;
  violation;
  #serial = 0;

  constructor({ seed, users, hasTrust, hasHistory, hasState }, { trace, tally }) {
    this.users = HONEST_USERS.slice(0, users);
    /** Whether our devices verify, share secrets and request keys. */
    this.hasTrust = hasTrust;
    /** Whether they share history on invitation, and whether they read encrypted state. */
    Object.assign(this, { hasHistory, hasState });
    this.draw = numbersFrom(seed);
    this.trace = trace;
    this.tally = tally;
  }

  serial = () => ++this.#serial;

  wait(milliseconds) {
    if (Math.floor((this.time + milliseconds) / HOUR) > Math.floor(this.time / HOUR)) this.hoursBegun++;
    this.time += milliseconds;
  }

  /** Does what a step needs first, and keeps the step's mishap for what follows. */
  async sparing(prepare) {
    const { mishap } = this;
    this.mishap = undefined;
    return prepare().finally(() => (this.mishap = mishap));
  }

  /** A verification sends in the background. Nothing here waits for a timer, so one turn of the event loop ends it all. */
  async finishBackgroundWork() {
    if (this.hasTrust) await setImmediate();
  }

  get live() {
    return this.devices.filter((device) => !device.loggedOutAt);
  }

  get ours() {
    return this.live.filter((device) => device.isOurs);
  }

  deviceAt(userId, deviceId) {
    const isIt = (device) => device.userId === userId && device.deviceId === deviceId;
    return this.devices.find(isIt) ?? this.dehydrated.find(isIt);
  }

  members(roomId) {
    return membersOf(this.server.state.rooms.get(roomId));
  }

  roomsOf(userId) {
    return this.rooms.filter(({ roomId }) => this.members(roomId).includes(userId));
  }

  /** A request that no fault touches, from a session of the user that has no keys. */
  asUser(userId, method, path, body) {
    const { devices } = this.server.user(userId);
    const request = this.server.login(userId, devices.keys().next().value ?? "KEYLESS");
    return request({ method, path: `${API}/${path}`, body });
  }

  /** Does not throw, since the library would catch that and take it for a fault of the network or the store. */
  expect(holds, check, details) {
    if (!holds) this.violation ??= new Violation(check, details());
  }
}
