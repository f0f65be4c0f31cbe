#!/usr/bin/env bash
# Hydrogen, unmodified, on olm-ts/compat: in Chromium, against Synapse, with matrix-nio as its peer.
. "$(dirname "$0")/../../support/runtimes/install.sh"
. "$root/test/support/synapse/install.sh"
need_npm "$root/test/suites/hydrogen"

PYTHON=$python node --test-reporter=spec "$root/test/suites/hydrogen/chat.mjs"
