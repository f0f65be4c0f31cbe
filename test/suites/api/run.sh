#!/usr/bin/env bash
# Holds the built package to the committed report of its public API. With --write, rewrites the report.
. "$(dirname "$0")/../../support/suite.sh"
need_npm "$root/test/suites/api"
node "$root/test/suites/api/report.mjs" "$@"
