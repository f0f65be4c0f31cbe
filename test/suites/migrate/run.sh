#!/usr/bin/env bash
# Migration from real databases and releases of the Rust SDK, and the commands on stores. Arguments go to vitest.
. "$(dirname "$0")/../../support/databases/set-up.sh"
need_npm "$root/test/support/rust-sdk/releases"
cd "$root"
node_modules/.bin/vitest run --config test/suites/migrate/vitest.config.ts "$@"
