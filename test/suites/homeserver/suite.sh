# Runs the files that are named, or else every *.suite.mjs of this folder, with real clients on a real Synapse.
# Node 20 has no SQLite of its own, so the bot gets a driver. matrix-js-sdk reads what the bot puts in secret storage.
need synapse databases tools
(($#)) || set -- "$here"/*.suite.mjs
NODE_PATH=$root/test/support/databases/node_modules node "$here/with-synapse.mjs" \
  --test --test-reporter=spec --test-concurrency=1 "$@"
