# The built package on every supported runtime. Arguments pick some by name.
need runtimes runtimes/browsers tools
node --test-reporter=spec "$here/run.mjs" "$@"
node --test-reporter=spec "$here/browsers.mjs" "$@"
