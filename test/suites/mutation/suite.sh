# Mutation testing, on demand. See README.md for the arguments.
need tools
export OLM_TS_ENGINE=node OLM_TS_MUTATION_RESULTS=${OLM_TS_MUTATION_RESULTS:-$cache/mutation}
node "$here/run.mjs" "$@"
