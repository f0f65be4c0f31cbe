# Starts a PostgreSQL server, and makes the folder $scratch. Both go when the shell ends.
need_debian postgresql

scratch=$(mktemp -d)
postgres_bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
as_postgres=()
if ((EUID == 0)); then
  # PostgreSQL refuses to run as root.
  chown postgres "$scratch"
  as_postgres=(runuser -u postgres --)
fi
postgres() { (cd "$scratch" && "${as_postgres[@]}" "$postgres_bin/$1" -D postgres "${@:2}" >/dev/null); }
trap 'postgres pg_ctl stop -m immediate || true; rm -rf "$scratch"' EXIT

OLM_TS_PG_PORT=$(node -e 'const s = net.createServer().listen(0, "127.0.0.1", () => { console.log(`${s.address().port}`); s.close() })')
OLM_TS_PG_PASSWORD=$(node -p 'crypto.randomUUID()')
export OLM_TS_PG_PORT OLM_TS_PG_PASSWORD OLM_TS_SCRATCH=$scratch
echo "$OLM_TS_PG_PASSWORD" >"$scratch/password"
chmod a+r "$scratch/password"
# A collation, an isolation level and a durability that would each break a store that relied on the defaults.
postgres initdb -U postgres -A md5 --pwfile password --no-sync -E UTF8 --locale C.UTF-8 --locale-provider icu --icu-locale en
cat >>"$scratch/postgres/postgresql.conf" <<END
listen_addresses = '127.0.0.1'
port = $OLM_TS_PG_PORT
unix_socket_directories = ''
default_transaction_isolation = 'repeatable read'
synchronous_commit = off
END
postgres pg_ctl start --wait --log postgres.log
