# The vectors and a conversation, from the built package, on every supported runtime. Arguments pick some by name.
need runtimes
node "$here/run.mjs" "$@"
