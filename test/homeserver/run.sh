#!/usr/bin/env bash
# The example bot chats with two real clients through a real Synapse.
source "$(dirname "$0")/../support/suite.sh"
cd "$root"

source test/homeserver/install.sh

# Node 20 has no SQLite of its own: the bot gets the driver that the store suite installs.
need_npm "$root/test/stores/drivers"
# matrix-js-sdk reads what the bot puts in secret storage.
need_npm "$root/test/js-sdk"

PYTHON=$python NODE_PATH=$root/test/stores/drivers/node_modules node --test-reporter=spec test/homeserver/chat.mjs
