#!/usr/bin/env bash
# Records the vectors of vodozemac, goolm and python-olm anew, with fresh keys.
source "$(dirname "$0")/../../test/support/suite.sh"
need peers

node "$root/vectors/recorders/record.mjs" "$root/vectors"
