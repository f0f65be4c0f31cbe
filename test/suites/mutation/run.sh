#!/usr/bin/env bash
# Mutation testing, on demand. See README.md for the arguments.
. "$(dirname "$0")/../../support/suite.sh"
need_npm "$root/test/suites/mutation"

export OLM_TS_ENGINE=node OLM_TS_MUTATION_RESULTS=${OLM_TS_MUTATION_RESULTS:-$cache/mutation}
cd "$root"
exec node test/suites/mutation/run.mjs "$@"
