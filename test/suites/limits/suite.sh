# Each stated limit, just below and just above, and the cost of a forged message.
node "$here/run.mjs" "$@"
