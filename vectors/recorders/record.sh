#!/usr/bin/env bash
# Records the vectors of vodozemac, goolm and python-olm anew, with fresh keys.
source "$(dirname "$0")/../../test/support/peers/build.sh"

node "$root/vectors/recorders/record.mjs" "$root/vectors"
