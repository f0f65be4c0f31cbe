# The benchmarks. Each section installs what it needs.
node "$here/run.mjs" "$@"
