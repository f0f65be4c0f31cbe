// The contract, and what is peculiar to PostgreSQL. The server has defaults that the store must not rely on.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { setTimeout } from "node:timers/promises";
import { PostgresStore } from "olm-ts/stores/postgres";
import pg from "pg";
import { beforeEach, describe, test } from "vitest";
import { fails, seeded, times } from "../../support/stores/shorthands.mjs";
import { change, put, read } from "../../support/stores/contract.mjs";
import { testStore } from "./store-tests.mjs";
import { connect, server } from "../../support/databases/postgres-pool.mjs";

const admin = connect();
const rows = async (pool, sql) => (await pool.query({ text: sql, rowMode: "array" })).rows.flat();

/** Runs `use` on a pool whose first connection to send `word` is cut, before the server hears it or after it answers. */
async function withCut(settings, word, when, use) {
  let armed = false;
  const relay = net.createServer((client) => {
    const upstream = net.connect(server.port, server.host);
    let cutOnAnswer = false;
    for (const socket of [client, upstream]) {
      socket.on("error", () => {}).on("close", () => [client, upstream].forEach((end) => end.destroy()));
    }
    client.on("data", (data) => {
      if (armed && data.includes(word)) {
        armed = false;
        if (when === "before") return client.destroy();
        cutOnAnswer = true;
      }
      upstream.write(data);
    });
    upstream.on("data", (data) => (cutOnAnswer ? client.destroy() : client.write(data)));
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const pool = connect({ ...settings, port: relay.address().port, max: 1 });
  try {
    const store = await PostgresStore.open(pool);
    armed = true;
    await use(store);
  } finally {
    await pool.end();
    relay.close();
  }
}

/** Runs `use` while another session holds the lock of the default namespace. */
async function whileLocked(pool, use) {
  const rival = await pool.connect();
  try {
    await rival.query("BEGIN; SELECT FROM olm_ts_namespaces WHERE namespace = '' FOR UPDATE");
    await use();
  } finally {
    rival.release(true);
  }
}

async function endWaitingSession() {
  const sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
  for (let tries = 0; tries < 500 && (await rows(admin, sql)).length === 0; tries++) await setTimeout(20);
}

testStore(...[connect(), connect()].map((pool) => (namespace) => PostgresStore.open(pool, { namespace })));

describe("PostgreSQL", () => {
  let schemas = 0;
  let schema, settings, pool;
  beforeEach(async () => {
    schema = `check_${++schemas}`;
    await admin.query(`CREATE SCHEMA ${schema}`);
    settings = { options: `-c search_path=${schema}` };
    pool = connect(settings);
  });

  test("is tested on a server whose defaults are the awkward ones", async () => {
    const sql =
      "SELECT 'a' < 'B', current_setting('default_transaction_isolation'), current_setting('synchronous_commit')";
    assert.deepEqual(await rows(pool, sql), [true, "repeatable read", "off"]);
  });

  test("lets eight connections create the tables at once", async () => {
    for (let round = 0; round < 5; round++) {
      const stores = await Promise.all(times(8, () => PostgresStore.open(pool)));
      await Promise.all(stores.map((store, id) => put(store, { [id]: "v" })));
      assert.deepEqual(await rows(pool, "SELECT version, (SELECT count(*) FROM olm_ts_records) FROM olm_ts_layout"), [
        1,
        "8",
      ]);
      await pool.query("DROP TABLE olm_ts_layout, olm_ts_namespaces, olm_ts_records");
    }
  });

  test("commits synchronously, and leaves no setting on the connection", async () => {
    const pool = connect({ ...settings, max: 1 });
    const store = await PostgresStore.open(pool);
    await pool.query(`CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN new.value = current_setting('synchronous_commit')::bytea; RETURN new; END $$;
      CREATE TRIGGER note BEFORE INSERT ON olm_ts_records FOR EACH ROW EXECUTE FUNCTION note()`);
    await put(store, { a: "" });
    assert.deepEqual(
      await rows(pool, "SELECT current_setting('synchronous_commit'), current_setting('lock_timeout')"),
      ["off", "0"],
    );
    await pool.query("SET synchronous_commit = remote_apply");
    await put(store, { b: "" });
    assert.deepEqual(await read(store, "a", "b"), ["on", "remote_apply"]);
  });

  test("leaves a newer layout as it is, even if it came after opening", async () => {
    const store = await PostgresStore.open(pool);
    await pool.query("UPDATE olm_ts_layout SET version = 2");
    await fails(store.commit(change({ a: "1" })), "STORE_FORMAT_TOO_NEW");
    await fails(PostgresStore.open(pool), "STORE_FORMAT_TOO_NEW");
    const counts = "(SELECT count(*) FROM olm_ts_records), (SELECT count(*) FROM olm_ts_namespaces)";
    assert.deepEqual(await rows(pool, `SELECT version, ${counts} FROM olm_ts_layout`), [2, "0", "0"]);
  });

  test("needs no right to create tables once they exist", async () => {
    await pool.query(`CREATE ROLE ${schema}_user; GRANT USAGE ON SCHEMA ${schema} TO ${schema}_user`);
    const limited = connect({ options: `${settings.options} -c role=${schema}_user` });
    await fails(PostgresStore.open(limited), "STORE_FAILED");
    await PostgresStore.open(pool);
    await pool.query(`GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO ${schema}_user`);
    await put(await PostgresStore.open(limited), { a: "1" });
  });

  test("indexes the longest key in the longest namespace", async () => {
    const random = seeded(3);
    const [namespace, key] = [512, 1024].map((length) => String.fromCharCode(...times(length, () => 32 + random(95))));
    const store = await PostgresStore.open(pool, { namespace });
    await put(store, { [key]: "1" });
    assert.deepEqual(await read(store, key), ["1"]);
  });

  test("reads only the rows asked for, with no statistics or misleading ones", async () => {
    const pool = connect({ ...settings, max: 1 });
    const store = await PostgresStore.open(pool, { namespace: "new" });
    const fill = (namespace) => `INSERT INTO olm_ts_records
      SELECT '${namespace}', 'k' || md5(n::text), 'v', repeat('x', 400)::bytea FROM generate_series(1, 50000) AS n`;
    const rowsRead = async () => {
      await pool.query("SELECT pg_stat_force_next_flush()");
      const sql = `SELECT pg_stat_get_tuples_returned('olm_ts_records'::regclass)
        + pg_stat_get_tuples_returned('olm_ts_records_pkey'::regclass)`;
      return Number((await rows(pool, sql))[0]);
    };
    await pool.query("ALTER TABLE olm_ts_records SET (autovacuum_enabled = false)");
    for (const history of [
      fill("new"),
      `TRUNCATE olm_ts_records; ${fill("old")}; ANALYZE olm_ts_records; ${fill("new")}`,
    ]) {
      await pool.query(history);
      const before = await rowsRead();
      const keys = (await store.list("k", { limit: 250 })).map(({ key }) => key);
      await store.get(keys);
      const each = (value) => Object.fromEntries(keys.map((key) => [key, value]));
      await put(store, each(null), each("v"));
      assert.deepEqual(Math.round(((await rowsRead()) - before) / 250), 4);
    }
  });

  test("refuses a single client, and names a failure to connect", async () => {
    await fails(PostgresStore.open(new pg.Client(server)), "INVALID_ARGUMENT");
    const opening = PostgresStore.open(connect({ database: "missing" }));
    await fails(opening, "STORE_FAILED");
    await assert.rejects(opening, /database "missing" does not exist/);
  });

  test("refuses a pool that does not carry bytes as they are", async () => {
    // pg.native passes each parameter to libpq as a C string.
    const asCString = (value) => (ArrayBuffer.isView(value) ? Buffer.from(value).toString().split("\0")[0] : value);
    const native = connect(settings).on("connect", (client) => {
      const query = client.query.bind(client);
      client.query = (sql, values) => query(sql, values?.map(asCString));
    });
    const unparsed = connect({ ...settings, types: { getTypeParser: () => (text) => text } });
    for (const odd of [native, unparsed]) await fails(PostgresStore.open(odd), "INVALID_ARGUMENT");
    assert.deepEqual(await rows(pool, "SELECT to_regclass('olm_ts_layout')"), [null]);
  });

  test("holds up neither reads nor other devices while one is locked", async () => {
    const store = await PostgresStore.open(pool, { busyTimeout: 200 });
    const version = await put(store, { a: "1" });
    await whileLocked(pool, async () => {
      await fails(store.commit(change({ a: "2" })), "STORE_BUSY");
      assert.deepEqual(await read(store, "a"), ["1"]);
      await put(await PostgresStore.open(pool, { namespace: "another" }), { a: "2" });
    });
    await put(await PostgresStore.open(pool), { a: "3" }, { a: version });
  });

  test("survives the server ending its session in mid-commit", async () => {
    const store = await PostgresStore.open(pool);
    const version = await put(store, { a: "1" });
    await whileLocked(pool, async () => {
      await Promise.all([fails(store.commit(change({ a: "2" })), "STORE_FAILED"), endWaitingSession()]);
    });
    await put(store, { a: "3" }, { a: version });
  });

  test("knows that a connection lost before COMMIT wrote nothing", async () => {
    await withCut(settings, "WITH held", "after", async (store) => {
      await fails(store.commit(change({ a: "1" })), "STORE_FAILED");
      await put(store, { b: "1" }, { a: null });
    });
  });

  test("does not claim to know what a COMMIT without an answer did", async () => {
    for (const [when, stored] of [
      ["before", undefined],
      ["after", "1"],
    ]) {
      await withCut(settings, "COMMIT\0", when, async (store) => {
        await fails(store.commit(change({ a: "1" })), "STORE_OUTCOME_UNKNOWN");
        assert.deepEqual(await read(store, "a"), [stored]);
      });
    }
  });
});
