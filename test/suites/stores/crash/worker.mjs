// Usage: worker.mjs sqlite|postgres FILE|NAMESPACE [DEFECT]. Calls a device as its parent asks, until it is killed.
import { OlmError } from "olm-ts";
import { OlmDevice } from "olm-ts/device";

const [kind, place, plannedDefect] = process.argv.slice(2);

async function loadDriver() {
  if (kind === "sqlite") {
    const [{ SqliteStore }, { sqliteDriver }] = [
      await import("olm-ts/stores/sqlite"),
      await import("../sqlite-driver.mjs"),
    ];
    const connect = await sqliteDriver("better-sqlite3");
    return () => SqliteStore.open(connect(place), { busyTimeout: 120_000 });
  }
  const [{ PostgresStore }, { connect }] = [
    await import("olm-ts/stores/postgres"),
    await import("../../../support/databases/postgres-pool.mjs"),
  ];
  return () => PostgresStore.open(connect(), { namespace: place, busyTimeout: 120_000 });
}

/** What the next commit is to suffer, and whether one has. */
let fault;
let struck;
let commits = 0;
/** Starts once the device is open, so that it is for the peer to notice. */
let defect;

async function faultyCommit(store, { conditions, writes }) {
  if (defect === "ignores conditions") conditions = new Map();
  if (defect === "forgets writes" && ++commits % 7 === 0) writes = new Map();
  if (defect === "tears commits" && fault === "refused" && writes.size > 1) {
    await store.commit({ conditions, writes: new Map([...writes].slice(0, 1)) });
  }
  if (fault === undefined || fault === "unanswered") {
    const result = await store.commit({ conditions, writes });
    if (fault === undefined || !result.ok) return result;
  }
  [struck, fault] = [fault, undefined];
  throw new OlmError(struck === "refused" ? "STORE_FAILED" : "STORE_OUTCOME_UNKNOWN", "Injected");
}

const openStore = await loadDriver();
let store, device;

async function open() {
  store ??= await openStore();
  const faulty = {
    get: (keys) => store.get(keys),
    list: (prefix, page) => store.list(prefix, page),
    commit: (commit) => faultyCommit(store, commit),
  };
  device = await OlmDevice.open({ store: faulty, pickleKey: "the pickle key of the crash test" });
  defect = plannedDefect;
  return device.deviceCurve25519Key;
}

/** Calls that write more than the plain method does have names of their own, so that their faults are counted apart. */
const special = {
  open,
  createRoomSession: (options) => device.createOutboundGroupSession(options),
  receiveRoomKey: (key, message) => device.receiveMessage(key, message, { roomKeyOf: ({ text }) => JSON.parse(text) }),
};

process.on("disconnect", () => process.exit());
process.on("message", async ({ method, parameters, fault: planned }) => {
  [fault, struck] = [planned, undefined];
  try {
    const result = await (method in special ? special : device)[method](...parameters);
    process.send({ result, struck });
  } catch ({ code = "not an OlmError", stack }) {
    process.send({ code, stack, struck });
  }
});
process.send({});
