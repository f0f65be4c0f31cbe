# The stores on real databases: SQLite through six drivers, IndexedDB in Chromium, and PostgreSQL.
# With arguments, which go to vitest, only this Node's drivers are tried.
need runtimes databases postgres tools
# The tests sit outside the drivers' package, so that "olm-ts" resolves to the built one.
ln -sfn ../../support/databases/node_modules "$here/node_modules"
runtimes=$root/test/support/runtimes/node_modules
# Nothing from here on uses TLS, and each of some 400 processes would load these.
unset NODE_EXTRA_CA_CERTS

vitest run --config "$here/vitest.config.ts" "$@"
(($# == 0)) || exit 0

tsc -p "$here/types"
tsc -p "$here/react-native"

# sqlite_on_node VERSION DRIVER
sqlite_on_node() {
  PATH=$runtimes/node-$1/bin:$PATH NODE_OPTIONS=--disable-warning=ExperimentalWarning OLM_TS_SQLITE=$2 \
    vitest run --config "$here/vitest.config.ts"
}
sqlite_on_node 22 better-sqlite3-13
sqlite_on_node 22 node:sqlite
sqlite_on_node 24 node:sqlite
# Bun's own runner stands in for vitest.
DO_NOT_TRACK=1 OLM_TS_SQLITE=bun:sqlite "$runtimes/.bin/bun" --no-install test --timeout 180000 "$here/sqlite.suite.mjs"
