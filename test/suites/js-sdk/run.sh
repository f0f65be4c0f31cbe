#!/usr/bin/env bash
# olm-ts/compat in libolm's place: under matrix-js-sdk, Jest 29, bundlers, TypeScript, npm and a script tag.
. "$(dirname "$0")/../../support/runtimes/install.sh"
cd "$root/test/suites/js-sdk"
need_npm "$PWD"

node olm-devices.mjs
node loading.mjs
node script.mjs
