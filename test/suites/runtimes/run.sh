#!/usr/bin/env bash
# The vectors and a conversation, from the built package, on every supported runtime. Arguments pick some by name.
. "$(dirname "$0")/../../support/runtimes/install.sh"
node "$root/test/suites/runtimes/run.mjs" "$@"
