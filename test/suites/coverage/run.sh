#!/usr/bin/env bash
# Branch coverage of src. The SQL stores and importers need real databases, so their checks join those of npm test.
. "$(dirname "$0")/../../support/databases/set-up.sh"
cd "$root"
OLM_TS_SCRATCH=$scratch node_modules/.bin/vitest run --coverage --config test/suites/coverage/vitest.config.ts "$@"
