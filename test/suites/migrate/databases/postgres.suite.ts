import { readFileSync } from "node:fs";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { PostgresStore } from "olm-ts/stores/postgres";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { connect } from "../../../support/databases/postgres-pool.mjs";
import {
  afterwardsOf,
  counts,
  expectToGoOn,
  fixturePath,
  libolmRoomKeys,
  openDevice,
} from "../../../support/migrate/clients.js";
import { readRoom, refused, target } from "../../../support/migrate/clients.js";

const { pickleKey, peer } = afterwardsOf("mautrix-postgres");
const owner = connect();
const reader = connect({ user: "reader", password: "reader" });

beforeAll(async () => {
  const setUp = connect();
  await setUp.query(readFileSync(fixturePath("mautrix-postgres.sql"), "utf8"));
  await setUp.query("CREATE USER reader PASSWORD 'reader'; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader");
  await setUp.end();
});
// This waits for any connection that was not given back.
afterAll(() => Promise.all([owner.end(), reader.end()]));

it.each(["mautrix-postgres", "mautrix-postgres-second"])("migrates %s into the same database", async (name) => {
  const afterwards = afterwardsOf(name);
  const account = afterwards.accountId;
  const store = await PostgresStore.open(owner, { namespace: account });
  expect(await migrate({ postgres: owner, account, pickleKey }, target(store))).toMatchObject({
    client: "mautrix-go",
    olmSessions: counts({ added: 3 }),
    roomKeys: counts({ added: 5 }),
    replayRecords: counts({ added: 1 }),
  });
  await expectToGoOn(store, afterwards);
});

/** Waiting for a connection ends in an error, so that a deadlock fails the test rather than hanging it. */
function poolOf(max) {
  const pool = connect({ max, connectionTimeoutMillis: 20_000 });
  onTestFinished(() => pool.end());
  return pool;
}

it("refuses a pool that has no connection to spare for the target", async () => {
  const postgres = poolOf(1);
  const store = await PostgresStore.open(postgres, { namespace: "one connection" });
  await refused(migrate({ postgres, account: "first", pickleKey }, target(store)), "INVALID_ARGUMENT", /at least 2/);
});

it("migrates more devices at once than the pool has connections, even if one fails", async () => {
  const postgres = poolOf(2);
  const accounts = ["first", "absent", "second"];
  const stores = await Promise.all(accounts.map((name) => PostgresStore.open(postgres, { namespace: `all ${name}` })));
  const results = await Promise.allSettled(
    accounts.map((account, i) => migrate({ postgres, account, pickleKey }, target(stores[i]))),
  );
  expect(results.map(({ value, reason }) => value?.roomKeys.added ?? reason.code)).toEqual([5, "INVALID_ARGUMENT", 5]);
});

it("lists the accounts when it must be told which", () =>
  refused(
    migrate({ postgres: reader, pickleKey }, target(new MemoryStore())),
    "INVALID_ARGUMENT",
    /"first", "second"/,
  ));

it("needs only the right to read, and reads pages of one snapshot", async () => {
  const keys = libolmRoomKeys(600, pickleKey);
  await owner.query(
    `INSERT INTO crypto_megolm_inbound_session (account_id, sender_key, signing_key, room_id, session_id, session)
      SELECT 'first', $1, '', $2, id, convert_to(pickle, 'UTF8') FROM unnest($3::text[], $4::text[]) AS k (id, pickle)`,
    [peer.curve25519, keys[0].roomId, keys.map((key) => key.sessionId), keys.map((key) => key.pickle)],
  );
  const store = new MemoryStore();
  const deleting = {
    get: (names) => store.get(names),
    list: (...page) => store.list(...page),
    async commit(commit) {
      await owner.query("DELETE FROM crypto_megolm_inbound_session WHERE room_id = $1", [keys[0].roomId]);
      return store.commit(commit);
    },
  };
  const report = await migrate({ postgres: reader, account: "first", pickleKey }, target(deleting));
  expect(report.roomKeys).toEqual(counts({ added: 605 }));
  const { plaintext, keysClaimed } = await readRoom(await openDevice(store), keys[599]);
  expect([plaintext.text, keysClaimed]).toEqual(["hello", {}]);
});

it("survives a lost connection, and can be run again", async () => {
  const store = new MemoryStore();
  const cutting = {
    get: (names) => store.get(names),
    list: (...page) => store.list(...page),
    async commit(commit) {
      await owner.query("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE usename = 'reader'");
      return store.commit(commit);
    },
  };
  const from = { postgres: reader, account: "second", pickleKey };
  await refused(migrate(from, target(cutting)), "STORE_FAILED", /source could not be read/);
  await migrate(from, target(store));
  await expectToGoOn(store, afterwardsOf("mautrix-postgres-second"));
});
