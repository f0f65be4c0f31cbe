# olm-ts/matrix-sdk-crypto under real matrix-js-sdk 43, which needs Node 22. Runs the parts that are named, or else all.
need runtimes databases postgres synapse tools
need_npm "$here"
cd "$here"
export PATH=$root/test/support/runtimes/node_modules/node-22/bin:$PATH

run() {
  local part failed=0
  for part; do node --test-reporter=spec ${ONLY:+--test-name-pattern="$ONLY"} "$part.mjs" || failed=1; done
  return $failed
}

if (($#)); then
  run "$@"
else
  failed=0
  run recipes hermes &
  run synapse samples chromium || failed=1
  wait $! || failed=1
  exit $failed
fi
