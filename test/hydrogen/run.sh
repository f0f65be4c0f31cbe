#!/usr/bin/env bash
# Hydrogen, unmodified, on olm-ts/compat: in Chromium, against Synapse, with matrix-nio as its peer.
. "$(dirname "$0")/../runtimes/tools/install.sh"
. "$root/test/homeserver/install.sh"
need_npm "$root/test/hydrogen"

PYTHON=$python node --test-reporter=spec "$root/test/hydrogen/chat.mjs"
