# Simulated networks. See README.md for the arguments.
node --max-semi-space-size=64 "$here/run.mjs" "$@"
