#!/usr/bin/env bash
# Runs the suites that are named, or else every *.suite.mjs of this folder, with real clients on a real Synapse.
source "$(dirname "$0")/../../support/suite.sh"
cd "$root"

source test/support/synapse/install.sh

# Node 20 has no SQLite of its own: the bot gets the driver that the store suite installs.
need_npm "$root/test/support/databases"
# matrix-js-sdk reads what the bot puts in secret storage.
need_npm "$root/test/suites/js-sdk"

PYTHON=$python NODE_PATH=$root/test/support/databases/node_modules node test/suites/homeserver/run-suites.mjs "$@"
