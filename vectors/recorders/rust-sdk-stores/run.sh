#!/usr/bin/env bash
# Records test/support/fixtures/migrate/rust-sdk afresh, by running the real SDK. Needs cargo. The keys differ each time.
here=$(cd "$(dirname "$0")" && pwd)
. "$here/../../../test/support/suite.sh"
need tools

export CARGO_TARGET_DIR=$cache/rust-sdk-stores/cargo
for crate in 0.9 0.18; do cargo build --locked --quiet --manifest-path "$here/crate/$crate/Cargo.toml"; done

output=$root/test/support/fixtures/migrate/rust-sdk
rm -rf "$output"
mkdir "$output"
node "$here/record.mjs" "$output" "$CARGO_TARGET_DIR"/debug/sqlite-client-0-{9,18}
