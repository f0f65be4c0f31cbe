#!/usr/bin/env bash
# Each stated limit, just below and just above, and the cost of a forged message. Needs only the built package.
. "$(dirname "$0")/../../support/suite.sh"
cd "$root"
node test/suites/limits/run.mjs "$@"
