#!/usr/bin/env bash
# Talks to vodozemac, goolm and python-olm, live. See vectors/recorders/README.md.
source "$(dirname "$0")/../../support/peers/build.sh"

cd "$root"
node --test --test-reporter=spec --test-timeout=600000 test/suites/peers/{*-facts,conversations,moves}.mjs
node test/suites/peers/confirm-strict.mjs
