# Holds the built package to the committed report of its public API. With --write, rewrites the report.
need tools
node "$here/report.mjs" "$@"
