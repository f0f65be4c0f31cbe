#!/usr/bin/env bash
# The stores on real databases: SQLite through three drivers, IndexedDB in Chromium, and PostgreSQL.
. "$(dirname "$0")/../../support/databases/set-up.sh"
cd "$root/test/suites/stores"
tools=$root/test/support/runtimes/node_modules

# Nothing from here on uses TLS, and each of some 400 processes would load these.
unset NODE_EXTRA_CA_CERTS

# It comes compiled, and needs Node 22.
cached npm-better-sqlite3-13 "npm ci --ignore-scripts" better-sqlite3-13/package{,-lock}.json
ln -sfn "$dir/node_modules" better-sqlite3-13/node_modules

# Their peers, React Native and Expo, are not needed off a phone.
cached npm-react-native-stores "npm ci --legacy-peer-deps --ignore-scripts" react-native/package{,-lock}.json
ln -sfn "$dir/node_modules" react-native/node_modules

check_sqlite() {
  "$root/node_modules/.bin/tsc" -p types
  node sqlite.mjs better-sqlite3 "$scratch"
  "$root/node_modules/.bin/tsc" -p react-native
  node react-native.mjs "$scratch"
  "$tools/node-22/bin/node" sqlite.mjs better-sqlite3-13 "$scratch"
  for version in 22 24; do
    "$tools/node-$version/bin/node" --disable-warning=ExperimentalWarning sqlite.mjs node:sqlite "$scratch"
  done
  DO_NOT_TRACK=1 "$tools/.bin/bun" --no-install sqlite.mjs bun:sqlite "$scratch"
}

failed=0
check_sqlite &
node indexeddb.mjs || failed=1
node postgres.mjs || failed=1
node manual.mjs "$scratch" || failed=1
wait $! || failed=1
node crash/run.mjs "$scratch" || failed=1
exit $failed
