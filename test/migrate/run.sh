#!/usr/bin/env bash
# Migration from real databases and releases of the Rust SDK, and the commands on stores. Arguments go to vitest.
. "$(dirname "$0")/../stores/set-up.sh"
need_npm "$root/test/migrate/rust-sdk/releases"
cd "$root"
node_modules/.bin/vitest run --config test/migrate/vitest.config.ts "$@"
